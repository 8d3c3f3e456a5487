//! MSRP before any content: URIs, binding a session, and AUTH at a relay.

use std::net::SocketAddr;

use anyhow::{Context, Result, ensure};

use super::checker::show;
use crate::net::{Link, Poller};

/// A client's connection, ready for content.
pub(crate) struct Leg {
    pub(crate) link: Link,
    pub(crate) ours: String,
    /// The To-Path of what it sends, which is the From-Path of what it is sent.
    pub(crate) theirs: String,
}

/// The URI of a client that connects, and so names the discard port (RFC 6135).
pub(crate) fn client_uri(number: usize) -> String {
    format!("msrp://127.0.0.1:9/session{number:09};tcp")
}

/// A URI with the size of one of mcdata's.
pub(crate) const FLOOR_URI: &str = "msrp://127.0.0.1:40000/FloorFloorFloorFloor;tcp";

/// The address in an MSRP URI.
pub(crate) fn address(uri: &str) -> Result<SocketAddr> {
    let authority = uri.split('/').nth(2).and_then(|it| it.parse().ok());
    authority.with_context(|| format!("no address in {uri}"))
}

/// The bodiless SEND that binds a session to a connection.
pub(crate) fn bind(ours: &str, theirs: &str) -> String {
    format!(
        "MSRP opening SEND\r\nTo-Path: {theirs}\r\nFrom-Path: {ours}\r\n\
         Message-ID: opening\r\nByte-Range: 1-0/0\r\n-------opening$\r\n"
    )
}

/// The 200 to a bind or an AUTH, if `input` holds all of it.
pub(crate) fn acceptance(input: &[u8]) -> Result<Option<String>> {
    if !input.ends_with(b"$\r\n") {
        return Ok(None);
    }
    let is_accepted =
        input.starts_with(b"MSRP opening 200") && input.ends_with(b"\r\n-------opening$\r\n");
    ensure!(is_accepted, "a connection was refused: {}", show(input));
    Ok(Some(String::from_utf8(input.to_vec())?))
}

/// Connects to a relay, which finds the connection again by the address in our URI. `theirs` is
/// left empty.
pub(crate) fn connect_to_relay(relay: SocketAddr, number: usize) -> Result<Leg> {
    let link = Link::connect(relay)?;
    let local = link.stream.local_addr()?;
    Ok(Leg {
        link,
        // Short, to leave room for a 14,000-byte chunk in Kamailio's largest frame.
        ours: format!("msrp://{local}/s{number:04};tcp"),
        theirs: String::new(),
    })
}

/// Connects and sends AUTH (RFC 4976). `theirs` is the Use-Path.
pub(crate) fn authenticate(relay: SocketAddr, number: usize) -> Result<Leg> {
    let mut leg = connect_to_relay(relay, number)?;
    let (mut poller, mut buffer, mut answer) = (Poller::new()?, [0; 2048], None);
    poller.add(&leg.link.stream, 0)?;
    let request = format!(
        "MSRP opening AUTH\r\nTo-Path: msrp://{relay};tcp\r\nFrom-Path: {}\r\n-------opening$\r\n",
        leg.ours
    );
    leg.link.out.extend(request.bytes());
    let answer = loop {
        leg.link.flush(&poller, 0)?;
        poller.wait()?;
        leg.link.read(&mut buffer, |input, _| {
            answer = acceptance(input)?;
            Ok(answer.as_ref().map_or(0, String::len))
        })?;
        if let Some(answer) = answer.take() {
            break answer;
        }
    };
    let use_path = answer.lines().find_map(|it| it.strip_prefix("Use-Path: "));
    leg.theirs = use_path.context("no Use-Path")?.to_owned();
    Ok(leg)
}
