//! What an engine asks of the network and tells the application.

use std::net::SocketAddr;

use bytes::Bytes;
use mcdata_bodies::{GroupId, McdataId};
use mcdata_msrp::Batch;

use crate::{
    Activated, Affiliations, Alerted, Aliases, Details, Disposition, EndCause, Invitation,
    LogOffCause, LogOn, Notice, Participant, Priority, Refusal, RequestFailure, ShortMessage,
};

slotmap::new_key_type! {
    /// A communication. Once it is over, input for it is ignored.
    pub struct CommunicationId;
    /// An MSRP connection. That of a pre-established session serves many communications.
    pub struct ConnectionId;
    /// A request whose outcome comes as [`Event::Done`].
    pub struct OperationId;
}

/// Which of our messages in a communication is meant. They count from 0, and skip the numbers
/// of our notifications.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct MessageNumber(pub u64);

/// Something to do on the network.
#[derive(Debug)]
pub enum Action {
    /// Send one datagram, or these bytes, on the SIP flow.
    SendSip(Bytes),
    /// Close the SIP flow: it is dead, or its framing is lost.
    CloseSip,
    /// Open a TCP connection, and report [`handle_connected`](super::Engine::handle_connected) or
    /// [`handle_msrp_closed`](super::Engine::handle_msrp_closed).
    Connect(ConnectionId, SocketAddr),
    /// Write all of this, and report [`handle_written`](super::Engine::handle_written). Until
    /// then the connection gets no other write.
    Write(ConnectionId, Batch),
    /// Close the connection, or stop connecting. It follows every `Connect` once.
    Close(ConnectionId),
}

/// Something that the application must know or answer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A [`log_on`](super::Engine::log_on) succeeded.
    LoggedOn(McdataId, LogOn),
    /// A log-on failed or ended.
    LoggedOff(McdataId, LogOffCause),
    /// The user's pre-established session is free: it is new, or its communication is over.
    PreEstablished(McdataId),
    /// The user's pre-established session is gone, or could not be set up.
    PreEstablishedEnded(McdataId, EndCause),
    /// News has arrived, and has been answered.
    Notice(Box<Notice>),
    /// A recipient has reported on a message or a file.
    Disposition(Box<Disposition>),
    /// The one outcome of a request.
    Done(OperationId, Result<Outcome, RequestFailure>),
    /// [`accept`](super::Engine::accept) or [`decline`](super::Engine::decline) this. Short data
    /// in a MESSAGE and an invitation in a pre-established session wait for 25 s.
    Invited(CommunicationId, Box<Invitation>),
    /// The MSRP session is bound, the tunnel is open or the MESSAGE is accepted. In a
    /// pre-established session a message may come before this.
    Established(CommunicationId, Box<Details>),
    /// The communication has another priority.
    Changed(CommunicationId, Priority),
    /// A message has arrived, and has been answered. [`report`](super::Engine::report) what
    /// becomes of it.
    Message(CommunicationId, ShortMessage),
    /// The next bytes of the file.
    FileData(CommunicationId, Bytes),
    /// The file is all here, at its announced size. Check its hash and call
    /// [`confirm_file`](super::Engine::confirm_file).
    FileEnd(CommunicationId),
    /// The file was abandoned, or does not have its announced size. Discard what came.
    FileAborted(CommunicationId),
    /// The server has accepted this many bytes of our file.
    Progress(CommunicationId, u64),
    /// The server has accepted our message or file, which says nothing about its delivery.
    Accepted(CommunicationId, MessageNumber),
    /// The server has refused our message or file.
    Refused(CommunicationId, MessageNumber, Refusal),
    /// There is room again after [`Error::Full`](crate::Error::Full).
    Writable(CommunicationId),
    /// The last event of every communication. The fate of a message that has been neither
    /// accepted nor refused is unknown, and a file without `FileEnd` is incomplete.
    Ended(CommunicationId, EndCause),
}

/// What a request has brought.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// The server has accepted it, and has no more to say.
    Accepted,
    /// The server has accepted an alert or its cancellation.
    Alerted(Alerted),
    /// The groups that were granted.
    Affiliated(Vec<GroupId>),
    /// The affiliations of each of the user's clients.
    Affiliations(Vec<Affiliations>),
    /// The functional aliases that were granted.
    Activated(Activated),
    /// The functional aliases of each of a user's clients.
    Aliases(Vec<Aliases>),
    /// Who is in the communication or being invited, in the order of their IDs.
    Participants(Vec<Participant>),
}
