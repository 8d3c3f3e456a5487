//! Target-Dialog, with which a request outside a dialog names one (RFC 4538 §7).

use std::fmt;

use crate::syntax::Params;

/// The ID of a dialog. Its tags are named as the recipient of the request sees them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TargetDialog {
    pub(crate) call_id: Box<str>,
    pub(crate) local_tag: Box<str>,
    pub(crate) remote_tag: Box<str>,
}

impl TargetDialog {
    /// Parses the header's value. One that lacks a tag names no dialog (RFC 4538 §4).
    pub fn parse(text: &str) -> Option<Self> {
        let (call_id, params) = Params::split(text);
        let word = |text: &str| (!text.is_empty()).then(|| text.into());
        Some(Self {
            call_id: word(call_id)?,
            local_tag: word(params.get("local-tag")?)?,
            remote_tag: word(params.get("remote-tag")?)?,
        })
    }

    /// The dialog's Call-ID.
    pub fn call_id(&self) -> &str {
        &self.call_id
    }
}

impl fmt::Display for TargetDialog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{};local-tag={};remote-tag={}",
            self.call_id, self.local_tag, self.remote_tag
        )
    }
}
