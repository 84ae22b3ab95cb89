//! An ordered set of millions of hashed keys, in little more than eight octets for each.

use std::ops::RangeInclusive;

/// Keys that agree in this many high bits share a list. A full gateway has about a hundred in each.
const LIST_BITS: u32 = 15;

/// Sorted lists, which need about half the memory of a B-tree. The keys' high bits should be evenly spread.
pub struct SortedKeys {
    lists: Box<[List]>,
    len: usize,
}

#[derive(Clone, Default)]
struct List {
    keys: Vec<u64>,
    is_unsorted: bool,
}

impl List {
    fn sorted(&mut self) -> &mut Vec<u64> {
        if std::mem::take(&mut self.is_unsorted) {
            self.keys.sort_unstable();
        }
        &mut self.keys
    }

    fn make_room(&mut self) {
        if self.keys.len() == self.keys.capacity() {
            self.keys.reserve_exact(6.max(self.keys.len() / 8));
        }
    }
}

impl Default for SortedKeys {
    fn default() -> Self {
        Self { lists: vec![List::default(); 1 << LIST_BITS].into(), len: 0 }
    }
}

impl SortedKeys {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn insert(&mut self, key: u64) {
        let list = &mut self.lists[list_of(key)];
        let Err(place) = list.sorted().binary_search(&key) else { return };
        list.make_room();
        list.keys.insert(place, key);
        self.len += 1;
    }

    /// For millions in a row, since it leaves the sorting until a list is next used. A key that is added
    /// twice must be removed twice.
    pub fn add_unsorted(&mut self, key: u64) {
        let list = &mut self.lists[list_of(key)];
        list.make_room();
        list.keys.push(key);
        list.is_unsorted = true;
        self.len += 1;
    }

    pub fn remove(&mut self, key: u64) {
        let list = self.lists[list_of(key)].sorted();
        let Ok(place) = list.binary_search(&key) else { return };
        list.remove(place);
        if list.len() <= list.capacity() / 4 {
            list.shrink_to_fit();
        }
        self.len -= 1;
    }

    pub fn has_any(&mut self, keys: RangeInclusive<u64>) -> bool {
        self.lists[list_of(*keys.start())..=list_of(*keys.end())].iter_mut().map(List::sorted).any(|list| {
            list.get(list.partition_point(|key| key < keys.start())).is_some_and(|key| keys.contains(key))
        })
    }
}

fn list_of(key: u64) -> usize {
    (key >> (u64::BITS - LIST_BITS)) as usize
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn agrees_with_a_b_tree_under_churn() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut keys, mut model) = (SortedKeys::default(), BTreeSet::new());
        for step in 0..20_000 {
            let mut any_key = || random.u64(..3) << (u64::BITS - LIST_BITS) | random.u64(..100);
            let [key, one, other] = [any_key(), any_key(), any_key()];
            if step / 2000 % 2 == 0 {
                if model.insert(key) && random.bool() {
                    keys.add_unsorted(key);
                } else {
                    keys.insert(key);
                }
            } else {
                keys.remove(key);
                model.remove(&key);
            }
            for range in [one..=one, one.min(other)..=one.max(other)] {
                assert_eq!(keys.has_any(range.clone()), model.range(range).next().is_some());
            }
            assert_eq!(keys.len(), model.len());
        }
    }
}
