//! Programs and data that we did not write agree with us. Start these with `tests/interop/run`,
//! which installs the programs; a plain `cargo test` leaves them out.

#[path = "../common/mod.rs"]
mod common;
mod support;

mod deploy;
mod kamailio;
mod page;
mod plays;
mod refer;
mod rfc4475;
mod sip_core;
mod sipp;
mod tshark;
mod xmllint;
