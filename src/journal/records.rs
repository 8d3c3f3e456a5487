//! The records of finished communications: one line each, which no rate limit holds back.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::time::Duration;

use anyhow::anyhow;
use mcdata_control::{Fate, Record};
use serde_json::{Value, json};
use tracing::Level;

use super::REST;
use super::line::Line;
use crate::config::LogFormat;

/// As many as a core may have communications by default, since a drain ends them all at once.
const QUEUED_RECORDS: usize = 20_000;
/// How long a stopping server waits for a disk that does not answer.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(super) struct Records {
    /// `None` ends the thread.
    queue: SyncSender<Option<Box<Record>>>,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    dropped: AtomicU64,
    reopen: AtomicBool,
}

pub(super) struct Recorder {
    records: Records,
    /// Its sender goes with the thread.
    running: Receiver<()>,
}

struct Writer {
    path: Option<PathBuf>,
    file: Option<File>,
    format: LogFormat,
}

fn open(path: &Path) -> io::Result<File> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    // It says who talks to whom.
    File::options()
        .create(true)
        .append(true)
        .mode(0o640)
        .open(path)
}

impl Records {
    pub(super) fn start(
        path: Option<PathBuf>,
        format: LogFormat,
    ) -> anyhow::Result<(Self, Recorder)> {
        let explain = |path: &PathBuf| {
            open(path)
                .map_err(|error| anyhow!("cannot open {} (log.records): {error}", path.display()))
        };
        let file = path.as_ref().map(explain).transpose()?;
        let mut writer = Writer { path, file, format };
        let ((queue, queued), (alive, running)) = (
            sync_channel::<Option<Box<Record>>>(QUEUED_RECORDS),
            sync_channel(0),
        );
        let records = Self {
            queue,
            shared: Arc::default(),
        };
        let shared = records.shared.clone();
        std::thread::Builder::new()
            .name("records".into())
            .spawn(move || {
                let _alive = alive;
                while let Ok(first) = queued.recv() {
                    for record in [first].into_iter().chain(queued.try_iter()) {
                        let Some(record) = record else { return };
                        if shared.reopen.swap(false, Ordering::Relaxed) {
                            writer.file = None;
                        }
                        writer.write(&record);
                    }
                    std::thread::sleep(REST);
                }
            })?;
        Ok((records.clone(), Recorder { records, running }))
    }

    pub(super) fn keep(&self, record: Box<Record>) {
        let communication = record.heading.id;
        if self.queue.try_send(Some(record)).is_err() {
            self.shared.dropped.fetch_add(1, Ordering::Relaxed);
            tracing::error!(%communication, "dropped a record, since too many wait to be written");
        }
    }

    pub(super) fn reopen(&self) {
        self.shared.reopen.store(true, Ordering::Relaxed);
    }

    pub(super) fn dropped(&self) -> u64 {
        self.shared.dropped.load(Ordering::Relaxed)
    }
}

impl Recorder {
    /// Waits for what is queued, and returns whether all of it was written.
    pub(super) fn finish(self) -> bool {
        let mut is_told = false;
        for _ in 0..PATIENCE.as_millis() / REST.as_millis() {
            is_told = is_told || self.records.queue.try_send(None).is_ok();
            if self.running.recv_timeout(REST) == Err(RecvTimeoutError::Disconnected) {
                return true;
            }
        }
        tracing::error!("stopping with records that have not been written");
        false
    }
}

impl Writer {
    /// A record that its file does not take goes into the log, whatever the filter.
    fn write(&mut self, record: &Record) {
        match self.append(record) {
            Some(Ok(())) => return,
            Some(Err(error)) => tracing::error!(%error, "cannot write to log.records"),
            None if !tracing::enabled!(target: "record", Level::INFO) => return,
            None => {}
        }
        // Not through the log's queue, which drops what does not fit.
        let _ = io::stderr().write_all(line(self.format, record).finish().as_bytes());
    }

    fn append(&mut self, record: &Record) -> Option<io::Result<()>> {
        let path = self.path.as_ref()?;
        Some(
            self.file
                .take()
                .map_or_else(|| open(path), Ok)
                .and_then(|mut file| {
                    let len = file.metadata()?.len();
                    let text = line(LogFormat::Json, record).finish();
                    // Half a line would spoil the next one too.
                    (file.write_all(text.as_bytes())).inspect_err(|_| drop(file.set_len(len)))?;
                    self.file = Some(file);
                    Ok(())
                }),
        )
    }
}

fn line(format: LogFormat, record: &Record) -> Line {
    let (heading, members) = (&record.heading, record.members.iter());
    let (received, missed): (Vec<_>, Vec<_>) = members.partition(|it| it.reason.is_none());
    let shortfall = |it: &&Fate| {
        json!({
            "user": it.user.as_str(),
            "client": it.client.as_ref().map(|it| it.as_str()),
            "delivered": it.delivered,
            "missed": it.missed,
            "reason": it.reason,
        })
    };
    let mut line = Line::new(format, Level::INFO, "communication finished");
    let fields: [(_, Value); 11] = [
        ("communication", heading.id.to_string().into()),
        ("group", heading.group.as_ref().map(|it| it.as_str()).into()),
        (
            "callee",
            heading.callee.as_ref().map(|it| it.as_str()).into(),
        ),
        ("caller", heading.caller.as_str().into()),
        ("kind", heading.kind.into()),
        ("priority", heading.priority.into()),
        ("seconds", (heading.age.as_millis() as f64 / 1000.0).into()),
        ("reason", record.reason.into()),
        ("messages", record.messages.into()),
        (
            "received",
            received.iter().map(|it| it.user.as_str()).collect(),
        ),
        ("missed", missed.iter().map(shortfall).collect()),
    ];
    fields
        .iter()
        .for_each(|(name, value)| line.field(name, value));
    if record.omitted > 0 {
        line.field("omitted", &record.omitted.into());
    }
    line
}
