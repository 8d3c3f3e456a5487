//! Who is calling. From and P-Preferred-Identity prove nothing: they only pick among the users
//! who have logged on over the same flow.

use std::net::SocketAddr;
use std::sync::Arc;

use mcdata_bodies::{ClientId, McdataId, PublicIdentity};
use mcdata_sip::{Flow, Message, Params, Transport, Uri};

use crate::bindings::{Binding, Source};
use crate::config::Config;
use crate::control::Context;
use crate::refusal::Refusal;

const DEFAULT_SIP_PORT: u16 = 5060;
pub(super) const REGISTRATION_TOKEN: &str = "+g.3gpp.registration-token";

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
    let client = Some(client);
    Ok(Source { flow, client })
}

pub(super) fn is_asserted(config: &Config, flow: Flow, message: &Message) -> bool {
    config.trusts(flow.remote.ip()) && message.header("P-Asserted-Identity").is_some()
}

/// The source of a request from the SIP core, which came over `flow`.
pub(super) fn core_source(config: &Config, flow: Flow) -> Source {
    Source {
        flow: config.next_hop.unwrap_or(flow),
        client: None,
    }
}

/// The identities that a request gives for its sender, and where it comes from.
pub(super) fn claim(
    config: &Config,
    flow: Flow,
    message: &Message,
) -> Result<(Vec<PublicIdentity>, Source), &'static str> {
    let (header, source) = if is_asserted(config, flow, message) {
        ("P-Asserted-Identity", core_source(config, flow))
    } else if message.header("P-Preferred-Identity").is_some() {
        ("P-Preferred-Identity", source(config, flow, message)?)
    } else {
        let from = message.from().uri.as_str().parse();
        return Ok((from.into_iter().collect(), source(config, flow, message)?));
    };
    // At most a SIP and a tel URI count (RFC 5876 section 4.5).
    let names = message.name_addrs(header).take(2);
    Ok((
        names
            .filter_map(|name| name.uri.as_str().parse().ok())
            .collect(),
        source,
    ))
}

/// The clients that a request may be from, the likeliest first. Never empty.
pub(super) struct Callers(pub(super) Vec<Arc<Binding>>);

impl Callers {
    /// TS 24.282 clause 24.3.2.2.1 steps 2 and 3.
    pub(super) fn of(cx: &Context, flow: Flow, message: &Message) -> Result<Self, Refusal> {
        let (claimed, source) =
            claim(&cx.config, flow, message).map_err(|why| Refusal::USER_UNKNOWN.because(why))?;
        let table = cx.bindings.read();
        let mut clients: Vec<_> = (claimed.iter())
            .flat_map(|identity| table.of_identity(identity, cx.now))
            .filter(|binding| source.is_core() || binding.source.is(&source))
            .cloned()
            .collect();
        // The SIP core names the UE in Feature-Caps (TS 24.229 clause 7.9A.8).
        let token = (message.list("Feature-Caps").filter(|_| source.is_core()))
            .find_map(|value| Params::split(value).1.get(REGISTRATION_TOKEN));
        clients.sort_by_key(|it| {
            let is_named = token.is_some() && it.registration_token.as_deref() == token;
            (!is_named, !it.source.is_core())
        });
        Refusal::USER_UNKNOWN.when(clients.is_empty())?;
        Ok(Self(clients))
    }

    pub(super) fn user(&self) -> &McdataId {
        &self.0[0].user
    }

    pub(super) fn likeliest(&self) -> &Arc<Binding> {
        &self.0[0]
    }

    pub(super) fn named(&self, client: &ClientId) -> Option<&Arc<Binding>> {
        self.0.iter().find(|it| it.client_id == *client)
    }

    /// The one that `mcdata-client-id` names. Behind the SIP core no flow tells a user's clients
    /// apart, so one that has yet to log on must not be taken for another. Nor may one of the users
    /// at a gateway UE pass for another by naming none.
    pub(super) fn pick(&self, client: Option<&ClientId>) -> Result<&Arc<Binding>, Refusal> {
        match client.map(|client| self.named(client)) {
            Some(Some(named)) => Ok(named),
            Some(None) if self.likeliest().source.is_core() => {
                Err(Refusal::USER_UNKNOWN.because("that client is not logged on"))
            }
            _ if self.0.iter().any(|it| it.user != *self.user()) => {
                Err(Refusal::USER_UNKNOWN
                    .because("users share the identity, and no client is named"))
            }
            _ => Ok(self.likeliest()),
        }
    }
}

/// The host may be any of ours: a client without DNS writes an address there.
pub(super) fn check_psi(config: &Config, message: &Message) -> Result<(), Refusal> {
    let psi = Uri::parse(config.psi.as_str()).ok();
    let is_psi =
        (message.request_uri().zip(psi)).is_some_and(|(uri, psi)| uri.user() == psi.user());
    Refusal::NO_CONTROLLING_FUNCTION
        .because("the Request-URI is not the PSI")
        .when(!is_psi)
}
