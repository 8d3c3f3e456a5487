//! Dialog state, and the requests built from it (RFC 3261 §12).

use bytes::Bytes;

use crate::header::{NameAddr, TargetDialog};
use crate::message::Message;
use crate::method::Method;
use crate::token::{Digest, Secret};
use crate::writer::{Content, RequestHead};

/// The dialog ID.
pub(crate) fn key(
    secret: &Secret,
    call_id: &str,
    local_tag: Option<&str>,
    remote_tag: Option<&str>,
) -> Digest {
    secret.digest((call_id, local_tag, remote_tag))
}

/// The URI in a message's Contact, as a Request-URI.
pub(crate) fn target(message: &Message) -> Option<Box<str>> {
    message
        .contacts()
        .next()
        .map(|contact| contact.uri.without_headers().into())
}

#[derive(Debug)]
pub(crate) struct Dialog {
    call_id: Box<str>,
    /// The From and To of our requests, with their tags.
    local: Box<str>,
    remote: Box<str>,
    remote_target: Box<str>,
    route_set: Box<[Box<str>]>,
    local_cseq: u32,
    remote_cseq: Option<u32>,
}

impl Dialog {
    /// RFC 3261 §12.1.1. A peer of RFC 2543's time may send no Contact; From then serves.
    pub(crate) fn as_uas(invite: &Message, local_tag: &str) -> Self {
        Self {
            call_id: invite.call_id().into(),
            local: format!(
                "{};tag={local_tag}",
                invite.header("To").unwrap_or_default()
            )
            .into(),
            remote: invite.header("From").unwrap_or_default().into(),
            remote_target: target(invite)
                .unwrap_or_else(|| invite.from().uri.without_headers().into()),
            route_set: record_routes(invite),
            local_cseq: 0,
            remote_cseq: Some(invite.cseq()),
        }
    }

    /// RFC 3261 §12.1.2.
    pub(crate) fn as_uac(response: &Message) -> Self {
        let mut route_set = record_routes(response);
        route_set.reverse();
        Self {
            call_id: response.call_id().into(),
            local: response.header("From").unwrap_or_default().into(),
            remote: response.header("To").unwrap_or_default().into(),
            remote_target: target(response)
                .unwrap_or_else(|| response.to().uri.without_headers().into()),
            route_set,
            local_cseq: response.cseq(),
            remote_cseq: None,
        }
    }

    /// RFC 6665 §4.4.1, for a NOTIFY that overtakes the 2xx to the SUBSCRIBE numbered `cseq`.
    pub(crate) fn as_notified(notify: &Message, cseq: u32) -> Self {
        Self {
            local: notify.header("To").unwrap_or_default().into(),
            local_cseq: cseq,
            ..Self::as_uas(notify, "")
        }
    }

    pub(crate) fn remote_tag(&self) -> Option<&str> {
        NameAddr::parse(&self.remote)?.tag
    }

    /// The dialog ID as the peer sees it (RFC 4538 §3).
    pub(crate) fn as_target(&self) -> Option<TargetDialog> {
        Some(TargetDialog {
            call_id: self.call_id.clone(),
            local_tag: self.remote_tag()?.into(),
            remote_tag: NameAddr::parse(&self.local)?.tag?.into(),
        })
    }

    /// Records the CSeq of a new request, unless it is out of order (RFC 3261 §12.2.2).
    pub(crate) fn advance_remote_cseq(&mut self, cseq: u32) -> bool {
        let is_in_order = self.remote_cseq.is_none_or(|last| cseq > last);
        if is_in_order {
            self.remote_cseq = Some(cseq);
        }
        is_in_order
    }

    pub(crate) fn refresh_target(&mut self, target: Option<Box<str>>) {
        if let Some(target) = target {
            self.remote_target = target;
        }
    }

    pub(crate) fn request(&mut self, method: Method, via: &str, content: &Content) -> Bytes {
        self.local_cseq = self.local_cseq.saturating_add(1);
        self.write(method, self.local_cseq, via, content)
    }

    pub(crate) fn ack(&self, cseq: u32, via: &str, answer: Option<&Bytes>) -> Bytes {
        self.write(Method::Ack, cseq, via, &Content::default().with_sdp(answer))
    }

    /// RFC 3261 §12.2.1.1: a strict router takes the Request-URI, and the target goes last.
    fn write(&self, method: Method, cseq: u32, via: &str, content: &Content) -> Bytes {
        let mut routes: Vec<&str> = self.route_set.iter().map(AsRef::as_ref).collect();
        let mut uri = &*self.remote_target;
        let last_route;
        if let Some(first) = routes.first().and_then(|route| NameAddr::parse(route))
            && !first.uri.params().contains("lr")
        {
            last_route = format!("<{uri}>");
            uri = first.uri.without_headers();
            routes.remove(0);
            routes.push(&last_route);
        }
        RequestHead {
            method,
            uri,
            via,
            routes,
            from: &self.local,
            to: &self.remote,
            call_id: &self.call_id,
            cseq,
        }
        .write(content)
    }
}

/// The longest route set. No real path is longer, since Max-Forwards starts at 70.
pub const MAX_ROUTES: usize = 70;

fn record_routes(message: &Message) -> Box<[Box<str>]> {
    let routes = message
        .list("Record-Route")
        .filter(|route| NameAddr::parse(route).is_some());
    routes.take(MAX_ROUTES).map(Box::from).collect()
}
