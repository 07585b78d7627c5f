//! Conversions from the collections that `into_inner` gives.

use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, VecDeque};
use std::hash::Hash;

use crate::{
    MasstreeKey, THashSet, THashTable, TList, TListSet, TMasstree, TOrderedSet, TPriorityQueue,
    TQueue, TRBTree,
};

macro_rules! from_std {
    ($([$($generics:tt)*] $from:ty => $to:ty;)*) => {$(
        impl<$($generics)*> From<$from> for $to {
            fn from(collection: $from) -> Self {
                collection.into_iter().collect()
            }
        }
    )*};
}

from_std! {
    [K: Hash + Eq + Send + Sync + 'static, V: Send + Sync + 'static, S] HashMap<K, V, S> => THashTable<K, V>;
    [T: Hash + Eq + Send + Sync + 'static, S] HashSet<T, S> => THashSet<T>;
    [K: Ord, V: Send + Sync + 'static] BTreeMap<K, V> => TRBTree<K, V>;
    [K: MasstreeKey, V: Send + Sync + 'static] BTreeMap<K, V> => TMasstree<K, V>;
    [T: Ord] BTreeSet<T> => TOrderedSet<T>;
    [T: Ord] Vec<T> => TList<T>;
    [T: Ord] Vec<T> => TListSet<T>;
    [T: Send + Sync + 'static] VecDeque<T> => TQueue<T>;
    [T: Ord + Send + Sync + 'static] BinaryHeap<T> => TPriorityQueue<T>;
}
