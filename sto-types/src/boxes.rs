//! Single values.

use std::fmt;

use sto_core::{TxResult, Txn};

#[cfg(feature = "bytemuck")]
use crate::cell::Words;
use crate::cell::{Cell, Slot};
use crate::debug::debug_value;

/// One value that transactions share.
///
/// A box is two words. A primitive is held inline, so using one allocates nothing. Any other value
/// is behind a pointer: setting it allocates, and the old one is dropped [later](crate::reclaim).
///
/// ```
/// use sto_types::{TBox, atomically};
///
/// let (checking, savings) = (TBox::new(100), TBox::new(0));
/// atomically(|tx| {
///     checking.set(tx, checking.get(tx)? - 30)?;
///     savings.set(tx, savings.get(tx)? + 30)
/// });
/// assert_eq!((checking.load(), savings.load()), (70, 30));
/// ```
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again, if another commits the column's:
///
/// | | `get` | any write |
/// |---|---|---|
/// | `get`, `get_ref`, `replace`, `update`, `modify` | no | yes |
/// | `set`, `update_at_commit` | no | no |
///
/// Here and in other types' tables, a transaction that writes nothing need not run again for a change
/// that comes after its last read: it takes effect before the change.
pub struct TBox<T>(Cell<Slot<T>>);

/// A [`TBox`] for a plain-data struct, which it holds inline so that writes allocate nothing.
///
/// Reads copy the whole value, so it suits rows and points of up to a few hundred bytes. Its methods
/// and conflicts are those of `TBox`.
///
/// ```
/// use sto_types::{TPlain, atomically};
///
/// #[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
/// #[repr(C)]
/// struct Point {
///     x: f64,
///     y: f64,
/// }
///
/// let position = TPlain::new(Point { x: 0.0, y: 0.0 });
/// atomically(|tx| position.modify(tx, |point| point.y += 2.5));
/// assert_eq!(position.load().y, 2.5);
/// ```
#[cfg(feature = "bytemuck")]
pub struct TPlain<T>(Cell<Words<T>>);

macro_rules! single_value {
    ($name:ident, $($bound:tt)*) => {
        impl<T: $($bound)*> $name<T> {
            /// A box that holds `value`.
            #[inline]
            pub fn new(value: T) -> Self {
                Self(Cell::new(value))
            }

            /// A copy of the value.
            #[inline(always)]
            pub fn get<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<T>
            where
                T: Clone,
            {
                Ok(T::clone(&*self.0.get(tx, self)?))
            }

            /// A reference to the value as it is now, which later writes do not change.
            ///
            /// This is how to read a large value without a clone, and to reach objects inside it.
            ///
            /// ```
            /// use sto_types::{TBox, atomically};
            ///
            /// let account = TBox::new((String::from("Ada"), TBox::new(10)));
            /// let balance = atomically(|tx| account.get_ref(tx)?.1.get(tx));
            /// assert_eq!(balance, 10);
            /// ```
            #[inline]
            pub fn get_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<&'tx T> {
                Ok(self.0.get(tx, self)?.into_ref(tx))
            }

            /// Sets the value, without reading it.
            #[inline(always)]
            pub fn set<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<()> {
                self.0.set(tx, self, value)
            }

            /// Sets the value, and returns a copy of the old one.
            #[inline]
            pub fn replace<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<T>
            where
                T: Clone,
            {
                let old = self.get(tx)?;
                self.set(tx, value).map(|()| old)
            }

            /// Sets the value to its default, and returns a copy of the old one.
            ///
            /// It is a copy because other transactions may be reading it. A value that cannot be cloned
            /// can go in a [`Parcel`](crate::Parcel).
            ///
            /// ```
            /// let letter = sto_types::TBox::new(Some('a'));
            /// assert_eq!(sto_types::atomically(|tx| letter.take(tx)), Some('a'));
            /// assert_eq!(letter.load(), None);
            /// ```
            #[inline]
            pub fn take<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<T>
            where
                T: Clone + Default,
            {
                self.replace(tx, T::default())
            }

            /// Reads the value, and sets it to what `f` makes of it.
            #[inline]
            pub fn update<'tx>(&'tx self, tx: &Txn<'tx>, f: impl FnOnce(&T) -> T) -> TxResult<()> {
                self.set(tx, f(&*self.0.get(tx, self)?))
            }

            /// Lets `f` change a copy of the value, sets the value to that, and returns `f`'s result.
            #[inline]
            pub fn modify<'tx, R>(&'tx self, tx: &Txn<'tx>, f: impl FnOnce(&mut T) -> R) -> TxResult<R>
            where
                T: Clone,
            {
                let mut value = self.get(tx)?;
                let result = f(&mut value);
                self.set(tx, value).map(|()| result)
            }

            /// Has the commit apply `f` to the value, so that updates do not abort each other.
            ///
            /// `f` runs under the commit's locks: keep it short, and use no transactional object in
            /// it. If it panics, nothing is written. A later read in this transaction sees its result,
            /// and conflicts as any read does.
            ///
            /// ```
            /// use sto_types::{TBox, atomically};
            ///
            /// let slowest = TBox::new(12);
            /// atomically(|tx| slowest.update_at_commit(tx, |&ms| ms.max(40)));
            /// assert_eq!(slowest.load(), 40);
            /// ```
            #[inline]
            pub fn update_at_commit<'tx>(
                &'tx self,
                tx: &Txn<'tx>,
                f: impl Fn(&T) -> T + 'tx,
            ) -> TxResult<()> {
                self.0.update_at_commit(tx, self, move |value| Some(f(value)));
                tx.tick()
            }

            /// A copy of the committed value, as a transaction of its own would read it.
            ///
            /// Inside a closure it is no part of the transaction, and does not see its writes.
            #[inline]
            pub fn load(&self) -> T
            where
                T: Clone,
            {
                self.0.load(T::clone)
            }

            /// Sets the value in a transaction of its own.
            ///
            /// # Panics
            /// Inside a transaction, where [`set`](Self::set) is the method to use.
            #[track_caller]
            pub fn store(&self, value: T) {
                self.0.store(self, value);
            }

            /// The value, which needs no transaction since nobody else can reach the box.
            ///
            /// ```
            /// let mut names = sto_types::TBox::new(vec!["Ada"]);
            /// names.get_mut().push("Grace");
            /// assert_eq!(names.load().len(), 2);
            /// ```
            pub fn get_mut(&mut self) -> &mut T {
                self.0.get_mut()
            }

            /// Unwraps the value.
            pub fn into_inner(self) -> T {
                self.0.into_inner()
            }
        }

        impl<T: $($bound)* + Default> Default for $name<T> {
            fn default() -> Self {
                Self::new(T::default())
            }
        }

        impl<T: $($bound)*> From<T> for $name<T> {
            fn from(value: T) -> Self {
                Self::new(value)
            }
        }

        impl<T: $($bound)* + fmt::Debug> fmt::Debug for $name<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                debug_value(f, stringify!($name), |f| self.0.load(|value| f.field(value).finish()))
            }
        }
    };
}

single_value!(TBox, Send + Sync + 'static);
#[cfg(feature = "bytemuck")]
single_value!(TPlain, bytemuck::Pod + Send + Sync);
