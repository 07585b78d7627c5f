//! A sequence that grows and shrinks.

mod bulk;
mod elements;
mod moves;
mod object;
mod view;

use std::fmt;

use sto_core::{TxResult, Txn, atomically, const_unless_loom, pinned};

use self::elements::{Elements, PRESENT};
use crate::debug::debug_list;
use crate::sequence::{Staged, Walk, assert_unchanged, conversions};

/// A growable sequence, like [`Vec`], whose pushes do not conflict with each other.
///
/// ```
/// use sto_types::{TVector, atomically};
///
/// let log = TVector::from(["start"]);
/// atomically(|tx| {
///     if log.len_at_most(tx, 9)? {
///         log.push(tx, "work")?;
///     }
///     log.set(tx, 0, "begin")
/// });
/// assert_eq!(log.into_inner(), ["begin", "work"]);
/// ```
///
/// There is no slice of the values, and so no `as_slice`, `retain_mut` or `iter_mut`: each value is read
/// and written on its own. Nor is there a `capacity` or a `reserve`, since growing copies nothing.
///
/// # Costs
///
/// | operation | time, whatever the transaction has done before |
/// |---|---|
/// | `push`, `pop`, `pop_if`, `delete_last`, `swap_remove` | constant, amortised |
/// | `get`, `set` and their variants, `swap`, `len` and comparisons of it, a step of `iter` | constant |
/// | `insert`, `remove`, `delete`, `drain` | linear in the values from the index on |
/// | `extend`, `resize`, `truncate`, `clear` | linear in the values added or removed |
/// | `retain`, `contains` | linear in the length |
/// | `binary_search_by` | logarithmic |
/// | `sort_by` | that of [`slice::sort_by`] |
///
/// A transaction needs memory for each value that it shifts once, however often it shifts it.
///
/// A vector takes two words for each element, and a box for each value that is not a primitive. Growing
/// moves no element, so it aborts no reader. As it shrinks, it keeps room for about four times its
/// length, or for 1,008 elements if that is more.
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again, if another commits the column's:
///
/// | | `push` | `pop`, `truncate` | `set(j)` |
/// |---|---|---|---|
/// | `push`, `extend` | no | no | no |
/// | `get(i)`, `first`, `update(i)`, `swap(i, _)` | if it adds `i` | if it removes `i` | if `j` is `i` |
/// | `set(i)` | no | if it removes `i` | no |
/// | `is_empty`, `len_at_least`, `len_at_most` | if it changes the answer | if it changes the answer | no |
/// | `len`, `truncate`, `clear`, `resize`, `delete_last` | yes | yes | no |
/// | `pop`, `pop_if`, `last` | yes | yes | if `j` is the last |
/// | `swap_remove(i)` | yes | yes | if `j` is `i` or the last |
/// | `insert(i)`, `remove(i)`, `drain(i..k)` | yes | yes | if `j` is `i` or more |
/// | `retain`, `sort_by` | yes | yes | yes |
/// | `binary_search_by` | yes | yes | if it looked at `j` |
/// | `iter`, `contains` | if it reached the end | if it reached what is removed | if it reached `j` |
///
/// An operation that shifts values acts on others as a push or a pop does, with a `set` of each index
/// from the first that it changes. A `pop`, `delete_last` or `last` that finds the transaction's own
/// push conflicts with nothing. Reaching such a push by its index conflicts as `len` does.
///
/// A transaction that reads or sets one index after another beside a faster producer still ends. Once
/// it has gone 64 to 128 values past where it first saw the end, it conflicts as `len` does, and in time
/// [escalates](crate::Options::escalate_after).
pub struct TVector<T>(Elements<T>);

impl<T> TVector<T> {
    const_unless_loom! {
        /// An empty vector. It allocates nothing yet.
        ///
        /// ```
        /// use sto_types::{TVector, atomically};
        ///
        /// static LOG: TVector<&str> = TVector::new();
        /// atomically(|tx| LOG.push(tx, "started"));
        /// ```
        pub fn new() -> Self {
            Self(Elements::new())
        }
    }

