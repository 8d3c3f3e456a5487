//! What can be asked of a running server. Each question goes to the cores through their mailboxes,
//! so the cores publish nothing in between, and an answer proves that they are turning.

mod drain;
mod reload;
mod status;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use mcdata_bodies::McdataId;
use mcdata_control::Control;
use mcdata_media::CommunicationId;
use tokio::sync::{oneshot, watch};
use tokio::time::{sleep, timeout};

use self::reload::Reloads;
pub(super) use self::status::Filter;
use super::mailbox::Address;
use super::metrics::{self, Process};
use super::reactor::{Post, Report};
use crate::config::{AdminToken, Config, Host, Site};
use crate::journal::Journal;
use crate::node::Core;

/// A core that takes longer to answer is unhealthy.
const CORE_TIME: Duration = Duration::from_secs(5);
/// When to try a full mailbox again.
const RETRY: Duration = Duration::from_millis(1);

#[derive(Clone)]
pub(crate) struct Operator(Arc<Inner>);

struct Inner {
    cores: Arc<[Address<Post>]>,
    /// The settings that the server started with.
    config: Config,
    /// As last loaded. Only its policy, its keys, its admin token and its drain time are in force.
    site: watch::Sender<Arc<Site>>,
    journal: Journal,
    io: &'static str,
    started: Instant,
    is_draining: AtomicBool,
    reloads: Mutex<Reloads>,
    trace: Mutex<Option<(McdataId, Instant)>>,
}

#[derive(Debug, thiserror::Error)]
#[error("a core is not answering")]
pub(crate) struct Unanswered;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Operator {
    pub(super) fn new(
        cores: Arc<[Address<Post>]>,
        site: watch::Sender<Arc<Site>>,
        journal: Journal,
        io: &'static str,
    ) -> Self {
        let config = site.borrow().config.clone();
        Self(Arc::new(Inner {
            cores,
            config,
            site,
            journal,
            io,
            started: Instant::now(),
            is_draining: AtomicBool::new(false),
            reloads: Mutex::default(),
            trace: Mutex::default(),
        }))
    }

    pub(crate) fn domain(&self) -> &Host {
        &self.0.config.domain
    }

