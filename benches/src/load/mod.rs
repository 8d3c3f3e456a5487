//! The load: clients made of literal bytes, on one thread. They share no code with the server's
//! SIP and MSRP.

pub(crate) mod checker;
pub(crate) mod first_message;
pub(crate) mod group;
pub(crate) mod msrp;
pub(crate) mod pager;
pub(crate) mod phones;
pub(crate) mod proxied;
pub(crate) mod session;
pub(crate) mod sip;
pub(crate) mod source;
