//! One sender and its members, whichever contender is between them.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use hdrhistogram::Histogram;
use mcdata_bench::content::Content;
use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use super::checker::Checker;
use super::msrp::Leg;
use super::source::Source;
use crate::net::{Link, PATIENCE, Poller, READ_BYTES};

/// A member's token is its index.
const SENDER: usize = usize::MAX;
const TIMER: usize = usize::MAX - 1;

pub(crate) struct Group {
    poller: Poller,
    buffer: Vec<u8>,
    content: Content,
    sender: Link,
    source: Source,
    members: Vec<(Link, Checker)>,
    /// Whole messages checked, summed over the members.
    pub(crate) deliveries: u64,
    /// The same for body bytes.
    pub(crate) delivered_bytes: usize,
    /// The same with the frames around them.
    pub(crate) wire_bytes: usize,
}

impl Group {
    pub(crate) fn new(
        content: Content,
        sender: Link,
        source: Source,
        members: Vec<Leg>,
    ) -> Result<Self> {
        let poller = Poller::new()?;
        poller.add(&sender.stream, SENDER)?;
        let watch = |(index, leg): (usize, Leg)| {
            poller.add(&leg.link.stream, index)?;
            Ok((leg.link, Checker::new(&leg.ours, &leg.theirs)))
        };
        let members = members.into_iter().enumerate().map(watch);
        Ok(Self {
            members: members.collect::<Result<_>>()?,
            poller,
            buffer: vec![0; READ_BYTES],
            content,
            sender,
            source,
            deliveries: 0,
            delivered_bytes: 0,
            wire_bytes: 0,
        })
    }

    /// Body bytes sent.
    pub(crate) fn sent_bytes(&self) -> usize {
        self.source.bytes()
    }

    /// Writes `frames` at once, and waits until each has its 200 and every member has them all.
    pub(crate) fn window(&mut self, frames: usize) -> Result<()> {
        self.send(frames)?;
        self.finish()
    }

    /// Tops up what is in flight to `frames` of `chunk` bytes, and takes one turn.
    pub(crate) fn slide(&mut self, frames: usize, chunk: usize) -> Result<()> {
        let slowest = self.members.iter().map(|(_, it)| it.bytes).min();
        let in_flight = self.source.bytes() - slowest.unwrap_or_default();
        self.send(frames.saturating_sub(in_flight.div_ceil(chunk)))?;
        self.turn()
    }

    /// Waits for all that is in flight.
    pub(crate) fn finish(&mut self) -> Result<()> {
        while !self.is_settled() {
            self.turn()?;
        }
        // The sum alone would let one member's extra message stand for another's lost one.
        let is_even = (self.members.iter()).all(|(_, it)| it.bytes == self.source.bytes());
        ensure!(is_even, "a member has more than was sent");
        Ok(())
    }

    /// Sends `count` messages, one every `interval` whatever comes back. Returns the nanoseconds
    /// from when each was due to when each member had read and checked it.
    pub(crate) fn pace(&mut self, interval: Duration, count: u64) -> Result<Histogram<u64>> {
        let mut delays = Histogram::new_with_max(PATIENCE.as_nanos() as u64, 3)?;
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC)?;
        self.poller.add(&timer, TIMER)?;
        let (first, start) = (self.source.frames, Instant::now());
        let period = Expiration::Interval(TimeSpec::from_duration(interval));
        timer.set(period, TimerSetTimeFlags::empty())?;
        let due = |message: u64| start + interval * (message - first + 1) as u32;
        while self.source.frames < first + count || !self.is_settled() {
            let ready = self.poller.wait().with_context(|| self.shortfall())?;
            for index in 0..ready {
                match self.poller.token(index) {
                    TIMER => {
                        timer.wait()?;
                        let ticks = (start.elapsed().as_nanos() / interval.as_nanos()) as u64;
                        self.send((first + ticks.min(count) - self.source.frames) as usize)?;
                        if ticks >= count {
                            timer.unset()?;
                        }
                    }
                    SENDER => self.serve_sender()?,
                    member => {
                        let before = self.members[member].1.messages;
                        self.read_member(member)?;
                        let now = Instant::now();
                        for message in before..self.members[member].1.messages {
                            delays.saturating_record((now - due(message)).as_nanos() as u64);
                        }
                    }
                }
            }
            // Answers come after every read of the turn, so that writing one delays no reading.
            for index in 0..ready {
                let token = self.poller.token(index);
                if let Some((link, _)) = self.members.get_mut(token) {
                    link.flush(&self.poller, token)?;
                }
            }
        }
        self.finish()?;
        Ok(delays)
    }

    /// Fails if any connection gets anything, or closes, in that time.
    pub(crate) fn stay_idle(&mut self, time: Duration) -> Result<()> {
        let disturbed = self.poller.wait_for(time)?;
        ensure!(
            disturbed == 0,
            "an idle connection was closed or written to"
        );
        Ok(())
    }

    fn is_settled(&self) -> bool {
        let (sent, members) = (self.source.bytes(), self.members.len());
        self.source.answered == self.source.frames
            && self.delivered_bytes >= sent * members
            && self.deliveries >= (sent / self.content.len * members) as u64
    }

    fn shortfall(&self) -> String {
        format!(
            "{} of {} frames are answered and {} of {} bytes delivered",
            self.source.answered,
            self.source.frames,
            self.delivered_bytes,
            self.source.bytes() * self.members.len()
        )
    }

    fn send(&mut self, frames: usize) -> Result<()> {
        for _ in 0..frames {
            self.source.write(&self.content, &mut self.sender.out);
        }
        self.sender.flush(&self.poller, SENDER)
    }

    fn turn(&mut self) -> Result<()> {
        for index in 0..self.poller.wait().with_context(|| self.shortfall())? {
            match self.poller.token(index) {
                SENDER => self.serve_sender()?,
                member => {
                    self.read_member(member)?;
                    self.members[member].0.flush(&self.poller, member)?;
                }
            }
        }
        Ok(())
    }

    fn serve_sender(&mut self) -> Result<()> {
        (self.sender)
            .read(&mut self.buffer, |input, _| self.source.read(input))
            .context("the sender")?;
        self.sender.flush(&self.poller, SENDER)
    }

    fn read_member(&mut self, member: usize) -> Result<()> {
        let (link, checker) = &mut self.members[member];
        let (messages, bytes) = (checker.messages, checker.bytes);
        let check = |input: &[u8], out: &mut _| checker.feed(&self.content, input, out);
        self.wire_bytes +=
            (link.read(&mut self.buffer, check)).with_context(|| format!("member {member}"))?;
        self.deliveries += checker.messages - messages;
        self.delivered_bytes += checker.bytes - bytes;
        Ok(())
    }
}
