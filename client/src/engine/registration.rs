//! The REGISTER of a log-on (TS 24.282 7.2.1, RFC 3261 §10.2).

use std::time::Instant;

use mcdata_bodies::content_type::MCDATA_INFO;
use mcdata_bodies::{McdataId, McdataInfo};
use mcdata_sip::{MAX_ROUTES, Message, Method, NameAddr, Request, Uri, random_token};
use rand::rngs::StdRng;

use super::logon::Lease;
use crate::{Authorisation, Config, LogOffCause, Refusal};

const INTERVAL_TOO_BRIEF: u16 = 423;

pub(super) struct Registration {
    pub(super) lease: Lease,
    pub(super) service_route: Vec<String>,
    call_id: String,
    cseq: u32,
    interval_secs: u32,
}

impl Registration {
    pub(super) fn new(now: Instant, config: &Config, rng: &mut StdRng) -> Self {
        Self {
            lease: Lease::new(now),
            service_route: Vec::new(),
            call_id: random_token(rng),
            cseq: 0,
            interval_secs: config.registration.as_secs().clamp(1, u32::MAX.into()) as u32,
        }
    }

    pub(super) fn request(
        &mut self,
        config: &Config,
        user: &McdataId,
        info: McdataInfo,
        is_removal: bool,
    ) -> Request {
        self.lease.due = None;
        self.cseq += 1;
        let expires = if is_removal { 0 } else { self.interval_secs };
        let request = Request::new(Method::Register, config.registrar.as_str(), user.as_str())
            .to(user.as_str())
            .call_id(&self.call_id)
            .cseq(self.cseq)
            .header("Supported", "path")
            .header("Expires", expires.to_string());
        match config.authorisation {
            Authorisation::Register => request.body(MCDATA_INFO, info.to_xml()),
            _ => request,
        }
    }

    /// The seconds granted, or `None` if the request is due again.
    pub(super) fn answered(
        &mut self,
        now: Instant,
        response: &Message,
        contact: &str,
    ) -> Result<Option<u32>, LogOffCause> {
        match (response.status(), response.seconds("Min-Expires")) {
            (Some(..300), _) => {
                let routes = response.list("Service-Route").take(MAX_ROUTES);
                let routes = routes.filter(|route| NameAddr::parse(route).is_some());
                self.service_route = routes.map(str::to_owned).collect();
                Ok(granted_secs(response, contact).or(Some(self.interval_secs)))
            }
            // One retry only: the minimum could rise for ever.
            (Some(INTERVAL_TOO_BRIEF), Some(least))
                if least > self.interval_secs && self.cseq == 1 =>
            {
                (self.interval_secs, self.lease.due) = (least, Some(now));
                Ok(None)
            }
            _ => Err(LogOffCause::Refused(Refusal::from_sip(response))),
        }
    }
}

/// The response lists every binding of the user; ours counts (§10.2.4).
fn granted_secs(response: &Message, contact: &str) -> Option<u32> {
    let ours = Uri::parse(contact).ok()?.canonical();
    let listed = response.contacts().find(|it| it.uri.canonical() == ours);
    listed.and_then(|it| it.expires()).or(response.expires())
}
