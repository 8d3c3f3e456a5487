//! Via (RFC 3261 §20.42, RFC 3581).

use std::net::IpAddr;

use nom::Parser;
use nom::character::complete::{char, multispace0, multispace1};
use nom::sequence::delimited;

use crate::syntax::{Params, Parsed, decimal, token};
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
    pub fn parse(text: &'a str) -> Option<Self> {
        let (hop, params) = Params::split(text);
        let (sent_by, transport) = sent_protocol(hop).ok()?;
        let (host, port) = host_port(sent_by)?;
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

fn sent_protocol(input: &str) -> Parsed<'_, &str> {
    let slash = || delimited(multispace0, char('/'), multispace0);
    delimited((token, slash(), token, slash()), token, multispace1).parse(input)
}
