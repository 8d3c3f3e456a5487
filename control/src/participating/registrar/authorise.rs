//! Binding a client, refreshing it and logging it off (TS 24.282 clauses 7.3.2 and 7.3.3).

use std::sync::Arc;
use std::time::{Duration, Instant};

use mcdata_bodies::policy::ProfileIndex;
use mcdata_bodies::{ClientId, McdataId, PublicIdentity};
use rand::RngExt;

use super::Registrar;
use crate::bindings::{Binding, Contact, EntityTag, Settings, Source};
use crate::control::Context;
use crate::participating::Internal;
use crate::refusal::Refusal;

/// Holds where the policy sets no limit, or a higher one.
const MAX_CLIENTS_PER_USER: usize = 256;

#[derive(Debug)]
pub(crate) struct Change {
    pub(crate) user: McdataId,
    pub(crate) identity: PublicIdentity,
    pub(crate) source: Source,
    pub(crate) ask: Ask,
    /// Present if the request had a valid token.
    pub(crate) credentials: Option<Credentials>,
}

#[derive(Debug)]
pub(crate) struct Credentials {
    pub(crate) client_id: ClientId,
    pub(crate) expires: Instant,
    pub(crate) through_gateway: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Ask {
    Register { sequence: (String, u32), wish: Wish },
    Publish(Publication),
}

#[derive(Clone, Debug)]
pub(crate) enum Wish {
    Bind(Contact, Duration),
    /// The SIP core has refreshed the identity without saying for which UE.
    Extend(Duration),
    /// One contact, or all that came from the same source.
    Remove(Option<Contact>),
    Query,
}

#[derive(Clone, Debug)]
pub(crate) struct Publication {
    pub(crate) client: ClientId,
    pub(crate) contact: Contact,
    pub(crate) if_match: Option<String>,
    /// The profile that the body selects. A refresh has no body.
    pub(crate) profile: Option<Option<ProfileIndex>>,
    pub(crate) lasts: Duration,
}

#[derive(Debug, Default)]
pub(crate) struct Registered {
    /// The identity's contacts at this source, each with the seconds that it has left.
    pub(crate) contacts: Vec<(String, u64)>,
    pub(crate) granted_secs: Option<u64>,
    pub(crate) tag: Option<EntityTag>,
    pub(crate) multiple_devices: bool,
}

impl Registered {
    /// For a third-party REGISTER that concerns no binding.
    pub(crate) fn unchanged(ask: &Ask) -> Self {
        let granted = match ask {
            Ask::Register {
                wish: Wish::Bind(_, lasts) | Wish::Extend(lasts),
                ..
            } => *lasts,
            _ => Duration::ZERO,
        };
        Self {
            granted_secs: Some(granted.as_secs()),
            ..Self::default()
        }
    }
}

fn failed(why: &'static str) -> Refusal {
    Refusal::AUTHORISATION_FAILED.because(why)
}

/// What is left of a second counts as one, since 0 would mean that the binding is gone.
fn seconds(time: Duration) -> u64 {
    time.as_secs().max(u64::from(!time.is_zero()))
}

impl Contact {
    fn is(&self, other: &Self) -> bool {
        self.uri == other.uri || self.instance.is_some() && self.instance == other.instance
    }
}

impl Change {
    fn is_at_source(&self, binding: &Binding) -> bool {
        binding.source.is(&self.source) && binding.identity == self.identity
    }

    /// A token speaks for its client wherever that is bound; otherwise only the source does.
    fn concerns(&self, wish: &Wish, binding: &Binding) -> bool {
        let is_here = self.is_at_source(binding);
        match (&self.credentials, wish) {
            (_, Wish::Query) => false,
            (Some(credentials), _) if credentials.client_id == binding.client_id => true,
            (_, Wish::Remove(None) | Wish::Extend(_)) => is_here,
            (Some(_), _) => false,
            (None, Wish::Bind(contact, _)) => is_here && binding.contact.is(contact),
            // A PUBLISH may not have said which UE it came from.
            (None, Wish::Remove(Some(contact))) => {
                let may_be_it = binding.sequence.is_none() && binding.contact.instance.is_none();
                is_here && (binding.contact.is(contact) || self.source.is_core() && may_be_it)
            }
        }
    }

