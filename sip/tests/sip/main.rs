//! The crate as its users see it, in one binary to keep linking short.

mod bodies;
mod callee;
mod caller;
mod messages;
mod properties;
mod requests;
mod rig;
mod session_timers;
mod streams;
