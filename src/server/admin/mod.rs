//! The admin listener: the status page, the probes, the metrics and the operator's actions.

mod answer;
mod guard;
mod input;
mod page;
mod routes;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tracing::info;

use self::answer::Answer;
use super::operator::Operator;

/// Further connections wait in the listener's backlog.
const CONNECTIONS: usize = 64;
/// A connection carries one request, and has this long for it.
const REQUEST_TIME: Duration = Duration::from_secs(10);
const HEAD_BYTES: usize = 16 << 10;
const ACCEPT_REST: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub(super) struct Admin {
    pub(super) operator: Operator,
}

impl Admin {
    pub(super) async fn serve(self, listener: TcpListener) {
        let room = Arc::new(Semaphore::new(CONNECTIONS));
        while let Ok(permit) = room.clone().acquire_owned().await {
            let Ok((stream, peer)) = listener.accept().await else {
                sleep(ACCEPT_REST).await;
                continue;
            };
            let admin = self.clone();
            tokio::spawn(async move {
                let service = service_fn(|request| admin.respond(request, peer));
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

    async fn respond(
        &self,
        request: Request<Incoming>,
        peer: SocketAddr,
    ) -> Result<Answer, Infallible> {
        // Without the query, where somebody may have put the token.
        let asked = format!("{} {}", request.method(), request.uri().path());
        let answer = routes::answer(&self.operator, request).await;
        Ok(answer.unwrap_or_else(|refusal| {
            info!(
                %peer,
                request = format!("{asked:.80}"),
                status = refusal.status.as_u16(),
                reason = format!("{:.200}", refusal.why),
                "refused an admin request"
            );
            refusal.into_answer()
        }))
    }
}
