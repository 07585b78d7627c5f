//! What programs and datatypes' operations call.

// First, so that the page of `Txn` shows users' methods before those for the authors of datatypes.
mod scope;
mod txn;

mod future;
mod lease;
#[cfg(doctest)]
mod misuse;
mod options;
mod progress;
mod read;
mod reclaim;
mod run;
mod snapshot;
mod tracked;

pub use future::{atomically_async, transact_async, try_atomically_async};
pub use options::Options;
pub use reclaim::{pinned, reclaim};
pub use run::{atomically, transact, try_atomically};
pub use snapshot::{snapshot, with_snapshot};
pub use tracked::Tracked;
pub use txn::{Attempt, Txn};
