//! The client against a server that is only literal bytes, so that it does not merely agree with
//! ours.

mod files;
mod logon;
mod receiving;
mod rig;
mod script;
mod sending;
