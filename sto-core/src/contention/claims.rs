//! What the escalated transaction depends on.
//!
//! A *claim* is the address of a version, or a [channel](super::sleepers). The escalated transaction
//! adds it before it reads, and a commit looks for its versions after it has locked them. So the commit
//! finds the claim and gives way, or else the escalated transaction finds the lock and waits for it.
//!
//! The set is exact. However much it holds, it delays no commit on other data.

use hashbrown::HashTable;

use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::SeqCst;
use crate::sync::{Mutex, Padded, global, seq_cst_order};

const SHARDS: usize = if cfg!(loom) { 1 } else { 64 };

type Shard = Padded<Mutex<HashTable<usize>>>;

#[cfg(not(loom))]
static CLAIMS: [Shard; SHARDS] = [const { Padded(Mutex::new(HashTable::new())) }; SHARDS];
#[cfg(loom)]
loom::lazy_static! { static ref CLAIMS: [Shard; SHARDS] = Default::default(); }

global! {
    /// SeqCst throughout: it stands in the order of locks and reads, as the clock's flag does.
    static EVERYTHING: AtomicBool = AtomicBool::new(false);
}

fn hash(&claim: &usize) -> u64 {
    let mixed = (claim as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mixed ^ mixed >> 32
}

fn shard(claim: usize) -> &'static Shard {
    &CLAIMS[(hash(&claim) >> 48) as usize % SHARDS]
}

/// Only the escalated transaction calls this.
pub(crate) fn add(claim: usize) {
    shard(claim).lock().entry(hash(&claim), |&other| other == claim, hash).or_insert(claim);
}

/// Holds back every commit, for a dependency that has no name.
pub(crate) fn add_everything() {
    EVERYTHING.store(true, SeqCst);
    seq_cst_order();
}

pub(crate) fn has_everything() -> bool {
    EVERYTHING.load(SeqCst)
}

pub(super) fn has_any(mut claims: impl Iterator<Item = usize>) -> bool {
    let has = |claim| shard(claim).lock().find(hash(&claim), |&other| other == claim).is_some();
    has_everything() || claims.any(has)
}

pub(super) fn clear() {
    EVERYTHING.store(false, SeqCst);
    CLAIMS.iter().for_each(|shard| drop(std::mem::take(&mut *shard.lock())));
}
