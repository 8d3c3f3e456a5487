//! The MESSAGEs that carry short data and notifications. Over UDP each target has one pending at
//! a time (RFC 3428 §8).

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use mcdata_bodies::{McdataId, Service, TargetId};
use mcdata_sip::{Failure, Message, Method, Request, Transport};

use super::communication::Phase;
use super::limits::PAGES;
use super::setup::with_accept_contacts;
use super::{Asker, CommunicationId, Engine};

/// What a MESSAGE is for.
pub(super) enum Page {
    ShortData(CommunicationId),
    /// One of this user's. Nothing depends on its answer.
    Notification(McdataId),
}

#[derive(Default)]
pub(super) struct Pager {
    /// What waits behind each pending MESSAGE.
    queues: BTreeMap<TargetId, VecDeque<(Page, Request)>>,
    /// Those that wait or are pending.
    len: usize,
}

impl Pager {
    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(super) fn has_room(&self) -> bool {
        self.len < PAGES
    }
}

impl Engine {
    /// TS 24.282 6.2.4.1.
    pub(super) fn service_message(&self, user: &McdataId, service: Service) -> Request {
        let message = self.new_request(Method::Message, self.config.psi.as_str(), user);
        with_accept_contacts(message, service).header("P-Preferred-Service", service.icsi())
    }

    /// The caller has seen to the room.
    pub(super) fn page(&mut self, now: Instant, target: TargetId, page: Page, message: Request) {
        self.pager.len += 1;
        if let Some(queue) = self.pager.queues.get_mut(&target) {
            return queue.push_back((page, message));
        }
        if self.flow.transport == Transport::Udp {
            self.pager.queues.insert(target.clone(), VecDeque::new());
        }
        self.send_page(now, target, page, message);
    }

    fn send_page(&mut self, now: Instant, target: TargetId, page: Page, message: Request) {
        let request = self.endpoint.request(now, self.flow, message);
        self.by_request.insert(request, Asker::Page(target, page));
    }

    pub(super) fn page_done(
        &mut self,
        now: Instant,
        target: TargetId,
        page: Page,
        result: Result<&Message, Failure>,
    ) {
        self.pager.len -= 1;
        self.send_next_page(now, target);
        if let Page::ShortData(id) = page {
            self.short_data_answered(now, id, result);
        }
    }

    fn send_next_page(&mut self, now: Instant, target: TargetId) {
        while let Some(queue) = self.pager.queues.get_mut(&target)
            && let Some((page, message)) = queue.pop_front()
        {
            let is_wanted = match &page {
                Page::ShortData(id) => (self.communications.get(*id))
                    .is_some_and(|it| matches!(it.phase, Phase::Paging { .. })),
                Page::Notification(user) => self.users.contains_key(user),
            };
            if is_wanted && !self.flow_state.closed {
                return self.send_page(now, target, page, message);
            }
            self.pager.len -= 1;
            if let Page::ShortData(id) = page {
                self.short_data_answered(now, id, Err(Failure::FlowClosed));
            }
        }
        self.pager.queues.remove(&target);
    }
}
