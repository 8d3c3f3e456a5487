//! Which core owns what.

use std::sync::Arc;

use mcdata_bodies::{GroupId, McdataId};
use mcdata_media::CoreId;
use mcdata_sip::{Uri, random_token};
use rand::rngs::StdRng;
use siphasher::sip::SipHasher13;

const SESSION_PREFIX: &str = "session-";

/// The user part of an MCData session identity, which is hard to guess.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct SessionName(Arc<str>);

impl SessionName {
    /// The host may be any of ours.
    pub(crate) fn of(uri: &Uri<'_>) -> Option<Self> {
        let user = uri.user().filter(|user| user.starts_with(SESSION_PREFIX));
        user.map(|user| Self(user.into()))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

/// Assigns Call-IDs and users to cores, under a key that keeps peers from aiming at one.
#[derive(Clone)]
pub struct Shards {
    hasher: SipHasher13,
    cores: u16,
}

impl Shards {
    /// For `cores` cores, at least one. `key` should be random.
    pub fn new(cores: u16, key: [u8; 16]) -> Self {
        Self {
            hasher: SipHasher13::new_with_key(&key),
            cores: cores.max(1),
        }
    }

    /// Every core.
    pub fn cores(&self) -> impl Iterator<Item = CoreId> + use<> {
        (0..self.cores).map(CoreId)
    }

    /// The core that handles the messages with this Call-ID.
    pub fn of_call(&self, call_id: &[u8]) -> CoreId {
        CoreId((self.hasher.hash(call_id) % u64::from(self.cores)) as u16)
    }

    pub(crate) fn of_user(&self, user: &McdataId) -> CoreId {
        self.of_call(user.as_str().as_bytes())
    }

    /// The home of a prearranged group's state and of its communications.
    pub(crate) fn of_group(&self, group: &GroupId) -> CoreId {
        self.of_call(group.as_str().as_bytes())
    }

    /// A new Call-ID that belongs to `core`. It takes as many tries on average as there are cores.
    pub(crate) fn call_id_for(&self, core: CoreId, rng: &mut StdRng) -> String {
        loop {
            let call_id = random_token(rng);
            if self.of_call(call_id.as_bytes()) == core {
                return call_id;
            }
        }
    }

    pub(crate) fn session_name_for(&self, home: CoreId, rng: &mut StdRng) -> SessionName {
        SessionName(
            [SESSION_PREFIX, &self.call_id_for(home, rng)]
                .concat()
                .into(),
        )
    }

    /// The home of the communication that has this name, if any does.
    pub(crate) fn of_session(&self, name: &SessionName) -> CoreId {
        self.of_call(&name.0.as_bytes()[SESSION_PREFIX.len()..])
    }

    /// Up to `count` different cores, `first` first.
    pub(crate) fn starting_at(&self, first: CoreId, count: usize) -> Vec<CoreId> {
        let (before, from): (Vec<_>, Vec<_>) = self.cores().partition(|core| *core < first);
        from.into_iter().chain(before).take(count).collect()
    }
}
