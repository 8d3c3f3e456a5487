//! SIP messages, transactions and dialogs, without I/O.

pub mod mime;
mod syntax;
mod uri;

pub use syntax::{Param, Params};
pub use uri::{Scheme, Uri, UriError};
