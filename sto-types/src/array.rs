//! Sequences of a fixed length.

use std::fmt;

use sto_core::{TxResult, Txn};

#[cfg(feature = "bytemuck")]
use crate::cell::Words;
use crate::cell::{Cell, Slot};
use crate::debug::debug_list;
use crate::memory::table_with_capacity;

/// A fixed number of values, each of which behaves as a [`TBox`](crate::TBox) of its own.
///
/// Operations on different indices never conflict. An index out of range panics, as a slice's does.
///
/// ```
/// use sto_types::{TArray, TxResult, atomically};
///
/// let seats = TArray::from_fn(4, |_| false);
/// atomically(|tx| seats.set(tx, 2, true));
/// let taken = atomically(|tx| seats.iter(tx).collect::<TxResult<Vec<_>>>());
/// assert_eq!(taken, [false, false, true, false]);
/// ```
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again, if another commits the column's:
///
/// | | write at `i` | write elsewhere |
/// |---|---|---|
/// | `get(i)`, `get_ref(i)`, `replace(i)`, `update(i)`, `modify(i)` | yes | no |
/// | `set(i)`, `update_at_commit(i)` | no | no |
/// | `iter` | if it reached `i` | if it reached there |
pub struct TArray<T>(Box<[Cell<Slot<T>>]>);

/// A [`TArray`] of plain-data structs, each held inline as in a [`TPlain`](crate::TPlain).
///
/// ```
/// use sto_types::{TPlainArray, atomically};
///
/// let sums = TPlainArray::from_fn(3, |_| [0.0_f32; 4]);
/// atomically(|tx| sums.modify(tx, 1, |sum| sum[3] += 1.5));
/// assert_eq!(sums.load(1), [0.0, 0.0, 0.0, 1.5]);
/// ```
#[cfg(feature = "bytemuck")]
pub struct TPlainArray<T>(Box<[Cell<Words<T>>]>);

