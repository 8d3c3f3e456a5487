//! The one order of a communication, as far as its members' views and its senders fix it.

use std::collections::{BTreeMap, BTreeSet};

use super::visit::Visit;
use crate::node::simulation::plan::Label;

type Edges = BTreeMap<Label, BTreeSet<Label>>;

pub(super) struct Order {
    /// Every message that got a 200 or reached somebody.
    pub(super) logged: BTreeSet<Label>,
    next: Edges,
    previous: Edges,
}

fn reach(edges: &Edges, from: Label) -> BTreeSet<Label> {
    let (mut found, mut open) = (BTreeSet::new(), vec![from]);
    while let Some(label) = open.pop() {
        let neighbours = edges.get(&label).into_iter().flatten();
        open.extend(neighbours.filter(|it| found.insert(**it)));
    }
    found
}

impl Order {
    /// Fails if there is none, as when a member got a message twice.
    pub(super) fn of(visits: &[&Visit]) -> Self {
        let mut logged = BTreeSet::new();
        for visit in visits {
            let sent = visit.sent.iter().enumerate();
            logged.extend(sent.filter_map(|(number, it)| it.accepted.map(|_| (visit.id, number))));
            logged.extend(&visit.received);
        }
        let by_sender = Vec::from_iter(logged.iter().copied());
        let sent = by_sender.windows(2).filter(|pair| pair[0].0 == pair[1].0);
        let (mut next, mut previous) = (Edges::new(), Edges::new());
        for pair in sent.chain(visits.iter().flat_map(|it| it.received.windows(2))) {
            next.entry(pair[0]).or_default().insert(pair[1]);
            previous.entry(pair[1]).or_default().insert(pair[0]);
        }
        let order = Self {
            logged,
            next,
            previous,
        };
        for &label in &order.logged {
            assert!(
                !order.after(label).contains(&label),
                "members disagree on the place of {label:?}"
            );
        }
        order
    }

    pub(super) fn after(&self, label: Label) -> BTreeSet<Label> {
        reach(&self.next, label)
    }

    pub(super) fn before(&self, label: Label) -> BTreeSet<Label> {
        reach(&self.previous, label)
    }
}
