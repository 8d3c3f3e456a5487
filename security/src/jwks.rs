//! JSON Web Key Sets (RFC 7517, RFC 7518 §6).

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::{URL_SAFE_NO_PAD, URL_SAFE_PAD_INDIFFERENT};
use jsonwebtoken::{Algorithm, DecodingKey};
use serde_json::{Value, json};

/// How many usable keys a set may have. A token that names no key is tried against each.
pub const MAX_KEYS: usize = 32;
/// RFC 7518 §3.2.
const MIN_SECRET_BYTES: usize = 32;
/// RFC 7518 §3.3.
const MIN_MODULUS_BYTES: usize = 256;
const P256_COORDINATE_BYTES: usize = 32;

/// Why a key set cannot be used. No variant holds key material.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    /// It is not JSON.
    #[error("not valid JSON at line {line}, column {column}")]
    Json {
        /// From 1.
        line: usize,
        /// From 1.
        column: usize,
    },
    /// It has no `keys` array.
    #[error("not a JSON Web Key Set, which looks like {{\"keys\": [...]}}")]
    NotASet,
    /// A key of a supported kind is broken.
    #[error("key {position}: `{member}` {problem}")]
    Key {
        /// Its place in the set, from 1.
        position: usize,
        /// The member at fault.
        member: &'static str,
        /// What is wrong with it.
        problem: &'static str,
    },
    /// No key can check signatures.
    #[error("no signing key for RS256 (`RSA`), ES256 (`EC`, P-256) or HS256 (`oct`)")]
    NoUsableKey,
    /// There are more than [`MAX_KEYS`].
    #[error("more than {MAX_KEYS} signing keys")]
    TooManyKeys,
    /// No key can make signatures.
    #[error("no `oct` key to sign with; get a token from the identity server instead")]
    NoSecretKey,
    /// The cryptographic library refused to sign.
    #[error("the `oct` key cannot sign")]
    Signing,
}

/// A key and the one algorithm that it may be used with (RFC 8725 §3.1).
#[derive(Clone)]
pub(crate) struct Key {
    pub(crate) id: Option<String>,
    pub(crate) algorithm: Algorithm,
    pub(crate) material: DecodingKey,
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key({:?}, {:?})", self.id, self.algorithm)
    }
}

/// The text of a key set with one fresh HS256 key. It is a secret.
pub fn generate_jwks() -> String {
    let key = json!({
        "kty": "oct",
        "use": "sig",
        "alg": "HS256",
        "kid": format!("{:08x}", rand::random::<u32>()),
        "k": URL_SAFE_NO_PAD.encode(rand::random::<[u8; MIN_SECRET_BYTES]>()),
    });
    format!("{:#}\n", json!({ "keys": [key] }))
}

/// The signing keys of a set. Keys for other uses and algorithms are passed over (RFC 7517 §5).
pub(crate) fn parse(jwks: &str) -> Result<Vec<Key>, KeyError> {
    let set: Value = serde_json::from_str(jwks).map_err(|error| KeyError::Json {
        line: error.line(),
        column: error.column(),
    })?;
    let mut keys = Vec::new();
    for (members, position) in set["keys"]
        .as_array()
        .ok_or(KeyError::NotASet)?
        .iter()
        .zip(1..)
    {
        keys.extend(Jwk { members, position }.key()?);
    }
    match keys.len() {
        0 => Err(KeyError::NoUsableKey),
        1..=MAX_KEYS => Ok(keys),
        _ => Err(KeyError::TooManyKeys),
    }
}

struct Jwk<'a> {
    members: &'a Value,
    position: usize,
}

impl Jwk<'_> {
    fn key(&self) -> Result<Option<Key>, KeyError> {
        let Some(algorithm) = self.algorithm() else {
            return Ok(None);
        };
        let material = match algorithm {
            Algorithm::RS256 => self.rsa()?,
            Algorithm::ES256 => self.elliptic_curve()?,
            _ => self.secret()?,
        };
        let id = self.text("kid").map(str::to_owned);
        Ok(Some(Key {
            id,
            algorithm,
            material,
        }))
    }

    fn algorithm(&self) -> Option<Algorithm> {
        let (algorithm, name) = match (self.text("kty")?, self.text("crv")) {
            ("RSA", _) => (Algorithm::RS256, "RS256"),
            ("EC", Some("P-256")) => (Algorithm::ES256, "ES256"),
            ("oct", _) => (Algorithm::HS256, "HS256"),
            _ => return None,
        };
        let operations = self.members["key_ops"].as_array();
        let usable = self.text("alg").is_none_or(|alg| alg == name)
            && self.text("use").is_none_or(|usage| usage == "sig")
            && operations.is_none_or(|all| all.iter().any(|one| one == "verify"));
        usable.then_some(algorithm)
    }

    fn rsa(&self) -> Result<DecodingKey, KeyError> {
        let modulus = self.bytes("n")?;
        // Some servers put a zero octet in front (RFC 7518 §6.3.1.1).
        let modulus = &modulus[modulus.iter().take_while(|&&octet| octet == 0).count()..];
        if modulus.len() < MIN_MODULUS_BYTES {
            return Err(self.error("n", "is shorter than 2048 bits"));
        }
        Ok(DecodingKey::from_rsa_raw_components(
            modulus,
            &self.bytes("e")?,
        ))
    }

    fn elliptic_curve(&self) -> Result<DecodingKey, KeyError> {
        // The uncompressed point of SEC 1 §2.3.3.
        let mut point = vec![4];
        for member in ["x", "y"] {
            let coordinate = self.bytes(member)?;
            if coordinate.len() != P256_COORDINATE_BYTES {
                return Err(self.error(member, "is not 256 bits long"));
            }
            point.extend(coordinate);
        }
        Ok(DecodingKey::from_ec_der(&point))
    }

    fn secret(&self) -> Result<DecodingKey, KeyError> {
        let secret = self.bytes("k")?;
        (DecodingKey::from_secret(&secret).ok())
            .filter(|_| secret.len() >= MIN_SECRET_BYTES)
            .ok_or(self.error("k", "is shorter than 256 bits"))
    }

    fn text(&self, member: &str) -> Option<&str> {
        self.members[member].as_str()
    }

    fn bytes(&self, member: &'static str) -> Result<Vec<u8>, KeyError> {
        let text = self.text(member).ok_or(self.error(member, "is missing"))?;
        (URL_SAFE_PAD_INDIFFERENT.decode(text)).map_err(|_| self.error(member, "is not base64url"))
    }

    fn error(&self, member: &'static str, problem: &'static str) -> KeyError {
        KeyError::Key {
            position: self.position,
            member,
            problem,
        }
    }
}
