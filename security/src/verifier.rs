//! Checks access tokens (RFC 7519 §7.2). jsonwebtoken checks the signature; the claims are checked
//! here, because its own checks read the system clock.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::Algorithm;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use crate::SCOPE;
use crate::jwks::{self, Key, KeyError};

/// The longest token, in bytes.
pub const MAX_TOKEN_LEN: usize = 16 * 1024;
/// How far the issuer's clock may run ahead of ours. Expiry gets no such allowance.
pub const NOT_BEFORE_LEEWAY_SECS: u64 = 60;

/// What a valid token says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claims {
    /// The user's MCData ID, as the issuer wrote it.
    pub mcdata_id: String,
    /// The first second at which the token is no longer valid.
    pub expires_unix: u64,
}

/// Why a token is refused. No variant holds any of the token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TokenError {
    /// It is longer than [`MAX_TOKEN_LEN`].
    #[error("the token is longer than {MAX_TOKEN_LEN} bytes")]
    TooLong,
    /// It is not a signed JWT, or a claim has the wrong type.
    #[error("the token is not a well-formed JWT")]
    Malformed,
    /// Its algorithm is `none` or another that is not supported.
    #[error("the token is not signed with RS256, ES256 or HS256")]
    Algorithm,
    /// It has a `crit` header (RFC 7515 §4.1.11).
    #[error("the token depends on an unsupported extension")]
    CriticalExtension,
    /// No key has both its algorithm and its key ID.
    #[error("no key in the key set has the token's algorithm and key ID")]
    UnknownKey,
    /// The signature is wrong.
    #[error("the token's signature is wrong")]
    Signature,
    /// A required claim is absent.
    #[error("the token has no `{0}` claim")]
    MissingClaim(&'static str),
    /// `exp` has passed.
    #[error("the token has expired")]
    Expired,
    /// `nbf` has not come.
    #[error("the token is not valid yet")]
    NotYetValid,
    /// `iss` is absent or is not the configured issuer.
    #[error("the token is not from the configured issuer")]
    Issuer,
    /// `aud` is absent or does not hold the configured audience.
    #[error("the token is not for the configured audience")]
    Audience,
    /// `scope` is absent or does not hold [`SCOPE`].
    #[error("the token lacks the scope {SCOPE}")]
    Scope,
}

/// Checks access tokens against a key set.
#[derive(Clone, Debug)]
pub struct Verifier {
    keys: Vec<Key>,
    issuer: Option<String>,
    audience: Option<String>,
}

impl Verifier {
    /// Reads the text of a key set. `iss` and `aud` are checked only if given here.
    pub fn new(jwks: &str, issuer: Option<&str>, audience: Option<&str>) -> Result<Self, KeyError> {
        Ok(Self {
            keys: jwks::parse(jwks)?,
            issuer: issuer.map(str::to_owned),
            audience: audience.map(str::to_owned),
        })
    }

    /// How many keys of the set can check a signature.
    pub fn key_count(&self) -> usize {
        self.keys.len()
    }

    /// Checks the signature and then the claims. RS256 and ES256 are public-key work, which does
    /// not belong on a thread that must not stall.
    pub fn verify(&self, token: &str, now_unix_secs: u64) -> Result<Claims, TokenError> {
        let token = Token::split(token)?;
        self.check_signature(&token)?;
        self.check_claims(decode(token.payload)?, now_unix_secs)
    }

    fn check_signature(&self, token: &Token<'_>) -> Result<(), TokenError> {
        let header: Header = decode(token.header)?;
        let algorithm = match header.alg.as_str() {
            "RS256" => Algorithm::RS256,
            "ES256" => Algorithm::ES256,
            "HS256" => Algorithm::HS256,
            _ => return Err(TokenError::Algorithm),
        };
        if header.crit.is_some() {
            return Err(TokenError::CriticalExtension);
        }
        let named = |key: &Key| header.kid.is_none() || key.id.is_none() || key.id == header.kid;
        let mut error = TokenError::UnknownKey;
        for key in self
            .keys
            .iter()
            .filter(|key| key.algorithm == algorithm && named(key))
        {
            let signed = token.signed.as_bytes();
            match jsonwebtoken::crypto::verify(token.signature, signed, &key.material, algorithm) {
                Ok(true) => return Ok(()),
                _ => error = TokenError::Signature,
            }
        }
        Err(error)
    }

    fn check_claims(&self, payload: Payload, now: u64) -> Result<Claims, TokenError> {
        // A NumericDate may have a fraction (RFC 7519 §2); the casts round down and saturate.
        let expires_unix = payload.exp.ok_or(TokenError::MissingClaim("exp"))? as u64;
        if now >= expires_unix {
            return Err(TokenError::Expired);
        }
        if payload
            .nbf
            .is_some_and(|nbf| nbf as u64 > now.saturating_add(NOT_BEFORE_LEEWAY_SECS))
        {
            return Err(TokenError::NotYetValid);
        }
        if self.issuer.is_some() && payload.iss != self.issuer {
            return Err(TokenError::Issuer);
        }
        if self
            .audience
            .as_ref()
            .is_some_and(|ours| !Strings::all(&payload.aud).contains(ours))
        {
            return Err(TokenError::Audience);
        }
        let mut scopes = Strings::all(&payload.scope)
            .iter()
            .flat_map(|scope| scope.split(' '));
        if !scopes.any(|scope| scope == SCOPE) {
            return Err(TokenError::Scope);
        }
        Ok(Claims {
            mcdata_id: payload.into_mcdata_id()?,
            expires_unix,
        })
    }
}

/// Whom a token claims to be for. Nothing is checked: this is for a client reading its own token.
pub fn unverified_mcdata_id(token: &str) -> Result<String, TokenError> {
    decode::<Payload>(Token::split(token)?.payload)?.into_mcdata_id()
}

/// The compact serialisation of RFC 7515 §7.1.
struct Token<'a> {
    header: &'a str,
    payload: &'a str,
    signed: &'a str,
    signature: &'a str,
}

impl<'a> Token<'a> {
    fn split(text: &'a str) -> Result<Self, TokenError> {
        if text.len() > MAX_TOKEN_LEN {
            return Err(TokenError::TooLong);
        }
        let (signed, signature) = text.rsplit_once('.').ok_or(TokenError::Malformed)?;
        let (header, payload) = signed.split_once('.').ok_or(TokenError::Malformed)?;
        Ok(Self {
            header,
            payload,
            signed,
            signature,
        })
    }
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    crit: Option<IgnoredAny>,
}

#[derive(Deserialize)]
struct Payload {
    mcdata_id: Option<String>,
    exp: Option<f64>,
    nbf: Option<f64>,
    iss: Option<String>,
    aud: Option<Strings>,
    scope: Option<Strings>,
}

impl Payload {
    fn into_mcdata_id(self) -> Result<String, TokenError> {
        (self.mcdata_id.filter(|id| !id.is_empty())).ok_or(TokenError::MissingClaim("mcdata_id"))
    }
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Strings {
    One(String),
    Many(Vec<String>),
}

impl Strings {
    fn all(claim: &Option<Self>) -> &[String] {
        match claim {
            None => &[],
            Some(Self::One(one)) => std::slice::from_ref(one),
            Some(Self::Many(many)) => many,
        }
    }
}

fn decode<T: DeserializeOwned>(segment: &str) -> Result<T, TokenError> {
    let json = URL_SAFE_NO_PAD
        .decode(segment)
        .map_err(|_| TokenError::Malformed)?;
    serde_json::from_slice(&json).map_err(|_| TokenError::Malformed)
}
