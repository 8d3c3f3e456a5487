//! Reads a request's query or its JSON body.

use std::time::Duration;

use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::Incoming;
use hyper::{Request, StatusCode, header};
use mcdata_bodies::McdataId;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use super::answer::{JSON, Refusal};
use crate::config::{Host, user_id};
use crate::server::operator::Filter;

const BODY_BYTES: usize = 4 << 10;
const BODY_TIME: Duration = Duration::from_secs(4);

pub(super) fn user(name: &str, domain: &Host) -> Result<McdataId, Refusal> {
    user_id(name, domain).map_err(|error| Refusal::bad_request(format!("{error:#}")))
}

/// An empty value is no filter.
pub(super) fn filter(query: &str, domain: &Host) -> Result<Filter, Refusal> {
    let mut filter = Filter::default();
    for (name, value) in form_urlencoded::parse(query.as_bytes()) {
        let value = Some(value).filter(|it| !it.is_empty());
        match &*name {
            "user" => filter.user = value.map(|it| user(&it, domain)).transpose()?,
            "communication" => filter.communication = value.map(String::from),
            _ => {
                let why = "the only parameters are user and communication";
                return Err(Refusal::bad_request(why));
            }
        }
    }
    Ok(filter)
}

pub(super) async fn body<T: DeserializeOwned>(request: Request<Incoming>) -> Result<T, Refusal> {
    // A browser sends this type to another origin only after a preflight, which we never grant.
    let is_json = (request.headers().get(header::CONTENT_TYPE))
        .and_then(|value| value.to_str().ok()?.split(';').next())
        .is_some_and(|media_type| media_type.trim().eq_ignore_ascii_case(JSON));
    if !is_json {
        let why = format!("the Content-Type must be {JSON}");
        return Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, why));
    }
    let reading = Limited::new(request.into_body(), BODY_BYTES).collect();
    match timeout(BODY_TIME, reading).await {
        Ok(Ok(body)) => serde_json::from_slice(&body.to_bytes())
            .map_err(|error| Refusal::bad_request(format!("the body is wrong: {error}"))),
        Ok(Err(error)) if error.is::<LengthLimitError>() => {
            let why = format!("the body has more than {BODY_BYTES} bytes");
            Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, why))
        }
        Ok(Err(error)) => Err(Refusal::bad_request(format!("the body is broken: {error}"))),
        Err(_) => {
            let why = format!("the body did not arrive within {BODY_TIME:?}");
            Err(Refusal::new(StatusCode::REQUEST_TIMEOUT, why))
        }
    }
}
