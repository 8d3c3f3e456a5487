//! A user's client: how it answers the node, and what it notes. [`requests`](super::requests) has
//! what it can be told to do.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use mcdata_bodies::affiliation::Presence;
use mcdata_bodies::conference::{ConferenceInfo, Status};
use mcdata_bodies::info::CommunicationState;
use mcdata_bodies::{GroupId, McdataId, McdataInfo, content_type};
use mcdata_sip::{
    Config, EndCause, Endpoint, Event, Flow, IncomingId, Message, Method, RequestId, Response,
    SessionId, SubscriptionEvent, SubscriptionId, Transport, sdp,
};
use rand::rngs::StdRng;

use super::criteria::{Criterion, Standing};
use super::media::{Media, description};
use super::visit::{Visit, Way, contact_user};
use crate::node::simulation::network::{Host, Network};
use crate::node::simulation::plan::secs;

/// How a phone is attached, and how it behaves.
#[derive(Clone, Copy, Debug)]
pub(super) struct Habits {
    /// `None` is behind the SIP core.
    pub(super) direct: Option<Transport>,
    pub(super) logs_on_by_publish: bool,
    /// Whether it closes the connection of its pre-established session after each communication.
    pub(super) binds_afresh: bool,
    /// How long it lets an invitation ring.
    pub(super) rings: Duration,
    pub(super) declines: bool,
    /// A file is sent in pieces of this many bytes, this far apart.
    pub(super) pieces: (usize, Duration),
}

/// A request other than a first INVITE.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Ask {
    Become(Standing),
    /// A REFER that starts or rejoins, with its visit.
    Enter(usize),
    Leave,
    Refresh,
    /// With its visit, and the new criteria if it has any.
    Modify(usize, Option<Criterion>),
    Raise(Criterion),
    Cancel(GroupId),
}

#[derive(Clone, Debug)]
pub(super) struct Exchange {
    pub(super) ask: Ask,
    pub(super) asked: Duration,
    /// When it was over, with the final response unless there was none.
    pub(super) outcome: Option<(Duration, Option<Message>)>,
    /// The dialog that it is in or names.
    pub(super) dialog: Option<SessionId>,
}

pub(super) struct Dialog {
    pub(super) media: Media,
    pub(super) is_up: bool,
    pub(super) is_kept: bool,
    /// Where the REFERs of a pre-established session go, once it is set up.
    pub(super) uri: Option<String>,
    pub(super) visit: Option<usize>,
    /// When to answer the invitation, and its request if that is a re-INVITE.
    ringing: Option<(Duration, Option<IncomingId>)>,
    /// The re-INVITE that ends the visit and its Reason. As in the client engine, its 200 waits
    /// until nothing of the visit is in flight.
    ending: Option<(IncomingId, String)>,
    /// When the next piece of a file is due, and its offset.
    sending: Option<(Duration, usize)>,
}

/// A subscription, and the state that its NOTIFYs add up to.
#[derive(Debug, Default)]
pub(super) struct Watch {
    /// A communication, or else `user`'s affiliations.
    pub(super) session: Option<String>,
    pub(super) user: usize,
    pub(super) participants: BTreeMap<McdataId, Status>,
    pub(super) presence: Option<Presence>,
    pub(super) version: u32,
    pub(super) is_over: bool,
}

pub(super) struct Phone {
    pub(super) user: usize,
    pub(super) habits: Habits,
    /// It hears nothing and does nothing, but leaves its connections open.
    pub(super) is_mute: bool,
    /// What it sends by SIP is held up meanwhile.
    pub(super) is_held_up: bool,
    /// Until then it reads no MSRP.
    pub(super) reads_from: Duration,
    pub(super) standing: Standing,
    pub(super) visits: Vec<Visit>,
    pub(super) exchanges: Vec<Exchange>,
    pub(super) watches: BTreeMap<SubscriptionId, Watch>,
    /// The groups of the alerts that stand, as far as it has been told.
    pub(super) alerts: BTreeSet<GroupId>,
    /// When and why the server has ended a pre-established session.
    pub(super) sessions_lost: Vec<(Duration, String)>,
    pub(super) endpoint: Endpoint,
    pub(super) flow: Flow,
    pub(super) dialogs: BTreeMap<SessionId, Dialog>,
    pub(super) dialogs_made: usize,
    pub(super) by_request: BTreeMap<RequestId, usize>,
    pub(super) now: Instant,
    pub(super) elapsed: Duration,
}

pub(super) fn info_of(message: &Message) -> McdataInfo {
    let parts = message.parts().unwrap();
    let part = McdataInfo::find_part(&parts);
    part.map_or_else(McdataInfo::default, |it| {
        McdataInfo::parse(it.body()).unwrap()
    })
}

