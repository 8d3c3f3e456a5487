//! What must be true of every scene, whatever its phones did.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mcdata_bodies::conference::Status;

use super::criteria::{Criterion, crew};
use super::order::Order;
use super::phone::{Ask, Exchange};
use super::scene::Scene;
use super::visit::{Party, Sent, Visit, Way};
use crate::node::simulation::plan::{Label, secs, user_id};

/// Longer than any transaction, and than a release may take.
const QUIET: Duration = secs(50);
/// Longer than a session timer or any subscription here.
const LAPSE: Duration = secs(4000);

impl Scene {
    /// Checks what things have settled to, winds the scene down, and checks all of it.
    pub(super) fn judge(&mut self) {
        self.wait(QUIET);
        if !self.is_disturbed() {
            self.check_criteria();
            self.check_watches();
            self.check_alerts();
        }
        self.end_communications();
        if !self.is_disturbed() {
            self.check_sessions_are_usable();
            self.check_responses();
        }
        self.wind_down();
        self.check_content();
        self.world.check_nothing_is_held();
    }

    fn timeouts(&self) -> u64 {
        let phones = self.phones.iter().map(|it| it.endpoint.counters().timeouts);
        phones.sum::<u64>() + self.world.total(|it| it.control.sip_counters.timeouts)
    }

    /// Whether a SIP message was lost for good, so that the two sides may disagree.
    pub(super) fn is_disturbed(&self) -> bool {
        self.closings > 0 && self.timeouts() > 0
    }

    /// The visits of each communication.
    pub(super) fn communications(&self) -> BTreeMap<&str, Vec<&Visit>> {
        let mut all: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for visit in self.visits() {
            if let Some(session) = &visit.session {
                all.entry(session.as_str()).or_default().push(visit);
            }
        }
        all
    }

    fn present(&self, session: &str) -> BTreeSet<usize> {
        let is_there = |it: &&Visit| it.is_in() && it.session.as_deref() == Some(session);
        self.visits().filter(is_there).map(Visit::user).collect()
    }

    /// The re-INVITEs that have asked to change who is in a communication.
    fn modifications(&self, session: &str) -> Vec<&Exchange> {
        let mut found = Vec::new();
        for phone in &self.phones {
            found.extend(phone.exchanges.iter().filter(|it| {
                matches!(it.ask, Ask::Modify(visit, _) if phone.visits[visit].session.as_deref() == Some(session))
            }));
        }
        found
    }

    /// The originator of a session by criteria, and the criteria in force, if those are known.
    pub(super) fn criteria_of(
        &self,
        session: &str,
        visits: &[&Visit],
    ) -> Option<(usize, Criterion)> {
        let (user, mut criterion) = visits.iter().find_map(|visit| match visit.way {
            Way::Started(Party::Matching(it)) if visit.file.is_none() => Some((visit.user(), it)),
            _ => None,
        })?;
        for exchange in self.modifications(session) {
            match (
                &exchange.ask,
                exchange.response().and_then(|it| it.status()),
            ) {
                (&Ask::Modify(_, Some(new)), Some(200)) => criterion = new,
                (_, Some(403 | 404 | 491)) => {}
                _ => return None,
            }
        }
        Some((user, criterion))
    }

    /// Those in a session by criteria are those who meet them and have not chosen to go.
    fn check_criteria(&self) {
        for (session, visits) in self.communications() {
            let present = self.present(session);
            assert_ne!(present.len(), 1, "{present:?} is alone in {session}");
            let (Some((originator, criterion)), false) =
                (self.criteria_of(session, &visits), present.is_empty())
            else {
                continue;
            };
            for phone in self.phones.iter().filter(|it| it.user != originator) {
                let own = visits.iter().filter(|it| it.user() == phone.user);
                let began = own
                    .clone()
                    .filter(|it| it.established.is_some())
                    .map(|it| it.began)
                    .max();
                let has_gone = own.clone().any(|it| it.quit.is_some() && it.quit >= began);
                let (is_in, meets) = (
                    present.contains(&phone.user),
                    criterion.holds(phone.user, phone.standing),
                );
                assert!(
                    is_in == meets || meets && has_gone,
                    "user {} is in {session}: {is_in}, and meets {criterion:?}: {meets}",
                    phone.user
                );
            }
        }
    }

    fn check_watches(&self) {
        let watches = self.phones.iter().flat_map(|it| it.watches.values());
        for watch in watches.filter(|it| !it.is_over) {
            let Some(session) = &watch.session else {
                let clients = watch.presence.iter().flat_map(|it| &it.clients);
                let groups =
                    clients.map(|it| Vec::from_iter(it.entries.iter().map(|it| it.group.clone())));
                let standing = self.phones[watch.user].standing;
                let truth = (standing.is_logged_on)
                    .then(|| Vec::from_iter(standing.is_affiliated.then(crew)));
                assert_eq!(Vec::from_iter(groups), Vec::from_iter(truth), "{watch:?}");
                continue;
            };
            let mut view = watch.participants.clone();
            view.retain(|_, status| !matches!(status, Status::Disconnected | Status::Deleted));
            let present = self.present(session).into_iter();
            let truth = BTreeMap::from_iter(present.map(|user| (user_id(user), Status::Connected)));
            assert!(!truth.is_empty(), "a subscription has outlived {session}");
            assert_eq!(view, truth, "the participants of {session}");
        }
    }

