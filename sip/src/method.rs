//! Request methods.

use std::fmt;

macro_rules! methods {
    ($($variant:ident $name:literal,)*) => {
        /// A request method. Methods are case-sensitive (RFC 3261 §7.1).
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Method {
            $(#[doc = $name] $variant,)*
            /// A method that no RFC defines. The endpoint answers it with 501 and never sends it.
            Unknown,
        }

        impl Method {
            /// The name on the wire; empty for [`Unknown`](Self::Unknown).
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                    Self::Unknown => "",
                }
            }

            pub(crate) fn from_name(name: &str) -> Self {
                match name {
                    $($name => Self::$variant,)*
                    _ => Self::Unknown,
                }
            }
        }
    };
}

methods! {
    Invite "INVITE",
    Ack "ACK",
    Bye "BYE",
    Cancel "CANCEL",
    Options "OPTIONS",
    Register "REGISTER",
    Update "UPDATE",
    Message "MESSAGE",
    Publish "PUBLISH",
    Refer "REFER",
    Subscribe "SUBSCRIBE",
    Notify "NOTIFY",
    Info "INFO",
    Prack "PRACK",
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
