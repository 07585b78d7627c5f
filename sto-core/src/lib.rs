//! The runtime of STO, a software transactional memory that tracks operations on datatypes.
//!
//! This crate has no datatype. Programs depend on `sto-types`, which has them and re-exports what is
//! here. A crate that only defines datatypes can depend on this one alone.
//!
//! # To run transactions
//!
//! - [`atomically`], [`try_atomically`] and [`transact`], their [async](atomically_async) forms, and
//!   [`Options`].
//! - [`snapshot`], for long readers.
//! - [`Txn`], for waiting, choice, nesting and hooks.
//! - [`stats`], to find what conflicts are on.
//!
//! # To write a datatype
//!
//! - [`TObject`] is the contract, and has a complete example.
//! - [`Version`] covers a segment of state. Operations read it with [`Txn::read`], and buffer writes
//!   and predicates through [`Tracked`].
//! - Callbacks get a [`TItem`], and a [`Commit`] or a [`Check`].
//! - [`TLight`] spares small writes an item, and [`Txn::read_or_old`] serves snapshots.
//! - [`Guard`] defers frees, [`Decision`] lets outsiders veto a commit, and [`notify`] wakes sleepers.
//!
//! # Features
//!
//! `tracing` emits events, with the target `sto`, when an attempt aborts, waits or escalates.

// The layers, lowest first. Each uses only those before it in this list, which `tests/layers.rs` checks.
#[doc(hidden)]
pub mod sync;

mod error;

mod version;

pub mod stats;

mod reclaim;

mod history;

mod contention;

mod attempt;

mod protocol;

mod api;

pub use api::{
    Attempt, Options, Tracked, Txn, atomically, atomically_async, pinned, reclaim, snapshot,
    transact, transact_async, try_atomically, try_atomically_async, with_snapshot,
};
pub use attempt::in_transaction;
pub use contention::sleepers::notify;
pub use error::{Abort, GaveUp, TxError, TxResult, fail};
pub use protocol::{Check, Commit, TItem, TLight, TObject};
pub use reclaim::Guard;
#[doc(hidden)]
pub use reclaim::blocks;
pub use sync::Backoff;
pub use version::{Decision, Horizon, Stamp, Version, VersionGuard};
