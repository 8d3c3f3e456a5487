//! Server CPU for each delivery and each gigabyte, in a closed loop: the sender writes a whole
//! window, and the next once it has every 200 and every member has every byte.

use anyhow::Result;
use mcdata_bench::content::Content;

use super::arena::{self, Plan};
use super::meter::{Meter, micros_each, repeat_for};
use super::{Bench, Contender};
use crate::load::phones::user_id;
use crate::report::{Metric, Sample};

pub(super) const CHUNK_BYTES: usize = 64 << 10;
const CHUNKS_IN_FLIGHT: usize = 4;
/// Kamailio drops a frame over about 14,300 bytes, and is cheaper with more of them in flight.
const KAMAILIO_CHUNK_BYTES: usize = 14_000;
const KAMAILIO_CHUNKS_IN_FLIGHT: usize = 32;
const FILE_BYTES_PER_SECOND: f64 = (128 << 20) as f64;
/// Over the 32 MiB that mcdata keeps in memory by default, so that a stalled member matters.
const MIN_FILE_BYTES: usize = 48 << 20;
const MAX_FILE_BYTES: usize = 1 << 30;
/// One part in this many of a file is the warm-up.
const WARM_UP_SHARE: usize = 16;

#[derive(Clone, Copy)]
pub(super) struct Messages {
    pub(super) members: usize,
    pub(super) window: usize,
    pub(super) is_multipart: bool,
    pub(super) cores: usize,
}

impl Messages {
    pub(super) fn run(self, bench: &Bench, contender: Contender) -> Result<Sample> {
        let content = match self.is_multipart {
            true => Content::multipart(&user_id(0)),
            false => Content::payload(),
        };
        let plan = Plan::short_data(content, self.members);
        let (server, mut clients) = arena::open(bench, contender, self.cores, plan)?;
        let group = &mut clients.group;
        server.watching(|| {
            repeat_for(bench.warm_up(), || group.window(self.window))?;
            let (deliveries, wire_bytes) = (group.deliveries, group.wire_bytes);
            let meter = Meter::start(&server)?;
            repeat_for(bench.time, || group.window(self.window))?;
            let usage = meter.stop(&server)?;
            let deliveries = (group.deliveries - deliveries) as f64;
            let wire_bytes = (group.wire_bytes - wire_bytes) as f64;
            let figures = [
                (
                    Metric::CpuPerDelivery,
                    micros_each(usage.server_cpu, deliveries),
                ),
                (Metric::Deliveries, usage.per_second(deliveries)),
                (Metric::FrameBytes, wire_bytes / deliveries),
            ];
            Ok(figures.into_iter().chain(usage.busy()).collect())
        })
    }
}

/// One whole file. A gigabyte is 10^9 bytes of it, summed over the members who read.
pub(super) fn file(
    bench: &Bench,
    contender: Contender,
    members: usize,
    stalled: usize,
) -> Result<Sample> {
    let (chunk, window, members) = match contender {
        Contender::Kamailio => (KAMAILIO_CHUNK_BYTES, KAMAILIO_CHUNKS_IN_FLIGHT, 1),
        _ => (CHUNK_BYTES, CHUNKS_IN_FLIGHT, members),
    };
    let len = (bench.time.as_secs_f64() * FILE_BYTES_PER_SECOND) as usize;
    let windows = len.clamp(MIN_FILE_BYTES, MAX_FILE_BYTES) / (chunk * window);
    let plan = Plan {
        stalled,
        ..Plan::file(chunk, windows * window, members)
    };
    let (server, mut clients) = arena::open(bench, contender, 1, plan)?;
    server.watching(|| {
        let (group, warm_up) = (&mut clients.group, windows / WARM_UP_SHARE);
        (0..warm_up).try_for_each(|_| group.window(window))?;
        let (before, meter) = (group.delivered_bytes, Meter::start(&server)?);
        (warm_up..windows).try_for_each(|_| group.window(window))?;
        let usage = meter.stop(&server)?;
        let bytes = (group.delivered_bytes - before) as f64;
        let mut figures = vec![
            (
                Metric::CpuPerGigabyte,
                usage.server_cpu.as_secs_f64() * 1e9 / bytes,
            ),
            (Metric::Megabytes, usage.per_second(bytes) / 1e6),
            (Metric::FileSize, group.sent_bytes() as f64 / 1e6),
            (Metric::PeakRss, server.peak_rss()? / 1e6),
        ];
        if let Some(phones) = clients.phones.as_mut().filter(|_| stalled > 0) {
            figures.push((Metric::Released, phones.count_released()? as f64));
        }
        Ok(figures.into_iter().chain(usage.busy()).collect())
    })
}
