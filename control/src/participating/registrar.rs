//! The decisions about a user's bindings, all made on one core so that limits hold exactly.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use mcdata_bodies::{ClientId, McdataId, PublicIdentity};
use mcdata_sip::{Flow, Timers};

use crate::bindings::{Binding, Contact, Source};
use crate::control::Context;
use crate::refusal::Refusal;

/// Holds where the policy sets no limit, or a higher one.
const MAX_CLIENTS_PER_USER: usize = 256;

#[derive(Debug)]
pub(crate) struct Change {
    pub(super) user: McdataId,
    pub(super) identity: PublicIdentity,
    pub(super) source: Source,
    pub(super) sequence: (String, u32),
    pub(super) wish: Wish,
    /// Present if the request had a valid token.
    pub(super) credentials: Option<Credentials>,
}

#[derive(Debug)]
pub(super) struct Credentials {
    pub(super) client_id: ClientId,
    pub(super) expires: Instant,
    pub(super) through_gateway: bool,
}

#[derive(Debug)]
pub(super) enum Wish {
    Bind(Contact, Duration),
    /// One contact, or all that came from the same source.
    Remove(Option<String>),
    Query,
}

#[derive(Debug)]
pub(crate) struct Registered {
    /// The identity's contacts at this source, each with the seconds that it has left.
    pub(super) contacts: Vec<(String, u64)>,
    pub(super) granted_secs: Option<u64>,
    pub(super) multiple_devices: bool,
}

type Client = (McdataId, ClientId);

#[derive(Default)]
pub(super) struct Registrar {
    expiries: Timers<Client>,
    by_flow: HashMap<Flow, BTreeSet<Client>>,
}

impl Change {
    fn is_at_source(&self, binding: &Binding) -> bool {
        binding.source == self.source && binding.identity == self.identity
    }

    /// A token speaks for its client wherever that is bound; otherwise only the source does.
    fn concerns(&self, binding: &Binding) -> bool {
        match (&self.credentials, &self.wish) {
            (_, Wish::Query) => false,
            (Some(credentials), _) if credentials.client_id == binding.client_id => true,
            (_, Wish::Remove(None)) => self.is_at_source(binding),
            (Some(_), _) => false,
            (None, Wish::Bind(Contact { uri, .. }, _) | Wish::Remove(Some(uri))) => {
                self.is_at_source(binding) && binding.contact.uri == *uri
            }
        }
    }
}

impl Registrar {
    pub(super) fn apply(
        &mut self,
        cx: &mut Context,
        change: Change,
    ) -> Result<Registered, Refusal> {
        let clients = |cx: &Context| -> Vec<Arc<Binding>> {
            cx.bindings
                .read()
                .of_user(&change.user, cx.now)
                .cloned()
                .collect()
        };
        let (concerned, others): (Vec<_>, Vec<_>) =
            clients(cx).into_iter().partition(|it| change.concerns(it));
        // RFC 3261 section 10.3 step 7.
        let is_newer = |it: &Arc<Binding>| {
            it.sequence.0 == change.sequence.0 && it.sequence.1 >= change.sequence.1
        };
        Refusal::plain(400, "CSeq is not above that of the last REGISTER")
            .when(concerned.iter().any(is_newer))?;

        let granted = match (&change.wish, concerned.first()) {
            (Wish::Query, _) => None,
            // Registering again without the MCData feature tags logs off (clause 7.2.1 note 1).
            (Wish::Bind(contact, wanted), old)
                if contact.tagged || old.is_none_or(|old| !old.contact.tagged) =>
            {
                Some(self.bind(cx, &change, contact, *wanted, old, others.len())?)
            }
            _ => {
                for binding in concerned {
                    self.set(
                        cx,
                        (binding.user.clone(), binding.client_id.clone()),
                        None,
                        "logged off",
                    );
                }
                Some(Duration::ZERO)
            }
        };
        let clients = clients(cx);
        let here = clients
            .iter()
            .filter(|binding| change.is_at_source(binding));
        Ok(Registered {
            contacts: here
                .map(|it| {
                    (
                        it.contact.uri.clone(),
                        (it.expires - cx.now).as_secs().max(1),
                    )
                })
                .collect(),
            granted_secs: granted.map(|time| time.as_secs().max(u64::from(!time.is_zero()))),
            multiple_devices: clients.len() > 1,
        })
    }

