//! Maps from other crates, unmodified.

#[cfg(feature = "dashmap")]
mod dash {
    use std::borrow::Borrow;
    use std::hash::{BuildHasher, Hash, Hasher};
    use std::mem;

    use dashmap::{DashMap, SharedValue};

    use crate::wrap::{ConcurrentMap, Find};

    /// A shard with more buckets than this shrinks when it is mostly empty, so that scans stay short.
    const SPARE_BUCKETS: usize = 256;

    /// The hash that the map itself computes. A hasher's `hash_one` may give another.
    #[inline]
    #[allow(clippy::manual_hash_one, reason = "it must agree with the map's own lookups")]
    fn hash_of(builder: &impl BuildHasher, key: &impl Hash) -> u64 {
        let mut hasher = builder.build_hasher();
        key.hash(&mut hasher);
        hasher.finish()
    }

    /// Sets or removes a key. Unless it may `wait`, it hands the change back if the shard is locked.
    ///
    /// It works on the shard, because `DashMap::insert` may rehash a table in place, and a `Hash` that
    /// panics then loses entries and leaves the table's length too high for its iterators to be safe.
    #[inline]
    fn change<K: Hash + Eq, V, S: BuildHasher + Clone>(
        map: &DashMap<K, V, S>,
        key: K,
        value: Option<V>,
        wait: bool,
    ) -> Result<Option<V>, (K, Option<V>)> {
        let hash = hash_of(map.hasher(), &key);
        let shard = &map.shards()[map.determine_shard(hash as usize)];
        let Some(mut table) = (if wait { Some(shard.write()) } else { shard.try_write() }) else {
            return Err((key, value));
        };
        let is_key = |(stored, _): &(K, _)| *stored == key;
        let rehash = |(stored, _): &(K, _)| hash_of(map.hasher(), stored);
        let len = table.len();
        // Spare keys are dropped by name, and after the lock is released. A destructor that panics
        // during a return leaks the result.
        let Some(value) = value else {
            if table.buckets() > SPARE_BUCKETS + 16 * len {
                table.shrink_to(2 * len, rehash);
            }
            let (stored, old) = table.remove_entry(hash, is_key).unzip();
            drop((table, key, stored));
            return Ok(old.map(SharedValue::into_inner));
        };
        if let Some((_, stored)) = table.get_mut(hash, is_key) {
            let old = mem::replace(stored.get_mut(), value);
            drop((table, key));
            return Ok(Some(old));
        }
        if len == table.capacity() {
            // Room for more than half the buckets always takes a new allocation, and the old one stays
            // whole until every key has been hashed. The same holds for shrinking, which gives the
            // room back if it was removed entries that filled the table.
            let more = (table.buckets() / 2).saturating_sub(len) + 1;
            table.reserve(more, rehash);
            table.shrink_to(2 * (len + 1), rehash);
        }
        table.insert(hash, (key, SharedValue::new(value)), |_| unreachable!("the table has room"));
        Ok(None)
    }

    impl<K, V, S> ConcurrentMap for DashMap<K, V, S>
    where
        K: Hash + Eq + Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
        S: BuildHasher + Clone + Send + Sync + 'static,
    {
        type Key = K;
        type Value = V;

        #[inline]
        fn set(&self, key: K, value: Option<V>) -> Option<V> {
            change(self, key, value, true).unwrap_or_else(|_| unreachable!("it waits for the lock"))
        }

        #[inline]
        fn try_set(&self, key: K, value: Option<V>) -> Result<Option<V>, (K, Option<V>)> {
            change(self, key, value, false)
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

        // `count` visits the entries, because the list's own length is too high after an insertion
        // in which `Ord` panicked.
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
