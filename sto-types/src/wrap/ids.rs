//! The unique ID generator.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::fmt;

use sto_core::sync::Mutex;
use sto_core::{TxResult, Txn};

/// Hands out numbers that are not in use, starting from zero. It never causes a conflict.
///
/// An aborted attempt's IDs and those that a commit releases are used again, least first. Which ID a
/// transaction gets says nothing about the order of commits.
///
/// ```
/// use sto_types::atomically;
/// use sto_types::wrap::TIdGenerator;
///
/// let ids = TIdGenerator::new();
/// let (first, second) = atomically(|tx| Ok((ids.assign(tx)?, ids.assign(tx)?)));
/// assert_ne!(first, second);
/// atomically(|tx| ids.release(tx, first));
/// assert_eq!(atomically(|tx| ids.assign(tx)), first);
/// ```
#[derive(Default)]
pub struct TIdGenerator(Mutex<Unused>);

#[derive(Default)]
struct Unused {
    /// This and all above it.
    next: u64,
    returned: BTreeSet<u64>,
}

impl TIdGenerator {
    /// A generator with no ID in use.
    pub fn new() -> Self {
        Self::default()
    }

    /// An ID that differs from every other in use.
    pub fn assign<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<u64> {
        let mut unused = self.0.lock();
        let returned = unused.returned.pop_first();
        let id = returned.unwrap_or(unused.next);
        unused.next = unused.next.max(id + 1);
        drop(unused);
        // A scope that rolls back has still seen the ID, so nobody else gets it until the attempt ends.
        let undone = tx.keep(Cell::new(false));
        tx.on_rollback(|| undone.set(true));
        tx.on_cleanup(move |_| {
            if undone.get() {
                self.give_back(id);
            }
        });
        if returned.is_some() {
            // It may still be in use in the state that the transaction has read.
            tx.revalidate()?;
        }
        Ok(id)
    }

    /// Lets `id` be assigned again, after this transaction commits.
    ///
    /// # Panics
    /// If `id` is not in use.
    #[track_caller]
    pub fn release<'tx>(&'tx self, tx: &Txn<'tx>, id: u64) -> TxResult<()> {
        let unused = self.0.lock();
        let in_use = id < unused.next && !unused.returned.contains(&id);
        drop(unused);
        if !in_use {
            // Another transaction may have read the same ID and released it first.
            tx.revalidate()?;
            panic!("released the ID {id}, which is not in use");
        }
        tx.on_commit(move || self.give_back(id));
        Ok(())
    }

    fn give_back(&self, id: u64) {
        self.0.lock().returned.insert(id);
    }
}

impl fmt::Debug for TIdGenerator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TIdGenerator").finish_non_exhaustive()
    }
}
