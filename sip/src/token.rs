//! Random tokens, and keyed digests that stand in for long identifiers.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};

use rand::RngExt;
use rand::distr::{Alphanumeric, SampleString};
use rand::rngs::StdRng;

use crate::message::Message;

/// 131 bits.
const TOKEN_LEN: usize = 22;

/// An unguessable alphanumeric string, fit for a Call-ID, a tag or a branch.
pub fn random_token(rng: &mut StdRng) -> String {
    Alphanumeric.sample_string(rng, TOKEN_LEN)
}

/// A table key of fixed size, however long the peer made the fields behind it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Digest(u64, u64);

/// The tag that we add to To.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tag(u64);

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// Gathers fields, since SipHash takes one long write in far less time than many short ones.
struct Packed(Vec<u8>);

impl Packed {
    fn hasher(&self) -> DefaultHasher {
        let mut hasher = DefaultHasher::new();
        hasher.write(&self.0);
        hasher
    }
}

impl Hasher for Packed {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn finish(&self) -> u64 {
        self.hasher().finish()
    }
}

/// Keys the digests, so that a peer can neither predict a tag nor aim for a collision.
pub(crate) struct Secret(u128);

impl Secret {
    /// For a response that makes no dialog, whose tag need not be hard to guess.
    pub(crate) const PUBLIC: Self = Self(0);

    pub(crate) fn new(rng: &mut StdRng) -> Self {
        Self(rng.random())
    }

    pub(crate) fn digest(&self, fields: impl Hash) -> Digest {
        let mut packed = Packed(Vec::with_capacity(256));
        (self.0, fields).hash(&mut packed);
        let mut hasher = packed.hasher();
        let first = hasher.finish();
        hasher.write_u8(0);
        Digest(first, hasher.finish())
    }

    /// The same for a request, its retransmissions and its CANCEL, with no state kept
    /// (RFC 3261 §8.2.7, §9.2).
    pub(crate) fn local_tag(&self, request: &Message<impl AsRef<[u8]>>) -> Tag {
        let branch = request.top_via().branch;
        Tag(self
            .digest((
                request.call_id(),
                request.from_tag(),
                request.cseq(),
                branch,
            ))
            .0)
    }
}
