//! A sequence that grows and shrinks.

mod elements;
mod moves;
mod object;
mod view;

use std::fmt;

use sto_core::{TxResult, Txn, atomically, pinned};

use self::elements::{Elements, PRESENT};
use crate::sequence::{Staged, Walk, conversions};
use crate::snapshot::debug_list;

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
/// Operations cost what `Vec`'s do. Growing moves no element, so it aborts no reader. The vector
/// keeps the room that its greatest length needed until it is dropped.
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
/// | `len`, `truncate`, `clear` | yes | yes | no |
/// | `pop`, `last` | yes | yes | if `j` is the last |
/// | `insert(i)`, `remove(i)` | yes | yes | if `j` is `i` or more |
/// | `iter` | if it reached the end | if it reached what is removed | if it reached `j` |
///
/// `insert` and `remove` act on others as a push or a pop does, with a `set` of each index that they
/// shift. A `pop` or `last` that finds the transaction's own push conflicts with nothing. Reaching such
/// a push by its index conflicts as `len` does.
pub struct TVector<T>(Elements<T>);

impl<T> TVector<T> {
    /// An empty vector. It allocates nothing yet.
    pub fn new() -> Self {
        Self(Elements::new())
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
        Ok(())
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
        self.open_gap(tx, index..len, Staged::new(tx, value))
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
        self.close_gap(tx, index..len - 1)
    }

    /// Removes the values from index `len` on, if there are any, without reading them.
    pub fn truncate<'tx>(&'tx self, tx: &Txn<'tx>, len: usize) -> TxResult<()> {
        self.shorten(tx, len)
    }

    /// Removes every value, without reading them.
    pub fn clear<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
        self.shorten(tx, 0)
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
        let element = self.0.get(index)?;
        pinned(|_| {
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
