//! Sending MESSAGEs to the clients of this core's users, in slices like INVITEs. Over UDP a client
//! has one pending at a time (RFC 3428 section 8); over a connection they are pipelined.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use mcdata_bodies::{ClientId, MCDATA_ICSI, McdataId, McdataInfo, Service, content_type};
use mcdata_sip::mime::Multipart;
use mcdata_sip::{FeatureTags, Method, Request, RequestId, Transport};

use super::Participating;
use super::pacing::SLICE;
use super::terminate::request_to;
use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::{Page, ToControlling, Topic};
use crate::refusal::Refusal;

/// What may be pending to a client on a connection.
const WINDOW: usize = 64;
/// What a client may be owed of short data and notifications, and as much again of emergencies.
const QUEUED_PER_CLIENT: usize = 1024;

type Client = (McdataId, ClientId);

/// What one client is owed. An emergency goes first, and a withdrawal stays behind its alert.
struct Queue {
    client: Arc<Binding>,
    urgent: VecDeque<Arc<Page>>,
    ordinary: VecDeque<Arc<Page>>,
    pending: usize,
    /// Whether it is in `Pager::turns`.
    has_turn: bool,
}

impl Queue {
    fn is_empty(&self) -> bool {
        self.urgent.is_empty() && self.ordinary.is_empty()
    }

    fn can_send(&self) -> bool {
        let window = if self.client.source.flow.transport == Transport::Udp {
            1
        } else {
            WINDOW
        };
        !self.is_empty() && self.pending < window
    }
}

#[derive(Default)]
pub(super) struct Pager {
    queues: HashMap<Client, Queue>,
    /// The queues that can send, which take turns: those that had an emergency, and the others.
    turns: [VecDeque<Client>; 2],
    slice: Option<(Instant, usize)>,
    pending: HashMap<RequestId, (Client, Arc<Page>)>,
    /// Those that are queued or pending, and what they count against `Limits::message_bytes`.
    len: usize,
    bytes: usize,
}

impl Pager {
    pub(super) fn len(&self) -> usize {
        self.len.max(self.queues.len())
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        let has_work = self.turns.iter().any(|it| !it.is_empty());
        self.slice.filter(|_| has_work).map(|(end, _)| end)
    }

    pub(super) fn shrink(&mut self) {
        self.turns.iter_mut().for_each(VecDeque::shrink_to_fit);
        self.queues.shrink_to_fit();
        self.pending.shrink_to_fit();
    }

    /// Returns whether there was room.
    fn push(&mut self, cx: &Context, page: &Arc<Page>, client: &Arc<Binding>) -> bool {
        let is_urgent = matches!(page.topic, Topic::Emergency);
        // Other traffic cannot take the room of emergencies.
        if self.bytes + page.cost() > cx.config.limits.message_bytes << u8::from(is_urgent) {
            return false;
        }
        let key = (client.user.clone(), client.client_id.clone());
        let queue = self.queues.entry(key.clone()).or_insert_with(|| Queue {
            client: client.clone(),
            urgent: VecDeque::new(),
            ordinary: VecDeque::new(),
            pending: 0,
            has_turn: false,
        });
        let pages = if is_urgent {
            &mut queue.urgent
        } else {
            &mut queue.ordinary
        };
        if pages.len() == QUEUED_PER_CLIENT {
            return false;
        }
        pages.push_back(page.clone());
        queue.client = client.clone();
        (self.len, self.bytes) = (self.len + 1, self.bytes + page.cost());
        self.line_up(key);
        true
    }

    /// After any change to a queue.
    fn line_up(&mut self, key: Client) {
        match self.queues.get_mut(&key).filter(|it| !it.has_turn) {
            Some(queue) if queue.can_send() => {
                queue.has_turn = true;
                self.turns[usize::from(queue.urgent.is_empty())].push_back(key);
            }
            Some(queue) if queue.is_empty() && queue.pending == 0 => drop(self.queues.remove(&key)),
            _ => {}
        }
    }

    fn finish(&mut self, cx: &mut Context, page: &Page, user: &McdataId, result: &'static str) {
        (self.len, self.bytes) = (self.len - 1, self.bytes - page.cost());
        account(cx, page, user, result);
    }
}

/// Whatever becomes of a MESSAGE is counted here. Short data that is awaited gets another try.
fn account(cx: &mut Context, page: &Page, user: &McdataId, result: &'static str) {
    let (counts, what) = match page.topic {
        Topic::Emergency => (&mut cx.stats.alert_messages, "an alert's MESSAGE"),
        Topic::ShortData(_) => (&mut cx.stats.sds_messages, "short data"),
        Topic::Notifications(..) => (
            &mut cx.stats.notification_messages,
            "a disposition notification",
        ),
    };
    *counts.entry(result).or_default() += 1;
    // A client that has logged off is owed no alert.
    if result == "delivered" || result == "logged_off" && matches!(page.topic, Topic::Emergency) {
        return;
    }
    let sender = page.info.calling_user_id.as_ref().map(McdataId::as_str);
    tracing::warn!(%user, sender, result, "{what} was not delivered");
    if let Topic::ShortData(Some(about)) = &page.topic {
        cx.tell_controlling(
            cx.shards.of_user(&about.sender),
            ToControlling::Undelivered(about.clone(), user.clone()),
        );
    }
}

