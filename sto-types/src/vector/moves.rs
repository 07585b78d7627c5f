//! Moving values from one index to another, without cloning them.
//!
//! Halfway through a move a value is at two indices, and committing that would give it two owners.
//! So a move finishes, or the attempt is lost.

use std::ops::Range;

use smallvec::SmallVec;
use sto_core::{TxResult, Txn};

use super::TVector;
use crate::sequence::{Splice, Staged};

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
            let (first, second) = (self.pick_up(tx, a)?, self.pick_up(tx, b)?);
            self.edit(tx, |own| own.moves = true, |_| ());
            self.put_down(tx, a, second)?;
            self.put_down(tx, b, first)
        })
    }

    /// Replaces the values in `range`, without reading them, with `values`. Each of those is new, or
    /// was in the range when the transaction had made that many `edits`.
    ///
    /// The committed values after the range join the transaction's pushes. So they are read once,
    /// and any later change among them is a move within that list, as it would be in a `Vec`.
    pub(super) fn splice<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        range: Range<usize>,
        values: &[Staged<T>],
        edits: usize,
    ) -> TxResult<()> {
        self.moving(tx, || {
            let (before, pushed) = self.shape(tx);
            let kept = self.exactly(tx, before)?;
            let mut values = SmallVec::<[_; 32]>::from_slice(values);
            for index in range.end..kept {
                values.push(self.pick_up(tx, index)?);
            }
            // An attempt without opacity can see lengths that disagree, and a read can run foreign code.
            if self.edits(tx) != edits || range.end > kept + pushed {
                return Err(tx.conflict(self));
            }
            let among_pushes = range.start.saturating_sub(kept)..range.end.saturating_sub(kept);
            let splice = |list: &[_]| Splice::new(list, among_pushes.clone(), values.len());
            let splice =
                self.pending(tx, |own| Some(splice(&own.pushes))).unwrap_or_else(|| splice(&[]));
            self.edit(
                tx,
                |own| {
                    own.pushes.splice(tx, among_pushes, &values);
                    own.kept = if range.start < kept { Some(range.start) } else { before };
                    own.moves |= !values.is_empty();
                },
                move |own| {
                    own.pushes.undo(&splice);
                    own.kept = before;
                },
            );
            Ok(())
        })
    }

    /// The values in `range`, to be given to [`splice`](Self::splice).
    pub(super) fn pick_up_all<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        range: Range<usize>,
    ) -> TxResult<Vec<Staged<T>>> {
        range.map(|index| self.pick_up(tx, index)).collect()
    }

    fn moving<'tx>(&'tx self, tx: &Txn<'tx>, work: impl FnOnce() -> TxResult<()>) -> TxResult<()> {
        let unfinished = Unfinished(tx, self);
        work().map(|()| std::mem::forget(unfinished))
    }

    // Only a transaction without opacity can find that an index has gone out of range.
    fn pick_up<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<Staged<T>> {
        self.at(tx, index)?.ok_or_else(|| tx.conflict(self))
    }

    fn put_down<'tx>(&'tx self, tx: &Txn<'tx>, index: usize, value: Staged<T>) -> TxResult<()> {
        if self.put(tx, index, value)? { Ok(()) } else { Err(tx.conflict(self)) }
    }
}
