//! Who is logged on (TS 24.282 clause 7.3.2).

use std::net::SocketAddr;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};
use std::time::Instant;

use foldhash::HashMap;
use mcdata_bodies::{ClientId, McdataId, PublicIdentity, Service};
use mcdata_sip::Flow;

/// Where a client's requests come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Source {
    pub(crate) flow: Flow,
    /// The far end of the flow, or the address that a trusted proxy recorded.
    pub(crate) client: SocketAddr,
}

/// How to reach a client, from the Contact of its REGISTER.
#[derive(Clone, Debug)]
pub(crate) struct Contact {
    pub(crate) uri: String,
    /// A trusted proxy's Path (RFC 3327).
    pub(crate) path: Vec<String>,
    /// Whether it has any MCData feature tag.
    pub(crate) tagged: bool,
    /// The services that it names. None named means that we do not know, and try.
    pub(crate) services: Vec<Service>,
}

#[derive(Clone, Debug)]
pub(crate) struct Binding {
    pub(crate) user: McdataId,
    pub(crate) client_id: ClientId,
    pub(crate) identity: PublicIdentity,
    pub(crate) source: Source,
    pub(crate) contact: Contact,
    /// The Call-ID and CSeq of the last REGISTER.
    pub(crate) sequence: (String, u32),
    pub(crate) expires: Instant,
    /// A refresh without a new token reaches no further than this.
    pub(crate) token_expires: Instant,
}

/// The bindings of a node. Only a user's own core changes that user's, and it does so before the
/// 200 leaves. Others read them when a communication is set up, and never for a message.
#[derive(Clone, Default)]
pub struct Bindings(Arc<RwLock<Table>>);

#[derive(Default)]
pub(crate) struct Table {
    by_user: HashMap<McdataId, Vec<Arc<Binding>>>,
    by_identity: HashMap<PublicIdentity, McdataId>,
    per_flow: HashMap<Flow, usize>,
    len: usize,
}

impl Bindings {
    /// Whether anybody is logged on over `flow`.
    pub fn has_flow(&self, flow: Flow) -> bool {
        self.read().per_flow.contains_key(&flow)
    }

    /// Whether the table and all its indexes are empty.
    pub fn is_empty(&self) -> bool {
        let table = self.read();
        table.by_user.is_empty() && table.by_identity.is_empty() && table.per_flow.is_empty()
    }

    pub(crate) fn read(&self) -> RwLockReadGuard<'_, Table> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Replaces the binding of one client in a single step, and returns the old one.
    pub(crate) fn set(
        &self,
        user: &McdataId,
        client: &ClientId,
        new: Option<Binding>,
    ) -> Option<Arc<Binding>> {
        let mut table = self.0.write().unwrap_or_else(PoisonError::into_inner);
        let old = table.remove(user, client);
        if let Some(new) = new {
            table.len += 1;
            *table.per_flow.entry(new.source.flow).or_default() += 1;
            table.by_identity.insert(new.identity.clone(), user.clone());
            table
                .by_user
                .entry(user.clone())
                .or_default()
                .push(Arc::new(new));
        }
        old
    }
}

impl Table {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The user's clients. One that has just expired may not have been removed yet.
    pub(crate) fn of_user(
        &self,
        user: &McdataId,
        now: Instant,
    ) -> impl Iterator<Item = &Arc<Binding>> + use<'_> {
        self.by_user
            .get(user)
            .into_iter()
            .flatten()
            .filter(move |binding| binding.expires > now)
    }

    pub(crate) fn of_identity<'a>(
        &'a self,
        identity: &'a PublicIdentity,
        now: Instant,
    ) -> impl Iterator<Item = &'a Arc<Binding>> {
        let user = self.by_identity.get(identity).into_iter();
        user.flat_map(move |user| self.of_user(user, now))
            .filter(move |binding| binding.identity == *identity)
    }

    fn remove(&mut self, user: &McdataId, client: &ClientId) -> Option<Arc<Binding>> {
        let clients = self.by_user.get_mut(user)?;
        let old = clients.remove(
            clients
                .iter()
                .position(|binding| binding.client_id == *client)?,
        );
        if clients
            .iter()
            .all(|binding| binding.identity != old.identity)
        {
            self.by_identity.remove(&old.identity);
        }
        if clients.is_empty() {
            self.by_user.remove(user);
        }
        match self.per_flow.get_mut(&old.source.flow) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(self.per_flow.remove(&old.source.flow)),
        }
        self.len -= 1;
        Some(old)
    }
}