    fn check_alerts(&self) {
        for phone in self.phones.iter().filter(|it| it.standing.is_logged_on) {
            let others = self.phones.iter().filter(|it| it.user != phone.user);
            let due = (others.flat_map(|it| it.raised()))
                .filter(|(_, criterion)| criterion.holds(phone.user, phone.standing));
            let due = BTreeSet::from_iter(due.map(|(group, _)| group));
            assert_eq!(phone.alerts, due, "the alerts of user {}", phone.user);
        }
    }

    /// Has every phone log on, cancel its alerts and leave what it is in, until nothing is left.
    fn end_communications(&mut self) {
        for user in 0..self.phones.len() {
            self.phone(user).habits.declines = false;
            self.phone(user).habits.rings = Duration::ZERO;
            if !self.phones[user].standing.is_logged_on || self.is_disturbed() {
                self.phone(user).log_on();
            }
        }
        self.settle();
        for user in 0..self.phones.len() {
            let phone = self.phone(user);
            phone
                .raised()
                .iter()
                .for_each(|(group, _)| phone.cancel(group));
            (0..phone.visits.len()).for_each(|visit| phone.release(visit));
        }
        self.wait(QUIET);
        if !self.is_disturbed() {
            assert_eq!(self.world.total(|it| it.control.communications as u64), 0);
            assert!(self.world.groups.is_empty(), "a group has outlived its use");
            self.check_alerts();
        }
    }

    /// Each pre-established session that is up carries one more communication, in both directions.
    fn check_sessions_are_usable(&mut self) {
        let has_one = |user: &usize| self.phones[*user].pre_established().is_some();
        let users = Vec::from_iter((0..self.phones.len()).filter(has_one));
        let held = self.world.total(|it| it.control.pre_established as u64);
        assert_eq!(held, users.len() as u64, "pre-established sessions");
        let Some(&first) = users.first() else { return };
        let others = Vec::from_iter((0..self.phones.len()).filter(|it| *it != first));
        let start = self.phone(first).start(Party::Users(others));
        let everyone = self.phones.len();
        self.wait_until(|scene| {
            (scene.phones.iter()).all(|it| it.visits.last().is_some_and(Visit::is_in))
        });
        for user in 0..everyone {
            let phone = self.phone(user);
            phone.say(phone.visits.len() - 1, 10);
        }
        self.wait_until(|scene| {
            (0..everyone).all(|it| scene.last_visit(it).received.len() == everyone - 1)
        });
        self.phone(first).release(start);
        self.settle();
        for user in users {
            assert!(
                self.last_visit(user).is_kept,
                "user {user}'s session was passed over"
            );
        }
    }

    fn check_responses(&self) {
        for line in &self.lines {
            for ((call, cseq, method), status) in &line.outcomes {
                // Nothing repeats a lost 2xx to a re-INVITE once the phone's BYE is through.
                let is_abandoned = method == "INVITE"
                    && line
                        .outcomes
                        .contains_key(&(call.clone(), cseq + 1, "BYE".into()));
                assert!(
                    status.is_some() || is_abandoned,
                    "{method} {cseq} of {call} has no final response"
                );
            }
        }
    }

    fn wind_down(&mut self) {
        for user in 0..self.phones.len() {
            let phone = self.phone(user);
            for session in phone.dialogs.keys().copied().collect::<Vec<_>>() {
                phone.hang_up(session, None);
            }
            for subscription in phone.watches.keys() {
                phone.endpoint.unsubscribe(phone.now, *subscription);
            }
        }
        self.settle();
        (0..self.phones.len()).for_each(|user| self.phone(user).log_off());
        self.settle();
        for line in &mut self.lines {
            line.close(&mut self.world.network);
        }
        self.wait(QUIET);
        // What the node still has to say to a phone that has lost touch opens a connection again.
        let end = self.elapsed() + LAPSE;
        while self.elapsed() < end {
            self.lines[0].close(&mut self.world.network);
            self.wait(QUIET);
        }
    }

    /// Whether a visit is known to be one of those with which its communication began.
    fn is_first(&self, visit: &Visit, all: &[&Visit]) -> bool {
        let start = all.iter().find_map(|it| match &it.way {
            Way::Started(party) => Some((party, it.began)),
            _ => None,
        });
        let phone = &self.phones[visit.user()];
        let is_changed = (self.modifications(visit.session.as_ref().unwrap()).iter())
            .any(|it| it.asked <= visit.began);
        let was_steady = |since: Duration| {
            let mut changes = phone
                .exchanges
                .iter()
                .filter(|it| matches!(it.ask, Ask::Become(_)));
            changes.all(|it| {
                it.asked > visit.began || it.outcome.as_ref().is_some_and(|(at, _)| *at < since)
            })
        };
        match (&visit.way, start) {
            (Way::Started(_), _) => true,
            (Way::Invited, Some((Party::Users(_), _))) => !is_changed,
            (Way::Invited, Some((_, began))) => !is_changed && was_steady(began),
            _ => false,
        }
    }

