//! The media switch: it takes a message from one member of a communication and gives it to all
//! the others, in one order, over MSRP. It does no I/O and reads no clock.
//!
//! Each core has one [`Switch`]. Signalling gives it [`Command`]s, the network gives it bytes, and
//! other cores give it [`Mail`]. Begin a turn with [`Switch::set_time`], and after any number of
//! those, end it:
//!
//! 1. call [`Switch::flush`];
//! 2. offer each batch that [`Switch::poll_write`] fills to its socket without waiting, and tell
//!    [`Switch::handle_written`] how much was taken;
//! 3. carry out every [`Event`] of [`Switch::poll_event`], keeping each core's mail in order;
//! 4. call [`Switch::handle_timeout`] when [`Switch::poll_timeout`] says.
//!
//! A communication's home core orders its chunks and paces its senders. Every core with members
//! keeps a log of those chunks, whose bodies are shared, and a cursor into it for each member.
//! What does not fit in memory goes to the node's [`Spool`].

mod command;
mod connection;
mod egress;
mod ingress;
mod inspect;
mod intake;
mod kept;
mod latency;
mod limits;
mod log;
mod mail;
mod member;
mod release;
mod replica;
mod sequencer;
mod spool;
mod stats;
mod sweep;
mod switch;
mod turns;

pub use command::{
    Accepted, Cause, Command, CommunicationId, Content, CoreId, Event, MemberId, Outcome, Priority,
    Reads, Release, Restriction, Role,
};
pub use connection::ConnectionId;
pub use ingress::Reading;
pub use inspect::{MemberView, Standing};
pub use latency::Latency;
pub use limits::Limits;
pub use mail::Mail;
pub use spool::{DiskJob, DiskJobId, Spool};
pub use stats::Stats;
pub use switch::Switch;
