//! Ending a scan that a producer outruns.
//!
//! A step of a scan that finds a value does not depend on the length. So beside a faster producer
//! a scan would neither reach the end nor lose. To prevent that, the attempt notes where the end
//! is. If it later finds values well past that place, it *fixes* the length: it reads it, and loses
//! when it changes. In time the transaction escalates, which holds the producer back.
//!
//! The attempts in between must be short. If each ran to the end before it lost, the producer would
//! multiply the length every time. So the thread remembers what outran it, and its next attempt
//! fixes that length at once.

use std::cell::Cell;
use std::ptr;

use sto_core::{Commit, TItem, TObject, TxResult, Txn};

/// A scan is checked at each multiple of this offset.
const STRIDE: usize = 64;

thread_local! {
    /// The address of the [`Pursuit`] whose length changed under this thread's last attempt. It is
    /// only a hint: a stale one makes one attempt depend on a length that it did not need.
    static OUTRUN_BY: Cell<usize> = const { Cell::new(0) };
}

/// A part of each sequence, whose items are an attempt's notes on scanning it.
///
/// The items are empty, so they cost nothing to validate, and no rollback removes them.
pub(crate) struct Pursuit {
    /// Items are found by their owner's address, which one of size zero could share with another.
    _distinct: u8,
}

#[derive(PartialEq, Eq, Hash)]
pub(crate) enum Note {
    Started,
    /// A value at this offset was added well after the scan started.
    Limit(usize),
    Fixed,
    /// The length that the attempt fixed.
    Length(usize),
}

impl Pursuit {
    pub(crate) const fn new() -> Self {
        Self { _distinct: 0 }
    }

    /// Whether a step to the committed value at `offset` has to call [`check`](Self::check).
    #[inline]
    pub(crate) fn is_due(offset: usize) -> bool {
        offset.is_multiple_of(STRIDE) && offset > 0
    }

    /// `estimate` loads the committed length, and `fix` has the transaction depend on it as well.
    #[cold]
    pub(crate) fn check<'tx, S>(
        &'tx self,
        tx: &Txn<'tx>,
        subject: &S,
        offset: usize,
        estimate: impl Fn() -> usize + 'tx,
        fix: impl FnOnce() -> TxResult<usize>,
    ) -> TxResult<()> {
        let (has, add) = (|note| tx.find(self, &note).is_some(), |note| _ = tx.item(self, note));
        let address = ptr::from_ref(self).addr();
        if !has(Note::Started) {
            add(Note::Started);
            if OUTRUN_BY.get() != address {
                add(Note::Limit((estimate() + STRIDE).next_multiple_of(STRIDE)));
                return Ok(());
            }
        } else if has(Note::Fixed) {
            // An attempt without opacity would not notice the change until it commits.
            return if has(Note::Length(fix()?)) { Ok(()) } else { Err(tx.conflict(subject)) };
        } else if !has(Note::Limit(offset)) {
            return Ok(());
        } else if estimate() <= offset {
            // The scan is about to end, unless the producer gets there first.
            add(Note::Limit(offset + STRIDE));
            return Ok(());
        }
        OUTRUN_BY.set(address);
        let len = fix()?;
        add(Note::Fixed);
        add(Note::Length(len));
        tx.on_cleanup(move |committed| {
            if !committed && estimate() != len {
                OUTRUN_BY.set(address);
            } else if OUTRUN_BY.get() == address {
                OUTRUN_BY.set(0);
            }
        });
        Ok(())
    }
}

impl TObject for Pursuit {
    type Key = Note;
    type Write = ();
    type Predicate = ();

    const CLEANS_UP: bool = false;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}
