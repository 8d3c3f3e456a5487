//! What became of each client that a communication was meant for.

use std::borrow::Cow;
use std::collections::BTreeMap;

use mcdata_bodies::{ClientId, McdataId};

use crate::mail::Departure;
use crate::record::Fate;

/// Lines beyond those that the largest roster so far would need. Only a session in which many come
/// and go uses them up.
const SPARE_LINES: usize = 16_384;

type Key = (McdataId, Option<ClientId>);

#[derive(Default)]
struct Line {
    sent: u64,
    delivered: u64,
    /// Whether it had answered when it last went, and got all that came while it was there.
    stayed: bool,
    why: Cow<'static, str>,
    /// It never said how its last seat went.
    is_unsettled: bool,
}

#[derive(Default)]
pub(super) struct Ledger {
    lines: BTreeMap<Key, Line>,
    largest_roster: usize,
    pub(super) omitted: u64,
    sent: u64,
    /// The most messages that any one seat knew of. A sender that is cut off may not have counted
    /// its last.
    seen: u64,
    pub(super) delivered: u64,
}

impl Ledger {
    pub(super) fn make_room(&mut self, roster: usize) {
        self.largest_roster = self.largest_roster.max(roster);
    }

    fn line(&mut self, key: Key) -> Option<&mut Line> {
        if self.lines.len() >= self.largest_roster + SPARE_LINES && !self.lines.contains_key(&key) {
            self.omitted += 1;
            return None;
        }
        Some(self.lines.entry(key).or_default())
    }

    /// It replaces the line that says why its user could not be invited earlier.
    fn client_line(&mut self, user: McdataId, client: ClientId) -> Option<&mut Line> {
        self.lines.remove(&(user.clone(), None));
        self.line((user, Some(client)))
    }

    pub(super) fn skip(&mut self, user: McdataId, why: &'static str) {
        let next = self.lines.range((user.clone(), None)..).next();
        if next.is_none_or(|((other, client), _)| *other != user || client.is_none())
            && let Some(line) = self.line((user, None))
        {
            line.why = why.into();
        }
    }

    pub(super) fn depart(&mut self, user: McdataId, client: ClientId, departure: Departure) {
        let Departure {
            stayed,
            sent,
            delivered,
            undelivered,
            why,
            ..
        } = departure;
        self.sent += sent;
        self.delivered += delivered;
        self.seen = self.seen.max(sent + delivered);
        if let Some(line) = self.client_line(user, client) {
            line.sent += sent;
            line.delivered += delivered;
            line.stayed = stayed && undelivered == 0;
            line.why = why;
        }
    }

    /// The server stops before these seats have been given up. `messages` may count one that is
    /// unfinished, which errs towards saying that a member missed it.
    pub(super) fn abandon(
        &mut self,
        seats: impl Iterator<Item = (McdataId, ClientId)>,
        messages: u64,
    ) {
        self.seen = self.seen.max(messages);
        for (user, client) in seats {
            if let Some(line) = self.client_line(user, client) {
                (line.is_unsettled, line.why) = (true, "not known: the server stopped".into());
            }
        }
    }

    /// Exact once every seat has been given up.
    pub(super) fn messages(&self) -> u64 {
        self.sent.max(self.seen)
    }

    /// Those who are not there now, each with the reason why it went.
    pub(super) fn absent(
        &self,
        is_present: impl Fn(&McdataId, Option<&ClientId>) -> bool,
    ) -> impl Iterator<Item = Fate> {
        let gone = (self.lines.iter())
            .filter(move |((user, client), _)| !is_present(user, client.as_ref()));
        gone.map(|((user, client), line)| Fate {
            user: user.clone(),
            client: client.clone(),
            sent: line.sent,
            delivered: line.delivered,
            missed: 0,
            reason: Some(line.why.clone()),
        })
    }

    pub(super) fn into_fates(self, is_session: bool) -> impl Iterator<Item = Fate> {
        let messages = self.messages();
        self.lines.into_iter().map(move |((user, client), line)| {
            let missed = messages.saturating_sub(line.sent + line.delivered);
            let reason = match (missed, messages) {
                _ if line.is_unsettled => Some(line.why),
                (0, 1..) => None,
                (0, 0) if line.stayed && is_session => None,
                (1.., _) if line.stayed => Some("was not there when a message was sent".into()),
                _ => Some(line.why),
            };
            Fate {
                user,
                client,
                sent: line.sent,
                delivered: line.delivered,
                missed,
                reason,
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn user(n: usize) -> McdataId {
        format!("sip:user{n}@mcx.example").parse().unwrap()
    }

    #[test]
    fn a_session_in_which_many_come_and_go_counts_what_it_cannot_keep() {
        let mut ledger = Ledger::default();
        ledger.make_room(10);
        (0..SPARE_LINES + 13).for_each(|n| ledger.skip(user(n), "unknown"));
        ledger.skip(user(0), "logged_off");
        assert_eq!(ledger.omitted, 3);
        assert_eq!(ledger.into_fates(true).count(), SPARE_LINES + 10);
    }
}