    /// Unwraps the values.
    pub fn into_inner(mut self) -> Vec<T> {
        // SAFETY: `drain` hands the values over.
        self.0.drain().map(|raw| unsafe { raw.into_value() }).collect()
    }
}

impl<T: Send + Sync + 'static> TVector<T> {
    /// The number of values. The transaction then conflicts with every change to that.
    #[inline]
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        self.count(tx)
    }

    /// Whether there is no value. The transaction depends on the answer and not on the length.
    #[inline]
    pub fn is_empty<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        self.len_at_most(tx, 0)
    }

    /// Whether the length is `n` or more. The transaction depends on the answer and not on the length.
    #[inline]
    pub fn len_at_least<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
        self.reaches(tx, n)
    }

    /// Whether the length is `n` or less. The transaction depends on the answer and not on the length.
    #[inline]
    pub fn len_at_most<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
        Ok(!self.reaches(tx, n.saturating_add(1))?)
    }

    /// A copy of the value at `index`, or `None` if that is out of range.
    ///
    /// ```
    /// use sto_types::{TVector, atomically};
    ///
    /// let primes = TVector::from([2, 3]);
    /// assert_eq!(atomically(|tx| Ok([primes.get(tx, 1)?, primes.get(tx, 2)?])), [Some(3), None]);
    /// ```
    #[inline(always)]
    pub fn get<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        Ok(self.at(tx, index)?.map(|value| T::clone(&value.get())))
    }

    /// A reference to the value at `index` as it is now, which later writes do not change.
    #[inline]
    pub fn get_ref<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<Option<&'tx T>> {
        Ok(self.at(tx, index)?.map(|value| value.value(tx).into_ref(tx)))
    }

    /// A copy of the first value, or `None` if the vector is empty.
    #[inline]
    pub fn first<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        self.get(tx, 0)
    }

    /// A copy of the last value, or `None` if the vector is empty.
    #[inline]
    pub fn last<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        Ok(self.end(tx, self.shape(tx))?.map(|(value, _)| T::clone(&value.get())))
    }

    /// Like [`first`](Self::first), with a reference.
    #[inline]
    pub fn first_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
        self.get_ref(tx, 0)
    }

    /// Like [`last`](Self::last), with a reference.
    #[inline]
    pub fn last_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
        Ok(self.end(tx, self.shape(tx))?.map(|(value, _)| value.value(tx).into_ref(tx)))
    }

    /// Sets the value at `index`, without reading it.
    ///
    /// # Panics
    /// If `index` is out of range.
    #[inline]
    #[track_caller]
    pub fn set<'tx>(&'tx self, tx: &Txn<'tx>, index: usize, value: T) -> TxResult<()> {
        if self.put(tx, index, Staged::new(tx, value))? {
            Ok(())
        } else {
            self.out_of_range(tx, index)
        }
    }

    /// Reads the value at `index`, and sets it to what `f` makes of it.
    ///
    /// # Panics
    /// If `index` is out of range.
    #[inline]
    #[track_caller]
    pub fn update<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        index: usize,
        f: impl FnOnce(&T) -> T,
    ) -> TxResult<()> {
        let Some(value) = self.at(tx, index)? else { return self.out_of_range(tx, index) };
        self.set(tx, index, f(&value.get()))
    }

    /// Lets `f` change a copy of the value at `index`, sets that, and returns `f`'s result.
    ///
    /// # Panics
    /// If `index` is out of range.
    #[inline]
    #[track_caller]
    pub fn modify<'tx, R>(
        &'tx self,
        tx: &Txn<'tx>,
        index: usize,
        f: impl FnOnce(&mut T) -> R,
    ) -> TxResult<R>
    where
        T: Clone,
    {
        let Some(mut value) = self.get(tx, index)? else { return self.out_of_range(tx, index) };
        let result = f(&mut value);
        self.set(tx, index, value).map(|()| result)
    }

    /// Sets the value at `index`, and returns a copy of the old one.
    ///
    /// # Panics
    /// If `index` is out of range.
    #[inline]
    #[track_caller]
    pub fn replace<'tx>(&'tx self, tx: &Txn<'tx>, index: usize, value: T) -> TxResult<T>
    where
        T: Clone,
    {
        self.modify(tx, index, |old| std::mem::replace(old, value))
    }

    /// Exchanges the values at `a` and `b`.
    ///
    /// # Panics
    /// If either is out of range.
    #[track_caller]
    pub fn swap<'tx>(&'tx self, tx: &Txn<'tx>, a: usize, b: usize) -> TxResult<()> {
        if self.len_at_most(tx, a.max(b))? {
            return self.out_of_range(tx, a.max(b));
        }
        self.exchange(tx, a, b)
    }

    /// Adds `value` at the end, without reading the length.
    #[inline]
    pub fn push<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<()> {
        self.append(tx, Staged::new(tx, value));
        tx.tick()
    }

    /// Adds `values` at the end, in order, without reading the length.
    pub fn extend<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        values: impl IntoIterator<Item = T>,
    ) -> TxResult<()> {
        values.into_iter().try_for_each(|value| self.push(tx, value))
    }

    /// Removes the last value and returns a copy of it, or `None` if the vector is empty.
    #[inline]
    pub fn pop<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        self.take(tx, |value| T::clone(&value.get()))
    }

    /// Like [`pop`](Self::pop), but lends the value for the rest of the attempt.
    #[inline]
    pub fn pop_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
        self.take(tx, |value| value.value(tx).into_ref(tx))
    }

    /// Like [`pop`](Self::pop), but leaves the value and returns `None` unless `wanted` accepts it.
    ///
    /// # Panics
    /// If `wanted` accepts the value and has changed the vector.
    ///
    /// ```
    /// let stack = sto_types::TVector::from([1, 2]);
    /// let even = || sto_types::atomically(|tx| stack.pop_if(tx, |n| n % 2 == 0));
    /// assert_eq!([even(), even()], [Some(2), None]);
    /// ```
    #[track_caller]
    pub fn pop_if<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        wanted: impl FnOnce(&T) -> bool,
    ) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        let edits = self.edits(tx);
        if !self.end(tx, self.shape(tx))?.is_some_and(|(value, _)| wanted(&value.get())) {
            return Ok(None);
        }
        assert_unchanged("pop_if", self.edits(tx) == edits);
        self.pop(tx)
    }

    /// Removes the last value without reading it, and says whether there was one.
    ///
    /// Unlike [`pop`](Self::pop), it does not conflict with a transaction that sets that value.
    ///
    /// ```
    /// let stack = sto_types::TVector::from([1]);
    /// let shorten = || sto_types::atomically(|tx| stack.delete_last(tx));
    /// assert_eq!([shorten(), shorten()], [true, false]);
    /// ```
    #[inline]
    pub fn delete_last<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        self.remove_last(tx)
    }

    /// Removes the value at `index` and returns a copy of it. The last value takes its place.
    ///
    /// # Panics
    /// If `index` is out of range.
    ///
    /// ```
    /// let letters = sto_types::TVector::from(['a', 'b', 'c']);
    /// assert_eq!(sto_types::atomically(|tx| letters.swap_remove(tx, 0)), 'a');
    /// assert_eq!(letters.into_inner(), ['c', 'b']);
    /// ```
    #[track_caller]
    pub fn swap_remove<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<T>
    where
        T: Clone,
    {
        let Some(value) = self.get(tx, index)? else { return self.out_of_range(tx, index) };
        self.swap(tx, index, self.len(tx)?.saturating_sub(1))?;
        self.delete_last(tx).map(|_| value)
    }

    /// Puts `value` at `index`, and shifts the values from there on up by one.
    ///
    /// # Panics
    /// If `index` is greater than the length.
    ///
    /// ```
    /// use sto_types::{TVector, atomically};
    ///
    /// let letters = TVector::from(['a', 'c', 'x']);
    /// atomically(|tx| letters.insert(tx, 1, 'b'));
    /// assert_eq!(atomically(|tx| letters.remove(tx, 3)), 'x');
    /// assert_eq!(letters.into_inner(), ['a', 'b', 'c']);
    /// ```
    #[track_caller]
    pub fn insert<'tx>(&'tx self, tx: &Txn<'tx>, index: usize, value: T) -> TxResult<()> {
        let len = self.len(tx)?;
        if index > len {
            return self.out_of_range(tx, index);
        }
        self.splice(tx, index..index, &[Staged::new(tx, value)], self.edits(tx))
    }

    /// Removes the value at `index` and returns a copy of it. Later values shift down by one.
    ///
    /// # Panics
    /// If `index` is out of range.
    #[track_caller]
    pub fn remove<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<T>
    where
        T: Clone,
    {
        let Some(value) = self.get(tx, index)? else { return self.out_of_range(tx, index) };
        self.delete(tx, index).map(|()| value)
    }

    /// Like [`remove`](Self::remove), without the copy.
    ///
    /// # Panics
    /// If `index` is out of range.
    #[track_caller]
    pub fn delete<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<()> {
        let len = self.len(tx)?;
        if index >= len {
            return self.out_of_range(tx, index);
        }
        self.splice(tx, index..index + 1, &[], self.edits(tx))
    }

    /// Removes the values from index `len` on, if there are any, without reading them.
    pub fn truncate<'tx>(&'tx self, tx: &Txn<'tx>, len: usize) -> TxResult<()> {
        let end = self.len(tx)?;
        if len < end { self.splice(tx, len..end, &[], self.edits(tx)) } else { Ok(()) }
    }

    /// Removes every value, without reading them.
    pub fn clear<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
        self.truncate(tx, 0)
    }

    /// Copies of the values in order, each read when it is reached.
    ///
    /// Going forwards does not read the length, and sees what the loop itself writes further on.
    ///
    /// ```
    /// use sto_types::{TVector, TxResult, atomically};
    ///
    /// let prices = TVector::from([3, 4, 5]);
    /// assert_eq!(atomically(|tx| prices.iter(tx).sum::<TxResult<i32>>()), 12);
    /// ```
    #[inline]
    pub fn iter<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl DoubleEndedIterator<Item = TxResult<T>> + fmt::Debug + use<'a, 'tx, T>
    where
        T: Clone,
    {
        Walk::new(self.scanner(tx), || self.len(tx)).map(|value| Ok(T::clone(&value?.get())))
    }

    /// Like [`iter`](Self::iter), with references.
    #[inline]
    pub fn iter_ref<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl DoubleEndedIterator<Item = TxResult<&'tx T>> + fmt::Debug + use<'a, 'tx, T> {
        Walk::new(self.scanner(tx), || self.len(tx)).map(|value| Ok(value?.value(tx).into_ref(tx)))
    }

    /// A copy of the committed value at `index`, as a transaction of its own would read it.
    ///
    /// Inside a closure it is no part of the transaction, and does not see its writes.
    pub fn load(&self, index: usize) -> Option<T>
    where
        T: Clone,
    {
        pinned(|guard| {
            let element = self.0.get(index, || guard)?;
            let (raw, stamp) = element.version.read(|| element.value.load());
            // SAFETY: the read is validated, so it was in the vector while the thread was pinned.
            (stamp.flags() == PRESENT).then(|| T::clone(&*unsafe { raw.value() }))
        })
    }

    /// Sets the value at `index` in a transaction of its own.
    ///
    /// # Panics
    /// If `index` is out of range, or inside a transaction, where [`set`](Self::set) is the method to use.
    #[track_caller]
    pub fn store(&self, index: usize, value: T)
    where
        T: Clone,
    {
        atomically(|tx| self.set(tx, index, value.clone()));
    }

    #[cold]
    #[track_caller]
    fn out_of_range<'tx, R>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<R> {
        panic!("index {index} is out of range for a TVector of length {}", self.len(tx)?)
    }
}

conversions!(TVector, Send + Sync + 'static);

impl<T: Send + Sync + 'static> FromIterator<T> for TVector<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let mut vector = Self::new();
        values.into_iter().for_each(|value| vector.0.append(value));
        vector
    }
}

impl<T> IntoIterator for TVector<T> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        self.into_inner().into_iter()
    }
}

impl<T: fmt::Debug + Send + Sync + 'static> fmt::Debug for TVector<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_list(f, "TVector", self, |vector, tx| {
            vector.iter_ref(tx).map(|value| Ok(value? as _)).collect()
        })
    }
}