    /// Clause 7.3.2 steps 2A to 4a, and a refresh. Returns how long the binding lasts.
    fn bind(
        &mut self,
        cx: &mut Context,
        change: &Change,
        contact: &Contact,
        wanted: Duration,
        old: Option<&Arc<Binding>>,
        other_clients: usize,
    ) -> Result<Duration, Refusal> {
        let failed = |why| Refusal::AUTHORISATION_FAILED.because(why);
        let (client_id, token_expires) = (change
            .credentials
            .as_ref()
            .map(|it| (&it.client_id, it.expires)))
        .or(old.map(|old| (&old.client_id, old.token_expires)))
        .ok_or_else(|| failed("no access token"))?;
        let profile = cx
            .policy
            .user(&change.user)
            .ok_or_else(|| failed("the user is unknown or disabled"))?;
        if old.is_none() {
            let max = cx.policy.max_authorizations(profile).unwrap_or(usize::MAX);
            Refusal::TOO_MANY_AUTHORISATIONS
                .when(other_clients >= max.min(MAX_CLIENTS_PER_USER))?;
            Refusal::overloaded("limits.bindings")
                .when(cx.bindings.read().len() >= cx.config.limits.bindings)?;
        }
        if change
            .credentials
            .as_ref()
            .is_some_and(|it| it.through_gateway)
        {
            let is_on = |gateway| cx.bindings.read().of_user(gateway, cx.now).next().is_some();
            failed("the gateway UE is not logged on")
                .when(!profile.gateway.as_ref().is_some_and(is_on))?;
        }
        let expires = token_expires.min(cx.now + wanted);
        failed("the token has expired").when(expires <= cx.now)?;
        let binding = Binding {
            user: change.user.clone(),
            client_id: client_id.clone(),
            identity: change.identity.clone(),
            source: change.source,
            contact: contact.clone(),
            sequence: change.sequence.clone(),
            expires,
            token_expires,
        };
        let event = if old.is_some() {
            "refreshed"
        } else {
            "logged on"
        };
        self.set(
            cx,
            (change.user.clone(), client_id.clone()),
            Some(binding),
            event,
        );
        Ok(expires - cx.now)
    }

    fn set(&mut self, cx: &Context, client: Client, new: Option<Binding>, event: &'static str) {
        tracing::debug!(user = %client.0, event, "binding changed");
        let kept = new.as_ref().map(|new| (new.source.flow, new.expires));
        if let Some(old) = cx.bindings.set(&client.0, &client.1, new)
            && let Some(clients) = self.by_flow.get_mut(&old.source.flow)
            && clients.remove(&client)
            && clients.is_empty()
        {
            self.by_flow.remove(&old.source.flow);
        }
        self.expiries.cancel(&client);
        if let Some((flow, expires)) = kept {
            self.by_flow.entry(flow).or_default().insert(client.clone());
            self.expiries.set(client, expires);
        }
    }

    pub(super) fn flow_closed(&mut self, cx: &Context, flow: Flow) {
        for client in self.by_flow.remove(&flow).unwrap_or_default() {
            self.set(cx, client, None, "connection closed");
        }
    }

    pub(super) fn expire(&mut self, cx: &Context) {
        while let Some(client) = self.expiries.pop_due(cx.now) {
            self.set(cx, client, None, "expired");
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.expiries.next_deadline()
    }

    pub(super) fn len(&self) -> usize {
        self.expiries.len()
    }
}
