//! The public methods and traits that all wrapped maps have.

/// Expands to the public side of a map with keys `$K` and values `$V`.
///
/// `$lookup` bounds a borrowed key `Q`. The map supplies `len`, `preload`, `into_entries`, and:
///
/// - `BEFORE_WRITING`, the mode in which to look at a key that will probably be written;
/// - `look(tx, &key, mode, f)`, which claims the key and shows `f` its entry;
/// - `swap(tx, key, value, f)`, which shows `f` the old value and then sets or removes the key;
/// - `entries(tx)`, a copy of every entry.
///
/// The functions that they are given only copy, since they may run under a mutex or see stale data.
macro_rules! wrapped_map {
    ($name:ident[$($generics:tt)*], $K:ty, $V:ty, where [$($bounds:tt)*], lookup [$($lookup:tt)*]) => {
        impl<$($generics)*> $name<$($generics)*> where $($bounds)* {
            /// A copy of the key's value.
            #[inline]
            pub fn get<'tx, Q>(&'tx self, tx: &Txn<'tx>, key: &Q) -> TxResult<Option<$V>>
            where $K: Borrow<Q>, Q: Hash + Eq + ?Sized, $($lookup)*
            {
                self.look(tx, key, READ, |_, value| value.clone())
            }

            /// Whether the key has a value. It conflicts as [`get`](Self::get) does.
            #[inline]
            pub fn contains_key<'tx, Q>(&'tx self, tx: &Txn<'tx>, key: &Q) -> TxResult<bool>
            where $K: Borrow<Q>, Q: Hash + Eq + ?Sized, $($lookup)*
            {
                Ok(self.look(tx, key, READ, |_, _| ())?.is_some())
            }

            /// Sets the key's value, and returns a copy of the old one.
            #[inline]
            pub fn insert<'tx>(&'tx self, tx: &Txn<'tx>, key: $K, value: $V) -> TxResult<Option<$V>> {
                self.swap(tx, key, Some(value), |old| old.cloned())
            }

            /// Sets the key's value. It conflicts as [`insert`](Self::insert) does.
            #[inline]
            pub fn put<'tx>(&'tx self, tx: &Txn<'tx>, key: $K, value: $V) -> TxResult<()> {
                self.swap(tx, key, Some(value), |_| ())
            }

            /// Sets the key's value if it has none, and returns whether it did.
            #[inline]
            pub fn try_insert<'tx>(&'tx self, tx: &Txn<'tx>, key: $K, value: $V) -> TxResult<bool> {
                match self.look::<$K, _>(tx, &key, Self::BEFORE_WRITING, |_, _| ())? {
                    Some(()) => Ok(false),
                    None => self.put(tx, key, value).map(|()| true),
                }
            }

            /// Removes the key, and returns a copy of its value.
            #[inline]
            pub fn remove<'tx, Q>(&'tx self, tx: &Txn<'tx>, key: &Q) -> TxResult<Option<$V>>
            where $K: Borrow<Q>, Q: Hash + Eq + ?Sized, $($lookup)*
            {
                match self.look(tx, key, Self::BEFORE_WRITING, |key, _| key.clone())? {
                    Some(key) => self.swap(tx, key, None, |old| old.cloned()),
                    None => Ok(None),
                }
            }

            /// Removes the key, and returns whether it had a value.
            #[inline]
            pub fn delete<'tx, Q>(&'tx self, tx: &Txn<'tx>, key: &Q) -> TxResult<bool>
            where $K: Borrow<Q>, Q: Hash + Eq + ?Sized, $($lookup)*
            {
                let key = self.look(tx, key, Self::BEFORE_WRITING, |key, _| key.clone())?;
                key.map_or(Ok(false), |key| self.swap(tx, key, None, |_| true))
            }

            /// Sets the key's value to what `f` makes of it, and returns whether it had one.
            #[inline]
            pub fn update<'tx, Q>(&'tx self, tx: &Txn<'tx>, key: &Q, f: impl FnOnce(&$V) -> $V) -> TxResult<bool>
            where $K: Borrow<Q>, Q: Hash + Eq + ?Sized, $($lookup)*
            {
                Ok(self.modify(tx, key, |value| *value = f(value))?.is_some())
            }

            /// Lets `f` change a copy of the key's value, sets that, and returns `f`'s result.
            ///
            /// With pessimistic locks this is better than a `get` and a `put`: it takes the exclusive
            /// lock at once, so two transactions do not deadlock as they upgrade.
            #[inline]
            pub fn modify<'tx, Q, R>(&'tx self, tx: &Txn<'tx>, key: &Q, f: impl FnOnce(&mut $V) -> R) -> TxResult<Option<R>>
            where $K: Borrow<Q>, Q: Hash + Eq + ?Sized, $($lookup)*
            {
                let copy = |key: &$K, value: &$V| (key.clone(), value.clone());
                let Some((key, mut value)) = self.look(tx, key, Self::BEFORE_WRITING, copy)? else {
                    return Ok(None);
                };
                let result = f(&mut value);
                self.put(tx, key, value).map(|()| Some(result))
            }

            /// Whether there is no key. It conflicts as [`len`](Self::len) does.
            pub fn is_empty<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
                Ok(self.len(tx)? == 0)
            }

            /// A copy of every entry, in no particular order. It conflicts with every change.
            pub fn to_vec<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<($K, $V)>> {
                self.entries(tx)
            }

            /// Removes every key.
            pub fn clear<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
                self.entries(tx)?.into_iter().try_for_each(|(key, _)| self.swap(tx, key, None, |_| ()))
            }

            /// A copy of the key's value, read in a transaction of its own.
            ///
            /// # Panics
            /// Inside a transaction, where [`get`](Self::get) is the method to use.
            #[track_caller]
            pub fn load<Q>(&self, key: &Q) -> Option<$V>
            where $K: Borrow<Q>, Q: Hash + Eq + ?Sized, $($lookup)*
            {
                sto_core::atomically(|tx| self.get(tx, key))
            }

            /// Sets the key's value in a transaction of its own.
            ///
            /// # Panics
            /// Inside a transaction, where [`put`](Self::put) is the method to use.
            #[track_caller]
            pub fn store(&self, key: $K, value: $V) {
                sto_core::atomically(|tx| self.put(tx, key.clone(), value.clone()));
            }

            /// Removes the key in a transaction of its own, and returns whether it had a value.
            ///
            /// # Panics
            /// Inside a transaction, where [`delete`](Self::delete) is the method to use.
            #[track_caller]
            pub fn discard<Q>(&self, key: &Q) -> bool
            where $K: Borrow<Q>, Q: Hash + Eq + ?Sized, $($lookup)*
            {
                sto_core::atomically(|tx| self.delete(tx, key))
            }
        }

        impl<$($generics)*> FromIterator<($K, $V)> for $name<$($generics)*> where Self: Default, $($bounds)* {
            fn from_iter<I: IntoIterator<Item = ($K, $V)>>(entries: I) -> Self {
                Self::default().preload(entries.into_iter())
            }
        }

        impl<$($generics)*, const N: usize> From<[($K, $V); N]> for $name<$($generics)*> where Self: Default, $($bounds)* {
            fn from(entries: [($K, $V); N]) -> Self {
                entries.into_iter().collect()
            }
        }

        impl<$($generics)*> IntoIterator for $name<$($generics)*> where $($bounds)* {
            type Item = ($K, $V);
            type IntoIter = std::vec::IntoIter<($K, $V)>;

            fn into_iter(self) -> Self::IntoIter {
                self.into_entries().into_iter()
            }
        }

        impl<$($generics)*> fmt::Debug for $name<$($generics)*> where $K: fmt::Debug, $V: fmt::Debug, $($bounds)* {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                $crate::debug::debug_map(f, stringify!($name), self, |map, tx| {
                    let entries = tx.keep(map.entries(tx)?).iter();
                    Ok(entries.map(|(key, value)| [key as &dyn fmt::Debug, value]).collect())
                })
            }
        }
    };
}
pub(super) use wrapped_map;