    fn check_content(&self) {
        let senders = BTreeMap::from_iter(self.visits().map(|it| (it.id, it)));
        for visit in self.visits() {
            for &(sender, number) in &visit.received {
                let sender = senders[&sender];
                // Without the response to its REFER, a phone never learns what it has started.
                let is_unknown =
                    visit.session.is_none() && (visit.quit.is_some() || self.is_disturbed());
                let is_same = sender.session == visit.session || is_unknown;
                assert!(
                    is_same && sender.id != visit.id && !sender.sent[number].is_refused,
                    "visit {} got ({}, {number})",
                    visit.id,
                    sender.id
                );
            }
        }
        let mut missed = 0;
        for visits in self.communications().values() {
            let order = Order::of(visits);
            for visit in visits {
                let sent = |label: &Label| senders[&label.0].sent[label.1];
                missed += self.check_run(visit, self.is_first(visit, visits), &order, sent);
            }
        }
        let total = |count: fn(&Visit) -> usize| self.visits().map(count).sum::<usize>() as u64;
        let sure = total(|it| {
            if it.is_complete() {
                it.received.len()
            } else {
                0
            }
        });
        let deliveries = self.world.total(|it| it.media.deliveries);
        assert!(
            (sure..=total(|it| it.received.len())).contains(&deliveries),
            "{deliveries} deliveries"
        );
        let undelivered = self.world.total(|it| it.media.undelivered);
        assert!(
            undelivered >= missed || self.is_disturbed(),
            "{missed} messages were missed, and {undelivered} counted"
        );
        let may_lack = |visits: &Vec<&Visit>| {
            let sent: usize = visits.iter().map(|it| it.sent.len()).sum();
            visits
                .iter()
                .filter(|it| !it.is_complete())
                .map(|it| sent - it.sent.len())
                .sum::<usize>()
        };
        let most = self.communications().values().map(may_lack).sum::<usize>() as u64;
        assert!(
            undelivered <= most || self.is_disturbed(),
            "{undelivered} are counted as undelivered"
        );
    }

    /// A visit gets an unbroken run of the order. Returns how many messages it must have been
    /// owed when it quit, and did not get.
    fn check_run(
        &self,
        visit: &Visit,
        is_first: bool,
        order: &Order,
        sent: impl Fn(&Label) -> Sent,
    ) -> u64 {
        let is_missing = |it: &&Label| it.0 != visit.id && !visit.received.contains(it);
        // A late member has its place by the time that it hears of it. A late file is not sent.
        let placed = match visit.way {
            Way::Rejoined => visit.established,
            _ => Some(visit.began),
        };
        let mut owed = order.logged.clone();
        owed.retain(|it| is_first || placed.is_some_and(|at| at < sent(it).at));
        if let Some(first) = visit.received.first() {
            owed.extend(order.after(*first));
        }
        let passed = visit
            .received
            .last()
            .map(|it| order.before(*it))
            .unwrap_or_default();
        let due = owed
            .iter()
            .filter(|it| visit.is_complete() || passed.contains(it));
        let missing: Vec<_> = due.filter(is_missing).collect();
        assert!(
            missing.is_empty(),
            "visit {} never got {missing:?}",
            visit.id
        );

        // The server may have withdrawn an invitation long before the phone has heard of that.
        let is_unambiguous = self.setting.plan.conditions.mishap == 0.0 && self.closings == 0;
        let margin = secs(1);
        let was_logged = |it: &&Label| {
            let accepted = sent(it).accepted.zip(visit.quit);
            accepted.is_some_and(|(at, quit)| at + margin < quit)
        };
        // An invitation to a session that is hung up is moved, with all that it is owed.
        let was_moved = visit.established.is_none() && visit.why() != "declined";
        let was_withdrawn = visit.is_kept && was_moved || self.may_have_been_evicted(visit);
        match is_unambiguous && !was_withdrawn {
            true => owed.iter().filter(is_missing).filter(was_logged).count() as u64,
            false => 0,
        }
    }

    /// A phone may not know that it has lost its seat: a re-INVITE is not cancelled, and a BYE
    /// waits while the phone goes on sending.
    fn may_have_been_evicted(&self, visit: &Visit) -> bool {
        let phone = &self.phones[visit.user()];
        let has_changed = |it: &Exchange| {
            matches!(it.ask, Ask::Become(_))
                && it.asked + secs(1) > visit.began
                && Some(it.asked) < visit.quit
        };
        !self
            .modifications(visit.session.as_ref().unwrap())
            .is_empty()
            || phone.exchanges.iter().any(has_changed)
            || phone
                .visits
                .iter()
                .any(|it| it.way == Way::Rejoined && it.session == visit.session)
    }
}
