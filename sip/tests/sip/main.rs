//! The crate as its users see it, in one binary to keep linking short.

mod bodies;
mod callee;
mod caller;
mod info;
mod messages;
mod properties;
mod reinvites;
mod requests;
mod rig;
mod session_timers;
mod streams;
mod subscriptions;
mod tunnels;
