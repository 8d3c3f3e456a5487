//! What both ends of a set-up write and read: feature tags and SDP.

use std::net::SocketAddr;

use mcdata_bodies::content_type::{FILE, MULTIPART_MIXED, PAYLOAD, RESOURCE_LISTS, SIGNALLING};
use mcdata_bodies::{MCDATA_ICSI, McdataId, McdataInfo, Service};
use mcdata_msrp::{Path, SessionId};
use mcdata_sip::mime::Multipart;
use mcdata_sip::sdp::{
    self, Address, Direction, MsrpMedia, Origin, Role, SessionDescription, Setup,
};
use mcdata_sip::{FeatureTags, Message, Method, Request};
use rand::RngExt;

use super::Engine;
use crate::EndCause;

/// The Expires of a publication or subscription that is to last (TS 24.282 7.2.1A, 8.2).
pub(super) const FOR_EVER: &str = "4294967295";
pub(super) const RECIPIENT_LIST: (&str, &str) = ("Content-Disposition", "recipient-list");

pub(super) fn with_list<'a>(body: Multipart<'a>, list: &'a str) -> Multipart<'a> {
    body.part_with_headers(RESOURCE_LISTS, &[RECIPIENT_LIST], list.as_bytes())
}

/// TS 24.282 24.2.2.2.1, steps 6, 7 and 12.
pub(super) fn refer_tags(service: Service) -> String {
    let icsis = FeatureTags::icsi_ref(&[MCDATA_ICSI, service.icsi()]);
    format!(";+g.3gpp.mcdata;{};{icsis}", service.feature_tag())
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

    /// TS 24.282 7.2.1, steps 1 to 3. The instance tells a user's clients apart (RFC 5626 §4.1).
    pub(super) fn log_on_contact(&self, user: &McdataId) -> String {
        let services = (Service::ALL.into_iter())
            .filter(|it| *it != Service::Ipconn || self.config.accepts_tunnels);
        let (tags, icsis): (Vec<_>, Vec<_>) =
            services.map(|it| (it.feature_tag(), it.icsi())).unzip();
        let icsis = FeatureTags::icsi_ref(&[&[MCDATA_ICSI], &icsis[..]].concat());
        let (uri, tags, client) = (self.contact_uri(user), tags.join(";"), &self.client_id);
        format!("<{uri}>;{tags};{icsis};+sip.instance=\"<{client}>\"")
    }

    /// What every mcdata-info of ours holds.
    pub(super) fn info(&self) -> McdataInfo {
        McdataInfo {
            client_id: Some(self.client_id.clone()),
            ..McdataInfo::default()
        }
    }

    /// A request to MCData as a whole, and not to SDS or FD.
    pub(super) fn plain_request(&self, method: Method, uri: &str, user: &McdataId) -> Request {
        let icsi = FeatureTags::icsi_ref(&[MCDATA_ICSI]);
        self.new_request(method, uri, user)
            .header("Accept-Contact", format!("*;{icsi};require;explicit"))
            .header("P-Preferred-Service", MCDATA_ICSI)
    }

    /// Which of our users a request is for.
    pub(super) fn addressee(&self, request: &Message, info: &McdataInfo) -> Option<McdataId> {
        let named = [
            info.request_uri.clone().map(McdataId::from),
            request.to().uri.as_str().parse().ok(),
        ];
        named.into_iter().flatten().find(|user| self.has_user(user))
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
            Service::Ipconn => &[],
        };
        let address = self.flow.local.ip().into();
        let mut media = MsrpMedia::new(address, Setup::DISCARD_PORT, path.as_str(), types);
        (media.direction, media.setup) = (direction, Some(Setup::Active));
        media
    }

    /// Where the 200 to our INVITE has us connect.
    pub(super) fn answered_remote(&self, response: &Message) -> Result<Remote, EndCause> {
        let answer = read_bodies(response).0;
        let usable = answer
            .as_ref()
            .and_then(SessionDescription::msrp)
            .filter(|media| {
                Setup::offerer_role(Some(Setup::Active), media.setup) == Some(Role::Active)
                    && media.direction.receives()
            });
        let unusable =
            EndCause::Protocol("the server's answer has no MSRP session that we can send on");
        self.remote(usable.ok_or(unusable)?)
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
        let address = self.permitted(&host, port)?;
        Ok(Remote { path, address })
    }

    /// An address in the server's SDP, if we may send there.
    pub(super) fn permitted(&self, host: &Address, port: u16) -> Result<SocketAddr, EndCause> {
        let mut address = self.config.server;
        address.set_port(port);
        match *host {
            Address::Ip(ip) if ip.to_canonical() != address.ip().to_canonical() => {
                address = SocketAddr::new(ip, port);
                if !self.config.msrp_hosts.contains(&ip.to_canonical()) {
                    return Err(EndCause::ForeignAddress(address));
                }
            }
            _ => {}
        }
        Ok(address)
    }
}
