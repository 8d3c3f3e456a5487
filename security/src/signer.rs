//! Issues tokens for a site that has no identity server.

use std::fmt;

use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::json;

use crate::SCOPE;
use crate::jwks::{self, KeyError};

/// Signs access tokens with HS256.
#[derive(Clone)]
pub struct Signer {
    header: Header,
    key: EncodingKey,
    issuer: Option<String>,
    audience: Option<String>,
}

impl Signer {
    /// Uses the first `oct` key of a set. A [`Verifier`](crate::Verifier) made from the same
    /// arguments accepts the tokens.
    pub fn new(jwks: &str, issuer: Option<&str>, audience: Option<&str>) -> Result<Self, KeyError> {
        let key = (jwks::parse(jwks)?.into_iter())
            .find(|key| key.algorithm == Algorithm::HS256)
            .ok_or(KeyError::NoSecretKey)?;
        let secret = key
            .material
            .try_get_as_bytes()
            .and_then(EncodingKey::from_secret);
        let mut header = Header::new(Algorithm::HS256);
        header.kid = key.id;
        Ok(Self {
            header,
            key: secret.map_err(|_| KeyError::Signing)?,
            issuer: issuer.map(str::to_owned),
            audience: audience.map(str::to_owned),
        })
    }

    /// A token for `mcdata_id` that is valid until just before `expires_unix`.
    pub fn sign(&self, mcdata_id: &str, expires_unix: u64) -> Result<String, KeyError> {
        let mut claims = json!({ "mcdata_id": mcdata_id, "exp": expires_unix, "scope": SCOPE });
        for (name, value) in [("iss", &self.issuer), ("aud", &self.audience)] {
            if let Some(value) = value {
                claims[name] = json!(value);
            }
        }
        jsonwebtoken::encode(&self.header, &claims, &self.key).map_err(|_| KeyError::Signing)
    }
}

impl fmt::Debug for Signer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Signer").field("kid", &self.header.kid)).finish_non_exhaustive()
    }
}
