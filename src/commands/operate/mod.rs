//! The commands that operate a running server through its admin listener.

pub(super) mod end;
mod listener;
pub(super) mod log_off;
mod rates;
mod report;
pub(super) mod status;
mod table;
pub(super) mod trace;
mod units;
