//! The runtime of STO, a software transactional memory that tracks operations on datatypes.
//!
//! This crate has no datatype. Programs depend on `sto-types`, which has them and re-exports what is
//! here. A crate that only defines datatypes can depend on this one alone.
//!
//! # To run transactions
//!
//! - [`atomically`] and [`try_atomically`], their [async](atomically_async) forms, and [`Options`].
//! - [`Txn`], for waiting, choice, nesting and hooks.
//! - [`stats`], to find what conflicts are on.
//!
//! # To write a datatype
//!
//! - [`TObject`] is the contract, and has a complete example.
//! - [`Version`] covers a segment of state. Operations read it with [`Txn::read`], and buffer writes
//!   and predicates through [`Tracked`].
//! - Callbacks get a [`TItem`], and a [`Commit`] or a [`Check`].
//! - [`TLight`] shortens the commit of one-word writes.
//! - [`Guard`] defers frees, [`Decision`] lets outsiders veto a commit, and [`notify`] wakes sleepers.
//!
//! # Features
//!
//! `tracing` emits events, with the target `sto`, when an attempt aborts, waits or escalates.

// First, so that the page of `Txn` shows users' methods before those for the authors of datatypes.
mod scope;
mod txn;

mod actions;
mod backoff;
mod check;
mod clock;
mod commit;
mod context;
mod decision;
mod epoch;
mod error;
mod escalation;
mod finish;
mod future;
mod light;
#[cfg(doctest)]
mod misuse;
mod object;
mod options;
mod read;
mod run;
pub mod stats;
#[doc(hidden)]
pub mod sync;
mod thread;
mod timer;
mod tracked;
mod tracking;
mod version;
mod wait;

pub use backoff::Backoff;
pub use check::Check;
pub use commit::Commit;
pub use decision::Decision;
pub use epoch::{Guard, pinned, reclaim};
pub use error::{Abort, GaveUp, TxError, TxResult, fail};
pub use future::{atomically_async, try_atomically_async};
pub use light::TLight;
pub use object::{TItem, TObject};
pub use options::Options;
pub use run::{atomically, try_atomically};
pub use thread::in_transaction;
pub use tracked::Tracked;
pub use txn::{Attempt, Txn};
pub use version::{Horizon, Stamp, Version, VersionGuard};
pub use wait::notify;
