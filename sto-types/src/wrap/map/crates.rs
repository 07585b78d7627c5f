//! Maps from other crates, unmodified.

#[cfg(feature = "dashmap")]
mod dash {
    use std::borrow::Borrow;
    use std::hash::{BuildHasher, Hash};

    use dashmap::{DashMap, Entry};

    use crate::wrap::{ConcurrentMap, Find};

    impl<K, V, S> ConcurrentMap for DashMap<K, V, S>
    where
        K: Hash + Eq + Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
        S: BuildHasher + Clone + Send + Sync + 'static,
    {
        type Key = K;
        type Value = V;

        /// Spare keys are dropped by name: a destructor that panics during a return leaks the result.
        #[inline]
        fn set(&self, key: K, value: Option<V>) -> Option<V> {
            let Some(value) = value else {
                let (stored, old) = self.remove(&key).unzip();
                drop((key, stored));
                return old;
            };
            match self.entry(key) {
                Entry::Occupied(mut entry) => {
                    let old = entry.insert(value);
                    drop(entry.into_key());
                    Some(old)
                }
                Entry::Vacant(entry) => {
                    entry.insert(value);
                    None
                }
            }
        }

        fn for_each(&self, mut visit: impl FnMut(&K, &V)) {
            self.iter().for_each(|entry| visit(entry.key(), entry.value()));
        }

        fn count(&self) -> usize {
            self.len()
        }
    }

    impl<K, V, S, Q> Find<Q> for DashMap<K, V, S>
    where
        Self: ConcurrentMap<Key = K, Value = V>,
        K: Hash + Eq + Borrow<Q>,
        S: BuildHasher + Clone,
        Q: Hash + Eq + ?Sized,
    {
        #[inline]
        fn find<R>(&self, key: &Q, look: impl FnOnce(&K, &V) -> R) -> Option<R> {
            self.get(key).map(|entry| look(entry.key(), entry.value()))
        }
    }
}

#[cfg(feature = "crossbeam-skiplist")]
mod skip {
    use std::borrow::Borrow;
    use std::hash::Hash;

    use crossbeam_skiplist::SkipMap;

    use crate::wrap::{ConcurrentMap, Find};

    impl<K, V> ConcurrentMap for SkipMap<K, V>
    where
        K: Hash + Ord + Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
    {
        type Key = K;
        type Value = V;

        /// The list keeps what it displaces, and drops it when its own epoch allows.
        #[inline]
        fn set(&self, key: K, value: Option<V>) -> Option<V> {
            match value {
                Some(value) => drop(self.insert(key, value)),
                None => drop(self.remove(&key)),
            }
            None
        }

        fn for_each(&self, mut visit: impl FnMut(&K, &V)) {
            for entry in self {
                visit(entry.key(), entry.value());
            }
        }

        fn count(&self) -> usize {
            self.len()
        }
    }

    impl<K, V, Q> Find<Q> for SkipMap<K, V>
    where
        Self: ConcurrentMap<Key = K, Value = V>,
        K: Ord + Borrow<Q>,
        Q: Ord + ?Sized,
    {
        #[inline]
        fn find<R>(&self, key: &Q, look: impl FnOnce(&K, &V) -> R) -> Option<R> {
            self.get(key).map(|entry| look(entry.key(), entry.value()))
        }
    }
}
