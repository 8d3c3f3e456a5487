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

/// Of MESSAGEs whose parts are larger than this, a core has only so much pending. They are copies,
/// and a group's would otherwise overflow the connection to the SIP core.
const BULKY_BYTES: usize = 2 << 10;
const BULK_PENDING_BYTES: usize = 8 << 20;
/// What a MESSAGE is charged beside its share of the parts.
const OVERHEAD_BYTES: usize = 256;

type Client = (McdataId, ClientId);

/// In the order in which they are served.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Emergency,
    Ordinary,
    Bulky,
}

/// One client's MESSAGE.
struct Owed {
    page: Arc<Page>,
    /// What it counts against `Limits::message_bytes`.
    cost: usize,
}

impl Owed {
    fn class(&self) -> Class {
        match self.page.topic {
            Topic::Emergency => Class::Emergency,
            _ if self.page.parts.len() > BULKY_BYTES => Class::Bulky,
            _ => Class::Ordinary,
        }
    }

    fn bulk(&self) -> usize {
        if self.class() == Class::Bulky {
            self.page.parts.len()
        } else {
            0
        }
    }
}

/// What one client is owed. An emergency goes first, and a withdrawal stays behind its alert.
struct Queue {
    client: Arc<Binding>,
    urgent: VecDeque<Owed>,
    ordinary: VecDeque<Owed>,
    pending: usize,
    /// Which of `Pager::turns` it is in.
    has_turn: [bool; 3],
}

impl Queue {
    fn is_idle(&self) -> bool {
        self.urgent.is_empty()
            && self.ordinary.is_empty()
            && self.pending == 0
            && self.has_turn == [false; 3]
    }

    /// The class of what it could send now.
    fn next_class(&self) -> Option<Class> {
        let window = match self.client.source.flow.transport {
            Transport::Udp => 1,
            Transport::Tcp => WINDOW,
        };
        let next = self.urgent.front().or(self.ordinary.front());
        next.filter(|_| self.pending < window).map(Owed::class)
    }
}

#[derive(Default)]
pub(super) struct Pager {
    queues: HashMap<Client, Queue>,
    /// The queues that could send, by the class of what they had next.
    turns: [VecDeque<Client>; 3],
    slice: Option<(Instant, usize)>,
    pending: HashMap<RequestId, (Client, Owed)>,
    /// Those that are queued or pending, and what they count against `Limits::message_bytes`.
    len: usize,
    bytes: usize,
    bulk_pending: usize,
}

impl Pager {
    pub(super) fn len(&self) -> usize {
        self.len.max(self.queues.len())
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.next_class().and(self.slice).map(|(end, _)| end)
    }

    fn next_class(&self) -> Option<Class> {
        let bulky = (self.bulk_pending < BULK_PENDING_BYTES).then_some(Class::Bulky);
        let mut classes = [Class::Emergency, Class::Ordinary].into_iter().chain(bulky);
        classes.find(|it| !self.turns[*it as usize].is_empty())
    }

    pub(super) fn shrink(&mut self) {
        self.turns.iter_mut().for_each(VecDeque::shrink_to_fit);
        self.queues.shrink_to_fit();
        self.pending.shrink_to_fit();
    }

    /// Returns whether there was room.
    fn push(&mut self, cx: &Context, owed: Owed, client: &Arc<Binding>) -> bool {
        let (is_urgent, cost) = (owed.class() == Class::Emergency, owed.cost);
        // Other traffic cannot take the room of emergencies.
        if self.bytes + cost > cx.config.limits.message_bytes << u8::from(is_urgent) {
            return false;
        }
        let key = (client.user.clone(), client.client_id.clone());
        let queue = self.queues.entry(key.clone()).or_insert_with(|| Queue {
            client: client.clone(),
            urgent: VecDeque::new(),
            ordinary: VecDeque::new(),
            pending: 0,
            has_turn: [false; 3],
        });
        let pages = if is_urgent {
            &mut queue.urgent
        } else {
            &mut queue.ordinary
        };
        if pages.len() == QUEUED_PER_CLIENT {
            return false;
        }
        pages.push_back(owed);
        queue.client = client.clone();
        (self.len, self.bytes) = (self.len + 1, self.bytes + cost);
        self.line_up(key);
        true
    }

    /// After any change to a queue.
    fn line_up(&mut self, key: Client) {
        let Some(queue) = self.queues.get_mut(&key) else {
            return;
        };
        match queue.next_class().map(|it| it as usize) {
            Some(class) if !std::mem::replace(&mut queue.has_turn[class], true) => {
                self.turns[class].push_back(key)
            }
            None if queue.is_idle() => drop(self.queues.remove(&key)),
            _ => {}
        }
    }

    fn finish(&mut self, cx: &mut Context, owed: &Owed, user: &McdataId, result: &'static str) {
        (self.len, self.bytes) = (self.len - 1, self.bytes - owed.cost);
        account(cx, &owed.page, user, result);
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
        let cost = OVERHEAD_BYTES + page.parts.len() / all.max(1);
        clients.retain(|client| {
            !self.pager.push(
                cx,
                Owed {
                    page: page.clone(),
                    cost,
                },
                client,
            )
        });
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
            && let Some(class) = pager.next_class()
            && let Some(key) = pager.turns[class as usize].pop_front()
            && let Some(queue) = pager.queues.get_mut(&key)
        {
            sent += 1;
            (pager.slice, queue.has_turn[class as usize]) = (Some((end, sent)), false);
            // An emergency may have come first since, and used up the window.
            let next = (queue.next_class() == Some(class)).then(|| {
                queue
                    .urgent
                    .pop_front()
                    .or_else(|| queue.ordinary.pop_front())
            });
            match (next.flatten(), cx.current(&queue.client)) {
                (Some(owed), Some(client)) => {
                    let request = request(cx, &owed.page, &client);
                    let id = self.endpoint.request(cx.now, client.source.flow, request);
                    queue.pending += 1;
                    pager.bulk_pending += owed.bulk();
                    pager.pending.insert(id, (key.clone(), owed));
                }
                (Some(owed), None) => pager.finish(cx, &owed, &key.0, "logged_off"),
                (None, _) => {}
            }
            pager.line_up(key);
        }
    }

    /// `status` is absent if no response came.
    pub(super) fn paged(&mut self, cx: &mut Context, id: RequestId, status: Option<u16>) {
        let Some((key, owed)) = self.pager.pending.remove(&id) else {
            return;
        };
        let result = match status {
            Some(..300) => "delivered",
            Some(_) => "declined",
            None => "unanswered",
        };
        self.pager.bulk_pending -= owed.bulk();
        self.pager.finish(cx, &owed, &key.0, result);
        if let Some(queue) = self.pager.queues.get_mut(&key) {
            queue.pending -= 1;
        }
        self.pager.line_up(key);
        self.run_pager(cx);
    }
}
