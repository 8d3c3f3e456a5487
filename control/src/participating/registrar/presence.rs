//! What affiliations and functional aliases have in common: a PUBLISH that is only acknowledged, and
//! subscribers who are told what was granted.

use mcdata_bodies::{McdataId, affiliation, alias};
use mcdata_sip::Response;
use rand::RngExt;

use super::Registrar;
use crate::bindings::{Binding, EntityTag, take_from};
use crate::control::Context;
use crate::mail::Handle;
use crate::participating::Internal;
use crate::refusal::Refusal;

/// The subscriptions to one subject.
const MAX_WATCHERS: usize = 512;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Subject {
    Affiliations(McdataId),
    Aliases(McdataId),
}

impl Subject {
    pub(crate) fn user(&self) -> &McdataId {
        let (Self::Affiliations(user) | Self::Aliases(user)) = self;
        user
    }
}

/// A PUBLISH that its sender is allowed to make.
#[derive(Debug)]
pub(crate) struct Published<T = Wanted> {
    pub(crate) user: McdataId,
    pub(crate) if_match: Option<String>,
    pub(crate) wanted: T,
    /// Expires is 0.
    pub(crate) leaves: bool,
}

/// All that each client wants. A refresh has no document, and its entity-tag tells its kind.
#[derive(Debug)]
pub(crate) enum Wanted {
    Affiliations(Option<affiliation::Presence>),
    Aliases(Option<alias::Presence>),
}

impl Registrar {
    pub(in crate::participating) fn take_presence(
        &mut self,
        cx: &mut Context,
        sender: &Binding,
        request: Published,
    ) -> Result<Response, Refusal> {
        let Published {
            user,
            if_match,
            wanted,
            leaves,
        } = request;
        let (tag, names_aliases) = (
            EntityTag(cx.rng.random()),
            self.is_alias_tag(sender, if_match.as_deref()),
        );
        match wanted {
            Wanted::Affiliations(wanted) if wanted.is_some() || !names_aliases => self.affiliate(
                cx,
                sender,
                &Published {
                    user,
                    if_match,
                    wanted,
                    leaves,
                },
                tag,
            )?,
            _ if if_match.is_some() && !names_aliases => return Err(Refusal::NO_SUCH_ENTITY_TAG),
            Wanted::Affiliations(_) => self.activate(cx, sender, None, leaves, tag)?,
            Wanted::Aliases(wanted) => self.activate(cx, sender, wanted, leaves, tag)?,
        }
        let expires = if leaves { 0 } else { u32::MAX };
        Ok(Response::ok()
            .header("SIP-ETag", tag.to_string())
            .header("Expires", expires.to_string()))
    }

    /// `document` is made only if anybody watches.
    pub(super) fn tell_watchers(
        &self,
        cx: &mut Context,
        subject: &Subject,
        document: impl FnOnce() -> String,
    ) {
        let Some(watchers) = self.watchers.get(subject) else {
            return;
        };
        let document = document();
        for watcher in watchers {
            cx.tell_own(
                watcher.core,
                Internal::Presence(watcher.ticket, Ok(document.clone())),
            );
        }
    }

    pub(in crate::participating) fn watch(
        &mut self,
        cx: &mut Context,
        watcher: Handle,
        subject: Subject,
    ) {
        self.unwatch(watcher, &subject);
        let document = match &subject {
            Subject::Affiliations(user) => self.affiliations(user, None).to_xml(),
            Subject::Aliases(user) => self.aliases(user).to_xml(),
        };
        let watchers = self.watchers.entry(subject).or_default();
        let room =
            Refusal::overloaded("subscribers to one user").when(watchers.len() >= MAX_WATCHERS);
        watchers.extend(room.is_ok().then_some(watcher));
        cx.tell_own(
            watcher.core,
            Internal::Presence(watcher.ticket, room.map(|()| document)),
        );
    }

    pub(in crate::participating) fn unwatch(&mut self, watcher: Handle, subject: &Subject) {
        take_from(&mut self.watchers, subject, |it| *it == watcher);
    }
}
