//! MCData access tokens (TS 33.180 annex B): JWTs that carry an `mcdata_id`.
//!
//! A server makes a [`Verifier`] from a JSON Web Key Set. A site with no identity server makes a
//! key set with [`generate_jwks`] and issues its own tokens with a [`Signer`]. The time is passed
//! in, as seconds since 1970.
//!
//! ```
//! use mcdata_security::{Signer, Verifier, generate_jwks};
//!
//! let jwks = generate_jwks();
//! let token = Signer::new(&jwks, None, None)?.sign("sip:alice@mcx.example", 2_000)?;
//! let claims = Verifier::new(&jwks, None, None)?.verify(&token, 1_000)?;
//! assert_eq!(claims.mcdata_id, "sip:alice@mcx.example");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod jwks;
mod signer;
mod verifier;

pub use jwks::{KeyError, MAX_KEYS, generate_jwks};
pub use signer::Signer;
pub use verifier::{
    Claims, MAX_TOKEN_LEN, NOT_BEFORE_LEEWAY_SECS, TokenError, Verifier, unverified_mcdata_id,
};

/// The scope that a token needs for the MCData service.
pub const SCOPE: &str = "3gpp:mc:data_service";
