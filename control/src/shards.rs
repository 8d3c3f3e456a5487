//! Which core owns what.

use mcdata_bodies::McdataId;
use mcdata_media::CoreId;
use mcdata_sip::random_token;
use rand::rngs::StdRng;
use siphasher::sip::SipHasher13;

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

    /// A new Call-ID that belongs to `core`. It takes as many tries on average as there are cores.
    pub(crate) fn call_id_for(&self, core: CoreId, rng: &mut StdRng) -> String {
        loop {
            let call_id = random_token(rng);
            if self.of_call(call_id.as_bytes()) == core {
                return call_id;
            }
        }
    }

    /// Up to `count` different cores, `first` first.
    pub(crate) fn starting_at(&self, first: CoreId, count: usize) -> Vec<CoreId> {
        let (before, from): (Vec<_>, Vec<_>) = self.cores().partition(|core| *core < first);
        from.into_iter().chain(before).take(count).collect()
    }
}
