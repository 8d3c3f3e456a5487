//! MSRP (RFC 4975) without I/O: bytes go in, events and bytes come out.
//!
//! A connection has one [`Decoder`], which turns any split of its input into the same heads,
//! body bytes and end flags. Each session on it has an [`Inbox`], which puts the peer's chunks
//! together, and a [`Sender`], which writes ours into a [`Batch`] and matches their responses.
//! A [`Reply`] writes what a request is owed under its report mode.
//!
//! ```
//! use mcdata_msrp::{Batch, Decoder, Delivery, Event, Inbox, Reply, Status};
//!
//! let mut input = &b"MSRP a786 SEND\r\nTo-Path: msrp://b.example:2855/b1;tcp\r\n\
//!     From-Path: msrp://a.example:2855/a1;tcp\r\nMessage-ID: m001\r\n\
//!     Content-Type: text/plain\r\n\r\nhello\r\n-------a786$\r\n"[..];
//! let (mut decoder, mut inbox) = (Decoder::default(), Inbox::new(Delivery::Whole, 1024));
//! let (mut reply, mut out) = (Reply::default(), Batch::default());
//! while let Some(event) = decoder.next(&mut input)? {
//!     match event {
//!         Event::Head(head) => {
//!             reply = Reply::to(&head);
//!             inbox.begin(&head)?;
//!         }
//!         Event::Body(bytes) => inbox.extend(bytes)?,
//!         Event::End(flag) => {
//!             assert_eq!(inbox.end(flag)?.unwrap().body(), "hello");
//!             reply.respond(&mut out, Status::OK, None);
//!         }
//!     }
//! }
//! assert!(out.to_vec().starts_with(b"MSRP a786 200 OK\r\n"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod assembly;
mod batch;
mod chunk;
mod decoder;
mod frame;
mod inbox;
mod parse;
mod reply;
mod sender;
mod uri;

pub use batch::Batch;
pub use chunk::{Chunk, Prepared};
pub use decoder::{Decoder, Event, FramingError};
pub use frame::{
    ByteRange, FailureReport, Fault, Flag, Head, Kind, MessageId, Status, TransactionId,
};
pub use inbox::{Delivery, Inbox, Rejection};
pub use reply::Reply;
pub use sender::{Frame, Purpose, Sender};
pub use uri::{InvalidUri, Path, SessionId, Uri};