    /// The client's binding with this request's token and source, and all else as it was.
    fn renew(
        &self,
        cx: &Context,
        old: Option<&Arc<Binding>>,
        contact: &Contact,
    ) -> Result<Binding, Refusal> {
        let (client_id, token_expires) = (self.credentials.as_ref())
            .map(|it| (&it.client_id, it.expires))
            .or(old.map(|old| (&old.client_id, old.token_expires)))
            .ok_or_else(|| failed("no access token"))?;
        failed("the token has expired").when(token_expires <= cx.now)?;
        let noted = cx
            .bindings
            .read()
            .registration_tokens
            .get(&self.identity)
            .cloned();
        Ok(Binding {
            user: self.user.clone(),
            client_id: client_id.clone(),
            identity: self.identity.clone(),
            source: self.source,
            contact: contact.clone(),
            sequence: None,
            expires: token_expires,
            token_expires,
            registration_token: noted.filter(|_| self.source.is_core()).map(|it| it.0),
            settings: old.and_then(|old| old.settings),
            affiliations: old.map(|old| old.affiliations.clone()).unwrap_or_default(),
            affiliation_tag: old.and_then(|old| old.affiliation_tag),
            location: old.and_then(|old| old.location),
        })
    }
}

impl Registrar {
    pub(in crate::participating) fn apply(
        &mut self,
        cx: &mut Context,
        change: &Change,
    ) -> Result<Registered, Refusal> {
        self.expire(cx);
        let mut registered = match &change.ask {
            Ask::Register { sequence, wish } => self.register(cx, change, sequence, wish),
            Ask::Publish(publication) => self.publish(cx, change, publication),
        }?;
        registered.multiple_devices = self.clients(&change.user).len() > 1;
        Ok(registered)
    }

    fn register(
        &mut self,
        cx: &mut Context,
        change: &Change,
        sequence: &(String, u32),
        wish: &Wish,
    ) -> Result<Registered, Refusal> {
        let clients = self.clients(&change.user).iter();
        let concerned: Vec<_> = clients
            .filter(|it| change.concerns(wish, it))
            .cloned()
            .collect();
        // RFC 3261 section 10.3 step 7.
        let is_newer =
            |(call_id, cseq): &(String, u32)| *call_id == sequence.0 && *cseq >= sequence.1;
        Refusal::plain(400, "CSeq is not above that of the last REGISTER").when(
            concerned
                .iter()
                .filter_map(|it| it.sequence.as_ref())
                .any(is_newer),
        )?;

        let is_for_mcdata = change.credentials.is_some() || !concerned.is_empty();
        let granted = match (wish, concerned.first()) {
            (Wish::Query, _) => None,
            (Wish::Bind(_, lasts), _) if change.source.is_core() && !is_for_mcdata => Some(*lasts),
            (Wish::Extend(lasts), _) => {
                for old in concerned.iter().filter(|it| it.sequence.is_some()) {
                    let expires = old.token_expires.min(cx.now + *lasts);
                    self.keep(
                        cx,
                        Binding {
                            expires,
                            ..Binding::clone(old)
                        },
                        "refreshed",
                    );
                }
                Some(*lasts)
            }
            // Registering again without the MCData feature tags logs off (clause 7.2.1 note 1).
            (Wish::Bind(contact, lasts), old)
                if contact.tagged || old.is_none_or(|old| !old.contact.tagged) =>
            {
                let mut new = change.renew(cx, old, contact)?;
                new.sequence = Some(sequence.clone());
                new.expires = new.expires.min(cx.now + *lasts);
                let granted = new.expires - cx.now;
                self.authorise(cx, change, &new)?;
                self.bind(cx, change, new);
                // The registration is the SIP core's, and outlasts our binding if it likes.
                Some(if change.source.is_core() {
                    *lasts
                } else {
                    granted
                })
            }
            (wish, _) => {
                concerned
                    .iter()
                    .for_each(|old| self.remove(cx, old, "logged off"));
                match wish {
                    Wish::Bind(_, lasts) if change.source.is_core() => Some(*lasts),
                    _ => Some(Duration::ZERO),
                }
            }
        };
        let here = self
            .clients(&change.user)
            .iter()
            .filter(|it| change.is_at_source(it));
        Ok(Registered {
            contacts: here
                .map(|it| (it.contact.uri.clone(), seconds(it.expires - cx.now)))
                .collect(),
            granted_secs: granted.map(seconds),
            ..Registered::default()
        })
    }

