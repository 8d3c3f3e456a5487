//! Reads a session description. The order of lines within a section is not enforced.

use super::{
    Address, Direction, FileRange, FileSelector, GreMedia, MAX_LEN, MAX_MEDIA, Media, MsrpMedia,
    Origin, OtherMedia, SdpError, SessionDescription, Setup,
};
use crate::syntax::{ByteClass, decimal};

static HOST: ByteClass = ByteClass::alphanumeric_and(b"-._:[]");

/// The type letter and the value.
type Line<'a> = (u8, &'a str);

/// What the session level gives to each media description.
#[derive(Default)]
struct Defaults {
    address: Option<Address>,
    direction: Direction,
    setup: Option<Setup>,
}

pub(super) fn parse(bytes: &[u8]) -> Result<SessionDescription, SdpError> {
    if bytes.len() > MAX_LEN {
        return Err(SdpError::TooLarge);
    }
    // `s=` and `i=` may be in any character set (RFC 4566 §5.3); the typed fields are checked.
    let text = str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Into::into);
    let lines = text
        .lines()
        .map(str::trim_ascii_end)
        .filter(|line| !line.is_empty());
    let lines = lines.map(line).collect::<Result<Vec<_>, _>>()?;
    if lines.first() != Some(&(b'v', "0")) {
        return Err(SdpError::Missing("v=0 line"));
    }
    let mut sections = lines.chunk_by(|_, next| next.0 != b'm');
    let session = sections.next().unwrap_or_default();

    let mut defaults = Defaults {
        address: value(session, b'c').map(connection).transpose()?,
        ..Defaults::default()
    };
    let mut attributes = Vec::new();
    for attribute in values(session, b'a') {
        match (Direction::from_name(attribute), split_attribute(attribute)) {
            (Some(direction), _) => defaults.direction = direction,
            (_, ("setup", role)) => defaults.setup = setup(role)?,
            (_, ("connection", _)) => {}
            _ => attributes.push(attribute.to_owned()),
        }
    }
    let origin = value(session, b'o').ok_or(SdpError::Missing("o= line"))?;
    let origin = self::origin(origin).ok_or(SdpError::Malformed("o= line"))?;
    if sections.clone().count() > MAX_MEDIA {
        return Err(SdpError::TooLarge);
    }
    let media = sections
        .map(|section| media(section, &defaults, &origin))
        .collect::<Result<_, _>>()?;
    let timing = value(session, b't').unwrap_or("0 0").to_owned();
    Ok(SessionDescription {
        origin,
        timing,
        attributes,
        media,
    })
}

fn line(text: &str) -> Result<Line<'_>, SdpError> {
    match text.as_bytes() {
        [kind @ b'a'..=b'z', b'=', value @ ..] if memchr::memchr2(b'\r', 0, value).is_none() => {
            Ok((*kind, &text[2..]))
        }
        _ => Err(SdpError::Malformed("line")),
    }
}

fn values<'a>(section: &[Line<'a>], kind: u8) -> impl Iterator<Item = &'a str> {
    section
        .iter()
        .filter(move |line| line.0 == kind)
        .map(|line| line.1)
}

fn value<'a>(section: &[Line<'a>], kind: u8) -> Option<&'a str> {
    values(section, kind).next()
}

fn split_attribute(attribute: &str) -> (&str, &str) {
    let (name, value) = attribute.split_once(':').unwrap_or((attribute, ""));
    (name, value.trim_ascii())
}

fn origin(text: &str) -> Option<Origin> {
    let mut words = text.split_ascii_whitespace();
    Some(Origin {
        username: words.next()?.to_owned(),
        session_id: words.next()?.to_owned(),
        version: decimal(words.next()?)?,
        address: address(words)?,
    })
}

fn connection(text: &str) -> Result<Address, SdpError> {
    address(text.split_ascii_whitespace()).ok_or(SdpError::Malformed("c= line"))
}

fn address<'a>(mut words: impl Iterator<Item = &'a str>) -> Option<Address> {
    let ("IN", "IP4" | "IP6", address) = (words.next()?, words.next()?, words.next()?) else {
        return None;
    };
    // A multicast address of some other stream carries `/ttl`.
    let host = address
        .split('/')
        .next()
        .filter(|host| HOST.matches(host))?;
    Some(Address::from_host(host))
}

fn setup(role: &str) -> Result<Option<Setup>, SdpError> {
    if role.eq_ignore_ascii_case("holdconn") {
        return Ok(None);
    }
    Setup::from_name(role)
        .map(Some)
        .ok_or(SdpError::Malformed("a=setup"))
}

