//! MSRP URIs and paths (RFC 4975 section 6).

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use nom::branch::alt;
use nom::bytes::complete::tag;
use nom::character::complete::{char, u16 as port};
use nom::combinator::{all_consuming, map_opt, opt, verify};
use nom::sequence::{delimited, preceded, terminated};
use nom::{IResult, Parser};
use percent_encoding::percent_decode_str;
use rand::Rng;

use crate::frame::random_text;

/// Keeps the head of every frame that we send within what our own decoder takes.
const MAX_PATH_BYTES: usize = 2048;
/// 119 random bits; section 14.1 asks for 80.
const SESSION_ID_LEN: usize = 20;

/// The text is not an MSRP URI, or a list of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("malformed MSRP URI")]
pub struct InvalidUri;

/// A session identifier that we made. Whoever knows it can bind the session, so it is never shown.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SessionId([u8; SESSION_ID_LEN]);

impl SessionId {
    /// A new identifier. `rng` must be cryptographically strong.
    pub fn random(rng: &mut impl Rng) -> Self {
        Self(random_text(rng))
    }
}

impl fmt::Debug for SessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SessionId(..)")
    }
}

/// One MSRP URI. Equality is that of section 6.1.
#[derive(Clone, Copy)]
pub struct Uri<'a> {
    secure: bool,
    host: &'a str,
    port: Option<u16>,
    session: Option<&'a str>,
    transport: &'a str,
}

/// One or more bytes of a class. A class takes all bytes above ASCII or none, so this ends between
/// characters, and it is far quicker than going by characters.
fn run(is_in: impl Fn(u8) -> bool) -> impl Fn(&str) -> IResult<&str, &str, ()> {
    move |input| match input.bytes().position(|b| !is_in(b)).unwrap_or(input.len()) {
        0 => Err(nom::Err::Error(())),
        len => Ok((&input[len..], &input[..len])),
    }
}

fn uri(input: &str) -> IResult<&str, Uri<'_>, ()> {
    let unreserved = |b: u8| b.is_ascii_alphanumeric() || matches!(b, b'-' | b'.' | b'_' | b'~');
    let word = || run(|b| b.is_ascii_alphanumeric());
    let is_secure = |name: &str| match name {
        _ if name.eq_ignore_ascii_case("msrp") => Some(false),
        _ => name.eq_ignore_ascii_case("msrps").then_some(true),
    };
    let scheme = terminated(map_opt(word(), is_secure), tag("://"));
    let user = terminated(
        opt(run(|b| b.is_ascii_graphic() && !matches!(b, b'@' | b'/'))),
        char('@'),
    );
    let ipv6 = verify(run(|b| b != b']'), |text: &str| {
        text.parse::<Ipv6Addr>().is_ok()
    });
    let host = alt((
        delimited(char('['), ipv6, char(']')),
        run(move |b| unreserved(b) || b == b'%'),
    ));
    let session = run(move |b| unreserved(b) || matches!(b, b'+' | b'=' | b'/'));
    let parameters = opt(preceded(char(';'), run(|b| b.is_ascii_graphic())));
    let (rest, (secure, host, port, session, transport)) = (
        scheme,
        preceded(opt(user), host),
        opt(preceded(char(':'), port)),
        opt(preceded(char('/'), session)),
        delimited(char(';'), word(), parameters),
    )
        .parse(input)?;
    Ok((
        rest,
        Uri {
            secure,
            host,
            port,
            session,
            transport,
        },
    ))
}

impl<'a> Uri<'a> {
    /// Reads exactly one URI.
    pub fn parse(text: &'a [u8]) -> Result<Self, InvalidUri> {
        let text = str::from_utf8(text).map_err(|_| InvalidUri)?;
        all_consuming(uri)
            .parse(text)
            .map(|(_, uri)| uri)
            .map_err(|_| InvalidUri)
    }

    /// Whether this is `msrp:` over TCP, without TLS.
    pub fn is_plain_tcp(&self) -> bool {
        !self.secure && self.transport.eq_ignore_ascii_case("tcp")
    }

    /// The host name or address, without brackets.
    pub fn host(&self) -> &'a str {
        self.host
    }

    /// The port. There is no default.
    pub fn port(&self) -> Option<u16> {
        self.port
    }

    /// The session identifier, if it has the form of one that we make.
    pub fn session_id(&self) -> Option<SessionId> {
        self.session?.as_bytes().try_into().ok().map(SessionId)
    }
}

impl PartialEq for Uri<'_> {
    fn eq(&self, other: &Self) -> bool {
        let name = |host| percent_decode_str(host).map(|b| b.to_ascii_lowercase());
        let same_host = match (self.host.parse::<IpAddr>(), other.host.parse::<IpAddr>()) {
            (Ok(ours), Ok(theirs)) => ours == theirs,
            _ => name(self.host).eq(name(other.host)),
        };
        same_host
            && (self.secure, self.port, self.session) == (other.secure, other.port, other.session)
            && self.transport.eq_ignore_ascii_case(other.transport)
    }
}

/// The value of `a=path`: the relays, if any, and then the endpoint.
#[derive(Clone, PartialEq, Eq)]
pub struct Path(Arc<str>);

impl Path {
    /// Reads one or more URIs separated by white space.
    pub fn parse(text: &str) -> Result<Self, InvalidUri> {
        let uris: Vec<&str> = text.split_ascii_whitespace().collect();
        if uris.is_empty() || text.len() > MAX_PATH_BYTES {
            return Err(InvalidUri);
        }
        uris.iter()
            .try_for_each(|uri| Uri::parse(uri.as_bytes()).map(drop))?;
        Ok(Self(uris.join(" ").into()))
    }

    /// The path of a session of our own at `host`, a name or an address.
    pub fn local(host: &str, port: u16, session: SessionId) -> Result<Self, InvalidUri> {
        let session = str::from_utf8(&session.0).map_err(|_| InvalidUri)?;
        let text = match host.parse::<Ipv6Addr>() {
            Ok(address) => format!("msrp://[{address}]:{port}/{session};tcp"),
            Err(_) => format!("msrp://{host}:{port}/{session};tcp"),
        };
        Uri::parse(text.as_bytes())?;
        Ok(Self(text.into()))
    }

    /// The leftmost URI, which is where to connect.
    pub fn next_hop(&self) -> Uri<'_> {
        let text = self.0.as_bytes();
        Uri::parse(&text[..memchr::memchr(b' ', text).unwrap_or(text.len())])
            .expect("checked when the path was made")
    }

    /// Whether there is a relay on the way.
    pub fn is_relayed(&self) -> bool {
        self.0.contains(' ')
    }

    /// Whether a request with this To-Path is for the session whose own path this is.
    pub fn is_named_by(&self, to_path: &[u8]) -> bool {
        self.0.as_bytes() == to_path || Uri::parse(to_path).is_ok_and(|uri| uri == self.next_hop())
    }

    /// The text for SDP. It holds the session identifier: keep it out of logs.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Path({})", self.next_hop().host)
    }
}