/// The status and the warning of a response.
fn words(response: &Message) -> String {
    let warning = response
        .header("Warning")
        .and_then(|it| it.split('"').nth(1));
    format!(
        "{} {}",
        response.status().unwrap(),
        warning.unwrap_or_default()
    )
    .trim()
    .into()
}

impl Exchange {
    pub(super) fn response(&self) -> Option<&Message> {
        self.outcome.as_ref()?.1.as_ref()
    }

    pub(super) fn succeeded(&self) -> bool {
        self.response().is_some_and(|it| it.status() == Some(200))
    }

    pub(super) fn words(&self) -> String {
        self.response().map_or("no response".into(), words)
    }
}

impl Dialog {
    pub(super) fn new(media: Media, is_kept: bool, visit: Option<usize>) -> Self {
        Self {
            media,
            is_up: true,
            is_kept,
            uri: None,
            visit,
            ringing: None,
            ending: None,
            sending: None,
        }
    }

    pub(super) fn is_ending(&self) -> bool {
        self.ending.is_some()
    }
}

impl Watch {
    fn merge(&mut self, notify: &Message) {
        if notify.body().is_empty() {
            return;
        }
        if self.session.is_none() {
            return self.presence = Some(Presence::parse(notify.body()).unwrap());
        }
        let news = ConferenceInfo::parse(notify.body()).unwrap();
        assert!(news.full || self.version > 0, "the first list is partial");
        self.version += 1;
        assert_eq!(news.version, self.version, "a NOTIFY is missing");
        if news.full {
            self.participants.clear();
        }
        self.participants.extend(news.users);
    }
}

impl Phone {
    pub(super) fn new(user: usize, habits: Habits, flow: Flow, now: Instant, rng: StdRng) -> Self {
        let mut config = Config {
            allowed_methods: vec![Method::Message, Method::Notify],
            ..Config::default()
        };
        let notified = [content_type::PIDF, content_type::CONFERENCE_INFO];
        config.accepted_types.extend(notified.map(String::from));
        config.limits.ring_timeout = secs(45);
        config.limits.answer_timeout = secs(45);
        Self {
            user,
            habits,
            is_mute: false,
            is_held_up: false,
            reads_from: Duration::ZERO,
            standing: Standing::default(),
            visits: Vec::new(),
            exchanges: Vec::new(),
            watches: BTreeMap::new(),
            alerts: BTreeSet::new(),
            sessions_lost: Vec::new(),
            endpoint: Endpoint::new(config, rng),
            flow,
            dialogs: BTreeMap::new(),
            dialogs_made: 0,
            by_request: BTreeMap::new(),
            now,
            elapsed: Duration::ZERO,
        }
    }

    pub(super) fn pending(&self) -> impl Iterator<Item = &Exchange> {
        self.exchanges.iter().filter(|it| it.outcome.is_none())
    }

    /// Whether it has asked to log off, and not to log on again.
    pub(super) fn is_off(&self) -> bool {
        let last = self.exchanges.iter().rev().find_map(|it| match it.ask {
            Ask::Become(standing) => Some(standing),
            _ => None,
        });
        last.is_none_or(|it| !it.is_logged_on)
    }

    /// Whether no request is under way that a log-off could overtake.
    pub(super) fn is_quiet(&self) -> bool {
        let is_calling = |it: &Dialog| it.is_up && it.is_kept && it.uri.is_none();
        self.pending().next().is_none() && !self.dialogs.values().any(is_calling)
    }

    /// Whether a pre-established session can take a communication. A request that is left over
    /// from the last one would be taken to be about the next.
    pub(super) fn is_free(&self, session: SessionId) -> bool {
        let is_left_over = |it: &Exchange| it.dialog == Some(session) && it.ask != Ask::Refresh;
        let dialog = &self.dialogs[&session];
        dialog.visit.is_none() && !dialog.is_ending() && !self.pending().any(is_left_over)
    }

    pub(super) fn turn(&mut self, network: &mut Network, host: Host) {
        let reads = self.reads_from <= self.elapsed;
        if !reads {
            network.wake(host, self.reads_from);
        }
        for dialog in self.dialogs.values_mut().filter(|_| reads) {
            (dialog.media).read(network, dialog.visit.map(|it| &mut self.visits[it]));
        }
        self.endpoint.handle_timeout(self.now);
        self.drain();
        for session in self.dialogs.keys().copied().collect::<Vec<_>>() {
            self.serve(network, host, session);
        }
        self.drain();
        self.dialogs
            .retain(|_, it| it.is_up || it.media.is_connected());
        for dialog in self.dialogs.values_mut() {
            dialog.media.flush(network, host);
        }
        network.set_timer(host, self.endpoint.poll_timeout());
    }

    pub(super) fn drain(&mut self) {
        while let Some(event) = self.endpoint.poll_event() {
            self.observe(event);
        }
    }

