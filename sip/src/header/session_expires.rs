//! Session-Expires (RFC 4028 §4).

use std::fmt;

use crate::syntax::{Params, delta_seconds};

/// Who refreshes a session, by its role in the transaction that says so (RFC 4028 §7.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refresher {
    /// The sender of the request.
    Uac,
    /// The receiver of the request.
    Uas,
}

/// A session interval and its refresher.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SessionExpires {
    /// The session interval.
    pub seconds: u32,
    /// The refresher, which a request may leave to the UAS.
    pub refresher: Option<Refresher>,
}

impl SessionExpires {
    /// Parses the header's value.
    pub fn parse(text: &str) -> Option<Self> {
        let (seconds, params) = Params::split(text);
        let refresher = match params.get("refresher") {
            Some(role) if role.eq_ignore_ascii_case("uac") => Some(Refresher::Uac),
            Some(role) if role.eq_ignore_ascii_case("uas") => Some(Refresher::Uas),
            _ => None,
        };
        Some(Self {
            seconds: delta_seconds(seconds)?,
            refresher,
        })
    }
}

impl fmt::Display for SessionExpires {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let refresher = match self.refresher {
            Some(Refresher::Uac) => ";refresher=uac",
            Some(Refresher::Uas) => ";refresher=uas",
            None => "",
        };
        write!(f, "{}{refresher}", self.seconds)
    }
}
