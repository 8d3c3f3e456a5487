//! The checks of RFC 3261 §8.2 that need no state, and what we say about our capabilities.

use super::Config;
use crate::dialog::MAX_ROUTES;
use crate::header::NameAddr;
use crate::message::{Message, ParseError};
use crate::method::Method;
use crate::syntax::{Params, delta_seconds};
use crate::uri::Scheme;
use crate::writer::{Content, Response};
use crate::{sdp, session_timer};

const BUILT_IN_METHODS: [Method; 6] = [
    Method::Invite,
    Method::Ack,
    Method::Cancel,
    Method::Bye,
    Method::Update,
    Method::Options,
];

/// Checks the grammar of the headers that we or the application act on, beyond those that every
/// message needs.
pub(super) fn check_grammar(request: &Message) -> Result<(), ParseError> {
    let require = |is_sound: bool, name| is_sound.then_some(()).ok_or(ParseError::Malformed(name));
    let is_address = |value| NameAddr::parse(value).is_some();
    let is_register = request.method() == Method::Register;
    require(
        request
            .list("Contact")
            .all(|value| is_address(value) || (is_register && value == "*")),
        "Contact",
    )?;
    require(
        request
            .list("Record-Route")
            .enumerate()
            .all(|(i, route)| i < MAX_ROUTES && is_address(route)),
        "Record-Route",
    )?;
    for name in ["Session-Expires", "Min-SE"] {
        require(
            request
                .headers(name)
                .all(|value| delta_seconds(Params::split(value).0).is_some()),
            name,
        )?;
    }
    // An address-of-record must be something that can be called (RFC 3261 §10.2).
    require(
        !is_register || request.to().uri.scheme() != Scheme::Other,
        "To",
    )?;
    if !request.body().is_empty() {
        request
            .header("Content-Type")
            .ok_or(ParseError::Missing("Content-Type"))?;
        require(request.content_type().is_some(), "Content-Type")?;
    }
    Ok(())
}

impl Config {
    /// The refusal that a request earns whatever our state, in the order of RFC 3261 §8.2.
    pub(super) fn refusal(&self, request: &Message) -> Option<Response> {
        (self.refuse_method(request.method()))
            .or_else(|| refuse_scheme(request))
            .or_else(|| self.refuse_extensions(request))
            .or_else(|| self.refuse_body(request))
            .or_else(|| refuse_accept(request))
    }

    /// The answer to OPTIONS (RFC 3261 §11.2).
    pub(super) fn capabilities(&self) -> Response {
        let mut response = Response::ok().header("Accept", self.accepted_types.join(", "));
        self.advertise(&mut response.content);
        response
    }

    /// Adds Allow and Supported.
    pub(super) fn advertise(&self, content: &mut Content) {
        content.extend_list("Allow", self.methods().map(Method::as_str));
        content.extend_list("Supported", self.option_tags());
    }

    pub(super) fn methods(&self) -> impl Iterator<Item = Method> {
        let is_extra =
            |method: &Method| *method != Method::Unknown && !BUILT_IN_METHODS.contains(method);
        BUILT_IN_METHODS
            .into_iter()
            .chain(self.allowed_methods.iter().copied().filter(is_extra))
    }

    fn option_tags(&self) -> impl Iterator<Item = &str> {
        let others = self
            .supported
            .iter()
            .map(String::as_str)
            .filter(|&tag| tag != session_timer::OPTION_TAG);
        [session_timer::OPTION_TAG].into_iter().chain(others)
    }

    fn refuse_method(&self, method: Method) -> Option<Response> {
        if self.methods().any(|allowed| allowed == method) {
            return None;
        }
        let mut response = Response::new(if method == Method::Unknown { 501 } else { 405 });
        response
            .content
            .extend_list("Allow", self.methods().map(Method::as_str));
        Some(response)
    }

    fn refuse_extensions(&self, request: &Message) -> Option<Response> {
        let is_unknown = |tag: &&str| {
            !self
                .option_tags()
                .any(|known| known.eq_ignore_ascii_case(tag))
        };
        let unknown: Vec<&str> = request.list("Require").filter(is_unknown).collect();
        (!unknown.is_empty()).then(|| Response::new(420).header("Unsupported", unknown.join(", ")))
    }

    fn refuse_body(&self, request: &Message) -> Option<Response> {
        let media_type = request
            .content_type()
            .filter(|_| !request.body().is_empty())?;
        let disposition = request.header("Content-Disposition").unwrap_or_default();
        if Params::split(disposition)
            .1
            .get("handling")
            .is_some_and(|handling| handling.eq_ignore_ascii_case("optional"))
        {
            return None;
        }
        if !request
            .list("Content-Encoding")
            .all(|coding| coding.eq_ignore_ascii_case("identity"))
        {
            return Some(Response::new(415).header("Accept-Encoding", "identity"));
        }
        let is_accepted = self
            .accepted_types
            .iter()
            .any(|range| media_type.matches(range));
        (!is_accepted).then(|| Response::new(415).header("Accept", self.accepted_types.join(", ")))
    }
}

fn refuse_scheme(request: &Message) -> Option<Response> {
    (request.request_uri()?.scheme() == Scheme::Other).then(|| Response::new(416))
}

/// The 2xx to an INVITE always holds SDP, alone or as a part.
fn refuse_accept(request: &Message) -> Option<Response> {
    let is_refused = request.method() == Method::Invite
        && !request.accepts(sdp::CONTENT_TYPE)
        && !request.accepts("multipart/mixed");
    is_refused.then(|| Response::new(406))
}
