//! The server procedures of 3GPP TS 24.282, without I/O or a clock.
//!
//! Each core has one [`Control`], and all have one [`Shared`].
//! Give a core the SIP messages that [`Shards::of_call`] assigns to it, the [`Mail`] that other
//! cores send it, and what its media switch and its [`Task`]s report. After each of those, carry
//! out every [`Action`] of [`Control::poll_action`], in order.
//!
//! Inside, the participating function faces the clients and owns the legs; the controlling
//! function owns the communications. They share no state and trade only typed values.

mod aliases;
mod bindings;
mod call;
mod config;
mod control;
mod controlling;
mod groups;
mod mail;
mod operate;
mod participating;
mod priority;
mod record;
mod refusal;
mod relay;
mod shards;
mod stats;
mod task;
mod trace;
mod transmission;

pub use bindings::Bindings;
pub use config::{Config, Limits};
pub use control::{Action, Control, Shared};
pub use groups::AdhocGroups;
pub use mail::Mail;
pub use operate::Remaining;
pub use record::{Fate, Heading, Record, Summary};
pub use relay::Hop;
pub use shards::Shards;
pub use stats::Stats;
pub use task::{Finding, Grant, Task, Ticket};