    /// `uring` or `epoll`, for display only.
    pub(crate) fn io(&self) -> &'static str {
        self.0.io
    }

    pub(crate) fn admin_token(&self) -> Option<AdminToken> {
        self.0.site.borrow().admin_token.clone()
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.0.is_draining.load(Ordering::Relaxed)
    }

    pub(crate) async fn health(&self) -> Result<(), Unanswered> {
        self.ask(|_, _| ()).await.map(drop)
    }

    pub(crate) async fn metrics(&self) -> Result<String, Unanswered> {
        let reports = self.reports().await?;
        let reloads = lock(&self.0.reloads);
        let process = Process {
            io: self.0.io,
            uptime: self.0.started.elapsed(),
            is_draining: self.is_draining(),
            reloads_done: reloads.done,
            reloads_failed: reloads.failed,
            last_reload_failed: reloads.error.is_some(),
            losses: self.0.journal.losses(),
        };
        Ok(metrics::render(reports, process))
    }

    /// Returns whether there is such a communication.
    pub(crate) async fn end(
        &self,
        communication: &str,
        cuts_off: bool,
    ) -> Result<bool, Unanswered> {
        let Some(id) = CommunicationId::parse(communication) else {
            return Ok(false);
        };
        let found = self
            .order(move |control, now| control.end(now, id, cuts_off))
            .await?
            .contains(&true);
        tracing::warn!(communication = %id, cuts_off, found, "the operator ends a communication");
        Ok(found)
    }

    /// Returns how many clients the user had.
    pub(crate) async fn log_off(&self, user: McdataId) -> Result<usize, Unanswered> {
        tracing::warn!(%user, "the operator logs a user off");
        let clients = self.order(move |control, now| control.log_off(now, &user));
        Ok(clients.await?.into_iter().sum())
    }

    /// Replaces the trace that is on, if any.
    pub(crate) async fn trace(&self, user: Option<(McdataId, Duration)>) -> Result<(), Unanswered> {
        match &user {
            Some((user, time)) => {
                tracing::warn!(%user, seconds = time.as_secs(), "the operator starts a SIP trace")
            }
            None => tracing::warn!("the operator stops the SIP trace"),
        }
        let trace = user.map(|(user, time)| (user, Instant::now() + time));
        lock(&self.0.trace).clone_from(&trace);
        self.order(move |control, _| control.trace(trace))
            .await
            .map(drop)
    }

    async fn reports(&self) -> Result<Vec<Report>, Unanswered> {
        self.post(Post::Report).await
    }

    async fn order<T: Send + 'static>(
        &self,
        order: impl FnOnce(&mut Control, Instant) -> T + Clone + Send + 'static,
    ) -> Result<Vec<T>, Unanswered> {
        self.ask(|core, now| core.operate(now, |control| order(control, now)))
            .await
    }

    async fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&mut Core, Instant) -> T + Clone + Send + 'static,
    ) -> Result<Vec<T>, Unanswered> {
        let post = |answer: oneshot::Sender<T>| {
            let question = question.clone();
            Post::Order(Box::new(move |core, now| {
                drop(answer.send(question(core, now)))
            }))
        };
        self.post(post).await
    }

    /// Every core has its post before any answer is waited for, so one that is stuck keeps nothing
    /// from the others.
    async fn post<T>(
        &self,
        make: impl Fn(oneshot::Sender<T>) -> Post,
    ) -> Result<Vec<T>, Unanswered> {
        let channels = self.0.cores.iter().map(|_| oneshot::channel());
        let (mut batches, pending): (Vec<_>, Vec<_>) = channels
            .map(|(to, answer)| (vec![make(to)], answer))
            .unzip();
        let gather = async {
            loop {
                let unsent = self
                    .0
                    .cores
                    .iter()
                    .zip(&mut batches)
                    .filter(|(_, it)| !it.is_empty());
                unsent.for_each(|(core, batch)| core.try_send(batch));
                if batches.iter().all(Vec::is_empty) {
                    break;
                }
                sleep(RETRY).await;
            }
            let mut answers = Vec::new();
            for answer in pending {
                answers.push(answer.await.ok()?);
            }
            Some(answers)
        };
        timeout(CORE_TIME, gather)
            .await
            .ok()
            .flatten()
            .ok_or(Unanswered)
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;
    use std::process::Command;

    use super::*;
    use crate::config::{NewSite, write_site};
    use crate::server::Server;

    const SITE: &str = "MCDATA_TEST_DOOMED_SITE";

    /// No input makes a core panic, so the test runs itself as a server and has one do so.
    #[tokio::test]
    async fn a_core_that_dies_takes_the_process_with_it() {
        if let Some(path) = std::env::var_os(SITE) {
            let site = Site::load(path.as_ref()).unwrap();
            let (journal, _writers) = Journal::start(&site.config.log).unwrap();
            journal.abort_on_panic();
            let server = Server::start(site, journal).unwrap();
            let is_victim = || std::thread::current().name() == Some("core-1");
            let _ = server
                .operator
                .ask(move |_, _| assert!(!is_victim(), "a bug"))
                .await;
            return;
        }
        let (folder, new) = (tempfile::tempdir().unwrap(), NewSite::on_free_ports(2));
        let output = Command::new(std::env::current_exe().unwrap())
            .arg("a_core_that_dies_takes_the_process_with_it")
            .env(SITE, write_site(folder.path(), &new).unwrap())
            .current_dir(&folder)
            .output()
            .unwrap();
        let log = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.signal(), Some(libc::SIGABRT), "{log}");
        assert!(
            log.contains("ERROR a thread has died, and the server with it thread=core-1"),
            "{log}"
        );
        assert!(log.contains("a bug"), "{log}");
    }
}
