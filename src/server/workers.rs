//! The threads that do what would hold up a core: token checks and name look-ups.

use std::io;
use std::net::ToSocketAddrs;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use mcdata_bodies::AccessToken;
use mcdata_control::{Finding, Grant, Task, Ticket};
use mcdata_media::CoreId;
use mcdata_security::Verifier;
use tokio::sync::watch;

use super::mailbox::Address;
use super::reactor::Post;
use crate::config::Site;
use crate::node::Mail;

/// Past these a log-on gets 500 with Retry-After, and a member whose host is a name is released.
const TOKEN_QUEUE: usize = 16_384;
const NAME_QUEUE: usize = 256;
const TOKEN_THREADS: usize = 2;
/// Apart from the token threads, so that a slow name server keeps nobody from logging on.
const NAME_THREADS: usize = 4;

type Queue<T> = SyncSender<(CoreId, Ticket, T)>;

/// The threads end when the last clone of this is dropped.
#[derive(Clone)]
pub(super) struct Workers {
    tokens: Queue<AccessToken>,
    names: Queue<String>,
}

impl Workers {
    /// Each token is checked against the keys that `site` has at the time.
    pub(super) fn start(
        site: watch::Receiver<Arc<Site>>,
        cores: &Arc<[Address<Post>]>,
    ) -> io::Result<Self> {
        Ok(Self {
            tokens: pool("token", TOKEN_THREADS, TOKEN_QUEUE, cores, move |token| {
                let site = site.borrow().clone();
                verify(&site.verifier, &token)
            })?,
            names: pool("resolve", NAME_THREADS, NAME_QUEUE, cores, resolve)?,
        })
    }

    /// Returns false if the queue is full.
    pub(super) fn try_submit(&self, core: CoreId, ticket: Ticket, task: Task) -> bool {
        match task {
            Task::Verify(token) => self.tokens.try_send((core, ticket, token)).is_ok(),
            Task::Resolve(host) => self.names.try_send((core, ticket, host)).is_ok(),
        }
    }
}

fn pool<T: Send + 'static>(
    name: &str,
    threads: usize,
    capacity: usize,
    cores: &Arc<[Address<Post>]>,
    work: impl Fn(T) -> Finding + Clone + Send + 'static,
) -> io::Result<Queue<T>> {
    let (queue, jobs): (Queue<T>, _) = sync_channel(capacity);
    let jobs = Arc::new(Mutex::new(jobs));
    for index in 0..threads {
        let (jobs, cores, work) = (jobs.clone(), cores.clone(), work.clone());
        let next = move || jobs.lock().ok()?.recv().ok();
        std::thread::Builder::new()
            .name(format!("{name}-{index}"))
            .spawn(move || {
                while let Some((core, ticket, input)) = next() {
                    cores[core.index()].send(Post::Mail(Mail::Finding(ticket, work(input))));
                }
            })?;
    }
    Ok(queue)
}

fn verify(verifier: &Verifier, token: &AccessToken) -> Finding {
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default();
    let grant = verifier
        .verify(token.expose(), now.as_secs())
        .map(|claims| Grant {
            mcdata_id: claims.mcdata_id,
            valid_for: Duration::from_secs(claims.expires_unix).saturating_sub(now),
        });
    Finding::Token(grant.map_err(|error| error.to_string()))
}

fn resolve(host: String) -> Finding {
    Finding::Addresses(
        (host.as_str(), 0)
            .to_socket_addrs()
            .into_iter()
            .flatten()
            .map(|it| it.ip())
            .collect(),
    )
}