macro_rules! array {
    ($name:ident, $($bound:tt)*) => {
        impl<T: $($bound)*> $name<T> {
            /// An array of `len` values, which `f` makes from their indices.
            pub fn from_fn(len: usize, f: impl FnMut(usize) -> T) -> Self {
                (0..len).map(f).collect()
            }

            /// The number of values, which never changes.
            #[inline]
            pub fn len(&self) -> usize {
                self.0.len()
            }

            /// Whether the length is zero.
            #[inline]
            pub fn is_empty(&self) -> bool {
                self.0.is_empty()
            }

            /// A copy of the value at `index`.
            #[inline(always)]
            #[track_caller]
            pub fn get<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<T>
            where
                T: Clone,
            {
                Ok(T::clone(&*self.0[index].get(tx, self)?))
            }

            /// A reference to the value at `index` as it is now, which later writes do not change.
            #[inline]
            #[track_caller]
            pub fn get_ref<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<&'tx T> {
                Ok(self.0[index].get(tx, self)?.into_ref(tx))
            }

            /// Sets the value at `index`, without reading it.
            #[inline(always)]
            #[track_caller]
            pub fn set<'tx>(&'tx self, tx: &Txn<'tx>, index: usize, value: T) -> TxResult<()> {
                self.0[index].set(tx, self, value)
            }

            /// Sets the value at `index`, and returns a copy of the old one.
            #[inline]
            #[track_caller]
            pub fn replace<'tx>(&'tx self, tx: &Txn<'tx>, index: usize, value: T) -> TxResult<T>
            where
                T: Clone,
            {
                let old = self.get(tx, index)?;
                self.set(tx, index, value).map(|()| old)
            }

            /// Exchanges the values at `a` and `b`.
            #[track_caller]
            pub fn swap<'tx>(&'tx self, tx: &Txn<'tx>, a: usize, b: usize) -> TxResult<()>
            where
                T: Clone,
            {
                self.set(tx, a, self.replace(tx, b, self.get(tx, a)?)?)
            }

            /// Reads the value at `index`, and sets it to what `f` makes of it.
            #[inline]
            #[track_caller]
            pub fn update<'tx>(
                &'tx self,
                tx: &Txn<'tx>,
                index: usize,
                f: impl FnOnce(&T) -> T,
            ) -> TxResult<()> {
                self.set(tx, index, f(&*self.0[index].get(tx, self)?))
            }

            /// Lets `f` change a copy of the value at `index`, sets that, and returns `f`'s result.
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
                let mut value = self.get(tx, index)?;
                let result = f(&mut value);
                self.set(tx, index, value).map(|()| result)
            }

            /// Has the commit apply `f` to the value at `index`, as
            /// [`TBox::update_at_commit`](crate::TBox::update_at_commit) does.
            #[inline]
            #[track_caller]
            pub fn update_at_commit<'tx>(
                &'tx self,
                tx: &Txn<'tx>,
                index: usize,
                f: impl Fn(&T) -> T + 'tx,
            ) -> TxResult<()> {
                self.0[index].update_at_commit(tx, self, move |value| Some(f(value)));
                tx.tick()
            }

            /// Copies of the values in order, each read when it is reached.
            pub fn iter<'a, 'tx>(
                &'tx self,
                tx: &'a Txn<'tx>,
            ) -> impl DoubleEndedIterator<Item = TxResult<T>> + fmt::Debug + ExactSizeIterator + use<'a, 'tx, T>
            where
                T: Clone,
            {
                (0..self.len()).map(move |index| self.get(tx, index))
            }

            /// Like [`iter`](Self::iter), with references.
            pub fn iter_ref<'a, 'tx>(
                &'tx self,
                tx: &'a Txn<'tx>,
            ) -> impl DoubleEndedIterator<Item = TxResult<&'tx T>> + fmt::Debug + ExactSizeIterator + use<'a, 'tx, T> {
                (0..self.len()).map(move |index| self.get_ref(tx, index))
            }

            /// A copy of the committed value at `index`, as a transaction of its own would read it.
            ///
            /// Inside a closure it is no part of the transaction, and does not see its writes.
            #[inline]
            #[track_caller]
            pub fn load(&self, index: usize) -> T
            where
                T: Clone,
            {
                self.0[index].load(T::clone)
            }

            /// Sets the value at `index` in a transaction of its own.
            ///
            /// # Panics
            /// Inside a transaction, where [`set`](Self::set) is the method to use.
            #[track_caller]
            pub fn store(&self, index: usize, value: T) {
                self.0[index].store(self, value);
            }

            /// Unwraps the values.
            pub fn into_inner(self) -> Vec<T> {
                self.0.into_iter().map(Cell::into_inner).collect()
            }
        }

        impl<T: $($bound)*> FromIterator<T> for $name<T> {
            fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
                let values = values.into_iter();
                let mut cells = table_with_capacity(values.size_hint().0);
                cells.extend(values.map(Cell::new));
                Self(cells.into())
            }
        }

        impl<T: $($bound)*> From<Vec<T>> for $name<T> {
            fn from(values: Vec<T>) -> Self {
                values.into_iter().collect()
            }
        }

        impl<T: $($bound)*, const N: usize> From<[T; N]> for $name<T> {
            fn from(values: [T; N]) -> Self {
                values.into_iter().collect()
            }
        }

        impl<T: $($bound)*> IntoIterator for $name<T> {
            type Item = T;
            type IntoIter = std::vec::IntoIter<T>;

            fn into_iter(self) -> Self::IntoIter {
                self.into_inner().into_iter()
            }
        }

        impl<T> Default for $name<T> {
            fn default() -> Self {
                Self(Box::default())
            }
        }

        impl<T: $($bound)* + fmt::Debug> fmt::Debug for $name<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                debug_list(f, stringify!($name), self, |array, tx| {
                    array.iter_ref(tx).map(|value| Ok(value? as _)).collect()
                })
            }
        }
    };
}

array!(TArray, Send + Sync + 'static);
#[cfg(feature = "bytemuck")]
array!(TPlainArray, bytemuck::Pod + Send + Sync);
