//! What was sent and who has had it: the checks of a load run.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use hdrhistogram::Histogram;

use crate::commands::client::Pattern;

/// A payload opens with its sender's number and its own.
pub(super) const HEADER_BYTES: usize = 8;

/// A message that some member has yet to get.
struct InFlight {
    sent: Instant,
    missing: usize,
}

#[derive(Default)]
struct Stream {
    /// The number of the first message in `in_flight`.
    first: u32,
    in_flight: VecDeque<InFlight>,
}

struct Member {
    /// The next number from each sender.
    expected: Vec<u32>,
    /// A digest of the order so far.
    order: u64,
}

/// Members and senders count from 0, and the senders are the first members. The last member sends
/// nothing, so it sees the whole order.
pub(super) struct Ledger {
    pattern: Pattern,
    size: usize,
    streams: Vec<Stream>,
    members: Vec<Member>,
    /// For each sender, the last member's order without that sender's messages.
    orders_without: Vec<u64>,
    latency_micros: Histogram<u64>,
}

fn extend(order: &mut u64, key: u64) {
    *order = (order.rotate_left(23) ^ key.wrapping_add(1)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
}

fn key(sender: usize, number: u32) -> u64 {
    (sender as u64) << 32 | u64::from(number)
}

impl Ledger {
    pub(super) fn new(pattern: Pattern, members: usize, senders: usize, size: usize) -> Self {
        let member = |_| Member {
            expected: vec![0; senders],
            order: 0,
        };
        Self {
            pattern,
            size,
            streams: (0..senders).map(|_| Stream::default()).collect(),
            members: (0..members).map(member).collect(),
            orders_without: vec![0; senders],
            latency_micros: Histogram::new(3).expect("three digits is a valid precision"),
        }
    }

    fn filling(&self, key: u64) -> &[u8] {
        self.pattern
            .at(key.wrapping_mul(7919), self.size - HEADER_BYTES)
    }

    /// The payload of a sender's next message.
    pub(super) fn send(&mut self, sender: usize, now: Instant) -> Vec<u8> {
        let stream = &mut self.streams[sender];
        let key = key(sender, stream.first + stream.in_flight.len() as u32);
        stream.in_flight.push_back(InFlight {
            sent: now,
            missing: self.members.len() - 1,
        });
        [&key.to_be_bytes(), self.filling(key)].concat()
    }

    /// Checks one delivery. Returns its sender, and whether everyone now has the message.
    pub(super) fn receive(
        &mut self,
        member: usize,
        payload: &[u8],
        now: Instant,
    ) -> anyhow::Result<(usize, bool)> {
        let (header, filling) = payload
            .split_first_chunk()
            .context("a message was cut short")?;
        let key = u64::from_be_bytes(*header);
        let (sender, number) = ((key >> 32) as usize, key as u32);
        ensure!(
            sender < self.streams.len() && filling == self.filling(key),
            "a message was changed"
        );
        ensure!(sender != member, "a message came back to its sender");
        let expected = &mut self.members[member].expected[sender];
        ensure!(
            number == *expected,
            "message {number} of sender {sender} came in place of {expected}"
        );
        *expected += 1;

        extend(&mut self.members[member].order, key);
        if member == self.members.len() - 1 {
            let others = self
                .orders_without
                .iter_mut()
                .enumerate()
                .filter(|(other, _)| *other != sender);
            others.for_each(|(_, order)| extend(order, key));
        }
        let stream = &mut self.streams[sender];
        let message = stream.in_flight.get_mut((number - stream.first) as usize);
        let message = message.context("a message came that was never sent")?;
        self.latency_micros
            .record(now.duration_since(message.sent).as_micros() as u64)?;
        message.missing -= 1;
        let everywhere = message.missing == 0;
        if everywhere {
            // Each member gets a sender's messages in order, so this is the oldest.
            stream.in_flight.pop_front();
            stream.first += 1;
        }
        Ok((sender, everywhere))
    }

    /// Once everything is delivered: whether all members saw one order.
    pub(super) fn check_order(&self) -> anyhow::Result<()> {
        let whole = self.members[self.members.len() - 1].order;
        for (index, member) in self.members.iter().enumerate() {
            let expected = self.orders_without.get(index).unwrap_or(&whole);
            ensure!(
                member.order == *expected,
                "member {index} saw the messages in another order"
            );
        }
        Ok(())
    }

    pub(super) fn deliveries(&self) -> u64 {
        self.latency_micros.len()
    }

    pub(super) fn latency(&self, quantile: f64) -> Duration {
        Duration::from_micros(self.latency_micros.value_at_quantile(quantile))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_changed_repeated_skipped_or_echoed_message_is_found() {
        let (mut ledger, now) = (Ledger::new(Pattern::random(), 3, 1, 64), Instant::now());
        let (first, second) = (ledger.send(0, now), ledger.send(0, now));
        for at in 0..first.len() {
            let mut changed = first.clone();
            changed[at] ^= 1;
            assert!(ledger.receive(1, &changed, now).is_err(), "byte {at}");
        }
        assert!(ledger.receive(1, &first[..63], now).is_err());
        assert!(ledger.receive(1, &second, now).is_err());
        assert!(ledger.receive(0, &first, now).is_err());
        assert_eq!(ledger.receive(1, &first, now).unwrap(), (0, false));
        assert!(ledger.receive(1, &first, now).is_err());
        assert_eq!(ledger.receive(2, &first, now).unwrap(), (0, true));
    }

    #[test]
    fn another_order_is_found_at_senders_and_listeners() {
        for odd_one in [None, Some(0), Some(3)] {
            let (mut ledger, now) = (Ledger::new(Pattern::random(), 5, 3, 8), Instant::now());
            let payloads = [0, 1, 2].map(|sender| ledger.send(sender, now));
            for member in 0..5 {
                let order = if odd_one == Some(member) {
                    [0, 2, 1]
                } else {
                    [0, 1, 2]
                };
                for sender in order.into_iter().filter(|sender| *sender != member) {
                    ledger.receive(member, &payloads[sender], now).unwrap();
                }
            }
            assert_eq!(ledger.check_order().is_ok(), odd_one.is_none());
        }
    }
}
