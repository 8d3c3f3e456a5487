//! Sending the MESSAGEs of an emergency alert, in slices like INVITEs. Over UDP a client has one
//! pending at a time (RFC 3428 section 8), which also keeps a withdrawal behind its alert.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use mcdata_bodies::{ClientId, MCDATA_ICSI, McdataId, McdataInfo, content_type};
use mcdata_sip::mime::Multipart;
use mcdata_sip::{FeatureTags, Method, Request, RequestId, Transport};

use super::Participating;
use super::pacing::SLICE;
use super::terminate::request_to;
use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::Alert;

/// What may wait behind one client's pending MESSAGE.
const QUEUED_PER_CLIENT: usize = 64;

#[derive(Clone)]
pub(super) struct Notice {
    pub(super) alert: Arc<Alert>,
    pub(super) stands: bool,
    pub(super) is_receipt: bool,
}

type Page = (Notice, Arc<Binding>);
type Client = (McdataId, ClientId);

#[derive(Default)]
pub(super) struct Pager {
    /// No more than `Limits::bindings`.
    waiting: VecDeque<Page>,
    slice: Option<(Instant, usize)>,
    pending: HashMap<RequestId, Client>,
    behind: HashMap<Client, VecDeque<Page>>,
}

impl Pager {
    pub(super) fn len(&self) -> usize {
        self.waiting.len() + self.pending.len().max(self.behind.len())
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.slice
            .filter(|_| !self.waiting.is_empty())
            .map(|(end, _)| end)
    }

    pub(super) fn shrink(&mut self) {
        self.waiting.shrink_to_fit();
    }
}

fn count(cx: &mut Context, user: &McdataId, result: &'static str) {
    if result != "delivered" {
        tracing::warn!(%user, result, "an alert's MESSAGE was not delivered");
    }
    *cx.stats.alert_messages.entry(result).or_default() += 1;
}

fn request(cx: &mut Context, notice: &Notice, client: &Binding) -> Request {
    let Notice {
        alert,
        stands,
        is_receipt,
    } = notice;
    let info = McdataInfo {
        request_uri: Some(client.user.clone().into()),
        calling_user_id: Some(alert.raiser.clone()),
        calling_group_id: Some(alert.group.clone()),
        client_id: is_receipt.then(|| client.client_id.clone()),
        mc_org: alert.organization.clone(),
        adhoc_alert_ind: Some(*stands),
        adhoc_alert_ind_rcvd: is_receipt.then_some(true),
        ..McdataInfo::default()
    };
    let info = info.to_xml();
    let (kind, body) = match alert.location.as_ref().filter(|_| *stands && !is_receipt) {
        Some(location) => Multipart::mixed()
            .part(content_type::MCDATA_INFO, info.as_bytes())
            .part(content_type::LOCATION_INFO, location)
            .finish(),
        None => (content_type::MCDATA_INFO.into(), info.into_bytes()),
    };
    let call_id = cx.shards.call_id_for(cx.core, &mut cx.rng);
    request_to(cx, Method::Message, &call_id, client)
        .header(
            "Accept-Contact",
            format!(
                "*;{};require;explicit",
                FeatureTags::icsi_ref(&[MCDATA_ICSI])
            ),
        )
        .header("P-Asserted-Service", MCDATA_ICSI)
        .body(&kind, body)
}

impl Participating {
    pub(super) fn page(&mut self, cx: &mut Context, notice: &Notice, clients: Vec<Arc<Binding>>) {
        for client in clients {
            match self.pager.waiting.len() < cx.config.limits.bindings {
                true => self.pager.waiting.push_back((notice.clone(), client)),
                false => count(cx, &client.user, "overloaded"),
            }
        }
        self.run_pager(cx);
    }

    pub(super) fn run_pager(&mut self, cx: &mut Context) {
        let (end, mut sent) =
            (self.pager.slice.filter(|(end, _)| cx.now < *end)).unwrap_or((cx.now + SLICE, 0));
        while sent < cx.config.limits.legs_per_slice
            && let Some(page) = self.pager.waiting.pop_front()
        {
            sent += 1;
            self.pager.slice = Some((end, sent));
            match self
                .pager
                .behind
                .get_mut(&(page.1.user.clone(), page.1.client_id.clone()))
            {
                Some(queue) if queue.len() < QUEUED_PER_CLIENT => queue.push_back(page),
                Some(_) => count(cx, &page.1.user, "overloaded"),
                None => drop(self.send_page(cx, &page)),
            }
        }
    }

    /// Returns false if the client has logged off, and so is owed nothing.
    fn send_page(&mut self, cx: &mut Context, (notice, client): &Page) -> bool {
        let Some(client) = cx.current(client) else {
            *cx.stats.alert_messages.entry("logged_off").or_default() += 1;
            return false;
        };
        let (flow, request) = (client.source.flow, request(cx, notice, &client));
        let key = (client.user.clone(), client.client_id.clone());
        if flow.transport == Transport::Udp {
            self.pager.behind.entry(key.clone()).or_default();
        }
        self.pager
            .pending
            .insert(self.endpoint.request(cx.now, flow, request), key);
        true
    }

    /// `status` is absent if no response came.
    pub(super) fn paged(&mut self, cx: &mut Context, id: RequestId, status: Option<u16>) {
        let Some(client) = self.pager.pending.remove(&id) else {
            return;
        };
        let result = match status {
            Some(..300) => "delivered",
            Some(_) => "declined",
            None => "unanswered",
        };
        count(cx, &client.0, result);
        let mut queue = self.pager.behind.remove(&client).unwrap_or_default();
        while let Some(page) = queue.pop_front() {
            if self.send_page(cx, &page) {
                self.pager.behind.insert(client, queue);
                return;
            }
        }
    }
}
