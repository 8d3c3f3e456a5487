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
use tokio::sync::{Semaphore, oneshot};
use tokio::time::{sleep, timeout};
use tracing_appender::non_blocking::ErrorCounter;

use super::mailbox::Address;
use super::metrics;
use super::reactor::{Post, Report};

/// Further connections wait in the listener's backlog.
const CONNECTIONS: usize = 64;
/// A connection carries one request, and has this long for it.
const REQUEST_TIME: Duration = Duration::from_secs(10);
/// A core that takes longer to answer is unhealthy.
const CORE_TIME: Duration = Duration::from_secs(5);
const HEAD_BYTES: usize = 16 << 10;
const ACCEPT_REST: Duration = Duration::from_millis(100);
const TEXT: &str = "text/plain; charset=utf-8";

#[derive(Clone)]
pub(super) struct Admin {
    pub(super) cores: Arc<[Address<Post>]>,
    pub(super) dropped_log_lines: ErrorCounter,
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
            match timeout(CORE_TIME, self.reports()).await.ok().flatten() {
                None => (
                    StatusCode::SERVICE_UNAVAILABLE,
                    TEXT,
                    "a core is not answering\n".into(),
                ),
                Some(reports) if path == "/metrics" => {
                    let dropped = self.dropped_log_lines.dropped_lines() as u64;
                    (
                        StatusCode::OK,
                        metrics::CONTENT_TYPE,
                        metrics::render(reports, dropped),
                    )
                }
                Some(_) => (StatusCode::OK, TEXT, "ok\n".into()),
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

    async fn reports(&self) -> Option<Vec<Report>> {
        let mut reports = Vec::new();
        for core in self.cores.iter() {
            let (sender, report) = oneshot::channel();
            let mut batch = vec![Post::Report(sender)];
            core.try_send(&mut batch);
            while !batch.is_empty() {
                sleep(Duration::from_millis(1)).await;
                core.try_send(&mut batch);
            }
            reports.push(report.await.ok()?);
        }
        Some(reports)
    }
}
