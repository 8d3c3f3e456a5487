//! Sending MESSAGEs to the clients of this core's users, in slices like INVITEs, and accounting for
//! each.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use foldhash::HashMap;
use mcdata_bodies::{MCDATA_ICSI, McdataId, McdataInfo, Service, content_type};
use mcdata_sip::mime::Multipart;
use mcdata_sip::{FeatureTags, Method, Request, RequestId};

use super::Participating;
use super::outbox::{Outbox, Owed, QueueKey};
use super::pacing::SLICE;
use super::terminate::request_to;
use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::{Page, ToControlling, Topic};
use crate::refusal::Refusal;

#[derive(Default)]
pub(super) struct Pager {
    outbox: Outbox,
    slice: Option<(Instant, usize)>,
    pending: HashMap<RequestId, (QueueKey, Owed)>,
}

impl Pager {
    pub(super) fn len(&self) -> usize {
        self.outbox.len().max(self.pending.len())
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.slice
            .filter(|_| self.outbox.has_work())
            .map(|(end, _)| end)
    }

    pub(super) fn shrink(&mut self) {
        self.outbox.shrink();
        self.pending.shrink_to_fit();
    }
}

/// Whatever becomes of a MESSAGE is counted here. Short data that is awaited gets another try if it
/// has reached none of the user's clients.
fn account(
    cx: &mut Context,
    Owed { page, reached, .. }: Owed,
    user: &McdataId,
    result: &'static str,
) {
    let (counts, what) = match page.topic {
        Topic::Emergency => (&mut cx.stats.alert_messages, "an alert's MESSAGE"),
        Topic::ShortData(_) => (&mut cx.stats.sds_messages, "short data"),
        Topic::Notifications(..) => (
            &mut cx.stats.notification_messages,
            "a disposition notification",
        ),
    };
    *counts.entry(result).or_default() += 1;
    if let Some(reached) = reached.as_ref().filter(|_| result == "delivered") {
        reached.store(true, Ordering::Relaxed);
    }
    // A client that has logged off is owed no alert.
    if result == "delivered" || result == "logged_off" && matches!(page.topic, Topic::Emergency) {
        return;
    }
    let sender = page.info.calling_user_id.as_ref().map(McdataId::as_str);
    tracing::warn!(%user, sender, result, "{what} was not delivered");
    if let Topic::ShortData(Some(about)) = &page.topic
        && reached
            .and_then(Arc::into_inner)
            .is_some_and(|it| !it.into_inner())
    {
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
    /// A user's clients are next to each other. With `may_refuse`, it fails if none has room, and
    /// then nothing has been lost.
    pub(super) fn page(
        &mut self,
        cx: &mut Context,
        page: &Arc<Page>,
        clients: &[Arc<Binding>],
        may_refuse: bool,
    ) -> Result<(), Refusal> {
        let (budget, mut left_out) = (cx.config.limits.message_bytes, Vec::new());
        for of_user in clients.chunk_by(|one, other| one.user == other.user) {
            let reached =
                matches!(page.topic, Topic::ShortData(Some(_))).then(Arc::<AtomicBool>::default);
            for client in of_user {
                let pushed = self.pager.outbox.push(
                    budget,
                    Owed::new(page, clients.len(), reached.clone()),
                    client,
                );
                left_out.extend(pushed.err().map(|owed| (owed, &client.user)));
            }
        }
        Refusal::overloaded("the MESSAGEs that wait for the called user")
            .when(may_refuse && left_out.len() == clients.len())?;
        for (owed, user) in left_out {
            account(cx, owed, user, "overloaded");
        }
        self.run_pager(cx);
        Ok(())
    }

    pub(super) fn run_pager(&mut self, cx: &mut Context) {
        let pager = &mut self.pager;
        let (end, mut sent) =
            (pager.slice.filter(|(end, _)| cx.now < *end)).unwrap_or((cx.now + SLICE, 0));
        while sent < cx.config.limits.legs_per_slice
            && let Some((queue, client, owed)) = pager.outbox.pop()
        {
            sent += 1;
            pager.slice = Some((end, sent));
            if let Some(client) = cx.current(&client) {
                let request = request(cx, &owed.page, &client);
                let id = self.endpoint.request(cx.now, client.source.flow, request);
                pager.pending.insert(id, (queue, owed));
            } else {
                let user = pager.outbox.finish(queue, &owed);
                account(cx, owed, &user, "logged_off");
            }
        }
    }

    /// `status` is absent if no response came.
    pub(super) fn paged(&mut self, cx: &mut Context, id: RequestId, status: Option<u16>) {
        let Some((queue, owed)) = self.pager.pending.remove(&id) else {
            return;
        };
        let result = match status {
            Some(..300) => "delivered",
            Some(_) => "declined",
            None => "unanswered",
        };
        let user = self.pager.outbox.finish(queue, &owed);
        account(cx, owed, &user, result);
        self.run_pager(cx);
    }
}
