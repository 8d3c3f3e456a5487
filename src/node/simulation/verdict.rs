//! What must be true of every run, whatever its plan.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use mcdata_client::{EndCause, LogOffCause};

use super::plan::{Answer, Exit, Kind, Label, Reads, Since, secs};
use super::world::World;

/// What a core may have sent to a log's home before it hears that the log is full.
const IN_TRANSIT_BYTES: usize = 256 << 10;
const READS: usize = 3;
/// The most that a log entry costs beside its payload.
const WRAPPING_BYTES: usize = 1024;

impl World {
    /// Winds the run down, and checks all of it.
    pub(super) fn judge(&mut self) {
        let over = self.network.elapsed;
        self.wind_down();
        for call in 0..self.plan.calls.len() {
            let order = self.one_order(call);
            self.check_delivery(call, &order);
            self.check_endings(call, over);
        }
        self.check_reasons();
        self.check_counters();
        self.check_records();
        self.check_log_budget();
        self.check_nothing_is_left();
    }

    /// For a run in which the server has ended communications that the plan would have go on.
    pub(super) fn judge_deliveries(&mut self) {
        self.wind_down();
        for call in 0..self.plan.calls.len() {
            self.check_delivery(call, &self.one_order(call));
        }
        self.judge_records();
    }

    /// For a run in which the server has cut members off.
    pub(super) fn judge_records(&mut self) {
        self.wind_down();
        self.check_records();
        self.check_nothing_is_left();
    }

    /// Each communication has one record, and they add up to what the switches counted.
    fn check_records(&self) {
        let records = || self.drivers.iter().flat_map(|it| &it.records);
        let members = || records().flat_map(|it| &it.members);
        let recorded = [
            records().count() as u64,
            records().map(|it| it.messages).sum(),
            members().map(|it| it.delivered).sum(),
        ];
        let counted = [
            self.total(|it| it.control.communications_started),
            self.total(|it| it.media.messages),
            self.total(|it| it.media.deliveries),
        ];
        assert_eq!(recorded, counted, "{:#?}", Vec::from_iter(records()));
        assert!(members().all(|it| it.missed == 0 || it.reason.is_some()));
        assert!(records().all(|it| !it.reason.is_empty()));
    }

    /// Whether the seat did all that a client should, up to a hang-up after its last 200.
    fn is_faultless(&self, seat: usize) -> bool {
        let planned = &self.plan.seats[seat];
        let peer = &self.peers[planned.flow];
        matches!(planned.answer, Answer::Accept(_))
            && !planned.never_binds
            && planned.reads == Reads::Promptly
            && !peer.vanished
            && (!self.record(seat).exited || matches!(planned.exit, Some((Since::AllAccepted, ..))))
    }

    /// Whether the seat is owed every message of its call.
    pub(super) fn is_survivor(&self, seat: usize) -> bool {
        self.is_faultless(seat) && !self.record(seat).exited
    }

    /// The cause in the Reason with which the server ended the seat.
    fn farewell(&self, seat: usize) -> Option<u16> {
        match &self.record(seat).ended {
            Some((_, EndCause::Bye(reason))) => reason.as_ref()?.cause,
            _ => None,
        }
    }

    /// How many messages the seat has given to its engine whole.
    fn messages_sent(&self, seat: usize) -> usize {
        let queued = self.record(seat).queued;
        match self.plan.call_of(seat).kind {
            Kind::File => usize::from(queued > 0 && queued == self.plan.seats[seat].sends.len()),
            _ => queued,
        }
    }

    /// The one order of which every seat got a prefix, less its own messages.
    fn one_order(&self, call: usize) -> Vec<Label> {
        let mut rest: Vec<(usize, VecDeque<Label>)> = (self.plan.seats_of(call))
            .map(|seat| (seat, self.record(seat).received.clone().into()))
            .collect();
        let mut order: Vec<Label> = Vec::new();
        loop {
            let heads = || rest.iter().filter_map(|(at, it)| Some((*at, *it.front()?)));
            let is_next = |label: &Label| heads().all(|(at, it)| it == *label || at == label.0);
            let Some(next) = heads().map(|(_, label)| label).find(is_next) else {
                let heads: Vec<_> = heads().collect();
                assert!(heads.is_empty(), "orders differ after {order:?}: {heads:?}");
                return order;
            };
            let earlier = order.iter().filter(|(seat, _)| *seat == next.0).count();
            assert_eq!(next.1, earlier, "{next:?} is repeated or out of its turn");
            order.push(next);
            for (_, labels) in rest.iter_mut().filter(|(at, _)| *at != next.0) {
                labels.pop_front();
            }
        }
    }

