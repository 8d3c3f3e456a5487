//! Typed header values.

mod features;
mod name;
mod name_addr;
mod reason;
mod session_expires;
mod target_dialog;
mod via;

pub use features::FeatureTags;
pub(crate) use name::Name;
pub use name_addr::NameAddr;
pub(crate) use name_addr::NameAddrSpans;
pub use reason::{Reason, Warning};
pub use session_expires::{Refresher, SessionExpires};
pub use target_dialog::TargetDialog;
pub(crate) use via::MAGIC_COOKIE;
pub use via::Via;
pub(crate) use via::ViaSpans;
