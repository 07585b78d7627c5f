//! The number of keys in a wrapped map.
//!
//! The wrapper counts for itself, since a foreign map may count by visiting every entry, or lose count
//! when a key's code panics. The claims on the whole map guard the number: a transaction updates the
//! whole before it changes the number, and reads the whole to learn it.

use sto_core::sync::Padded;
use sto_core::sync::atomic::AtomicIsize;
use sto_core::sync::atomic::Ordering::Relaxed;
use sto_core::{Commit, TItem, TObject, TxResult, Txn};

use super::{PARTS, read_whole};
use crate::wrap::locks::Policy;

/// What each share of the threads has added. Relaxed: the claims on the whole order it.
pub(super) struct Size(Box<[Padded<AtomicIsize>]>);

impl Size {
    pub(super) fn new(len: usize) -> Self {
        let share = |part| Padded(AtomicIsize::new(if part == 0 { len as isize } else { 0 }));
        Self((0..PARTS).map(share).collect())
    }

    /// Notes a change to one key, given whether it was present and whether it is now.
    #[inline]
    pub(super) fn note<'tx>(&'tx self, tx: &Txn<'tx>, before: bool, after: bool) {
        if before != after {
            let item = tx.item(self, ());
            item.set_write(item.write().unwrap_or(0) + if after { 1 } else { -1 });
        }
    }

    /// The number as the transaction sees it. `locks` hold the claims on the whole of `map`.
    pub(super) fn get<'tx, S>(
        &'tx self,
        tx: &Txn<'tx>,
        map: &S,
        locks: &'tx impl Policy,
    ) -> TxResult<usize> {
        let sum = || self.0.iter().map(|share| share.load(Relaxed)).fold(0, isize::wrapping_add);
        let committed = locks.guard(tx, map, &read_whole(), sum)?;
        let own = tx.find(self, &()).and_then(|item| item.write()).unwrap_or(0);
        // Only an inconsistent view, without opacity, can take it below zero.
        Ok(committed.wrapping_add(own).max(0) as usize)
    }
}

impl TObject for Size {
    type Key = ();
    type Write = isize;
    type Predicate = ();

    const CLEANS_UP: bool = false;

    /// Optimistic locks warn their readers of a change only if the commit prepares.
    #[inline]
    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        commit.request_prepare();
        true
    }

    #[inline]
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        self.0[commit.thread_number() % PARTS].fetch_add(item.take_write().unwrap_or(0), Relaxed);
    }
}
