//! What one core's share of the participating function tells another's. A request is read where
//! its Call-ID belongs, and what it asks for is done where the user or the dialog does.

use std::sync::Arc;

use mcdata_bodies::location::Point;
use mcdata_bodies::{FunctionalAlias, GroupId, McdataId, PublicIdentity};
use mcdata_media::{CoreId, MemberId};
use mcdata_sip::{Flow, Response, TargetDialog};

use super::refer::{Granted, Referral};
use super::registrar::{Change, Published, Registered, Subject};
use crate::bindings::Binding;
use crate::mail::{Handle, Requester};
use crate::refusal::Refusal;
use crate::shards::SessionName;
use crate::task::Ticket;

#[derive(Debug)]
pub(crate) enum Internal {
    // To a user's own core.
    Change(CoreId, Ticket, Change),
    /// Follows a `Change` whose connection closed while it was under way.
    FlowClosed(Flow),
    /// Another user has logged on at this identity behind the SIP core.
    Displace(McdataId, PublicIdentity),
    Locate(Requester, Point),
    Publish(Requester, Published),
    /// Raising an alert on a group affiliates to it (clause 8.1).
    AffiliateForAlert(Arc<Binding>, GroupId),
    /// Binds the alias to the groups, or with false unbinds it.
    BindAlias(Requester, FunctionalAlias, Vec<GroupId>, bool),
    /// Another user has taken one of this user's aliases over.
    AliasTaken(McdataId),
    Watch(Handle, Subject),
    Unwatch(Handle, Subject),

    /// To every core: this client has logged off, or its UE has another user now.
    LoggedOff(Arc<Binding>),

    // To the core of a pre-established session.
    Dismiss(MemberId),
    Refer(Referral, TargetDialog, Vec<Arc<Binding>>),
    /// The 200 to a REFER of clause 9.2.5 has gone, so the set-up may.
    Proceed(MemberId),
    /// The 200 to a REFER that leaves has gone, so the re-INVITE may follow. True if it releases.
    Leave(MemberId, SessionName, bool),

    // To the core that has the request.
    Changed(Ticket, Result<Registered, Refusal>),
    Respond(Requester, Result<Response, Refusal>),
    /// A PIDF document.
    Presence(Ticket, Result<String, Refusal>),
    Referred(Referral, Result<Granted, Refusal>),
}
