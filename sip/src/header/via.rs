//! Via (RFC 3261 §20.42, RFC 3581).

use std::net::IpAddr;

use nom::Parser;
use nom::character::complete::{char, multispace0, multispace1};
use nom::sequence::delimited;

use crate::syntax::{Params, Parsed, Span, decimal, token};
use crate::uri::{host_ip, host_port};

/// Opens every branch that is unique to its transaction (RFC 3261 §8.1.1.7).
pub(crate) const MAGIC_COOKIE: &str = "z9hG4bK";

/// One hop of a Via header.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Via<'a> {
    /// `UDP`, `TCP` or any other token, in the case that was written.
    pub transport: &'a str,
    /// The host of sent-by, an IPv6 address in its brackets.
    pub host: &'a str,
    /// The port of sent-by.
    pub port: Option<u16>,
    /// The `branch` parameter.
    pub branch: Option<&'a str>,
    /// All parameters.
    pub params: Params<'a>,
}

impl<'a> Via<'a> {
    /// Parses one hop.
    #[inline(always)]
    pub fn parse(text: &'a str) -> Option<Self> {
        let (sent_by, transport) = sent_protocol(text.trim_ascii_start()).ok()?;
        let (host, port, rest) = host_port(sent_by)?;
        let params = Params::after_value(rest)?;
        let branch = params.check_and_find("branch").ok()?;
        Some(Self {
            transport,
            host,
            port,
            branch,
            params,
        })
    }

    /// The host of sent-by, if it is an address.
    pub fn ip(&self) -> Option<IpAddr> {
        host_ip(self.host)
    }

    /// The source address that the next hop recorded.
    pub fn received(&self) -> Option<IpAddr> {
        host_ip(self.params.get("received")?)
    }

    /// The source port that the next hop recorded.
    pub fn rport(&self) -> Option<u16> {
        decimal(self.params.get("rport")?)
    }
}

/// Where the parts of a [`Via`] lie in its text.
#[derive(Clone, Copy)]
pub(crate) struct ViaSpans {
    transport: Span,
    host: Span,
    port: Option<u16>,
    branch: Span,
    params: Option<Span>,
}

impl ViaSpans {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        Via::parse(text).map(|via| Self {
            transport: Span::of(text, via.transport),
            host: Span::of(text, via.host),
            port: via.port,
            branch: Span::of(text, via.branch.unwrap_or_default()),
            params: via.params.span_in(text),
        })
    }

    #[inline]
    pub(crate) fn within<'a>(&self, text: &'a str) -> Via<'a> {
        Via {
            transport: self.transport.within(text),
            host: self.host.within(text),
            port: self.port,
            branch: self.branch.present_in(text),
            params: Params::at(self.params, text),
        }
    }
}

#[inline(always)]
fn sent_protocol(input: &str) -> Parsed<'_, &str> {
    // As nearly every peer writes it: no white space but the one space before the host.
    if let Some(rest) = input.strip_prefix("SIP/2.0/")
        && let Ok((rest, transport)) = token(rest)
        && let [b' ', next, ..] = rest.as_bytes()
        && *next > b' '
    {
        return Ok((&rest[1..], transport));
    }
    let slash = || delimited(multispace0, char('/'), multispace0);
    let name = (token, slash(), token, slash());
    delimited(name, token, multispace1).parse(input)
}
