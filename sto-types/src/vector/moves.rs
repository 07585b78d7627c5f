//! Moving values from one index to another, without cloning them.
//!
//! Halfway through a move a value is at two indices, and committing that would give it two owners.
//! So a move finishes, or the attempt is lost.

use std::ops::Range;

use sto_core::{TxResult, Txn};

use super::TVector;
use super::object::Pending;
use crate::cell::is_inline;
use crate::sequence::Staged;

/// Loses the attempt if it is dropped. Any read may revalidate, and so run code that panics.
struct Unfinished<'a, 'tx, T>(&'a Txn<'tx>, &'a TVector<T>);

impl<T> Drop for Unfinished<'_, '_, T> {
    fn drop(&mut self) {
        let _ = self.0.conflict(self.1);
    }
}

/// The transaction has seen each index to be in range.
impl<T: Send + Sync + 'static> TVector<T> {
    pub(super) fn exchange<'tx>(&'tx self, tx: &Txn<'tx>, a: usize, b: usize) -> TxResult<()> {
        self.moving(tx, || {
            let displaced = self.shift(tx, [a].into_iter(), self.pick_up(tx, b)?)?;
            self.put_down(tx, b, displaced)
        })
    }

    /// Shifts `tail`, which runs to the end, up by one, and puts `value` where it began.
    pub(super) fn open_gap<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        tail: Range<usize>,
        value: Staged<T>,
    ) -> TxResult<()> {
        self.moving(tx, || self.shift(tx, tail, value).map(|last| self.append(tx, last)))
    }

    /// Overwrites each of `targets` with the value after it, and removes the last, at `targets.end`.
    pub(super) fn close_gap<'tx>(&'tx self, tx: &Txn<'tx>, targets: Range<usize>) -> TxResult<()> {
        let last = targets.end;
        self.moving(tx, || {
            self.shift(tx, targets.rev(), self.pick_up(tx, last)?)?;
            self.shorten(tx, last)
        })
    }

    fn moving<'tx>(&'tx self, tx: &Txn<'tx>, work: impl FnOnce() -> TxResult<()>) -> TxResult<()> {
        if !is_inline::<T>() {
            self.item(tx).edit_write(|write| Pending::of(write).moves = true, |_| ());
        }
        let unfinished = Unfinished(tx, self);
        work().map(|()| std::mem::forget(unfinished))
    }

    /// Puts `carried` at the first index, what was there at the next, and returns what is left over.
    fn shift<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        mut indices: impl Iterator<Item = usize>,
        carried: Staged<T>,
    ) -> TxResult<Staged<T>> {
        indices.try_fold(carried, |carried, index| {
            let displaced = self.pick_up(tx, index)?;
            self.put_down(tx, index, carried).map(|()| displaced)
        })
    }

    // Only a transaction without opacity can find that an index has gone out of range.
    fn pick_up<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<Staged<T>> {
        self.at(tx, index)?.ok_or_else(|| tx.conflict(self))
    }

    fn put_down<'tx>(&'tx self, tx: &Txn<'tx>, index: usize, value: Staged<T>) -> TxResult<()> {
        if self.put(tx, index, value)? { Ok(()) } else { Err(tx.conflict(self)) }
    }
}
