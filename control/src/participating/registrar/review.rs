//! Bringing this core's users into line with a new policy, in slices so that no message waits for it.

use std::ops::Bound;
use std::sync::Arc;
use std::time::Instant;

use mcdata_bodies::McdataId;
use mcdata_bodies::policy::Policy;
use mcdata_sip::Transport;

use super::Registrar;
use super::matching::SLICE_GAP;
use crate::bindings::Binding;
use crate::control::{Action, Context};

/// Where the review goes on, and when.
pub(super) struct Review {
    from: Bound<McdataId>,
    pub(super) due: Instant,
}

/// Why the policy would not let this client log on.
fn objection(policy: &Policy, client: &Binding) -> Option<&'static str> {
    let Some(profile) = client.profile(policy) else {
        return Some("the user or the selected profile was removed or disabled");
    };
    let gateway = profile.gateway.as_ref();
    let is_users = client
        .source
        .allows(policy, &client.user, &client.identity, gateway);
    (!is_users).then_some("the public identity is no longer the user's")
}

impl Registrar {
    pub(in crate::participating) fn begin_review(&mut self, cx: &mut Context) {
        self.review = Some(Review {
            from: Bound::Unbounded,
            due: cx.now,
        });
        self.review_slice(cx);
    }

    pub(in crate::participating) fn is_reviewing(&self) -> bool {
        self.review.is_some()
    }

    pub(super) fn review_slice(&mut self, cx: &mut Context) {
        let Some(Review { from, .. }) = self.review.take_if(|it| it.due <= cx.now) else {
            return;
        };
        // Each user is matched against every live selection.
        let most = (cx.config.limits.users_per_slice / (1 + self.selections())).max(1);
        let users = self.users.range((from, Bound::Unbounded)).take(most);
        let mut users: Vec<_> = users.map(|(user, _)| user.clone()).collect();
        users.iter().for_each(|user| self.review_user(cx, user));
        if users.len() == most {
            self.review = users.pop().map(|last| Review {
                from: Bound::Excluded(last),
                due: cx.now + SLICE_GAP,
            });
        }
    }

    fn review_user(&mut self, cx: &mut Context, user: &McdataId) {
        for old in self.clients(user).to_vec() {
            if let Some(reason) = objection(&cx.policy, &old) {
                self.throw_out(cx, &old, reason);
                continue;
            }
            let affiliations = self.grant(cx, &old, &old.affiliations);
            if affiliations != old.affiliations {
                let new = Binding {
                    affiliations,
                    ..Binding::clone(&old)
                };
                self.keep(cx, new, "reviewed");
            }
        }
        self.review_aliases(cx, user);
        self.matching.reconsider(cx, &self.users, user, None);
    }

    pub(in crate::participating) fn log_off(&mut self, cx: &mut Context, user: &McdataId) -> usize {
        let clients = self.clients(user).to_vec();
        for old in &clients {
            self.throw_out(cx, old, "the operator asked for it");
        }
        clients.len()
    }

    /// SIP has no request with which to tell a client, so its own connection is closed.
    fn throw_out(&mut self, cx: &mut Context, old: &Arc<Binding>, reason: &'static str) {
        let call_id = old.sequence.as_ref().map(|(call_id, _)| call_id.as_str());
        tracing::warn!(call_id, user = %old.user, reason, "logged a client off");
        self.remove(cx, old, reason);
        let flow = old.source.flow;
        if flow.transport != Transport::Udp && old.source.client == Some(flow.remote) {
            cx.actions.push_back(Action::Disconnect(flow));
        }
    }
}
