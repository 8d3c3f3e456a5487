//! A map that forgets its oldest keys.

use std::collections::{HashMap, VecDeque};
use std::hash::Hash;

use super::limits::REMEMBERED_MESSAGES;

pub(super) struct Recent<K, V> {
    values: HashMap<K, V>,
    order: VecDeque<K>,
}

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self {
            values: HashMap::new(),
            order: VecDeque::new(),
        }
    }
}

impl<K: Clone + Eq + Hash, V: Copy> Recent<K, V> {
    pub(super) fn get(&self, key: &K) -> Option<V> {
        self.values.get(key).copied()
    }

    pub(super) fn set(&mut self, key: K, value: V) {
        if self.values.insert(key.clone(), value).is_some() {
            return;
        }
        if self.order.len() >= REMEMBERED_MESSAGES
            && let Some(oldest) = self.order.pop_front()
        {
            self.values.remove(&oldest);
        }
        self.order.push_back(key);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_oldest_key_makes_room() {
        let mut recent = Recent::default();
        for key in 0..=REMEMBERED_MESSAGES {
            recent.set(key, false);
            recent.set(key, true);
        }
        assert_eq!((recent.get(&0), recent.get(&1)), (None, Some(true)));
        assert_eq!(recent.values.len(), REMEMBERED_MESSAGES);
    }
}
