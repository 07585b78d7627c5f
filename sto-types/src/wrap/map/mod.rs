//! The wrapped maps, one for each strategy, and the conflict abstraction that they share.
//!
//! An operation on a key reads or writes that key's element. One that changes the map also updates
//! the *whole*, which scans read. The whole is split in parts, and a writer updates only its thread's,
//! so that writers share no lock.

mod base;
mod boosted;
#[cfg(not(loom))]
mod crates;
mod lazy;
mod memo;
mod methods;
mod pessimistic;
mod predicated;
mod set;
mod size;
#[cfg(all(feature = "rpds", not(loom)))]
mod snapshot;

use std::borrow::Borrow;
use std::{array, ptr};

use smallvec::SmallVec;
use sto_core::Txn;
use sto_core::sync::SHRUNK;

pub use base::{ConcurrentMap, Find};
pub use boosted::BoostedMap;
pub use lazy::LazyMap;
pub use pessimistic::PessimisticHashTable;
pub use predicated::PredicatedMap;
pub use set::BoostedSet;
#[cfg(all(feature = "rpds", not(loom)))]
pub use snapshot::SnapshotMap;

use super::claims::{Claim, READ, UPDATE, fold};

const PARTS: usize = if SHRUNK { 1 } else { 16 };

/// The entries whose keys share a 64-bit hash: nearly always one or none.
type Bucket<K, V> = SmallVec<[(K, V); 1]>;

#[inline]
fn position<K: Borrow<Q>, V, Q: Eq + ?Sized>(bucket: &[(K, V)], key: &Q) -> Option<usize> {
    bucket.iter().position(|(other, _)| other.borrow() == key)
}

/// A thread's transactions all have one address.
#[inline]
fn own_part(tx: &Txn<'_>) -> usize {
    fold(fold(ptr::from_ref(tx).addr() as u64)) as usize % PARTS
}

/// Neighbouring parts fall on different shards and on different cache lines of versions.
#[inline]
fn part(index: usize, mode: u8) -> Claim {
    Claim { element: 0x5a00_0000_0000_0a05 + index as u64 * (1 << 40 | 8), mode }
}

#[inline]
fn change_whole(tx: &Txn<'_>) -> Claim {
    part(own_part(tx), UPDATE)
}

fn read_whole() -> [Claim; PARTS] {
    array::from_fn(|index| part(index, READ))
}

fn copy_entries<M: ConcurrentMap>(map: &M) -> Vec<(M::Key, M::Value)> {
    let mut entries = Vec::new();
    map.for_each(|key, value| entries.push((key.clone(), value.clone())));
    entries
}
