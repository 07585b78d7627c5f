//! Software transactional memory: atomic changes across maps, queues, counters and your own types,
//! with no lock ordering.
//!
//! ```
//! use sto_types::{TCounter, THashTable, TQueue, atomically};
//!
//! let stock = THashTable::from([("tea", 3)]);
//! let (orders, revenue) = (TQueue::new(), TCounter::new(0));
//!
//! // All three change together or not at all. If there is no tea, this sleeps until there is.
//! atomically(|tx| {
//!     let left = stock.get(tx, "tea")?.unwrap_or(0);
//!     tx.wait_until(left > 0)?;
//!     stock.put(tx, "tea", left - 1)?;
//!     orders.push(tx, "one tea")?;
//!     revenue.add(tx, 4)
//! });
//! assert_eq!((stock.load("tea"), revenue.load()), (Some(2), 4));
//! ```
//!
//! # Where to look
//!
//! | for | see |
//! |---|---|
//! | running a transaction | [`atomically`], [`transact`], [`try_atomically`], [`atomically_async`], [`Options`] |
//! | a report or a save that reads much | [`snapshot`] |
//! | waiting, timeouts, choice, nesting and hooks | [`Txn`] |
//! | single values | [`TBox`], [`TCounter`], [`TGeneric`] |
//! | sequences | [`TArray`], [`TVector`], [`TQueue`], [`TPriorityQueue`] |
//! | maps | [`THashTable`], [`TMasstree`], [`TRBTree`] |
//! | sets and lists | [`THashSet`], [`TOrderedSet`], [`TListSet`], [`TList`] |
//! | messages | [`TChannel`], [`TBroadcast`], [`TPromise`], [`Parcel`] |
//! | what conflicts are on | [`stats`] |
//! | structures that exist already | [`wrap`], [`nonblocking`] |
//! | datatypes of your own | [`protocol`] |
//!
//! # Consistency
//!
//! Transactions are strictly serializable: each takes effect at one moment between its call and its
//! return. They are also opaque: even an attempt that will abort sees a state that really existed. A
//! closure may run more than once, so leave side effects to [`Txn::on_commit`].
//!
//! # Performance
//!
//! The runtime tracks operations on datatypes and not words of memory, so operations that commute
//! do not conflict. Each type's documentation has a table of those that do. Reads write nothing that is
//! shared, and a transaction on primitives allocates nothing. A section of a few instructions is still
//! faster under an uncontended mutex.
//!
//! # Features
//!
//! | feature | adds |
//! |---|---|
//! | `bytemuck` | `TPlain` and `TPlainArray`, which hold plain-data structs without allocating |
//! | `crossbeam-skiplist`, `dashmap`, `rpds` | wrappers in [`wrap`] for those crates' collections |
//! | `serde` | `Serialize` and `Deserialize` for the native types, in the forms of their counterparts in `std` |
//! | `testkit` | `testkit`, which checks a datatype against a sequential model |
//! | `tracing` | events for aborts, waits and escalations |
#![warn(missing_debug_implementations)]

mod array;
mod boxes;
mod broadcast;
mod cell;
mod channel;
mod convert;
mod counter;
mod debug;
mod generic;
mod hash;
mod list;
mod map;
mod masstree;
mod memory;
#[cfg(doctest)]
mod misuse;
pub mod nonblocking;
mod notes;
mod parcel;
mod priority_queue;
mod promise;
mod queue;
mod rbtree;
#[cfg(feature = "serde")]
mod saving;
mod sequence;
#[cfg(all(feature = "testkit", not(loom)))]
pub mod testkit;
mod vector;
pub mod wrap;

pub use array::TArray;
#[cfg(feature = "bytemuck")]
pub use array::TPlainArray;
pub use boxes::TBox;
#[cfg(feature = "bytemuck")]
pub use boxes::TPlain;
pub use broadcast::{RecvError, TBroadcast, TSubscriber};
pub use channel::TChannel;
pub use counter::TCounter;
pub use generic::{AtomicWord, TGeneric};
pub use hash::{DefaultHashBuilder, DefaultHasher, THashSet, THashTable};
pub use list::{TList, TListSet};
pub use map::{MapEntry, OccupiedEntry, VacantEntry};
pub use masstree::{KeyEncoder, KeyPrefix, MasstreeIntoIter, MasstreeKey, TMasstree};
pub use memory::set_huge_pages;
pub use parcel::Parcel;
pub use priority_queue::TPriorityQueue;
pub use promise::TPromise;
pub use queue::TQueue;
pub use rbtree::{TOrderedSet, TRBTree};
#[doc(inline)]
pub use sto_core::{
    Abort, Attempt, GaveUp, Options, TxError, TxResult, Txn, atomically, atomically_async, fail,
    in_transaction, reclaim, snapshot, stats, transact, transact_async, try_atomically,
    try_atomically_async,
};
pub use vector::TVector;

/// For the authors of datatypes: the commit protocol's side of the runtime.
///
/// Start with [`TObject`](protocol::TObject), which has a complete example.
pub mod protocol {
    #[doc(inline)]
    pub use sto_core::{
        Backoff, Check, Commit, Decision, Guard, Horizon, Stamp, TItem, TLight, TObject, Tracked,
        Version, VersionGuard, notify, pinned, with_snapshot,
    };
}
