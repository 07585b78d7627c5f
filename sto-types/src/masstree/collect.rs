//! Whole maps: loading, printing, and taking apart.

use std::collections::BTreeMap;
use std::fmt::{self, Debug, Formatter};
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr;

use super::trie::{Drain, Owned, Record, Trie};
use super::{KeyEncoder, MasstreeKey, TMasstree};
use crate::debug::debug_map;
use crate::map::Entry;

impl<K, V> Default for TMasstree<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> Drop for TMasstree<K, V> {
    fn drop(&mut self) {
        // SAFETY: this is the trie's last use.
        drop(MasstreeIntoIter::<K, V> { drain: unsafe { self.trie.drain() }, map: PhantomData });
    }
}

/// Sorts the pairs and builds full nodes from them. Of those with the same key, the last stays.
impl<K: MasstreeKey, V: Send + Sync + 'static> FromIterator<(K, V)> for TMasstree<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let record = |(key, value)| {
            let encoded = KeyEncoder::of(&key);
            Owned::<K, V>::new(encoded.code(), key, Entry::present(value))
        };
        let (trie, len) = Trie::build(pairs.into_iter().map(record).collect());
        Self::from_parts(trie, len)
    }
}

impl<K: MasstreeKey, V: Send + Sync + 'static, const N: usize> From<[(K, V); N]>
    for TMasstree<K, V>
{
    fn from(pairs: [(K, V); N]) -> Self {
        pairs.into_iter().collect()
    }
}

impl<K: Ord, V: Send + Sync + 'static> TMasstree<K, V> {
    /// The keys and values, as an ordinary map.
    pub fn into_inner(self) -> BTreeMap<K, V> {
        self.into_iter().collect()
    }
}

/// Prints the map as one transaction sees it. Inside a transaction it prints no entries.
impl<K, V> Debug for TMasstree<K, V>
where
    K: MasstreeKey + Debug + Send + Sync + 'static,
    V: Debug + Send + Sync + 'static,
{
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        debug_map(f, "TMasstree", self, |map, tx| {
            map.iter_ref(tx)
                .map(|pair| pair.map(|(key, value)| [key as &dyn Debug, value]))
                .collect()
        })
    }
}

impl<K, V: Send + Sync + 'static> IntoIterator for TMasstree<K, V> {
    type Item = (K, V);
    type IntoIter = MasstreeIntoIter<K, V>;

    fn into_iter(self) -> Self::IntoIter {
        let mut map = ManuallyDrop::new(self);
        // SAFETY: the map is not dropped, so this is the last use of each field that owns anything.
        unsafe {
            ptr::drop_in_place(&raw mut map.size);
            let drain = ptr::read(&raw const map.trie).drain();
            MasstreeIntoIter { drain, map: PhantomData }
        }
    }
}

/// The keys and values of a [`TMasstree`] that has been consumed, in order.
///
/// ```
/// let map = sto_types::TMasstree::from([(2, 'b'), (1, 'a')]);
/// assert_eq!(Vec::from_iter(map), [(1, 'a'), (2, 'b')]);
/// ```
pub struct MasstreeIntoIter<K, V> {
    drain: Drain,
    map: PhantomData<TMasstree<K, V>>,
}

impl<K, V> MasstreeIntoIter<K, V> {
    #[inline]
    fn record<const FRONT: bool>(&mut self) -> Option<Record<K, V>> {
        // SAFETY: the records are a `TMasstree<K, V>`'s, and the drain gives each up once.
        self.drain.pop::<FRONT>().map(|place| unsafe { Owned::from_place(place) }.into_record())
    }

    #[inline]
    fn pair<const FRONT: bool>(&mut self) -> Option<(K, V)>
    where
        V: Send + Sync + 'static,
    {
        std::iter::from_fn(|| self.record::<FRONT>())
            .find_map(|Record { entry, key }| Some((key, entry.into_value()?)))
    }
}

impl<K, V: Send + Sync + 'static> Iterator for MasstreeIntoIter<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        self.pair::<true>()
    }
}

impl<K, V: Send + Sync + 'static> DoubleEndedIterator for MasstreeIntoIter<K, V> {
    fn next_back(&mut self) -> Option<(K, V)> {
        self.pair::<false>()
    }
}

impl<K, V: Send + Sync + 'static> FusedIterator for MasstreeIntoIter<K, V> {}

impl<K, V> Drop for MasstreeIntoIter<K, V> {
    fn drop(&mut self) {
        /// Drops the rest even if one destructor panics.
        struct Rest<'a, K, V>(&'a mut MasstreeIntoIter<K, V>);
        impl<K, V> Drop for Rest<'_, K, V> {
            fn drop(&mut self) {
                while self.0.record::<true>().is_some() {}
            }
        }

        let rest = Rest(self);
        while rest.0.record::<true>().is_some() {}
    }
}

impl<K, V> Debug for MasstreeIntoIter<K, V> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.debug_struct("MasstreeIntoIter").finish_non_exhaustive()
    }
}
