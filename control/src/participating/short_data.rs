//! Reading a MESSAGE with short data (TS 24.282 clause 9.2.2) or a disposition notification
//! (clause 12.2).

use mcdata_bodies::binary::{Header, MessageType};
use mcdata_bodies::{McdataId, McdataInfo, Service, ShortData, content_type};
use mcdata_sip::Message;
use mcdata_sip::mime::Parts;

use super::originate::authorise_one_to_one;
use super::{keys, preferences, read_list};
use crate::call::{Enclosed, Offer, Reach};
use crate::control::Context;
use crate::mail::{Correlation, Notification, Requester, Standalone, ToControlling};
use crate::refusal::Refusal;

/// Many are gathered into one MESSAGE.
const NOTIFICATION_BYTES: usize = 4 << 10;
/// The bits of a binary message's first octet that are its type (clause 15.2.2).
const TYPE_BITS: u8 = 0x3f;

fn has_type(part: &[u8], wanted: MessageType) -> bool {
    part.first()
        .is_some_and(|it| it & TYPE_BITS == wanted as u8)
}

pub(super) fn is_notification(data: &Enclosed) -> bool {
    let mut parts = data.all(content_type::SIGNALLING);
    parts.any(|it| {
        has_type(it, MessageType::SdsNotification) || has_type(it, MessageType::FdNotification)
    })
}

fn read<'a>(
    kind: &'static str,
    part: &'a [u8],
    sender: &McdataId,
) -> Result<ShortData<'a>, Refusal> {
    let data = ShortData::parse(kind, part).map_err(|error| Refusal::malformed(kind, error))?;
    Refusal::NOT_THE_SENDER.when(!data.names_only(sender))?;
    Ok(data)
}

pub(super) fn send(
    cx: &mut Context,
    requester: Requester,
    reach: Reach,
    (message, parts): (&Message, &Parts<'_>),
    info: McdataInfo,
    data: Enclosed,
) -> Result<(), Refusal> {
    cx.takes_new_work()?;
    let sender = &requester.client;
    // Clause 9.2.2.4.2 steps 2 and 3, which come first since every check needs the size.
    let mut signalling = data.all(content_type::SIGNALLING);
    let is_whole = signalling
        .next()
        .is_some_and(|it| has_type(it, MessageType::SdsSignalling))
        && data.all(content_type::PAYLOAD).next().is_some();
    Refusal::BODIES_MISSING.when(!is_whole)?;
    Refusal::plain(400, "more than one signalling part").when(signalling.count() > 0)?;
    keys::check_len(data.all(content_type::MIKEY).map(|it| it.len()).sum())?;
    let mut size = 0;
    for (kind, part) in data.0.iter().filter(|it| it.0 != content_type::MIKEY) {
        size += read(kind, part, &sender.user)?.payload_size() as u64;
    }
    let list = read_list(parts.find(content_type::RESOURCE_LISTS))?;
    let fits = Refusal::TOO_LARGE_FOR_SIGNALLING.when(
        cx.policy
            .service
            .max_payload_size_sds_cplane_bytes
            .is_some_and(|max| size > max),
    );
    match reach {
        Reach::OneToOne => authorise_one_to_one(
            cx,
            sender,
            Some(&Offer::StandaloneSds { size: Some(size) }),
            fits,
            &info,
            list.as_deref(),
        ),
        Reach::Group | Reach::Adhoc => fits,
    }?;
    let precedence = preferences::precedence(|name| message.headers(name))?;
    let standalone = Standalone {
        reach,
        info,
        list,
        parts: data,
        size,
        precedence,
    };
    cx.tell_controlling(
        cx.shards.of_user(&sender.user),
        ToControlling::Standalone(requester, Box::new(standalone)),
    );
    Ok(())
}

/// Clause 12.2.3 steps 2 and 3. A draining server still takes these.
pub(super) fn notify(
    cx: &mut Context,
    requester: Requester,
    message: &Message,
    parts: &Parts<'_>,
    info: McdataInfo,
    data: &Enclosed,
) -> Result<(), Refusal> {
    let accepts =
        |it: Service| preferences::accepts_icsi(message.headers("Accept-Contact"), it.icsi());
    Refusal::plain(403, "Accept-Contact lacks the ICSI of SDS or FD")
        .when(!accepts(Service::Sds) && !accepts(Service::Fd))?;
    let sender = match read_list(parts.find(content_type::RESOURCE_LISTS))?.as_deref() {
        Some([entry]) => McdataId::parse(entry).ok(),
        _ => None,
    };
    let sender = sender.ok_or(Refusal::CALLED_PARTY_UNKNOWN)?;
    let mut signalling = data.all(content_type::SIGNALLING);
    let (Some(part), None) = (signalling.next(), signalling.next()) else {
        return Err(Refusal::plain(400, "more than one signalling part"));
    };
    Refusal::plain(413, "the notification is too long").when(part.len() > NOTIFICATION_BYTES)?;
    let read = read(content_type::SIGNALLING, part, &requester.client.user)?;
    let decoded = read.messages().next();
    let (service, code, stamp) = match decoded.as_ref().map(|it| it.header) {
        Some(Header::SdsNotification(kind, stamp)) => (Service::Sds, kind as u8, stamp),
        Some(Header::FdNotification(kind, stamp)) => (Service::Fd, kind as u8, stamp),
        _ => return Err(Refusal::CANNOT_CORRELATE.because("it cannot be read without a key")),
    };
    let home = cx.shards.of_user(&sender);
    let notification = Notification {
        about: Correlation {
            sender,
            conversation: stamp.conversation,
            message: stamp.message,
            scope: None,
        },
        group: info.calling_group_id,
        service,
        code,
        part: part.clone(),
        names_notifier: decoded.is_some_and(|it| it.sender.is_some()),
        cores_heard: 0,
    };
    cx.tell_controlling(
        home,
        ToControlling::Notification(requester, Box::new(notification)),
    );
    Ok(())
}
