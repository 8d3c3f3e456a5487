//! The admin listener: `/healthz`, `/readyz` and `/metrics`. Each asks the cores through their
//! mailboxes, so the cores publish nothing in between and an answer proves that they are turning.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode, header};
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::metrics;
use super::operator::Operator;

/// Further connections wait in the listener's backlog.
const CONNECTIONS: usize = 64;
/// A connection carries one request, and has this long for it.
const REQUEST_TIME: Duration = Duration::from_secs(10);
const HEAD_BYTES: usize = 16 << 10;
const ACCEPT_REST: Duration = Duration::from_millis(100);
const TEXT: &str = "text/plain; charset=utf-8";

#[derive(Clone)]
pub(super) struct Admin {
    pub(super) operator: Operator,
}

impl Admin {
    pub(super) async fn serve(self, listener: TcpListener) {
        let room = Arc::new(Semaphore::new(CONNECTIONS));
        while let Ok(permit) = room.clone().acquire_owned().await {
            let Ok((stream, _)) = listener.accept().await else {
                sleep(ACCEPT_REST).await;
                continue;
            };
            let admin = self.clone();
            tokio::spawn(async move {
                let service = service_fn(|request| admin.respond(request));
                let mut http = http1::Builder::new();
                let connection = http
                    .keep_alive(false)
                    .half_close(true)
                    .max_buf_size(HEAD_BYTES);
                let _ = timeout(
                    REQUEST_TIME,
                    connection.serve_connection(TokioIo::new(stream), service),
                )
                .await;
                drop(permit);
            });
        }
    }

    async fn respond<B>(&self, request: Request<B>) -> Result<Response<Full<Bytes>>, Infallible> {
        let path = request.uri().path();
        let (status, content_type, body) = if !["/healthz", "/readyz", "/metrics"].contains(&path) {
            (
                StatusCode::NOT_FOUND,
                TEXT,
                "try /healthz, /readyz or /metrics\n".into(),
            )
        } else if ![Method::GET, Method::HEAD].contains(request.method()) {
            (StatusCode::METHOD_NOT_ALLOWED, TEXT, "use GET\n".into())
        } else {
            let answer = match path {
                "/metrics" => (self.operator.metrics().await).map(|it| (metrics::CONTENT_TYPE, it)),
                _ => (self.operator.health().await).map(|()| (TEXT, "ok\n".into())),
            };
            match answer {
                _ if path == "/readyz" && self.operator.is_draining() => {
                    (StatusCode::SERVICE_UNAVAILABLE, TEXT, "draining\n".into())
                }
                Ok((kind, body)) => (StatusCode::OK, kind, body),
                Err(error) => (StatusCode::SERVICE_UNAVAILABLE, TEXT, format!("{error}\n")),
            }
        };
        let mut response = Response::new(Full::from(body));
        *response.status_mut() = status;
        response.headers_mut().insert(
            header::CONTENT_TYPE,
            header::HeaderValue::from_static(content_type),
        );
        Ok(response)
    }
}
