//! Who is logged on (TS 24.282 clauses 7.3.2 and 7.3.3).

use std::fmt;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::time::Instant;

use foldhash::HashMap;
use mcdata_bodies::location::Point;
use mcdata_bodies::policy::{Policy, ProfileIndex, Right, UserProfile};
use mcdata_bodies::{ClientId, GroupId, McdataId, PublicIdentity, Service};
use mcdata_sip::Flow;

use crate::aliases::Aliases;
use crate::mail::LegAddress;

/// Where a client's requests come from, and where ours go.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Source {
    pub(crate) flow: Flow,
    /// The far end of the flow, or the address that a trusted proxy recorded. A client behind the
    /// SIP core has none: the core vouches for it and finds it.
    pub(crate) client: Option<SocketAddr>,
}

impl Source {
    pub(crate) fn is_core(&self) -> bool {
        self.client.is_none()
    }

    /// Whether `user` may be bound at `identity` here. Behind the SIP core a user may log on at any
    /// UE, unless its identity is listed for another who is not their `gateway`.
    pub(crate) fn allows(
        &self,
        policy: &Policy,
        user: &McdataId,
        identity: &PublicIdentity,
        gateway: Option<&McdataId>,
    ) -> bool {
        match self.is_core() {
            true => (policy.owner_of(identity))
                .is_none_or(|owner| owner == user || Some(owner) == gateway),
            false => policy.may_register(user, identity),
        }
    }

    /// The SIP core is one source, whichever flows it uses.
    pub(crate) fn is(&self, other: &Self) -> bool {
        self.client == other.client && (self.is_core() || self.flow == other.flow)
    }
}

/// How to reach a client, from the Contact of its REGISTER or PUBLISH.
#[derive(Clone, Debug)]
pub(crate) struct Contact {
    pub(crate) uri: String,
    /// A trusted proxy's Path (RFC 3327).
    pub(crate) path: Vec<String>,
    /// Behind the SIP core, its `+sip.instance`, which tells the clients of one identity apart.
    pub(crate) instance: Option<Box<str>>,
    /// Whether it has any MCData feature tag.
    pub(crate) tagged: bool,
    /// The services that it names. None named means that we do not know, and try.
    pub(crate) services: Vec<Service>,
}

/// Names one state of a publication (RFC 3903 section 4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct EntityTag(pub(crate) u64);

impl EntityTag {
    pub(crate) fn is(self, text: &str) -> bool {
        self.to_string() == text
    }
}

impl fmt::Display for EntityTag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// The service settings that a client has published.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub(crate) tag: EntityTag,
    pub(crate) expires: Instant,
    pub(crate) profile: Option<ProfileIndex>,
}

#[derive(Clone, Debug)]
pub(crate) struct Binding {
    pub(crate) user: McdataId,
    pub(crate) client_id: ClientId,
    pub(crate) identity: PublicIdentity,
    pub(crate) source: Source,
    pub(crate) contact: Contact,
    /// The Call-ID and CSeq of the last REGISTER. A binding without one lasts as its settings do.
    pub(crate) sequence: Option<(String, u32)>,
    pub(crate) expires: Instant,
    /// A refresh without a new token reaches no further than this.
    pub(crate) token_expires: Instant,
    /// The SIP core's name for the UE, if it shares resources (clause 7.3.2 step 5).
    pub(crate) registration_token: Option<Arc<str>>,
    pub(crate) settings: Option<Settings>,
    pub(crate) affiliations: Vec<GroupId>,
    pub(crate) affiliation_tag: Option<EntityTag>,
    pub(crate) location: Option<Point>,
}

impl Binding {
    /// The client's active user profile (clause 7.3.3 steps 10 and 11).
    pub(crate) fn profile<'a>(&self, policy: &'a Policy) -> Option<&'a UserProfile> {
        policy.profile(&self.user, self.settings.and_then(|it| it.profile))
    }

    pub(crate) fn may(&self, policy: &Policy, right: Right) -> bool {
        self.profile(policy)
            .is_some_and(|it| it.rights.allows(right))
    }

    pub(crate) fn may_take_part(&self, policy: &Policy) -> bool {
        self.may(policy, Right::AdhocGroupDataComnParticipation)
            && !policy.service.adhoc_barred_users.contains(&self.user)
    }

    pub(crate) fn serves(&self, service: Service) -> bool {
        self.contact.services.is_empty() || self.contact.services.contains(&service)
    }
}

/// What other cores know of a pre-established session.
#[derive(Debug)]
pub(crate) struct Standby {
    pub(crate) address: LegAddress,
    pub(crate) client_id: ClientId,
    pub(crate) source: Source,
    /// Only a hint, anywhere but on its own core.
    busy: AtomicBool,
}

impl Standby {
    pub(crate) fn new(address: LegAddress, owner: &Binding) -> Self {
        Self {
            address,
            client_id: owner.client_id.clone(),
            source: owner.source,
            busy: AtomicBool::new(false),
        }
    }

    pub(crate) fn set_busy(&self, busy: bool) {
        self.busy.store(busy, Ordering::Relaxed);
    }

