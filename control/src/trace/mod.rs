//! The SIP trace of one user.

mod redact;

use std::collections::VecDeque;
use std::time::Instant;

use mcdata_bodies::{McdataId, PublicIdentity};
use mcdata_sip::{Flow, Message};

use crate::control::{Context, Control};

/// The latest Call-IDs that are followed, since a dialog's later messages may name nobody.
const CALLS: usize = 256;
const NAMING_HEADERS: [&str; 4] = ["From", "To", "P-Asserted-Identity", "P-Preferred-Identity"];

pub(crate) struct Trace {
    user: McdataId,
    until: Instant,
    calls: VecDeque<Box<str>>,
}

impl Trace {
    pub(crate) fn new(user: McdataId, until: Instant) -> Self {
        Self {
            user,
            until,
            calls: VecDeque::new(),
        }
    }

    fn is_users(&self, cx: &Context, identity: &PublicIdentity) -> bool {
        cx.policy.may_register(&self.user, identity)
            || (cx.bindings.read().of_user(&self.user, cx.now)).any(|it| it.identity == *identity)
    }

    fn follows(&mut self, cx: &Context, message: &Message<&[u8]>) -> bool {
        if self.calls.iter().any(|it| **it == *message.call_id()) {
            return true;
        }
        let names_user = (NAMING_HEADERS.iter())
            .flat_map(|header| message.name_addrs(header).take(2))
            .filter_map(|name| name.uri.as_str().parse().ok())
            .any(|identity| self.is_users(cx, &identity));
        if names_user {
            self.calls.truncate(CALLS - 1);
            self.calls.push_front(message.call_id().into());
        }
        names_user
    }
}

impl Control {
    /// A message that does not parse cannot be redacted, so only its refusal is logged.
    pub(crate) fn show_in_trace(&mut self, direction: &'static str, flow: Flow, bytes: &[u8]) {
        self.trace.take_if(|it| it.until <= self.context.now);
        if let Some(trace) = &mut self.trace
            && let Ok(message) = Message::parse(bytes)
            && trace.follows(&self.context, &message)
        {
            tracing::info!(
                target: "sip_trace",
                call_id = message.call_id(),
                user = %trace.user,
                direction,
                transport = flow.transport.as_str(),
                peer = %flow.remote,
                sip = redact::message(&message),
                "SIP trace"
            );
        }
    }
}