fn media_line(text: &str) -> Option<OtherMedia> {
    if !text
        .bytes()
        .all(|byte| byte == b' ' || byte.is_ascii_graphic())
    {
        return None;
    }
    let mut words = text.split_ascii_whitespace();
    let line = OtherMedia {
        media: words.next()?.to_owned(),
        port: decimal(words.next()?.split('/').next()?)?,
        proto: words.next()?.to_owned(),
        formats: words.collect::<Vec<_>>().join(" "),
    };
    (!line.formats.is_empty()).then_some(line)
}

fn media(section: &[Line<'_>], defaults: &Defaults, origin: &Origin) -> Result<Media, SdpError> {
    let line = value(section, b'm')
        .and_then(media_line)
        .ok_or(SdpError::Malformed("m= line"))?;
    let tls = line.proto.eq_ignore_ascii_case("TCP/TLS/MSRP");
    let is_msrp = line.media == "message" && (tls || line.proto.eq_ignore_ascii_case("TCP/MSRP"));
    let is_gre = line.media == "application"
        && line.proto.eq_ignore_ascii_case("udp")
        && line.formats.eq_ignore_ascii_case("MCDATA");
    if !is_msrp && !is_gre {
        return Ok(Media::Other(line));
    }
    let is_live = line.port != 0;
    let address = match value(section, b'c')
        .map(connection)
        .transpose()?
        .or(defaults.address.clone())
    {
        Some(address) => address,
        None if is_live => return Err(SdpError::Missing("c= line")),
        None => origin.address.clone(),
    };
    if is_gre {
        return gre(section, GreMedia::new(address, line.port)).map(Media::Gre);
    }
    let mut media = MsrpMedia {
        tls,
        direction: defaults.direction,
        setup: defaults.setup,
        ..MsrpMedia::new(address, line.port, "", &[])
    };
    for attribute in values(section, b'a') {
        msrp_attribute(&mut media, attribute)?;
    }
    if media.file.selector.is_some() && media.file.description.is_none() {
        media.file.description = value(section, b'i').map(str::to_owned);
    }
    if is_live && media.path.is_empty() {
        return Err(SdpError::Missing("a=path"));
    }
    if is_live && media.accept_types.is_empty() {
        return Err(SdpError::Missing("a=accept-types"));
    }
    Ok(Media::Msrp(Box::new(media)))
}

/// The specification spells the source port's parameter in two ways.
fn gre(section: &[Line<'_>], mut media: GreMedia) -> Result<GreMedia, SdpError> {
    for attribute in values(section, b'a') {
        let ("fmtp", parameters) = split_attribute(attribute) else {
            media.attributes.push(attribute.to_owned());
            continue;
        };
        for parameter in parameters.split([' ', ';']) {
            if let Some(("mcdata-ipconn-s-port" | "mcdata-ipconn-sport", port)) =
                parameter.split_once('=')
            {
                media.source_port = decimal(port).ok_or(SdpError::Malformed("a=fmtp"))?;
            }
        }
    }
    Ok(media)
}

fn msrp_attribute(media: &mut MsrpMedia, attribute: &str) -> Result<(), SdpError> {
    let (name, value) = split_attribute(attribute);
    let words = || value.split_ascii_whitespace().map(str::to_owned);
    let file = &mut media.file;
    match name {
        "path" => media.path = value.to_owned(),
        "accept-types" => media.accept_types.extend(words()),
        "accept-wrapped-types" => media.accept_wrapped_types.extend(words()),
        "max-size" => {
            media.max_size = Some(decimal(value).ok_or(SdpError::Malformed("a=max-size"))?)
        }
        "setup" => media.setup = setup(value)?,
        "msrp-cema" => media.cema = true,
        "connection" => {}
        "file-selector" => {
            let selector = FileSelector::parse(value).filter(|_| file.selector.is_none());
            file.selector = Some(selector.ok_or(SdpError::Malformed("a=file-selector"))?);
        }
        "file-transfer-id" => file.transfer_id = Some(value.to_owned()),
        "file-date" => file.date = Some(value.to_owned()),
        "file-range" => {
            file.range = Some(FileRange::parse(value).ok_or(SdpError::Malformed("a=file-range"))?)
        }
        "file-description" => file.description = Some(value.to_owned()),
        "file-disposition" => file.disposition = Some(value.to_owned()),
        _ => match Direction::from_name(attribute) {
            Some(direction) => media.direction = direction,
            None => media.attributes.push(attribute.to_owned()),
        },
    }
    Ok(())
}
