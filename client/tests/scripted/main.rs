//! The client against a server that is only literal bytes, so that it does not merely agree with
//! ours.

mod files;
mod logon;
mod pre_established;
mod publishing;
mod receiving;
mod requests;
mod rig;
mod script;
mod sending;
