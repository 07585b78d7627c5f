//! Freeing what transactions have unlinked, and choosing where its destructors run.
//!
//! A thread that follows shared pointers is *pinned*, and what a thread unlinks it *retires* as
//! *garbage*. Garbage is *ripe* when every thread that was pinned at its retirement has unpinned.
//!
//! | module | decides |
//! |---|---|
//! | [`grace`] | when garbage is ripe, which it asks of crossbeam-epoch |
//! | [`guard`] | when a thread hands its garbage on, and when it stops to free some |
//! | [`bin`] | where garbage waits, within reach of other threads |
//! | [`helper`] | who frees the garbage of a thread that has gone quiet or exited |
//! | [`hold`] | what a snapshot keeps alive without being pinned |
//! | [`blocks`] | which freed memory a thread keeps for its next allocations |
//!
//! Pinning and retiring never run a destructor, so both are safe in a closure and under commit locks.

mod bin;
pub mod blocks;
#[cfg_attr(all(loom, not(crossbeam_loom)), path = "grace_stub.rs")]
mod grace;
mod guard;
mod helper;
mod hold;

pub use guard::Guard;
pub(crate) use hold::Hold;