    fn check_delivery(&self, call: usize, order: &[Label]) {
        let mut due = BTreeSet::from_iter(order.iter().copied());
        for &(seat, number) in order {
            assert!(
                number < self.messages_sent(seat) && !self.record(seat).refused.contains(&number),
                "({seat}, {number}) was delivered, though unfinished or refused"
            );
        }
        for seat in self.plan.seats_of(call) {
            due.extend(self.record(seat).accepted.iter().map(|(n, _)| (seat, *n)));
        }
        let originator = self.plan.calls[call].originator;
        let is_session = self.plan.calls[call].kind == Kind::Session;
        for seat in self.plan.seats_of(call) {
            // Cause 200 says that nothing is missing, whatever the member did.
            let told_so = self.farewell(seat) == Some(200);
            if self.is_survivor(seat) || told_so {
                let received = &self.record(seat).received;
                let missing = |it: &&Label| it.0 != seat && !received.contains(it);
                let missing: Vec<_> = due.iter().filter(missing).collect();
                assert!(missing.is_empty(), "seat {seat} never got {missing:?}");
            }
            if told_so && !is_session {
                assert!(
                    order.contains(&(originator, 0)),
                    "seat {seat} was told that a broken-off transmission succeeded"
                );
            }
        }
    }

    /// Nobody pays for another's fault. `over` is when the peers were told to leave.
    fn check_endings(&self, call: usize, over: Duration) {
        let (plan, originator) = (&self.plan, self.plan.calls[call].originator);
        let survivors = plan.seats_of(call).filter(|seat| self.is_survivor(*seat));
        let users: BTreeSet<_> = survivors.clone().map(|it| plan.seats[it].user).collect();
        let is_session = plan.calls[call].kind == Kind::Session;
        let sender = self.record(originator);
        if self.is_faultless(originator) && survivors.clone().any(|seat| seat != originator) {
            let planned = match is_session {
                true => plan.seats[originator].sends.len(),
                false => 1,
            };
            assert_eq!(sender.accepted.len(), planned, "seat {originator}'s 200s");
        }
        let released =
            sender.exited && matches!(plan.seats[originator].exit, Some((.., Exit::Release)));
        let lasts = is_session && sender.bound && !released && users.len() >= 2;
        for seat in survivors {
            let record = self.record(seat);
            let Some((at, cause)) = &record.ended else {
                assert!(!record.invited && !sender.bound, "seat {seat} was left out");
                continue;
            };
            let is_fair = match cause {
                EndCause::Left => is_session && *at >= over,
                _ if lasts => false,
                // A member that has it all need not wait for a sender that has gone.
                EndCause::Completed => seat == originator || !self.is_faultless(originator),
                // Nobody else is left, as the count of its 200s has shown.
                EndCause::Refused(refusal) => seat == originator && refusal.status == 480,
                EndCause::ContentRefused(_) | EndCause::Bye(_) if seat == originator => {
                    !is_session || self.farewell(seat) == Some(200) || users.len() < 2
                }
                EndCause::Bye(Some(reason)) => {
                    let failed = reason.text.as_deref() == Some("transmission failed");
                    reason.cause == Some(200) || failed && record.received.is_empty()
                }
                // The release overtook its bind.
                EndCause::ContentRefused(refusal) => refusal.status == 481,
                _ => false,
            };
            assert!(is_fair, "seat {seat} did no wrong, and ended: {cause:?}");
            if lasts {
                let planned = plan.seats[seat].sends.len();
                assert_eq!(record.accepted.len(), planned, "seat {seat}'s 200s");
            }
        }
    }

    fn check_reasons(&self) {
        for (_, request) in self.drivers.iter().flat_map(|driver| &driver.requests) {
            if request.starts_with("BYE ") {
                assert!(request.contains("\r\nReason: SIP;cause="), "{request}");
            }
        }
    }