    /// Does what is due in a dialog.
    fn serve(&mut self, network: &mut Network, host: Host, session: SessionId) {
        let (now, at) = (self.now, self.elapsed);
        let is_entering = (self.pending())
            .any(|it| it.dialog == Some(session) && matches!(it.ask, Ask::Enter(_)));
        let dialog = self.dialogs.get_mut(&session).unwrap();
        if let Some((_, request)) = dialog.ringing.take_if(|(due, _)| *due <= at) {
            self.answer(session, request);
        }
        let dialog = self.dialogs.get_mut(&session).unwrap();
        if let Some((_, offset)) = dialog.sending.take_if(|(due, _)| *due <= at)
            && let Some(visit) = dialog.visit.map(|it| &mut self.visits[it])
            && visit.is_in()
            && !dialog.is_ending()
            && dialog.media.is_connected()
        {
            let (len, pause) = self.habits.pieces;
            let end = dialog.media.send_piece(visit, at, offset, len);
            dialog.sending = (Some(end) != visit.file).then_some((at + pause, end));
        }
        if let Some((request, why)) = dialog
            .ending
            .take_if(|_| !is_entering && dialog.media.is_settled())
        {
            if let Some(visit) = dialog.visit.take() {
                self.visits[visit].ended = Some((at, why));
            }
            if self.habits.binds_afresh {
                dialog.media.close(network);
            }
            dialog.sending = None;
            self.endpoint.respond(now, request, Response::ok());
        }
        let dues = [dialog.ringing.map(|it| it.0), dialog.sending.map(|it| it.0)];
        dues.into_iter()
            .flatten()
            .for_each(|due| network.wake(host, due));
        let has_sent_file = |it: &Visit| {
            it.file.is_some()
                && it
                    .sent
                    .iter()
                    .any(|it| it.accepted.is_some() || it.is_refused)
        };
        if let Some(visit) = dialog.visit.filter(|it| has_sent_file(&self.visits[*it])) {
            self.leave(visit);
        }
    }

    fn answer(&mut self, session: SessionId, request: Option<IncomingId>) {
        let dialog = self.dialogs.get_mut(&session).unwrap();
        let visit = &mut self.visits[dialog.visit.unwrap()];
        let direction = if visit.file.is_some() {
            "recvonly"
        } else {
            "sendrecv"
        };
        let response = match self.habits.declines {
            true => Response::new(603),
            false => Response::ok().body(
                sdp::CONTENT_TYPE,
                dialog.media.describe(direction, visit.file),
            ),
        };
        match request {
            Some(request) => self.endpoint.respond(self.now, request, response),
            None => self.endpoint.accept(self.now, session, response),
        }
        if !self.habits.declines {
            return self.establish(session);
        }
        (visit.quit, visit.ended) = (Some(self.elapsed), Some((self.elapsed, "declined".into())));
        (dialog.visit, dialog.is_up) = (None, dialog.is_kept);
    }

    fn establish(&mut self, session: SessionId) {
        let dialog = self.dialogs.get_mut(&session).unwrap();
        let visit = &mut self.visits[dialog.visit.unwrap()];
        visit.established = Some(self.elapsed);
        dialog.media.bind();
        if visit.file.is_some() && matches!(visit.way, Way::Started(_)) {
            dialog.sending = Some((self.elapsed, 0));
        }
    }

    pub(super) fn add_visit(&mut self, way: Way) -> usize {
        let index = self.visits.len();
        self.visits
            .push(Visit::new(self.user, index, way, self.elapsed));
        index
    }

    fn note_invitation(&mut self, message: &Message, is_kept: bool) -> usize {
        let index = self.add_visit(Way::Invited);
        let visit = &mut self.visits[index];
        visit.file = description(message)
            .unwrap()
            .file
            .size()
            .map(|it| it as usize);
        (visit.session, visit.is_kept) = (contact_user(message), is_kept);
        index
    }

    /// The connection stays until the server closes it, so that it cannot overtake a BYE.
    pub(super) fn end_dialog(&mut self, session: SessionId, why: &str) {
        let Some(dialog) = self.dialogs.get_mut(&session) else {
            return;
        };
        let why = dialog.ending.take().map_or(why.into(), |(_, why)| why);
        (dialog.is_up, dialog.ringing, dialog.sending) = (false, None, None);
        if let Some(visit) = dialog.visit {
            self.visits[visit].ended.get_or_insert((self.elapsed, why));
        }
        while let Some(index) = self.next_reinvite(session) {
            self.exchanges[index].outcome = Some((self.elapsed, None));
        }
    }

    fn next_reinvite(&self, session: SessionId) -> Option<usize> {
        self.exchanges.iter().position(|it| {
            it.outcome.is_none()
                && it.dialog == Some(session)
                && matches!(it.ask, Ask::Refresh | Ask::Modify(..))
        })
    }

