//! Typed access to the headers that are decoded only when asked for.

use super::Message;
use crate::header::{FeatureTags, NameAddr, Reason, SessionExpires, Via, Warning};
use crate::method::Method;
use crate::mime::{self, MediaType, MimeError, Parts};
use crate::syntax::{Params, delta_seconds, list_items};

impl<B: AsRef<[u8]>> Message<B> {
    /// The items of a list header, whether on one line or several (RFC 3261 §7.3.1). Not for the
    /// authentication headers or Date, whose commas separate nothing.
    pub fn list<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.headers(name).flat_map(list_items)
    }

    /// Every Via hop from the top. A malformed hop is `None`, so that it still counts as one.
    pub fn vias(&self) -> impl Iterator<Item = Option<Via<'_>>> {
        self.list("Via").map(Via::parse)
    }

    /// The well-formed addresses in a header such as Route or P-Asserted-Identity.
    pub fn name_addrs<'a>(&'a self, name: &str) -> impl Iterator<Item = NameAddr<'a>> {
        self.list(name).filter_map(NameAddr::parse)
    }

    /// The contacts, leaving out `*`.
    pub fn contacts(&self) -> impl Iterator<Item = NameAddr<'_>> {
        self.name_addrs("Contact")
    }

    /// Whether Contact is `*`, which asks a registrar to remove every binding.
    pub fn has_wildcard_contact(&self) -> bool {
        self.list("Contact").any(|contact| contact == "*")
    }

    /// The feature tags of each Accept-Contact value.
    pub fn accept_contacts(&self) -> impl Iterator<Item = FeatureTags<'_>> {
        self.list("Accept-Contact")
            .map(|value| Params::split(value).1.into())
    }

    /// Expires in seconds, saturating.
    pub fn expires(&self) -> Option<u32> {
        self.seconds("Expires")
    }

    /// A header that holds seconds, such as Min-SE, Min-Expires or Retry-After, saturating.
    pub fn seconds(&self, name: &str) -> Option<u32> {
        delta_seconds(self.header(name)?.split([';', '(']).next()?.trim_ascii())
    }

    /// Session-Expires.
    pub fn session_expires(&self) -> Option<SessionExpires> {
        SessionExpires::parse(self.header("Session-Expires")?)
    }

    /// The first well-formed Reason.
    pub fn reason(&self) -> Option<Reason> {
        self.list("Reason").find_map(Reason::parse)
    }

    /// The well-formed warnings.
    pub fn warnings(&self) -> impl Iterator<Item = Warning<'_>> {
        self.list("Warning").filter_map(Warning::parse)
    }

    /// Whether Require lists the option tag.
    pub fn requires(&self, option: &str) -> bool {
        self.list("Require")
            .any(|tag| tag.eq_ignore_ascii_case(option))
    }

    /// Whether Supported or Require lists the option tag.
    pub fn supports(&self, option: &str) -> bool {
        self.list("Supported")
            .any(|tag| tag.eq_ignore_ascii_case(option))
            || self.requires(option)
    }

    /// Whether Allow lists the method.
    pub fn allows(&self, method: Method) -> bool {
        self.list("Allow").any(|name| name == method.as_str())
    }

    /// Whether Accept admits `type/subtype`. No header admits only SDP (RFC 3261 §20.1).
    pub fn accepts(&self, media_type: &str) -> bool {
        let Ok(media_type) = MediaType::parse(media_type) else {
            return false;
        };
        if self.header("Accept").is_none() {
            return media_type.is(crate::sdp::CONTENT_TYPE);
        }
        let is_refused =
            |range| Params::split(range).1.get("q").and_then(|q| q.parse().ok()) == Some(0.0_f32);
        self.list("Accept")
            .any(|range| media_type.matches(range) && !is_refused(range))
    }

    /// Content-Type, if it is present and well formed.
    pub fn content_type(&self) -> Option<MediaType<'_>> {
        MediaType::parse(self.header("Content-Type")?).ok()
    }

    /// The leaf parts of the body; none if it is empty.
    pub fn parts(&self) -> Result<Parts<'_>, MimeError> {
        match self.body() {
            [] => Ok(Parts::default()),
            body => mime::parts(self.header("Content-Type").unwrap_or_default(), body),
        }
    }
}
