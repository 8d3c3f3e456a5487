//! One message or file whose sender has asked what becomes of it, and what its recipients have said.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use foldhash::HashMap;
use mcdata_bodies::binary::{
    FdNotificationType, Header, Message, SdsDispositionRequest, SdsNotificationType,
};
use mcdata_bodies::{McdataId, PublicIdentity, RequestType, Service, content_type};
use mcdata_media::Accepted;
use mcdata_sip::mime;

use crate::bindings::Binding;
use crate::call::{Call, Enclosed, Origin, Reach, Scope};
use crate::control::Context;
use crate::mail::{Correlation, Page, ToControlling, Topic};

/// Larger short data from the media plane is not kept: a MESSAGE could not be relied on to carry it.
const COPY_BYTES: usize = 16 << 10;
/// About what the tables take for an entry, and for each of its recipients.
const ENTRY_BYTES: usize = 1536;
const RECIPIENT_BYTES: usize = 48;

/// What makes a core await notifications.
#[derive(Debug)]
pub(crate) struct Awaiting {
    pub(crate) about: Correlation,
    /// Absent for a file.
    asked: Option<SdsDispositionRequest>,
    time_unix: u64,
    pub(crate) recipients: Vec<McdataId>,
    /// The MESSAGE that would deliver it again.
    pub(crate) copy: Option<Arc<Page>>,
}

impl Awaiting {
    /// If `signalling` asks for any (clause 9.2.2.4.2 step 4).
    pub(crate) fn of(sender: &McdataId, scope: &Scope, signalling: &[u8]) -> Option<Self> {
        let message = Message::decode(signalling).ok()?;
        let (stamp, asked) = match message.header {
            Header::SdsSignalling(stamp) => (stamp, Some(message.sds_disposition_request?)),
            Header::FdSignalling(stamp) => message.fd_disposition_request.map(|_| (stamp, None))?,
            _ => return None,
        };
        let about = Correlation {
            sender: sender.clone(),
            conversation: stamp.conversation,
            message: stamp.message,
            scope: Some(scope.clone()),
        };
        Some(Self {
            about,
            asked,
            time_unix: stamp.time_unix,
            recipients: Vec::new(),
            copy: None,
        })
    }

    fn send_home(self, cx: &mut Context) {
        cx.tell_controlling(
            cx.shards.of_user(&self.about.sender),
            ToControlling::Await(Box::new(self)),
        );
    }
}

pub(in crate::controlling) fn await_file(
    cx: &mut Context,
    call: &Call,
    signalling: &[u8],
    invitees: &[Arc<Binding>],
) {
    if let Some(mut awaiting) = Awaiting::of(call.caller(), call.scope(), signalling) {
        awaiting.recipients = invitees.iter().map(|it| it.user.clone()).collect();
        awaiting.send_home(cx);
    }
}

/// For a message that the switch has accepted. `present` has a user for each seat.
pub(in crate::controlling) fn await_short_data(
    cx: &mut Context,
    call: &Call,
    message: &Accepted,
    present: impl Iterator<Item = McdataId>,
) {
    let Accepted {
        sender,
        content_type,
        body,
    } = message;
    let Ok(parts) = mime::parts(content_type, body) else {
        return;
    };
    // In a session the called user writes too.
    let (scope, is_callers) = (call.scope(), sender == call.caller());
    let scope = match scope {
        Scope::OneToOne(_) if !is_callers => Scope::OneToOne(call.caller().clone()),
        _ => scope.clone(),
    };
    let mut signalling = parts
        .iter()
        .filter(|it| it.media_type().is(content_type::SIGNALLING));
    let Some(mut awaiting) = signalling.find_map(|it| Awaiting::of(sender, &scope, it.body()))
    else {
        return;
    };
    awaiting.recipients = present.filter(|it| it != sender).collect();
    let origin = Origin {
        request_type: Some(match scope.reach() {
            Reach::OneToOne => RequestType::OneToOneSds,
            Reach::Group => RequestType::GroupSds,
            Reach::Adhoc => RequestType::AdhocGroupSds,
        }),
        caller: sender.clone(),
        scope,
        alias: call.origin.alias.clone().filter(|_| is_callers),
        called_alias: call.origin.called_alias.clone().filter(|_| is_callers),
        requested_priority: None,
    };
    awaiting.copy = (body.len() <= COPY_BYTES).then(|| {
        Arc::new(Page {
            topic: Topic::ShortData(Some(awaiting.about.clone())),
            info: origin.info(),
            parts: Enclosed::short_data(&parts),
            precedence: Default::default(),
        })
    });
    awaiting.send_home(cx);
}

