//! What a server writes down: its log, and a record of each communication. No core waits for
//! either: what does not fit in their queues is dropped and counted.

mod limit;
mod line;
mod records;

use std::io::{self, BufWriter, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::Context as _;
use mcdata_control::Record;
use tracing::{Event, Level, Subscriber};
use tracing_appender::non_blocking::{NonBlocking, NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{EnvFilter, Layer};

use self::line::Line;
use self::records::{Recorder, Records};
use crate::config::{Log, LogFormat};

/// Lines waiting for standard error.
const QUEUED_LINES: usize = 16_384;
/// A writing thread rests after each flush. What comes meanwhile then queues without waking it,
/// which would cost a core more than making a line does.
const REST: Duration = Duration::from_millis(10);

#[derive(Clone)]
pub(crate) struct Journal {
    lines: Lines,
    records: Records,
}

/// The threads that write. Dropping it writes the lines that are queued.
pub(crate) struct Writers(Recorder, #[expect(dead_code)] WorkerGuard);

impl Writers {
    /// Returns whether every record that was queued has been written.
    pub(crate) fn finish(self) -> bool {
        self.0.finish()
    }
}

/// What has not been written, since the start.
#[derive(Clone, Copy)]
pub(crate) struct Losses {
    pub(crate) lines_dropped: u64,
    pub(crate) lines_suppressed: u64,
    pub(crate) records_dropped: u64,
}

#[derive(Clone)]
struct Lines {
    format: LogFormat,
    per_second: u32,
    out: NonBlocking,
    suppressed: Arc<AtomicU64>,
}

struct Unhurried<W>(W);

impl<W: Write> Write for Unhurried<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush().inspect(|()| std::thread::sleep(REST))
    }
}

impl Journal {
    pub(crate) fn start(config: &Log) -> anyhow::Result<(Self, Writers)> {
        let (out, guard) = NonBlockingBuilder::default()
            .buffered_lines_limit(QUEUED_LINES)
            .thread_name("log")
            .finish(Unhurried(BufWriter::new(io::stderr())));
        let lines = Lines {
            format: config.format,
            per_second: config.lines_per_second,
            out,
            suppressed: Arc::default(),
        };
        let (records, recorder) = Records::start(config.records.clone(), config.format)?;
        Ok((Self { lines, records }, Writers(recorder, guard)))
    }

    /// Makes this the process's log, under the filter in `MCDATA_LOG`. A trace has been asked for
    /// by name, so it passes any filter.
    pub(crate) fn install(&self) -> anyhow::Result<()> {
        let filter = std::env::var("MCDATA_LOG").unwrap_or_else(|_| "info".into());
        let filter =
            EnvFilter::try_new(filter).context("MCDATA_LOG is not a filter such as `debug`")?;
        let filter = filter.add_directive("sip_trace=info".parse()?);
        tracing_subscriber::registry()
            .with(filter)
            .with(self.lines.clone())
            .try_init()?;
        Ok(())
    }

    /// A thread that panics must take the process with it, not leave its share unserved.
    pub(crate) fn abort_on_panic(&self) {
        let format = self.lines.format;
        std::panic::set_hook(Box::new(move |panic| {
            // The lines that led up to it are still queued.
            std::thread::sleep(3 * REST);
            let mut line = Line::new(
                format,
                Level::ERROR,
                "a thread has died, and the server with it",
            );
            line.field("thread", &std::thread::current().name().into());
            line.field("reason", &panic.to_string().into());
            line.field(
                "backtrace",
                &std::backtrace::Backtrace::force_capture()
                    .to_string()
                    .into(),
            );
            // Standard error may be blocked for good, and must not keep the process alive.
            let last_words = std::thread::Builder::new().spawn(move || {
                let _ = io::stderr().write_all(line.finish().as_bytes());
                std::process::abort();
            });
            if last_words.is_ok() {
                std::thread::sleep(Duration::from_secs(1));
            }
            std::process::abort();
        }));
    }

    pub(crate) fn record(&self, record: Box<Record>) {
        self.records.keep(record);
    }

    /// Has the records' file opened afresh, as log rotation needs.
    pub(crate) fn reopen(&self) {
        self.records.reopen();
    }

    pub(crate) fn losses(&self) -> Losses {
        Losses {
            lines_dropped: self.lines.out.error_counter().dropped_lines() as u64,
            lines_suppressed: self.lines.suppressed.load(Ordering::Relaxed),
            records_dropped: self.records.dropped(),
        }
    }
}

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let kind = event.metadata().callsite();
        let Some(suppressed) = limit::admit(kind, self.per_second, Instant::now()) else {
            self.suppressed.fetch_add(1, Ordering::Relaxed);
            return;
        };
        let mut line = Line::of(self.format, event);
        if suppressed > 0 {
            line.field("suppressed", &suppressed.into());
        }
        // It never fails: a full queue counts the line.
        let _ = self.out.clone().write_all(line.finish().as_bytes());
    }
}
