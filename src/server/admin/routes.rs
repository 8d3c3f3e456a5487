//! What each path does.

use std::time::Duration;

use hyper::body::Incoming;
use hyper::{Method, Request, StatusCode};
use serde::Deserialize;
use serde_json::json;

use super::answer::{self, Answer, Refusal, TEXT};
use super::guard::{self, Access};
use super::{input, page};
use crate::server::metrics;
use crate::server::operator::Operator;

const DEFAULT_TRACE_SECONDS: u64 = 600;
const MAX_TRACE_SECONDS: u64 = 86_400;

#[derive(Clone, Copy)]
enum Route {
    /// A media type and a text.
    Page((&'static str, &'static str)),
    Health,
    Ready,
    Metrics,
    Status,
    End,
    LogOff,
    Trace,
}

impl Route {
    fn of(method: &Method, path: &str) -> Result<Self, Refusal> {
        let route = match path {
            "/healthz" => Self::Health,
            "/readyz" => Self::Ready,
            "/metrics" => Self::Metrics,
            "/status" => Self::Status,
            "/end" => Self::End,
            "/log-off" => Self::LogOff,
            "/trace" => Self::Trace,
            _ => Self::Page(page::file(path).ok_or_else(|| {
                let why = "no such path; try /, /status, /metrics, /healthz or /readyz";
                Refusal::new(StatusCode::NOT_FOUND, why)
            })?),
        };
        let allowed = match route {
            Self::End | Self::LogOff | Self::Trace => "POST",
            _ => "GET, HEAD",
        };
        match allowed.split(", ").any(|it| it == method) {
            true => Ok(route),
            false => Err(Refusal::wrong_method(allowed)),
        }
    }

    fn access(self) -> Access {
        match self {
            Self::Page(_) | Self::Health | Self::Ready => Access::Open,
            _ => Access::Operator,
        }
    }
}

pub(super) async fn answer(
    operator: &Operator,
    request: Request<Incoming>,
) -> Result<Answer, Refusal> {
    let route = Route::of(request.method(), request.uri().path())?;
    let token = operator.admin_token();
    guard::admit(request.headers(), route.access(), token.as_ref())?;
    let (ok, unavailable) = (StatusCode::OK, StatusCode::SERVICE_UNAVAILABLE);
    Ok(match route {
        Route::Page((media_type, text)) => answer::with(ok, media_type, text),
        Route::Ready if operator.is_draining() => answer::with(unavailable, TEXT, "draining\n"),
        Route::Health | Route::Ready => match operator.health().await {
            Ok(()) => answer::with(ok, TEXT, "ok\n"),
            Err(error) => answer::with(unavailable, TEXT, format!("{error}\n")),
        },
        Route::Metrics => answer::with(ok, metrics::CONTENT_TYPE, operator.metrics().await?),
        Route::Status => {
            let query = request.uri().query().unwrap_or_default();
            let filter = input::filter(query, operator.domain())?;
            answer::json(ok, &operator.status(filter).await?)
        }
        Route::End => end(operator, input::body(request).await?).await?,
        Route::LogOff => log_off(operator, input::body(request).await?).await?,
        Route::Trace => trace(operator, input::body(request).await?).await?,
    })
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct End {
    communication: String,
    #[serde(default)]
    cut_off: bool,
}

async fn end(
    operator: &Operator,
    End {
        communication,
        cut_off,
    }: End,
) -> Result<Answer, Refusal> {
    if !operator.end(&communication, cut_off).await? {
        let why = format!("there is no communication {communication:?}");
        return Err(Refusal::new(StatusCode::NOT_FOUND, why));
    }
    let outcome = json!({ "communication": communication });
    Ok(answer::json(StatusCode::OK, &outcome))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LogOff {
    user: String,
}

async fn log_off(operator: &Operator, order: LogOff) -> Result<Answer, Refusal> {
    let user = input::user(&order.user, operator.domain())?;
    let clients = operator.log_off(user.clone()).await?;
    let outcome = json!({ "user": user.as_str(), "clients": clients });
    Ok(answer::json(StatusCode::OK, &outcome))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Trace {
    user: Option<String>,
    seconds: Option<u64>,
}

async fn trace(operator: &Operator, order: Trace) -> Result<Answer, Refusal> {
    let seconds = order.seconds.unwrap_or(DEFAULT_TRACE_SECONDS);
    if !(1..=MAX_TRACE_SECONDS).contains(&seconds) {
        let why = format!("a trace lasts from 1 to {MAX_TRACE_SECONDS} seconds");
        return Err(Refusal::bad_request(why));
    }
    let user = (order.user.map(|name| input::user(&name, operator.domain()))).transpose()?;
    let outcome = match &user {
        Some(user) => json!({ "user": user.as_str(), "seconds": seconds }),
        None => json!({ "user": null, "seconds": 0 }),
    };
    let time = Duration::from_secs(seconds);
    operator.trace(user.map(|user| (user, time))).await?;
    Ok(answer::json(StatusCode::OK, &outcome))
}
