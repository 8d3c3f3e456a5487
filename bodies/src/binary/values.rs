//! The coded values and the UUIDs of TS 24.282 clause 15.2.

use std::fmt;

use uuid::{Builder, Uuid};

macro_rules! uuid_field {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub [u8; 16]);

        impl $name {
            /// The version 4 UUID made of 16 random bytes.
            pub fn from_random(bytes: [u8; 16]) -> Self {
                Self(Builder::from_random_bytes(bytes).into_uuid().into_bytes())
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                Uuid::from_bytes(self.0).fmt(f)
            }
        }
    };
}

uuid_field! {
    /// A Conversation ID: the octets of a UUID.
    ConversationId
}
uuid_field! {
    /// A Message ID: the octets of a UUID.
    MessageId
}

/// A field whose unlisted values are reserved.
pub(super) trait Coded: Sized {
    const FIELD: &'static str;

    fn from_code(code: u8) -> Option<Self>;
}

macro_rules! coded {
    ($(#[$doc:meta])* $name:ident { $($variant:ident = $code:literal $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $name {
            $(#[doc = $text] $variant = $code,)*
        }

        impl Coded for $name {
            const FIELD: &'static str = stringify!($name);

            fn from_code(code: u8) -> Option<Self> {
                match code {
                    $($code => Some(Self::$variant),)*
                    _ => None,
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self {
                    $(Self::$variant => $text,)*
                })
            }
        }
    };
}

coded! {
    /// Message type (15.2.2). The off-network types are not served.
    MessageType {
        SdsSignalling = 1 "SDS SIGNALLING PAYLOAD",
        FdSignalling = 2 "FD SIGNALLING PAYLOAD",
        DataPayload = 3 "DATA PAYLOAD",
        SdsNotification = 5 "SDS NOTIFICATION",
        FdNotification = 6 "FD NOTIFICATION",
        FdNetworkNotification = 9 "FD NETWORK NOTIFICATION",
        CommunicationRelease = 10 "COMMUNICATION RELEASE",
        DeferredListRequest = 11 "DEFERRED LIST ACCESS REQUEST",
        DeferredListResponse = 12 "DEFERRED LIST ACCESS RESPONSE",
        FdHttpTermination = 13 "FD HTTP TERMINATION",
    }
}

coded! {
    /// Which notifications the sender of short data asks for.
    SdsDispositionRequest {
        Delivery = 1 "DELIVERY",
        Read = 2 "READ",
        DeliveryAndRead = 3 "DELIVERY AND READ",
    }
}

coded! {
    /// Which notification the sender of a file asks for.
    FdDispositionRequest {
        DownloadCompleted = 1 "FILE DOWNLOAD COMPLETED UPDATE",
    }
}

coded! {
    /// The recipient is not to be asked before a download.
    MandatoryDownload {
        Mandatory = 1 "MANDATORY DOWNLOAD",
    }
}

coded! {
    /// What a COMMUNICATION RELEASE asks the sender.
    DataQuery {
        RemainingAmount = 1 "REMAINING AMOUNT OF DATA",
    }
}

coded! {
    /// The answer to a request for more time.
    ExtensionResponse {
        Accepted = 1 "ACCEPTED",
        Rejected = 2 "REJECTED",
    }
}

coded! {
    /// The answer to a request for termination.
    ReleaseResponse {
        Success = 1 "RELEASE SUCCESS",
        Failed = 2 "RELEASE FAILED",
    }
}

coded! {
    /// SDS disposition notification type (15.2.5).
    SdsNotificationType {
        Undelivered = 1 "UNDELIVERED",
        Delivered = 2 "DELIVERED",
        Read = 3 "READ",
        DeliveredAndRead = 4 "DELIVERED AND READ",
        PreventedBySystem = 5 "DISPOSITION PREVENTED BY SYSTEM",
    }
}

coded! {
    /// FD disposition notification type (15.2.6).
    FdNotificationType {
        Accepted = 1 "FILE DOWNLOAD REQUEST ACCEPTED",
        Rejected = 2 "FILE DOWNLOAD REQUEST REJECTED",
        Completed = 3 "FILE DOWNLOAD COMPLETED",
        Deferred = 4 "FILE DOWNLOAD DEFERRED",
    }
}

coded! {
    /// Why a stored file is gone (15.2.18).
    FdNetworkNotificationType {
        Expired = 1 "FILE EXPIRED UNAVAILABLE TO DOWNLOAD",
        Deleted = 2 "FILE DELETED UNAVAILABLE TO DOWNLOAD",
    }
}

coded! {
    /// What a COMMUNICATION RELEASE says (15.2.20).
    ReleaseType {
        IntentToRelease = 1 "INTENT TO RELEASE",
        ExtensionRequest = 2 "EXTENSION REQUEST",
        ExtensionResponse = 3 "EXTENSION RESPONSE",
        AuthorisedUserRequest = 4 "AUTH USER RELEASE REQ",
    }
}

coded! {
    /// What an FD HTTP TERMINATION says (15.2.22).
    TerminationType {
        Request = 1 "TERMINATION REQUEST",
        Response = 2 "TERMINATION RESPONSE",
        TransmissionStopped = 3 "TRANSMISSION STOPPED",
        IntentToRelease = 4 "INTENT TO RELEASE COMM OVER HTTP",
        ExtensionRequest = 5 "EXTENSION REQUEST FOR COMM OVER HTTP",
        ExtensionResponse = 6 "EXTENSION RESPONSE FOR COMM OVER HTTP",
        AuthorisedUserRequest = 7 "AUTH USER TERMINATION REQUEST FOR COMM OVER HTTP",
    }
}

coded! {
    /// Payload content type (15.2.13).
    PayloadType {
        Text = 1 "TEXT",
        Binary = 2 "BINARY",
        Hyperlinks = 3 "HYPERLINKS",
        FileUrl = 4 "FILEURL",
        Location = 5 "LOCATION",
        EnhancedStatus = 6 "ENHANCED STATUS",
        Interworking = 7 "INTERWORKING",
        LocationAltitude = 8 "LOCATION ALTITUDE",
        LocationTimestamp = 9 "LOCATION TIMESTAMP",
        CodedText = 10 "CODED TEXT",
    }
}

coded! {
    /// The form of an Extended application ID.
    ExtendedApplicationIdType {
        Text = 1 "TEXT",
        Uri = 2 "URI",
    }
}
