//! `THashTable` and `THashSet`: what they cost, and how they grow and shrink.
//!
//! The tests count attempts and rely on the real sizes of things, which hostile builds change.
#![cfg(not(any(loom, sto_hostile)))]

#[path = "../support/chase.rs"]
mod chase;
#[path = "../support/emptying.rs"]
mod emptying;
#[path = "../support/probe.rs"]
mod probe;
#[path = "../support/resident.rs"]
#[allow(dead_code, reason = "only Linux measures resident memory")]
mod process;

mod costs;
mod iteration;
mod memory;
mod missing;
#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
mod pages;

type Map = sto_types::THashTable<u64, u64>;

/// Runs `f` to its end on another thread.
fn elsewhere<R: Send>(f: impl FnOnce() -> R + Send) -> R {
    std::thread::scope(|scope| scope.spawn(f).join().unwrap())
}
