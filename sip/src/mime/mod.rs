//! Media types and multipart bodies (RFC 2045, RFC 2046, RFC 5621).
//!
//! ```
//! use mcdata_sip::mime::{self, Multipart};
//!
//! let (content_type, body) = Multipart::mixed()
//!     .part("application/sdp", b"v=0\r\n")
//!     .part("application/octet-stream", b"\x00\xff")
//!     .finish();
//! let parts = mime::parts(&content_type, &body)?;
//! assert_eq!(parts.find("application/octet-stream").unwrap().body(), b"\x00\xff");
//! # Ok::<(), mime::MimeError>(())
//! ```

mod media_type;
mod reader;
mod writer;

pub use media_type::MediaType;
pub use reader::{MAX_DEPTH, MAX_PARTS, Part, Parts, parts};
pub use writer::Multipart;

/// Why a body cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum MimeError {
    /// A Content-Type is not `type/subtype`.
    #[error("malformed media type")]
    MediaType,
    /// A multipart type has no boundary of 1 to 70 characters.
    #[error("missing or malformed multipart boundary")]
    Boundary,
    /// The closing delimiter is missing, so the last part may be cut short.
    #[error("multipart body is not closed")]
    Unterminated,
    /// The headers of a part are not `name: value` lines of text.
    #[error("malformed part headers")]
    Headers,
    /// A Content-Transfer-Encoding is unknown, or the content does not follow it.
    #[error("unknown or malformed transfer encoding")]
    Encoding,
    /// Multiparts nest deeper than [`MAX_DEPTH`].
    #[error("multipart body is nested too deeply")]
    TooDeep,
    /// There are more than [`MAX_PARTS`] parts.
    #[error("multipart body has too many parts")]
    TooManyParts,
}
