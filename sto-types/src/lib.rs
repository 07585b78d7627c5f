//! Software transactional memory over boxes, counters, maps, queues and your own types.
#![allow(dead_code, unused_imports, unused_macros)]

mod array;
mod boxes;
mod cell;
mod counter;
mod generic;
mod hash;
mod list;
mod map;
mod masstree;
mod memory;
#[cfg(doctest)]
mod misuse;
mod priority_queue;
mod queue;
mod rbtree;
mod sequence;
mod snapshot;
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
pub use counter::TCounter;
pub use generic::{AtomicWord, TGeneric};
pub use hash::{DefaultHashBuilder, DefaultHasher, THashSet, THashTable};
pub use list::{TList, TListSet};
pub use masstree::{KeyEncoder, KeyPrefix, MasstreeIntoIter, MasstreeKey, TMasstree};
pub use priority_queue::TPriorityQueue;
pub use queue::TQueue;
pub use rbtree::{TOrderedSet, TRBTree};
#[doc(inline)]
pub use sto_core::{
    Abort, Attempt, GaveUp, Options, TxError, TxResult, Txn, atomically, atomically_async, fail,
    in_transaction, reclaim, stats, try_atomically, try_atomically_async,
};
pub use vector::TVector;

/// For the authors of datatypes: the commit protocol's side of the runtime.
///
/// Start with [`TObject`](protocol::TObject), which has a complete example.
pub mod protocol {
    #[doc(inline)]
    pub use sto_core::{
        Backoff, Check, Commit, Decision, Guard, Horizon, Stamp, TItem, TObject, Tracked, Version,
        VersionGuard, notify, pinned,
    };
}
