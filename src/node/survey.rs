//! A look at a core's communications. Each core gives its most interesting few, so that a look
//! costs little however many there are.

use std::cmp::Reverse;
use std::time::Instant;

use mcdata_bodies::McdataId;
use mcdata_control::Summary;
use mcdata_media::{CommunicationId, MemberView};

use super::Core;

#[derive(Clone)]
pub(crate) struct Wanted {
    pub(crate) user: Option<McdataId>,
    pub(crate) id: Option<CommunicationId>,
    pub(crate) communications: usize,
    pub(crate) members: usize,
}

/// What a communication's home core knows of it.
pub(crate) struct Outline {
    pub(crate) summary: Summary,
    pub(crate) messages: u64,
    pub(crate) backlog_bytes: u64,
}

fn keep_least<T, K: Ord>(items: &mut Vec<T>, count: usize, key: impl Fn(&T) -> K) {
    if items.len() > count {
        items.select_nth_unstable_by_key(count, key);
        items.truncate(count);
    }
}

impl Core {
    /// Those with the largest backlog, and then the newest.
    pub(crate) fn outlines(&self, now: Instant, wanted: &Wanted) -> Vec<Outline> {
        let mut chosen: Vec<_> = (self.control.communications(wanted.user.as_ref()))
            .filter(|id| wanted.id.is_none_or(|only| only == *id))
            .map(|id| (self.switch.backlog_bytes(id), id))
            .collect();
        keep_least(&mut chosen, wanted.communications, |it| Reverse(*it));
        let outline = |(backlog_bytes, id)| {
            Some(Outline {
                summary: self.control.summary(now, id, wanted.members)?,
                messages: self.switch.messages(id),
                backlog_bytes,
            })
        };
        chosen.into_iter().filter_map(outline).collect()
    }

    /// How many members a communication has here, and those that are wanted or furthest behind.
    pub(crate) fn members(&self, id: CommunicationId, wanted: &Wanted) -> (usize, Vec<MemberView>) {
        let mut members: Vec<_> = self.switch.members(id).collect();
        let count = members.len();
        keep_least(&mut members, wanted.members, |it| {
            let is_wanted = wanted.user.as_ref() == Some(&it.user);
            Reverse((is_wanted, it.backlog_bytes, it.outstanding))
        });
        (count, members)
    }
}
