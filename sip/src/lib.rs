//! SIP messages, transactions and dialogs, without I/O.

mod flow;
mod framer;
mod header;
mod message;
mod method;
pub mod mime;
pub mod sdp;
mod status;
mod syntax;
mod timers;
mod token;
mod uri;
mod writer;

pub use flow::{Flow, Transport};
pub use framer::{Frame, Framer, FramingError};
pub use header::{FeatureTags, NameAddr, Reason, Refresher, SessionExpires, Via, Warning};
pub use message::{MAX_HEAD_LEN, MAX_HEADERS, Message, ParseError, call_id};
pub use method::Method;
pub use status::reason_phrase;
pub use syntax::{Param, Params};
pub use timers::Timers;
pub use token::random_token;
pub use uri::{Scheme, Uri, UriError};
pub use writer::{Request, Response};
