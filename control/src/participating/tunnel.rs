//! The SDP of a leg of IP connectivity (TS 24.282 clauses 20.2.0a and 20.2.0b). Our end is the relay:
//! UDP on the address and port of the core's MSRP listener.

use mcdata_sip::sdp::{Address, GreMedia, SessionDescription};

use super::negotiate::Local;
use crate::call::Peer;
use crate::control::Context;
use crate::refusal::Refusal;

impl Local {
    pub(super) fn relay(&self) -> GreMedia {
        let (address, port) = self.endpoint();
        GreMedia::new(address, port)
    }

    /// The peer's end, which must be somewhere that we may send to.
    pub(super) fn accept_peer(
        &self,
        cx: &Context,
        description: &SessionDescription,
    ) -> Result<Peer, Refusal> {
        let media = description
            .gre()
            .ok_or(Refusal::not_acceptable("no MCDATA stream over UDP"))?;
        let Address::Ip(address) = media.address else {
            return Err(Refusal::not_acceptable(
                "a tunnel ends at an IP address, not a name",
            ));
        };
        let listener = usize::from(self.listener);
        let ours = cx.config.msrp_listeners[cx.core.index()][listener];
        let at = |port| {
            (self.choose(cx, &[address], port).ok())
                .filter(|it| it.is_ipv4() == ours.is_ipv4())
                .ok_or(Refusal::not_acceptable(
                    "the server may not relay to that address",
                ))
        };
        Ok(Peer {
            listener,
            source: at(media.source_port)?,
            destination: at(media.port)?,
        })
    }
}
