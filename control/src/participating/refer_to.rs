//! What a REFER asks for, in the forms of TS 24.282 clauses 24.2.2.2.1 to 24.2.5.2.1.

use mcdata_bodies::{McdataInfo, content_type};
use mcdata_sip::mime::{self, Parts};
use mcdata_sip::{Message, Uri, UriHeaders};
use percent_encoding::percent_decode_str;

use super::{read_list, read_parts};
use crate::refusal::Refusal;
use crate::shards::SessionName;

pub(super) enum ReferTo {
    /// With the entries of its list, if it has one, without their headers.
    Start(Enclosure, Option<Vec<String>>),
    Leave(SessionName),
    Rejoin(SessionName, Enclosure),
}

/// The headers and the body inside a URI. Only those that a procedure asks for by name are ever
/// used, so none can give an identity or a route.
pub(super) struct Enclosure {
    pub(super) headers: UriHeaders,
    evident_type: Option<String>,
}

/// The client's steps do not name Content-Type among the URI's headers, so it may be missing.
fn evident_type(body: &[u8]) -> Option<String> {
    let first_line = body
        .trim_ascii_start()
        .split(|byte| *byte == b'\n')
        .next()?;
    match str::from_utf8(first_line)
        .ok()?
        .trim_ascii_end()
        .split_at_checked(2)?
    {
        ("--", boundary) => Some(format!("multipart/mixed;boundary=\"{boundary}\"")),
        (start, _) => start
            .starts_with('<')
            .then(|| content_type::MCDATA_INFO.into()),
    }
}

impl Enclosure {
    fn of(uri: &Uri<'_>) -> Self {
        let headers = UriHeaders::of(uri);
        let evident_type = evident_type(headers.body());
        Self {
            headers,
            evident_type,
        }
    }

    pub(super) fn own_parts(&self) -> Result<Option<Parts<'_>>, Refusal> {
        let body = self.headers.body();
        if body.is_empty() {
            return Ok(None);
        }
        let kind = (self
            .headers
            .get("Content-Type")
            .or(self.evident_type.as_deref()))
        .ok_or(Refusal::plain(
            400,
            "the body in the URI has no Content-Type",
        ))?;
        let parts = mime::parts(kind, body)
            .map_err(|error| Refusal::malformed("body in the URI", error))?;
        Ok(Some(parts))
    }

    /// With criteria, the REFER has the bodies itself.
    pub(super) fn parts<'a>(&'a self, refer: &'a Message) -> Result<Parts<'a>, Refusal> {
        self.own_parts()?.map_or_else(|| read_parts(refer), Ok)
    }
}

/// Whether a Content-ID is the one that a cid URL means (RFC 2392 section 2). The clause has the
/// header hold the whole URL, which is taken too.
fn is_named(content_id: Option<&str>, url: &str) -> bool {
    let bare = |text: &str| {
        let text = text.trim().trim_matches(['<', '>']);
        let text = text
            .get(..4)
            .filter(|it| it.eq_ignore_ascii_case("cid:"))
            .map_or(text, |_| &text[4..]);
        percent_decode_str(text).collect::<Vec<u8>>()
    };
    content_id.is_some_and(|id| bare(id) == bare(url))
}

impl ReferTo {
    pub(super) fn read(message: &Message) -> Result<Self, Refusal> {
        let mut targets = message.name_addrs("Refer-To");
        let (Some(target), None) = (targets.next(), targets.next()) else {
            return Err(Refusal::plain(400, "a REFER has one Refer-To"));
        };
        let uri = target.uri;
        if uri
            .as_str()
            .get(..4)
            .is_some_and(|it| it.eq_ignore_ascii_case("cid:"))
        {
            return Self::read_named(message, &uri);
        }
        let name = SessionName::of(&uri).ok_or(Refusal::NO_SUCH_COMMUNICATION)?;
        let enclosure = Enclosure::of(&uri);
        match uri
            .params()
            .get("method")
            .or(enclosure.headers.get("method"))
        {
            Some("BYE") => Ok(Self::Leave(name)),
            Some("INVITE") | None => Ok(Self::Rejoin(name, enclosure)),
            Some(_) => Err(Refusal::plain(
                403,
                "Refer-To has a method that is not served",
            )),
        }
    }

    fn read_named(message: &Message, cid: &Uri<'_>) -> Result<Self, Refusal> {
        let parts = read_parts(message)?;
        let is_whole = is_named(message.header("Content-ID"), cid.as_str());
        let named = parts
            .iter()
            .find(|it| is_named(it.header("Content-ID"), cid.as_str()));
        let list = named.filter(|it| it.media_type().is(content_type::RESOURCE_LISTS));
        let list = list.or(parts.find(content_type::RESOURCE_LISTS));
        // A multipart within a multipart is read as its parts, and its own Content-ID is not kept.
        let is_nested = message.content_type().is_some_and(|it| it.is_multipart())
            && McdataInfo::find_part(&parts).is_some();
        Refusal::plain(400, "the cid URL of Refer-To names no body")
            .when(!is_whole && named.is_none() && !is_nested)?;

        let Some(mut entries) = read_list(list)? else {
            return Ok(Self::Start(Enclosure::of(cid), None));
        };
        // Every entry repeats the same bodies, so the first that has any speaks for all.
        let mut enclosures = entries
            .iter()
            .filter_map(|entry| Uri::parse(entry).ok())
            .map(|uri| Enclosure::of(&uri));
        let enclosure = enclosures
            .find(|it| !it.headers.body().is_empty())
            .unwrap_or_else(|| Enclosure::of(cid));
        for entry in &mut entries {
            if let Ok(uri) = Uri::parse(entry) {
                *entry = uri.without_headers().to_owned();
            }
        }
        Ok(Self::Start(enclosure, Some(entries)))
    }
}
