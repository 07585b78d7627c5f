//! The vector's operations on many values at once.

use std::cmp::Ordering;
use std::iter;
use std::ops::RangeBounds;

use sto_core::{TxResult, Txn};

use super::TVector;
use crate::sequence::{Walk, assert_unchanged, indices};

impl<T: Send + Sync + 'static> TVector<T> {
    /// Removes the values in `range` and returns copies of them. Later values shift down.
    ///
    /// # Panics
    /// If the range starts after its end, or ends after the vector does.
    ///
    /// ```
    /// let numbers = sto_types::TVector::from([1, 2, 3, 4]);
    /// assert_eq!(sto_types::atomically(|tx| numbers.drain(tx, 1..3)), [2, 3]);
    /// assert_eq!(numbers.into_inner(), [1, 4]);
    /// ```
    #[track_caller]
    pub fn drain<'tx>(&'tx self, tx: &Txn<'tx>, range: impl RangeBounds<usize>) -> TxResult<Vec<T>>
    where
        T: Clone,
    {
        let len = self.len(tx)?;
        let (edits, range) = (self.edits(tx), indices(range, || Ok(len))?);
        let end = range.end;
        assert!(end <= len, "the range ends at {end}, past the end of a TVector of length {len}");
        if range.is_empty() {
            return Ok(Vec::new());
        }
        let values = self.pick_up_all(tx, range.clone())?;
        let drained = values.iter().map(|value| T::clone(&value.get())).collect();
        assert_unchanged("drain", self.edits(tx) == edits);
        self.splice(tx, range, &[], edits).map(|()| drained)
    }

    /// Removes the values that `keep` rejects. It sees each once, in order, and none is cloned.
    ///
    /// # Panics
    /// If `keep` changes the vector.
    ///
    /// ```
    /// let numbers = sto_types::TVector::from([1, 2, 3, 4]);
    /// sto_types::atomically(|tx| numbers.retain(tx, |n| n % 2 == 0));
    /// assert_eq!(numbers.into_inner(), [2, 4]);
    /// ```
    #[track_caller]
    pub fn retain<'tx>(&'tx self, tx: &Txn<'tx>, mut keep: impl FnMut(&T) -> bool) -> TxResult<()> {
        let (edits, len) = (self.edits(tx), self.len(tx)?);
        let mut values = self.pick_up_all(tx, 0..len)?;
        // The values before the first one that is rejected stay where they are.
        let (mut unchanged, mut all_kept) = (0, true);
        values.retain(|value| {
            let kept = keep(&value.get());
            all_kept &= kept;
            unchanged += usize::from(all_kept);
            kept
        });
        assert_unchanged("retain", self.edits(tx) == edits);
        if all_kept { Ok(()) } else { self.splice(tx, unchanged..len, &values[unchanged..], edits) }
    }

    /// Sorts the values as [`slice::sort_by`] does, keeping the order of equal ones. None is cloned.
    ///
    /// # Panics
    /// If `compare` changes the vector.
    ///
    /// ```
    /// let numbers = sto_types::TVector::from([3, 1, 2]);
    /// sto_types::atomically(|tx| numbers.sort_by(tx, Ord::cmp));
    /// assert_eq!(numbers.into_inner(), [1, 2, 3]);
    /// ```
    #[track_caller]
    pub fn sort_by<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        mut compare: impl FnMut(&T, &T) -> Ordering,
    ) -> TxResult<()> {
        let (edits, len) = (self.edits(tx), self.len(tx)?);
        let mut values = self.pick_up_all(tx, 0..len)?;
        values.sort_by(|a, b| compare(&a.get(), &b.get()));
        assert_unchanged("sort_by", self.edits(tx) == edits);
        if len > 1 { self.splice(tx, 0..len, &values, edits) } else { Ok(()) }
    }

    /// Makes the length `len`, by [truncating](Self::truncate) or by pushing copies of `value`.
    ///
    /// ```
    /// let row = sto_types::TVector::from([7]);
    /// sto_types::atomically(|tx| row.resize(tx, 3, 0));
    /// assert_eq!(row.into_inner(), [7, 0, 0]);
    /// ```
    pub fn resize<'tx>(&'tx self, tx: &Txn<'tx>, len: usize, value: T) -> TxResult<()>
    where
        T: Clone,
    {
        match len.checked_sub(self.len(tx)?) {
            Some(missing) => self.extend(tx, iter::repeat_n(value, missing)),
            None => self.truncate(tx, len),
        }
    }

    /// Whether some value equals `value`. It reads from the start, as far as the first that does.
    ///
    /// ```
    /// let primes = sto_types::TVector::from([2, 3, 5]);
    /// assert!(sto_types::atomically(|tx| primes.contains(tx, &3)));
    /// ```
    pub fn contains<'tx>(&'tx self, tx: &Txn<'tx>, value: &T) -> TxResult<bool>
    where
        T: PartialEq,
    {
        Walk::new(self.scanner(tx), || self.len(tx)).finds(value)
    }

    /// Searches a sorted vector as [`slice::binary_search_by`] does.
    ///
    /// `Ok` has the index of a value that `compare` finds equal to the target. If there is none, `Err`
    /// has the index at which inserting the target keeps the vector sorted.
    ///
    /// ```
    /// let primes = sto_types::TVector::from([2, 3, 5]);
    /// let find = |n| sto_types::atomically(|tx| primes.binary_search_by(tx, |prime| prime.cmp(&n)));
    /// assert_eq!([find(3), find(4)], [Ok(1), Err(2)]);
    /// ```
    pub fn binary_search_by<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        mut compare: impl FnMut(&T) -> Ordering,
    ) -> TxResult<Result<usize, usize>> {
        let (mut low, mut high) = (0, self.len(tx)?);
        while low < high {
            let middle = low.midpoint(high);
            match self.at(tx, middle)?.map_or(Ordering::Greater, |value| compare(&value.get())) {
                Ordering::Less => low = middle + 1,
                Ordering::Equal => return Ok(Ok(middle)),
                Ordering::Greater => high = middle,
            }
        }
        Ok(Err(low))
    }
}