    /// The server cannot know what a faulty member got, so each counter has a range.
    fn check_counters(&self) {
        let (mut messages, mut deliveries, mut undelivered) = ([0; 2], [0; 2], [0; 2]);
        for (seat, planned) in self.plan.seats.iter().enumerate() {
            let (record, call) = (self.record(seat), self.plan.call_of(seat));
            messages[0] += record.accepted.len();
            messages[1] +=
                self.messages_sent(seat) - record.refused.len().min(self.messages_sent(seat));
            deliveries[1] += record.received.len();
            if self.is_survivor(seat) || self.farewell(seat) == Some(200) {
                deliveries[0] += record.received.len();
                continue;
            }
            for other in self.plan.seats_of(planned.call).filter(|it| *it != seat) {
                let other = self.record(other);
                undelivered[1] += match call.kind {
                    Kind::File => other.queued.min(1),
                    _ => other.queued,
                };
                let rang_out = matches!(planned.answer, Answer::Never)
                    && record.invited
                    && !self.peers[planned.flow].vanished;
                if rang_out {
                    let in_time = |(_, at): &&(usize, _)| *at < call.at + secs(29);
                    undelivered[0] += other.accepted.iter().filter(in_time).count();
                }
            }
        }
        for (name, counted, [least, most]) in [
            ("messages", self.total(|it| it.media.messages), messages),
            (
                "deliveries",
                self.total(|it| it.media.deliveries),
                deliveries,
            ),
            (
                "undelivered",
                self.total(|it| it.media.undelivered),
                undelivered,
            ),
        ] {
            assert!(
                (least..=most).contains(&(counted as usize)),
                "{name} is {counted}, where the peers saw {least} to {most}"
            );
        }
        let misread = self.total(|it| it.control.sip_counters.malformed);
        assert_eq!(misread, 0, "SIP messages were taken for malformed");
    }

    /// A full log may be overshot by three reads from each sender (the one that finds it full,
    /// and two that keep its response timer from running out), by the message that the first one
    /// completes, and by what other cores have in transit. Wrapping at most doubles a read's cost.
    fn check_log_budget(&self) {
        let plan = &self.plan;
        let mut budget = 0;
        for (index, call) in plan.calls.iter().enumerate() {
            budget += plan.limits.log_bytes as usize;
            for seat in plan.seats_of(index) {
                let longest = plan.seats[seat].sends.iter().map(|(_, len)| *len).max();
                let Some(longest) = longest else { continue };
                budget += READS * (plan.conditions.window_bytes + WRAPPING_BYTES);
                if call.kind != Kind::File {
                    budget += READS * plan.conditions.window_bytes + longest;
                }
                if seat != call.originator && plan.cores > 1 {
                    budget += IN_TRANSIT_BYTES;
                }
            }
        }
        let peak = self.peak_log_bytes as usize;
        assert!(peak <= budget, "logs held {peak} bytes, over {budget}");
    }

    pub(super) fn check_nothing_is_held(&self) {
        for driver in &self.drivers {
            let stats = driver.core.stats();
            let (streams, control, media) = (&stats.streams, &stats.control, &stats.media);
            let gauges = [
                driver.open_sockets(),
                streams.connections,
                streams.buffered_bytes,
                control.bindings,
                control.pending,
                control.legs,
                control.communications,
                control.pre_established,
                control.subscriptions,
                control.watched_users,
                control.selections,
                control.alerts,
                control.group_emergencies,
                control.alias_clients,
                control.awaited_dispositions,
                control.tunnels,
                media.connections,
                media.sessions,
                media.logs,
                media.log_bytes as usize,
                media.spool_bytes as usize,
                media.read_back_bytes as usize,
                media.reassembly_bytes,
            ];
            assert!(
                gauges.iter().all(|gauge| *gauge == 0) && control.sip == Default::default(),
                "a core has leaked: {gauges:?} of {stats:?}"
            );
            assert_eq!(driver.core.poll_timeout(), None, "a timer is set");
        }
        assert!(self.network.disk.is_empty(), "a block was never discarded");
        assert!(self.bindings.is_empty(), "a binding has leaked");
        assert!(self.groups.is_empty(), "an ad hoc group has leaked");
    }

    fn check_nothing_is_left(&self) {
        self.check_nothing_is_held();
        assert!(self.network.is_still(), "something never stops");
        for (index, peer) in self.peers.iter().enumerate().filter(|(_, it)| !it.vanished) {
            assert!(
                peer.engine.is_idle(),
                "the client of flow {index} has leaked"
            );
            for (at, cause) in &peer.logged_off {
                assert!(
                    *cause == LogOffCause::Requested || *at >= self.plan.tokens_expire,
                    "flow {index} lost a log-on: {cause}"
                );
            }
        }
    }
}