impl Page {
    fn cost(&self) -> usize {
        const HEADERS_AND_INFO_BYTES: usize = 1024;
        HEADERS_AND_INFO_BYTES + self.parts.len()
    }

    /// The type and the body for `user`.
    pub(super) fn body(&self, user: &McdataId, sdp: Option<&[u8]>) -> (String, Vec<u8>) {
        let info = McdataInfo {
            request_uri: Some(user.clone().into()),
            ..self.info.clone()
        };
        let info = info.to_xml();
        if sdp.is_none() && self.parts.0.is_empty() {
            return (content_type::MCDATA_INFO.into(), info.into_bytes());
        }
        let body = (sdp.into_iter()).fold(Multipart::mixed(), |it, sdp| {
            it.part(mcdata_sip::sdp::CONTENT_TYPE, sdp)
        });
        let mut body = body.part(content_type::MCDATA_INFO, info.as_bytes());
        let Topic::Notifications(_, _, unnamed) = &self.topic else {
            return self.parts.add_to(body).finish();
        };
        for ((kind, part), notifier) in self.parts.0.iter().zip(unnamed) {
            let header = notifier
                .as_ref()
                .map(|it| ("Content-Description", it.as_str()));
            body = body.part_with_headers(kind, header.as_slice(), part);
        }
        body.finish()
    }
}

fn request(cx: &mut Context, page: &Page, client: &Binding) -> Request {
    let (service, asserted) = match &page.topic {
        Topic::Emergency => (None, None),
        Topic::ShortData(_) => (Some(Service::Sds), None),
        Topic::Notifications(service, notifier, _) => (Some(*service), notifier.as_ref()),
    };
    let call_id = cx.shards.call_id_for(cx.core, &mut cx.rng);
    let request = request_to(cx, Method::Message, &call_id, client, asserted);
    let request = match service.map(Service::accept_contacts) {
        Some([by_tag, by_icsi]) => request
            .header("Accept-Contact", by_tag)
            .header("Accept-Contact", by_icsi),
        None => request.header(
            "Accept-Contact",
            format!(
                "*;{};require;explicit",
                FeatureTags::icsi_ref(&[MCDATA_ICSI])
            ),
        ),
    };
    let (kind, body) = page.body(&client.user, None);
    (page.precedence.headers())
        .fold(request, |it, (name, value)| it.header(name, value))
        .header(
            "P-Asserted-Service",
            service.map_or(MCDATA_ICSI, Service::icsi),
        )
        .body(&kind, body)
}

impl Participating {
    /// With `may_refuse`, it fails if no client has room, and then nothing has been lost.
    pub(super) fn page(
        &mut self,
        cx: &mut Context,
        page: &Arc<Page>,
        mut clients: Vec<Arc<Binding>>,
        may_refuse: bool,
    ) -> Result<(), Refusal> {
        let all = clients.len();
        clients.retain(|client| !self.pager.push(cx, page, client));
        Refusal::overloaded("the MESSAGEs that wait for the called user")
            .when(may_refuse && clients.len() == all)?;
        for client in clients {
            account(cx, page, &client.user, "overloaded");
        }
        self.run_pager(cx);
        Ok(())
    }

    pub(super) fn run_pager(&mut self, cx: &mut Context) {
        let pager = &mut self.pager;
        let (end, mut sent) =
            (pager.slice.filter(|(end, _)| cx.now < *end)).unwrap_or((cx.now + SLICE, 0));
        while sent < cx.config.limits.legs_per_slice
            && let Some(key) = pager.turns.iter_mut().find_map(VecDeque::pop_front)
            && let Some(queue) = pager.queues.get_mut(&key)
            && let Some(page) = queue
                .urgent
                .pop_front()
                .or_else(|| queue.ordinary.pop_front())
        {
            sent += 1;
            (pager.slice, queue.has_turn) = (Some((end, sent)), false);
            if let Some(client) = cx.current(&queue.client) {
                let request = request(cx, &page, &client);
                let id = self.endpoint.request(cx.now, client.source.flow, request);
                queue.pending += 1;
                pager.pending.insert(id, (key.clone(), page));
            } else {
                pager.finish(cx, &page, &key.0, "logged_off");
            }
            pager.line_up(key);
        }
    }

    /// `status` is absent if no response came.
    pub(super) fn paged(&mut self, cx: &mut Context, id: RequestId, status: Option<u16>) {
        let Some((key, page)) = self.pager.pending.remove(&id) else {
            return;
        };
        let result = match status {
            Some(..300) => "delivered",
            Some(_) => "declined",
            None => "unanswered",
        };
        self.pager.finish(cx, &page, &key.0, result);
        if let Some(queue) = self.pager.queues.get_mut(&key) {
            queue.pending -= 1;
        }
        self.pager.line_up(key);
        self.run_pager(cx);
    }
}
