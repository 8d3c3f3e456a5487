//! Who is calling. From and P-Preferred-Identity prove nothing: they only pick among the users
//! who have logged on over the same flow.

use std::net::SocketAddr;
use std::sync::Arc;

use mcdata_bodies::PublicIdentity;
use mcdata_sip::{Flow, Message, Transport};

use crate::bindings::{Binding, Source};
use crate::config::Config;
use crate::control::Context;
use crate::refusal::Refusal;

const DEFAULT_SIP_PORT: u16 = 5060;

/// Follows the Via headers down for as long as each hop is trusted to have recorded the next.
/// Fails with the reason why the request's origin cannot carry a direct binding.
pub(super) fn source(
    config: &Config,
    flow: Flow,
    message: &Message,
) -> Result<Source, &'static str> {
    let check_spoofable = |udp: bool, from: SocketAddr| match udp && !config.udp_log_on {
        true if !from.ip().to_canonical().is_loopback() => {
            Err("UDP from beyond loopback needs sip.udp-log-on")
        }
        _ => Ok(()),
    };
    let mut client = flow.remote;
    check_spoofable(flow.transport == Transport::Udp, client)?;
    for via in message.vias().skip(1) {
        if !config.trusts(client.ip()) {
            return Err("it came through a proxy that is not in sip.trusted");
        }
        let via = via.ok_or("a Via is malformed")?;
        let address = via
            .received()
            .or(via.ip())
            .ok_or("the proxy recorded no address")?;
        client = SocketAddr::new(
            address,
            via.rport().or(via.port).unwrap_or(DEFAULT_SIP_PORT),
        );
        check_spoofable(via.transport.eq_ignore_ascii_case("UDP"), client)?;
    }
    Ok(Source { flow, client })
}

/// The caller's binding (TS 24.282 clause 24.3.2.2.1 steps 2 and 3).
pub(super) fn caller(cx: &Context, flow: Flow, message: &Message) -> Result<Arc<Binding>, Refusal> {
    let named_in = |header| -> Vec<PublicIdentity> {
        // At most a SIP and a tel URI count (RFC 5876 section 4.5).
        message
            .name_addrs(header)
            .take(2)
            .filter_map(|name| name.uri.as_str().parse().ok())
            .collect()
    };
    let asserted =
        cx.config.trusts(flow.remote.ip()) && message.header("P-Asserted-Identity").is_some();
    let (claimed, source) = if asserted {
        (named_in("P-Asserted-Identity"), None)
    } else {
        let source =
            source(&cx.config, flow, message).map_err(|why| Refusal::USER_UNKNOWN.because(why))?;
        let preferred = message.header("P-Preferred-Identity").is_some();
        (
            named_in(if preferred {
                "P-Preferred-Identity"
            } else {
                "From"
            }),
            Some(source),
        )
    };
    let table = cx.bindings.read();
    let mut bindings = claimed
        .iter()
        .flat_map(|identity| table.of_identity(identity, cx.now));
    let found = bindings.find(|binding| source.is_none_or(|source| binding.source == source));
    found.cloned().ok_or(Refusal::USER_UNKNOWN)
}