/// A notification that waits for TDC1.
pub(super) struct Gathered {
    pub(super) notifier: McdataId,
    /// Absent if we made it.
    pub(super) identity: Option<PublicIdentity>,
    pub(super) names_notifier: bool,
    pub(super) part: Bytes,
}

#[derive(Default)]
pub(super) struct Recipient {
    /// A bit for the code of each type that has been passed on.
    said: u8,
    pub(super) redeliveries: u8,
}

impl Recipient {
    /// Whether it has the message, or the sender has been told that it will not get it.
    pub(super) fn is_settled(&self) -> bool {
        self.said != 0
    }
}

pub(super) struct Awaited {
    asked: Option<SdsDispositionRequest>,
    /// Its Date and time, and when that was here.
    pub(super) sent: (u64, Instant),
    pub(super) copy: Option<Arc<Page>>,
    pub(super) recipients: HashMap<McdataId, Recipient>,
    /// How many have said nothing, and how many have more to say.
    silent: usize,
    unfinished: usize,
    pub(super) gathered: Vec<Gathered>,
    /// What it is charged.
    pub(super) bytes: usize,
}

impl Awaited {
    pub(super) fn new(awaiting: Awaiting, now: Instant) -> Self {
        let recipients: HashMap<_, _> = (awaiting.recipients.into_iter())
            .map(|it| (it, Recipient::default()))
            .collect();
        let copy_bytes = awaiting.copy.as_ref().map_or(0, |it| it.parts.len());
        Self {
            asked: awaiting.asked,
            sent: (awaiting.time_unix, now),
            copy: awaiting.copy,
            silent: recipients.len(),
            unfinished: recipients.len(),
            bytes: ENTRY_BYTES + copy_bytes + RECIPIENT_BYTES * recipients.len(),
            recipients,
            gathered: Vec::new(),
        }
    }

    pub(super) fn service(&self) -> Service {
        self.asked.map_or(Service::Fd, |_| Service::Sds)
    }

    pub(super) fn is_recipient(&self, user: &McdataId) -> bool {
        self.recipients.contains_key(user)
    }

    pub(super) fn is_finished(&self) -> bool {
        self.unfinished == 0
    }

    pub(super) fn gathered_bytes(&self) -> usize {
        self.gathered.iter().map(|it| it.part.len()).sum()
    }

    /// The types after which a recipient has nothing more to say.
    fn last_words(&self) -> u8 {
        match self.asked {
            None => {
                1 << FdNotificationType::Rejected as u8 | 1 << FdNotificationType::Completed as u8
            }
            Some(SdsDispositionRequest::Delivery) => u8::MAX,
            Some(_) => !(1 << SdsNotificationType::Delivered as u8),
        }
    }

    /// Notes what a user has said. `None` if it has said so before; otherwise whether it was the
    /// last to say anything, or the last to finish.
    pub(super) fn hear(&mut self, user: &McdataId, code: u8) -> Option<bool> {
        let last_words = self.last_words();
        if !self.is_recipient(user) {
            (self.silent, self.unfinished) = (self.silent + 1, self.unfinished + 1);
        }
        let said = &mut self.recipients.entry(user.clone()).or_default().said;
        let before = std::mem::replace(said, *said | 1 << code);
        let (is_first, finishes) = (
            before == 0,
            before & last_words == 0 && *said & last_words != 0,
        );
        self.silent -= usize::from(is_first);
        self.unfinished -= usize::from(finishes);
        (before != *said)
            .then_some(is_first && self.silent == 0 || finishes && self.unfinished == 0)
    }
}
