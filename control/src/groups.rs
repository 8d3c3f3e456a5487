//! The ad hoc groups that exist on a node, so that no identity names two.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use foldhash::HashMap;
use mcdata_bodies::{GroupId, McdataId};

use crate::mail::Alert;

/// A group lasts while it has a communication or an outstanding alert. The lock is taken when one
/// of those starts or ends.
#[derive(Clone, Default)]
pub struct AdhocGroups(Arc<Mutex<Table>>);

#[derive(Default)]
struct Table {
    groups: HashMap<GroupId, Entry>,
    alerts_by_user: HashMap<McdataId, usize>,
}

struct Entry {
    holders: usize,
    alert: Option<Arc<Alert>>,
}

impl AdhocGroups {
    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        let table = self.lock();
        table.groups.is_empty() && table.alerts_by_user.is_empty()
    }

    fn lock(&self) -> MutexGuard<'_, Table> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes a group with one holder, unless the identity is taken.
    pub(crate) fn create(&self, group: &GroupId) -> bool {
        let groups = &mut self.lock().groups;
        let entry = Entry {
            holders: 1,
            alert: None,
        };
        !groups.contains_key(group) && groups.insert(group.clone(), entry).is_none()
    }

    /// Adds a holder to a group whose alert is outstanding.
    pub(crate) fn share(&self, group: &GroupId) -> bool {
        let groups = &mut self.lock().groups;
        let entry = groups.get_mut(group).filter(|it| it.alert.is_some());
        entry.map(|it| it.holders += 1).is_some()
    }

    pub(crate) fn let_go(&self, group: &GroupId) {
        let groups = &mut self.lock().groups;
        match groups.get_mut(group) {
            Some(entry) if entry.holders > 1 => entry.holders -= 1,
            _ => drop(groups.remove(group)),
        }
    }

    pub(crate) fn alert(&self, group: &GroupId) -> Option<Arc<Alert>> {
        self.lock().groups.get(group)?.alert.clone()
    }

    pub(crate) fn alerts_of(&self, user: &McdataId) -> usize {
        self.lock().alerts_by_user.get(user).copied().unwrap_or(0)
    }

    pub(crate) fn raise(&self, alert: &Arc<Alert>) {
        let mut table = self.lock();
        *table
            .alerts_by_user
            .entry(alert.raiser.clone())
            .or_default() += 1;
        if let Some(entry) = table.groups.get_mut(&alert.group) {
            entry.alert = Some(alert.clone());
        }
    }

    pub(crate) fn cancel(&self, alert: &Alert) {
        let mut table = self.lock();
        match table.alerts_by_user.get_mut(&alert.raiser) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(table.alerts_by_user.remove(&alert.raiser)),
        }
        if let Some(entry) = table.groups.get_mut(&alert.group) {
            entry.alert = None;
        }
    }
}
