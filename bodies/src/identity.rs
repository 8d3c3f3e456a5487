//! Identities. Each is canonical, so equal identities are equal strings, and none holds a
//! character that could end a header, a quoted string or a pair of angle brackets.

use std::borrow::Borrow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use mcdata_sip::{Scheme, Uri, UriError};

/// The longest identity, in bytes.
pub const MAX_ID_LEN: usize = 255;

/// Why text is not an identity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum IdError {
    /// It is empty, or longer than [`MAX_ID_LEN`].
    #[error("an identity has 1 to {MAX_ID_LEN} characters")]
    Length,
    /// It holds a character that no identity may.
    #[error("an identity is ASCII with no white space, controls, quotes or angle brackets")]
    Character,
    /// It is not a URI.
    #[error(transparent)]
    Uri(#[from] UriError),
    /// A public identity has another scheme than `sip`, `sips` or `tel`.
    #[error("a public identity is a sip, sips or tel URI")]
    Scheme,
}

fn check(text: &str) -> Result<(), IdError> {
    if !(1..=MAX_ID_LEN).contains(&text.len()) {
        return Err(IdError::Length);
    }
    let allowed = |b: u8| b.is_ascii_graphic() && !matches!(b, b'"' | b'<' | b'>' | b'\\');
    (text.bytes().all(allowed).then_some(())).ok_or(IdError::Character)
}

fn any_uri(text: &str) -> Result<String, IdError> {
    Ok(Uri::parse(text)?.canonical())
}

fn routable_uri(text: &str) -> Result<String, IdError> {
    let uri = Uri::parse(text)?;
    match uri.scheme() {
        Scheme::Sip | Scheme::Sips | Scheme::Tel => Ok(uri.canonical()),
        Scheme::Other => Err(IdError::Scheme),
    }
}

/// A UUID URN ignores case (RFC 4122 §3). Any other form is opaque.
fn client_id(text: &str) -> Result<String, IdError> {
    let lower = text.to_ascii_lowercase();
    Ok(if lower.starts_with("urn:uuid:") {
        lower
    } else {
        text.to_owned()
    })
}

macro_rules! identity {
    ($(#[$doc:meta])* $name:ident, $canonical:ident) => {
        $(#[$doc])*
        #[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(Arc<str>);

        impl $name {
            /// Validates `text` and makes it canonical.
            pub fn parse(text: &str) -> Result<Self, IdError> {
                check(text)?;
                let canonical = $canonical(text)?;
                check(&canonical)?;
                Ok(Self(canonical.into()))
            }

            /// The canonical text.
            pub fn as_str(&self) -> &str {
                &self.0
            }

            /// Whether `text` is a spelling of this identity.
            pub fn is(&self, text: &str) -> bool {
                *self.0 == *text || Self::parse(text).is_ok_and(|other| other == *self)
            }
        }

        impl FromStr for $name {
            type Err = IdError;

            fn from_str(text: &str) -> Result<Self, IdError> {
                Self::parse(text)
            }
        }

        impl Borrow<str> for $name {
            fn borrow(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}({})", stringify!($name), self.0)
            }
        }
    };
}

identity! {
    /// An MCData ID: the URI that names a user to the service.
    McdataId, any_uri
}
identity! {
    /// An MCData group ID, of a configured or an ad hoc group.
    GroupId, any_uri
}
identity! {
    /// A functional alias: the URI of a role that users take on.
    FunctionalAlias, any_uri
}
identity! {
    /// A URI that names a user or a group, depending on the request. It converts to and from both.
    TargetId, any_uri
}
identity! {
    /// A public user or service identity: the `sip`, `sips` or `tel` URI that SIP routes by.
    PublicIdentity, routable_uri
}
identity! {
    /// An MCData client ID, normally a `urn:uuid:`.
    ClientId, client_id
}

macro_rules! convert {
    ($($from:ident => $to:ident),*) => {$(
        impl From<$from> for $to {
            fn from(id: $from) -> Self {
                Self(id.0)
            }
        }
    )*};
}

convert!(McdataId => TargetId, GroupId => TargetId, TargetId => McdataId, TargetId => GroupId, TargetId => FunctionalAlias);

impl ClientId {
    /// The version 4 `urn:uuid:` made of 16 random bytes.
    pub fn from_random(bytes: [u8; 16]) -> Self {
        let uuid = uuid::Builder::from_random_bytes(bytes).into_uuid();
        Self(uuid.urn().to_string().into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_identity_are_equal() {
        let id = McdataId::parse("SIP:%61lice@MCX.Example;user=phone").unwrap();
        assert_eq!(id.as_str(), "sip:alice@mcx.example");
        assert!(id.is("sip:alice@MCX.example"));
        assert!(!id.is("sip:Alice@mcx.example"));
        let number = PublicIdentity::parse("tel:+1-555-0100").unwrap();
        assert_eq!(number.as_str(), "tel:+15550100");
        let client = ClientId::from_random([0xab; 16]);
        assert_eq!(
            client.as_str(),
            "urn:uuid:abababab-abab-4bab-abab-abababababab"
        );
        assert!(client.is(&client.as_str().to_uppercase()));
    }

    #[test]
    fn text_that_could_break_out_of_a_header_is_refused() {
        for text in [
            "sip:a@b\r\nVia:x",
            "sip:a b@c",
            "<sip:a@b>",
            "sip:\"a@b",
            "sip:é@b",
        ] {
            assert_eq!(McdataId::parse(text), Err(IdError::Character), "{text}");
            assert_eq!(ClientId::parse(text), Err(IdError::Character), "{text}");
        }
        assert_eq!(ClientId::parse(""), Err(IdError::Length));
        let long = format!("sip:{}@b", "a".repeat(MAX_ID_LEN));
        assert_eq!(GroupId::parse(&long), Err(IdError::Length));
        assert_eq!(McdataId::parse("alice"), Err(UriError::Scheme.into()));
        assert_eq!(PublicIdentity::parse("mailto:a@b"), Err(IdError::Scheme));
    }
}
