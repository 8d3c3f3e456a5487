//! The enumerated values of mcdata-info, and the access token.

use std::borrow::Cow;
use std::fmt;

use super::content::Value;

/// An access token. It has no `Display` and its `Debug` hides it, so it cannot reach a log.
#[derive(Clone, PartialEq, Eq)]
pub struct AccessToken(String);

impl AccessToken {
    /// Wraps the text of a token.
    pub fn new(token: impl Into<String>) -> Self {
        Self(token.into())
    }

    /// The text of the token.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for AccessToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("AccessToken(..)")
    }
}

impl Value for AccessToken {
    fn from_text(text: &str) -> Option<Self> {
        Some(Self::new(text))
    }

    fn to_text(&self) -> Cow<'_, str> {
        self.expose().into()
    }
}

macro_rules! keywords {
    ($(#[$doc:meta])* $name:ident $(or $other:ident)? { $($variant:ident = $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, Hash)]
        pub enum $name {
            $(#[doc = concat!("`", $text, "`")] $variant,)*
            $(
                /// Any other text, which the schema allows.
                $other(String),
            )?
        }

        impl $name {
            /// The text of the element.
            pub fn as_str(&self) -> &str {
                match self {
                    $(Self::$variant => $text,)*
                    $(Self::$other(text) => text,)?
                }
            }
        }

        impl Value for $name {
            fn from_text(text: &str) -> Option<Self> {
                match text {
                    $($text => Some(Self::$variant),)*
                    _ => None$(.or_else(|| Some(Self::$other(text.to_owned()))))?,
                }
            }

            fn to_text(&self) -> Cow<'_, str> {
                self.as_str().into()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.as_str())
            }
        }
    };
}

keywords! {
    /// What a request is for. `adhoc` is what a client may give when it rejoins.
    RequestType or Other {
        OneToOneSds = "one-to-one-sds",
        GroupSds = "group-sds",
        OneToOneFd = "one-to-one-fd",
        GroupFd = "group-fd",
        OneToOneSdsSession = "one-to-one-sds-session",
        GroupSdsSession = "group-sds-session",
        OneToOneIpconn = "one-to-one-ipconn",
        MsfDiscReq = "msf-disc-req",
        MsfDiscRes = "msf-disc-res",
        Notify = "notify",
        FunctionalAliasStatusDetermination = "functional-alias-status-determination",
        FaGroupBindingReq = "fa-group-binding-req",
        StoreCommsInMsgstoreCtrlReq = "store-comms-in-msgstore-ctrl-req",
        AdhocGroupSdsSession = "adhoc-group-sds-session",
        AdhocGroupFdSession = "adhoc-group-fd-session",
        Adhoc = "adhoc",
        AdhocGroupSds = "ad-hoc-group-sds",
        GetUserlistAdhocRequest = "get-userlist-adhoc-group-data-comn-request",
        AdhocAddParticipantsRequest = "adhoc-group-data-comn-add-participants-request",
        AdhocRemoveParticipantsRequest = "adhoc-group-data-comn-remove-participants-request",
        AdhocReleaseNotificationRequest = "adhoc-group-data-comn-release-notification-request",
        McServiceAuthorisationNotifyRequest = "mc-service-authorisation-notify-request",
        MigrationServiceDeauthorizationNotification = "migration-service-deauthorization-notification",
    }
}

keywords! {
    /// The state of a communication within a pre-established session.
    CommunicationState {
        EstablishRequest = "establish-request",
        EstablishSuccess = "establish-success",
        EstablishFail = "establish-fail",
        TerminateRequest = "terminate-request",
        Terminated = "terminated",
    }
}

keywords! {
    /// Whether communications are to go into the message store.
    StorageControl {
        Enable = "enable",
        Disable = "disable",
    }
}
