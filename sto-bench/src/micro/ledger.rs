//! The bookkeeping that checks every microbenchmark.

use std::ops::AddAssign;

use crate::harness::{Verdict, ensure};

/// A checksum of a structure's contents, or of a change to them.
///
/// Each committed transaction reports its change. The changes must add up to the final contents,
/// which exposes an update that was lost, repeated, half applied or applied in the wrong place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Ledger {
    amount: i64,
    weighted: i64,
    wrong_answers: u64,
}

impl Ledger {
    /// `amount` held at, or added to, `place`: an index, a key or a queued value.
    #[inline]
    pub(super) fn entry(place: u64, amount: i64) -> Self {
        Self { amount, weighted: (place as i64).wrapping_mul(amount), wrong_answers: 0 }
    }

    /// The change of moving 1 between two places.
    #[inline]
    pub(super) fn transfer(from: u64, to: u64) -> Self {
        let mut change = Self::entry(from, -1);
        change += Self::entry(to, 1);
        change
    }

    /// Notes whether a read gave an answer that some serial order could give.
    #[inline]
    pub(super) fn expect(&mut self, possible: bool) {
        self.wrong_answers += u64::from(!possible);
    }

    /// Compares these changes with the contents they should have left.
    pub(super) fn audit(self, contents: Self) -> Verdict {
        let wrong = self.wrong_answers + contents.wrong_answers;
        ensure(wrong == 0, || format!("{wrong} reads gave an answer that no serial order gives"))?;
        ensure(self.amount == contents.amount, || {
            let (expected, found) = (self.amount, contents.amount);
            format!("the commits add up to {expected}, but the structure holds {found}")
        })?;
        ensure(self.weighted == contents.weighted, || {
            "the total is right, but it is not where the commits put it".to_owned()
        })
    }
}

impl AddAssign for Ledger {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.amount = self.amount.wrapping_add(other.amount);
        self.weighted = self.weighted.wrapping_add(other.weighted);
        self.wrong_answers += other.wrong_answers;
    }
}