    /// Clause 7.3.3 steps 3A to 12, and RFC 3903 section 6.
    fn publish(
        &mut self,
        cx: &mut Context,
        change: &Change,
        publication: &Publication,
    ) -> Result<Registered, Refusal> {
        let old = self.client(&change.user, &publication.client).cloned();
        let held = old.as_ref().and_then(|old| old.settings);
        let is_current = (publication.if_match.as_deref())
            .is_none_or(|tag| held.is_some_and(|it| it.tag.is(tag)));
        Refusal::NO_SUCH_ENTITY_TAG.when(!is_current && change.credentials.is_none())?;

        let mut new = change.renew(cx, old.as_ref(), &publication.contact)?;
        let settings = Settings {
            tag: EntityTag(cx.rng.random()),
            expires: new.token_expires.min(cx.now + publication.lasts),
            profile: publication
                .profile
                .unwrap_or(held.and_then(|it| it.profile)),
        };
        (new.settings, new.expires) = (Some(settings), settings.expires);
        // Where the client is and how long it stays are its REGISTER's to say, if it sent one.
        let stays = |old: &&Arc<Binding>| {
            old.identity == change.identity
                && (change.source.is_core() || old.source.is(&change.source))
        };
        if let Some(old) = old.as_ref().filter(stays) {
            (new.source, new.contact) = (old.source, old.contact.clone());
            new.registration_token = old.registration_token.clone().or(new.registration_token);
            if old.sequence.is_some() {
                new.sequence.clone_from(&old.sequence);
                new.expires = old.expires.min(new.token_expires);
            }
        }
        let logs_off = publication.lasts.is_zero();
        if !logs_off {
            self.authorise(cx, change, &new)?;
        }
        Refusal::NO_SUCH_ENTITY_TAG.when(!is_current)?;
        match old {
            _ if !logs_off => self.bind(cx, change, new),
            Some(old) => self.remove(cx, &old, "logged off"),
            None => {}
        }
        Ok(Registered {
            granted_secs: Some(seconds(settings.expires - cx.now)),
            tag: Some(settings.tag),
            ..Registered::default()
        })
    }

    /// Clause 7.3.2 steps 2A to 3, which clause 7.3.3 repeats.
    fn authorise(&self, cx: &Context, change: &Change, new: &Binding) -> Result<(), Refusal> {
        let profile = (new.profile(&cx.policy))
            .ok_or_else(|| failed("the user or the selected profile is unknown or disabled"))?;
        if self.client(&new.user, &new.client_id).is_none() {
            cx.takes_new_work()?;
            let max = cx.policy.max_authorizations(profile).unwrap_or(usize::MAX);
            Refusal::TOO_MANY_AUTHORISATIONS
                .when(self.clients(&new.user).len() >= max.min(MAX_CLIENTS_PER_USER))?;
            Refusal::overloaded("limits.bindings")
                .when(cx.bindings.read().len() >= cx.config.limits.bindings)?;
        }
        let is_on = |gateway| cx.bindings.read().of_user(gateway, cx.now).next().is_some();
        let through_gateway = change
            .credentials
            .as_ref()
            .is_some_and(|it| it.through_gateway);
        failed("the gateway UE is not logged on")
            .when(through_gateway && !profile.gateway.as_ref().is_some_and(is_on))
    }

    fn bind(&mut self, cx: &mut Context, change: &Change, mut new: Binding) {
        let old = self.client(&new.user, &new.client_id);
        let profile = |it: &Binding| it.settings.and_then(|it| it.profile);
        let event = if old.is_some() {
            "refreshed"
        } else {
            "logged on"
        };
        if change.credentials.is_some() || old.is_some_and(|old| profile(old) != profile(&new)) {
            self.affiliate_implicitly(cx, &mut new);
        }
        if new.source.is_core()
            && change
                .credentials
                .as_ref()
                .is_some_and(|it| !it.through_gateway)
        {
            displace_others(cx, &new);
        }
        self.keep(cx, new, event);
    }
}

/// A UE has one user at a time, and with it those whose gateway that user is.
fn displace_others(cx: &mut Context, new: &Binding) {
    let is_behind = |it: &Binding| {
        it.profile(&cx.policy)
            .is_some_and(|it| it.gateway.as_ref() == Some(&new.user))
    };
    let others: Vec<_> = (cx.bindings.read().of_identity(&new.identity, cx.now))
        .filter(|it| it.source.is_core() && it.user != new.user && !is_behind(it))
        .map(|it| it.user.clone())
        .collect();
    for user in others {
        cx.tell_own(
            cx.shards.of_user(&user),
            Internal::Displace(user, new.identity.clone()),
        );
    }
}