    /// Given that the user is the same.
    pub(crate) fn belongs_to(&self, binding: &Binding) -> bool {
        self.client_id == binding.client_id && self.source.is(&binding.source)
    }
}

/// The bindings of a node. Only a user's own core changes that user's, and it does so before the
/// 200 leaves. Others read them for a SIP request, and never for an MSRP message.
#[derive(Clone, Default)]
pub struct Bindings(Arc<RwLock<Table>>);

#[derive(Default)]
pub(crate) struct Table {
    by_user: HashMap<McdataId, Vec<Arc<Binding>>>,
    /// A gateway UE shares its identity with the users behind it.
    by_identity: HashMap<PublicIdentity, Vec<McdataId>>,
    per_flow: HashMap<Flow, usize>,
    len: usize,
    /// Each is written by the core that has the session.
    standbys: HashMap<McdataId, Vec<Arc<Standby>>>,
    /// From third-party REGISTER requests, for a PUBLISH that may follow (clause 7.3.3 step 5c).
    pub(crate) registration_tokens: HashMap<PublicIdentity, (Arc<str>, Instant)>,
    pub(crate) aliases: Aliases,
}

impl Bindings {
    /// Whether anybody is logged on over `flow`.
    pub fn has_flow(&self, flow: Flow) -> bool {
        self.read().per_flow.contains_key(&flow)
    }

    /// Whether the table and all its indexes are empty.
    pub fn is_empty(&self) -> bool {
        let table = self.read();
        table.by_user.is_empty()
            && table.by_identity.is_empty()
            && table.per_flow.is_empty()
            && table.standbys.is_empty()
            && table.registration_tokens.is_empty()
            && table.aliases.is_empty()
    }

    pub(crate) fn read(&self) -> RwLockReadGuard<'_, Table> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn write(&self) -> RwLockWriteGuard<'_, Table> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Takes out of `key`'s list the first item that is `it`, and the list with its last.
pub(crate) fn take_from<K: Eq + std::hash::Hash, V>(
    lists: &mut HashMap<K, Vec<V>>,
    key: &K,
    it: impl FnMut(&V) -> bool,
) -> Option<V> {
    let list = lists.get_mut(key)?;
    let item = list.remove(list.iter().position(it)?);
    if list.is_empty() {
        lists.remove(key);
    }
    Some(item)
}

/// Most lists have one item for good, and a `Vec` would take room for four.
pub(crate) fn push_exact<V>(list: &mut Vec<V>, item: V) {
    list.reserve_exact(1);
    list.push(item);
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
    ) -> impl DoubleEndedIterator<Item = &Arc<Binding>> + use<'_> {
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
        let users = self.by_identity.get(identity).into_iter().flatten();
        users
            .flat_map(move |user| self.of_user(user, now))
            .filter(move |binding| binding.identity == *identity)
    }

    /// Replaces the binding of one client in a single step.
    pub(crate) fn set(&mut self, user: &McdataId, client: &ClientId, new: Option<Arc<Binding>>) {
        self.remove(user, client);
        let Some(new) = new else { return };
        self.len += 1;
        *self.per_flow.entry(new.source.flow).or_default() += 1;
        let users = self.by_identity.entry(new.identity.clone()).or_default();
        if !users.contains(user) {
            push_exact(users, user.clone());
        }
        push_exact(self.by_user.entry(user.clone()).or_default(), new);
    }

    fn remove(&mut self, user: &McdataId, client: &ClientId) {
        let Some(old) = take_from(&mut self.by_user, user, |it| it.client_id == *client) else {
            return;
        };
        let mut others = self.by_user.get(user).into_iter().flatten();
        if others.all(|binding| binding.identity != old.identity) {
            take_from(&mut self.by_identity, &old.identity, |it| it == user);
        }
        match self.per_flow.get_mut(&old.source.flow) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(self.per_flow.remove(&old.source.flow)),
        }
        self.len -= 1;
    }

    /// The client's pre-established sessions.
    pub(crate) fn standbys<'a>(
        &'a self,
        binding: &'a Binding,
    ) -> impl Iterator<Item = &'a Arc<Standby>> {
        let all = self.standbys.get(&binding.user).into_iter().flatten();
        all.filter(|it| it.belongs_to(binding))
    }

    /// Those that seem to be in no communication, the newest first.
    pub(crate) fn idle_standbys<'a>(
        &'a self,
        binding: &'a Binding,
    ) -> impl Iterator<Item = LegAddress> {
        let all = self.standbys.get(&binding.user).into_iter().flatten().rev();
        all.filter(|it| it.belongs_to(binding) && !it.busy.load(Ordering::Relaxed))
            .map(|it| it.address)
    }

    pub(crate) fn add_standby(&mut self, user: &McdataId, standby: Arc<Standby>) {
        push_exact(self.standbys.entry(user.clone()).or_default(), standby);
    }

    pub(crate) fn remove_standby(&mut self, user: &McdataId, address: LegAddress) {
        take_from(&mut self.standbys, user, |it| it.address == address);
    }
}
