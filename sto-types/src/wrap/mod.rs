//! Existing structures in transactions: boosting, Proust's strategies, and predication.
//!
//! A wrapper leaves thread safety to the structure, and adds two things. First, each operation makes
//! [`Claims`] on the abstract state, so that transactions conflict when their operations do not
//! commute. Second, changes are made either at once, with an inverse, or at the commit, from a log.
//!
//! | | [`Pessimistic`] locks | [`Optimistic`] locks |
//! |---|---|---|
//! | at once, with inverses | [`Eager`], which is boosting | not opaque, so it does not compile |
//! | at the commit, from a memo | [`LazyMap`] | [`LazyMap`] |
//! | at the commit, from a snapshot | [`Snapshot`] | [`Snapshot`] |
//!
//! Wrapped objects mix with the native types in one opaque transaction, under `or_else`, `retry`,
//! panics and escalation. With pessimistic locks, an open transaction can delay others.
//!
//! # Ready to use
//!
//! | | |
//! |---|---|
//! | maps | [`BoostedMap`], [`LazyMap`], [`PessimisticHashTable`], [`PredicatedMap`], `SnapshotMap` |
//! | sets | [`BoostedSet`] |
//! | queues | [`BoostedHeap`], [`EagerPriorityQueue`], [`LazyPriorityQueue`], [`BlockingQueue`] |
//! | counts | [`NonNegativeCounter`], [`TSemaphore`], [`TRefCount`], [`TIdGenerator`] |
//!
//! # Features
//!
//! | feature | adds |
//! |---|---|
//! | `dashmap` | `BoostedHashMap`, `BoostedHashSet` and `LazyHashMap` |
//! | `crossbeam-skiplist` | `BoostedSkipMap` and `BoostedSkipSet` |
//! | `rpds` | `SnapshotMap` |
#![forbid(unsafe_code)]

mod claims;
mod counter;
mod eager;
mod eager_heap;
mod gifts;
mod heap;
mod heap_claims;
mod ids;
mod lazy_heap;
mod leftist;
mod locked_heap;
mod locks;
mod map;
mod optimistic;
mod pessimistic;
mod queue;
mod refcount;
mod semaphore;
mod snapshot;
mod table;

pub use claims::Claims;
pub use counter::NonNegativeCounter;
pub use eager::Eager;
pub use eager_heap::EagerPriorityQueue;
pub use heap::BoostedHeap;
pub use ids::TIdGenerator;
pub use lazy_heap::LazyPriorityQueue;
pub use locks::Locks;
#[cfg(all(feature = "rpds", not(loom)))]
pub use map::SnapshotMap;
pub use map::{
    BoostedMap, BoostedSet, ConcurrentMap, Find, LazyMap, PessimisticHashTable, PredicatedMap,
};
pub use optimistic::Optimistic;
pub use pessimistic::Pessimistic;
pub use queue::BlockingQueue;
pub use refcount::TRefCount;
pub use semaphore::TSemaphore;
pub use snapshot::Snapshot;

/// A boosted `DashMap`.
///
/// ```
/// use sto_types::{atomically, wrap::BoostedHashMap};
///
/// let ages: BoostedHashMap<String, u8> = BoostedHashMap::new();
/// atomically(|tx| ages.put(tx, "Ada".to_owned(), 36));
/// assert_eq!(ages.load("Ada"), Some(36));
/// ```
#[cfg(all(feature = "dashmap", not(loom)))]
pub type BoostedHashMap<K, V> = BoostedMap<Dash<K, V>>;

/// A boosted `DashMap` used as a set.
#[cfg(all(feature = "dashmap", not(loom)))]
pub type BoostedHashSet<T> = BoostedSet<Dash<T, ()>>;

/// A `DashMap` with lazy updates. [`LazyMap`] has an example.
#[cfg(all(feature = "dashmap", not(loom)))]
pub type LazyHashMap<K, V, L = Optimistic> = LazyMap<Dash<K, V>, L>;

#[cfg(all(feature = "dashmap", not(loom)))]
type Dash<K, V> = dashmap::DashMap<K, V, crate::DefaultHashBuilder>;

/// A boosted lock-free skip list. Keys need `Hash` as well as `Ord`, for their locks.
///
/// The list drops removed entries when its own epoch allows, which may be inside any transaction.
///
/// ```
/// use sto_types::{atomically, wrap::BoostedSkipMap};
///
/// let prices = BoostedSkipMap::from([(2, 250), (1, 100)]);
/// assert_eq!(atomically(|tx| prices.to_vec(tx)), [(1, 100), (2, 250)]);
/// ```
#[cfg(all(feature = "crossbeam-skiplist", not(loom)))]
pub type BoostedSkipMap<K, V> = BoostedMap<crossbeam_skiplist::SkipMap<K, V>>;

/// A [`BoostedSkipMap`] used as a set. [`BoostedSet`] has an example.
#[cfg(all(feature = "crossbeam-skiplist", not(loom)))]
pub type BoostedSkipSet<T> = BoostedSet<crossbeam_skiplist::SkipMap<T, ()>>;
