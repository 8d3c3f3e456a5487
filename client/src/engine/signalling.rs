//! What both ends of a set-up write and read: feature tags and SDP.

use std::net::SocketAddr;

use mcdata_bodies::content_type::{FILE, MULTIPART_MIXED, PAYLOAD, SIGNALLING};
use mcdata_bodies::{MCDATA_ICSI, McdataId, McdataInfo, Service};
use mcdata_msrp::{Path, SessionId};
use mcdata_sip::sdp::{self, Address, Direction, MsrpMedia, Origin, SessionDescription, Setup};
use mcdata_sip::{FeatureTags, Message};
use rand::RngExt;

use super::Engine;
use crate::EndCause;

/// TS 24.282 7.2.1, steps 1 to 3.
pub(super) fn register_tags() -> String {
    let [sds, fd] = [Service::Sds, Service::Fd];
    let icsis = FeatureTags::icsi_ref(&[MCDATA_ICSI, sds.icsi(), fd.icsi()]);
    format!(";{};{};{icsis}", sds.feature_tag(), fd.feature_tag())
}

/// The SDP and the mcdata-info of a message, each if it is there and can be read.
pub(super) fn read_bodies(message: &Message) -> (Option<SessionDescription>, McdataInfo) {
    let Ok(parts) = message.parts() else {
        return Default::default();
    };
    let sdp = parts
        .find(sdp::CONTENT_TYPE)
        .and_then(|part| SessionDescription::parse(part.body()).ok());
    let info = McdataInfo::find_part(&parts).and_then(|part| McdataInfo::parse(part.body()).ok());
    (sdp, info.unwrap_or_default())
}

/// The server's end of an MSRP session.
pub(super) struct Remote {
    pub(super) path: Path,
    pub(super) address: SocketAddr,
}

impl Engine {
    pub(super) fn contact(&self, user: &McdataId, service: Service) -> String {
        format!("<{}>{}", self.contact_uri(user), service.contact_params())
    }

    pub(super) fn new_path(&mut self) -> Path {
        let (host, session) = (
            self.flow.local.ip().to_string(),
            SessionId::random(&mut self.rng),
        );
        Path::local(&host, Setup::DISCARD_PORT, session).expect("an IP address is a valid host")
    }

    pub(super) fn new_origin(&mut self) -> Origin {
        Origin::new(self.rng.random(), self.flow.local.ip().into())
    }

    /// We never listen, so we say `active` and give the discard port (RFC 6135 §4.2).
    pub(super) fn media(&self, path: &Path, service: Service, direction: Direction) -> MsrpMedia {
        // TS 24.282 lists neither the file's type nor multipart/mixed, which TS 24.582 sends.
        let types: &[&str] = match service {
            Service::Sds => &[SIGNALLING, PAYLOAD, MULTIPART_MIXED],
            Service::Fd => &[SIGNALLING, FILE],
        };
        let address = self.flow.local.ip().into();
        let mut media = MsrpMedia::new(address, Setup::DISCARD_PORT, path.as_str(), types);
        (media.direction, media.setup) = (direction, Some(Setup::Active));
        media
    }

    /// Where to connect: the first URI of the path, or under CEMA the c and m lines (RFC 6714 §4).
    pub(super) fn remote(&self, media: &MsrpMedia) -> Result<Remote, EndCause> {
        let unusable = EndCause::Protocol("the server's MSRP path is not plain TCP with a port");
        let path = Path::parse(&media.path).map_err(|_| unusable.clone())?;
        let hop = path.next_hop();
        let port = hop
            .port()
            .filter(|_| hop.is_plain_tcp() && !media.tls)
            .ok_or(unusable)?;
        let (host, port) = match media.cema {
            true => (media.address.clone(), media.port),
            false => (Address::from_host(hop.host()), port),
        };
        let mut address = self.config.server;
        address.set_port(port);
        match host {
            Address::Ip(ip) if ip.to_canonical() != address.ip().to_canonical() => {
                address = SocketAddr::new(ip, port);
                if !self.config.msrp_hosts.contains(&ip.to_canonical()) {
                    return Err(EndCause::ForeignAddress(address));
                }
            }
            _ => {}
        }
        Ok(Remote { path, address })
    }
}
