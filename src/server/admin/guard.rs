//! Who may ask. Loopback alone is no protection, since the operator's browser is on loopback and
//! sends requests for any site that it shows.

use std::net::IpAddr;

use hyper::StatusCode;
use hyper::header::{self, HeaderMap, HeaderValue};
use hyper::http::uri::Authority;
use subtle::ConstantTimeEq;

use super::answer::Refusal;
use crate::config::AdminToken;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    /// The probes and the page's files. A link on another site may lead to them.
    Open,
    Operator,
}

pub(super) fn admit(
    headers: &HeaderMap,
    access: Access,
    token: Option<&AdminToken>,
) -> Result<(), Refusal> {
    // A site that points its own name at 127.0.0.1 is the same origin to a browser. It has no token.
    if token.is_none() && !headers.get_all(header::HOST).iter().all(is_loopback) {
        let why = "without admin.token-file, the Host must be localhost or a loopback address";
        return Err(Refusal::new(StatusCode::FORBIDDEN, why));
    }
    if access == Access::Open {
        return Ok(());
    }
    if is_from_another_site(headers) {
        let why = "the request comes from another web site";
        return Err(Refusal::new(StatusCode::FORBIDDEN, why));
    }
    token.map_or(Ok(()), |token| authenticate(headers, token))
}

fn is_loopback(host: &HeaderValue) -> bool {
    Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
        let name = authority.host();
        let address = name.trim_matches(['[', ']']).parse::<IpAddr>();
        name.eq_ignore_ascii_case("localhost")
            || address.is_ok_and(|it| it.to_canonical().is_loopback())
    })
}

/// Scripts can set neither header. Another port of this host is `same-site`, and foreign.
fn is_from_another_site(headers: &HeaderMap) -> bool {
    let is_own = |origin: &HeaderValue| {
        // https is a proxy in front of us.
        let authority = [&b"http://"[..], b"https://"]
            .into_iter()
            .find_map(|scheme| origin.as_bytes().strip_prefix(scheme));
        (authority.zip(headers.get(header::HOST)))
            .is_some_and(|(authority, host)| authority.eq_ignore_ascii_case(host.as_bytes()))
    };
    let mut sites = headers.get_all("sec-fetch-site").iter();
    sites.any(|site| site != "same-origin" && site != "none")
        || !headers.get_all(header::ORIGIN).iter().all(is_own)
}

fn authenticate(headers: &HeaderMap, token: &AdminToken) -> Result<(), Refusal> {
    let borne = (headers.get(header::AUTHORIZATION))
        .and_then(|value| value.to_str().ok()?.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let Some((_, borne)) = borne else {
        let why = "the admin token is needed, as Authorization: Bearer";
        return Err(Refusal::unauthorised(why));
    };
    let is_right = borne.trim().as_bytes().ct_eq(token.expose().as_bytes());
    match bool::from(is_right) {
        true => Ok(()),
        false => Err(Refusal::unauthorised("the admin token is wrong")),
    }
}
