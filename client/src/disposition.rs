//! Disposition notifications: what became of a message or a file (TS 24.282 12.2).

use std::fmt;

use mcdata_bodies::binary::{
    ConversationId, FdNotificationType, Header, Message, MessageId, SdsNotificationType, Stamp,
};
use mcdata_bodies::{GroupId, McdataId, Service};

/// What a notification says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Report {
    /// About short data.
    Sds(SdsNotificationType),
    /// About a file.
    Fd(FdNotificationType),
}

impl Report {
    pub(crate) fn service(self) -> Service {
        match self {
            Self::Sds(_) => Service::Sds,
            Self::Fd(_) => Service::Fd,
        }
    }

    pub(crate) fn header(self, stamp: Stamp) -> Header<'static> {
        match self {
            Self::Sds(kind) => Header::SdsNotification(kind, stamp),
            Self::Fd(kind) => Header::FdNotification(kind, stamp),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sds(kind) => kind.fmt(f),
            Self::Fd(kind) => kind.fmt(f),
        }
    }
}

/// One recipient's notification. It may come more than once, and from each of the recipient's
/// clients.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Disposition {
    /// Which of our users sent the message, perhaps from another client.
    pub user: McdataId,
    /// The recipient.
    pub from: Option<McdataId>,
    /// The group that the message went to.
    pub group: Option<GroupId>,
    /// The message's Conversation ID.
    pub conversation: ConversationId,
    /// The message or file.
    pub message: MessageId,
    /// What became of it.
    pub report: Report,
    /// When, by the recipient's clock, in seconds since 1970.
    pub time_unix: u64,
}

impl Disposition {
    /// `None` if the message is no notification.
    pub(crate) fn read(
        message: &Message<'_>,
        user: &McdataId,
        group: Option<&GroupId>,
    ) -> Option<Self> {
        let (report, stamp) = match message.header {
            Header::SdsNotification(kind, stamp) => (Report::Sds(kind), stamp),
            Header::FdNotification(kind, stamp) => (Report::Fd(kind), stamp),
            _ => return None,
        };
        Some(Self {
            user: user.clone(),
            from: message.sender.and_then(|sender| sender.parse().ok()),
            group: group.cloned(),
            conversation: stamp.conversation,
            message: stamp.message,
            report,
            time_unix: stamp.time_unix,
        })
    }
}

/// What the application has done with a received message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handling {
    /// It has the message.
    Delivered,
    /// It has shown the message to the user.
    Read,
    /// It cannot take the message, which the server may then send again.
    Undelivered,
}
