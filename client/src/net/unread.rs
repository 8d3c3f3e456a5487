//! News that the application has not taken.

use std::collections::VecDeque;

use crate::Error;

/// Past its limit the oldest goes, and the application is told so.
pub(super) struct Unread<T> {
    items: VecDeque<T>,
    limit: usize,
    name: &'static str,
    has_lost: bool,
}

impl<T> Unread<T> {
    pub(super) fn new(limit: usize, name: &'static str) -> Self {
        Self {
            items: VecDeque::new(),
            limit,
            name,
            has_lost: false,
        }
    }

    pub(super) fn put(&mut self, item: T) {
        if self.items.len() >= self.limit {
            self.has_lost = self.items.pop_front().is_some();
        }
        self.items.push_back(item);
    }

    pub(super) fn take(&mut self) -> Option<Result<T, Error>> {
        if std::mem::take(&mut self.has_lost) {
            return Some(Err(Error::Limit(self.name)));
        }
        self.items.pop_front().map(Ok)
    }
}
