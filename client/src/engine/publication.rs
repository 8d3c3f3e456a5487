//! The PUBLISH of service settings, which may also carry the token (TS 24.282 7.2.2, 7.2.3,
//! RFC 3903 §4).

use std::time::Instant;

use mcdata_bodies::content_type::{MCDATA_INFO, POC_SETTINGS};
use mcdata_bodies::{McdataId, McdataInfo, PocSettings};
use mcdata_sip::mime::Multipart;
use mcdata_sip::{Message, Request};

use super::logon::Lease;
use super::signalling::FOR_EVER;
use crate::{Config, LogOffCause, Refusal};

const UNKNOWN_TAG: u16 = 412;

pub(super) struct Publication {
    pub(super) lease: Lease,
    has_token: bool,
    etag: Option<String>,
    /// Whether the next request must have a body, which a mere refresh has not.
    is_changed: bool,
}

impl Publication {
    pub(super) fn new(now: Instant, has_token: bool) -> Self {
        Self {
            lease: Lease::new(now),
            has_token,
            etag: None,
            is_changed: true,
        }
    }

    pub(super) fn change(&mut self, now: Instant) {
        (self.is_changed, self.lease.due) = (true, Some(now));
    }

    /// Whether logging off takes its removal.
    pub(super) fn authorises(&self) -> bool {
        self.has_token && self.etag.is_some()
    }

    /// Whether the next request that is no removal has the token.
    pub(super) fn sends_token(&self) -> bool {
        self.has_token && (self.is_changed || self.etag.is_none())
    }

    pub(super) fn request(
        &mut self,
        publish: Request,
        config: &Config,
        user: &McdataId,
        mut info: McdataInfo,
        is_removal: bool,
    ) -> Request {
        self.lease.due = None;
        let mut request = publish
            .header("Event", "poc-settings")
            .header("Expires", if is_removal { "0" } else { FOR_EVER });
        if let Some(etag) = &self.etag {
            request = request.header("SIP-If-Match", etag);
            if is_removal || !std::mem::take(&mut self.is_changed) {
                return request;
            }
        }
        self.is_changed = false;
        if !self.has_token {
            (info.access_token, info.request_uri) = (None, Some(user.clone().into()));
        }
        let settings = PocSettings {
            client: info.client_id.clone(),
            profile_index: config.profile,
        };
        let (content_type, body) = Multipart::mixed()
            .part(MCDATA_INFO, info.to_xml().as_bytes())
            .part(POC_SETTINGS, settings.to_xml().as_bytes())
            .finish();
        request.body(&content_type, body)
    }

    /// The seconds granted, or `None` if the request is due again.
    pub(super) fn answered(
        &mut self,
        now: Instant,
        response: &Message,
        is_removal: bool,
    ) -> Result<Option<u32>, LogOffCause> {
        match response.status() {
            Some(..300) => {
                self.etag = response
                    .header("SIP-ETag")
                    .filter(|_| !is_removal)
                    .map(str::to_owned);
                Ok(response.expires().or(Some(u32::MAX)))
            }
            // RFC 3903 §5: start afresh. A request without a tag cannot earn this again.
            Some(UNKNOWN_TAG) if self.etag.take().is_some() => {
                self.change(now);
                Ok(None)
            }
            _ => Err(LogOffCause::Refused(Refusal::from_sip(response))),
        }
    }
}
