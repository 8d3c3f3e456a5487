//! The client against a server that is only literal bytes, so that it does not merely agree with
//! ours.

mod aliases;
mod by_message;
mod checks;
mod dispositions;
mod files;
mod logon;
mod pre_established;
mod priority;
mod publishing;
mod receiving;
mod requests;
mod rig;
mod script;
mod sending;
mod targets;
mod tunnel;