    fn observe(&mut self, event: Event) {
        let (now, at) = (self.now, self.elapsed);
        match event {
            Event::Invite {
                session, message, ..
            } => {
                let visit = self.note_invitation(&message, false);
                let mut dialog = Dialog::new(self.new_media(), false, Some(visit));
                dialog.media.learn(&message);
                dialog.ringing = Some((at + self.habits.rings, None));
                self.dialogs.insert(session, dialog);
            }
            Event::Answered { session, message } => {
                let dialog = self.dialogs.get_mut(&session).unwrap();
                dialog.media.learn(&message);
                if let Some(visit) = dialog.visit {
                    self.visits[visit].session = contact_user(&message);
                    return self.establish(session);
                }
                dialog.uri = message.contacts().next().map(|it| it.uri.as_str().into());
                if !self.habits.binds_afresh {
                    dialog.media.bind();
                }
            }
            Event::Modify {
                session,
                id,
                message,
            } => self.state_changed(session, id, &message),
            Event::Reinvited { session, response } => {
                let index = self.next_reinvite(session).unwrap();
                self.exchanges[index].outcome = Some((at, response));
            }
            Event::Ended { session, cause } => {
                let why = match &cause {
                    EndCause::Bye(Some(reason)) | EndCause::Cancelled(Some(reason)) => {
                        reason.text.clone().unwrap()
                    }
                    EndCause::Rejected(response) => words(response),
                    other => other.to_string(),
                };
                if self.dialogs[&session].is_kept {
                    self.sessions_lost.push((at, why.clone()));
                }
                self.end_dialog(session, &why);
            }
            Event::Response { id, message } => self.concluded(id, Some(message)),
            Event::RequestFailed { id, .. } => self.concluded(id, None),
            Event::Request { id, message, .. } => {
                let info = info_of(&message);
                let group = info.calling_group_id.unwrap();
                match (info.adhoc_alert_ind_rcvd, info.adhoc_alert_ind.unwrap()) {
                    (None, true) if !self.is_off() => self.alerts.insert(group),
                    _ => self.alerts.remove(&group),
                };
                self.endpoint.respond(now, id, Response::ok());
            }
            Event::Subscription {
                subscription,
                event,
            } => {
                let watch = self.watches.get_mut(&subscription).unwrap();
                match event {
                    SubscriptionEvent::Notify(notify) => watch.merge(&notify),
                    _ => watch.is_over = true,
                }
            }
        }
    }

    fn state_changed(&mut self, session: SessionId, request: IncomingId, message: &Message) {
        let (now, at, is_free) = (self.now, self.elapsed, self.is_free(session));
        let is_invitation =
            info_of(message).communication_state.unwrap() == CommunicationState::EstablishRequest;
        let visit = is_invitation.then(|| self.note_invitation(message, true));
        let dialog = self.dialogs.get_mut(&session).unwrap();
        dialog.media.learn(message);
        match visit {
            Some(_) if is_free => {
                (dialog.visit, dialog.ringing) =
                    (visit, Some((at + self.habits.rings, Some(request))));
            }
            Some(visit) => {
                self.visits[visit].ended = Some((at, "busy".into()));
                self.endpoint.respond(now, request, Response::new(486));
            }
            None => dialog.ending = Some((request, message.reason().unwrap().text.unwrap())),
        }
    }

    fn concluded(&mut self, id: RequestId, response: Option<Message>) {
        let exchange = &mut self.exchanges[self.by_request.remove(&id).unwrap()];
        let status = response.as_ref().and_then(Message::status);
        exchange.outcome = Some((self.elapsed, response));
        let exchange = exchange.clone();
        match (&exchange.ask, exchange.dialog, status) {
            (&Ask::Become(standing), _, Some(200)) => {
                self.standing = standing;
                self.alerts.retain(|_| standing.is_logged_on);
            }
            (&Ask::Enter(visit), Some(session), _) => self.referred(session, visit, &exchange),
            // 481 means that the communication was ending anyway.
            (Ask::Leave, _, Some(200 | 481)) => {}
            (Ask::Leave, Some(session), _) => self.hang_up(session, None),
            _ => {}
        }
    }

    fn referred(&mut self, session: SessionId, index: usize, exchange: &Exchange) {
        let (visit, response) = (&mut self.visits[index], exchange.response());
        if exchange.succeeded() {
            visit.session = response.and_then(contact_user);
        }
        if visit.ended.is_some() {
            return;
        }
        match response.and_then(Message::status) {
            Some(200) => return self.establish(session),
            // The server may have started the communication all the same.
            None => return self.hang_up(session, None),
            Some(486) => {
                visit.is_kept = false;
                self.enter_on_demand(index);
            }
            Some(_) => visit.ended = Some((self.elapsed, exchange.words())),
        }
        self.dialogs.get_mut(&session).unwrap().visit = None;
    }
}
