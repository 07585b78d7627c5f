//! The public methods that all maps have, and those that all sets have.

/// Expands, inside a map's `impl` block, to its methods on one key. `$lookup` bounds a borrowed key.
macro_rules! map_methods {
    ($name:ident, $($lookup:tt)*) => {
        /// A copy of the key's value.
        ///
        /// ```
        #[doc = concat!("let ages = sto_types::", stringify!($name), "::<String, u8>::from([(\"Ada\".into(), 36)]);")]
        /// assert_eq!(sto_types::atomically(|tx| ages.get(tx, "Ada")), Some(36));
        /// ```
        #[inline(always)]
        pub fn get<'tx, Q>(&'tx self, tx: &Txn<'tx>, key: &Q) -> TxResult<Option<V>>
        where
            K: std::borrow::Borrow<Q>,
            Q: ?Sized + $($lookup)*,
            V: Clone,
        {
            Ok($crate::map::ops::get(self, tx, key)?.map(|(_, value)| V::clone(&value)))
        }

        /// A reference to the key's value as it is now, which later writes do not change.
        ///
        /// This is how to read a large value without a clone, and to reach objects inside it.
        #[inline]
        pub fn get_ref<'tx, Q>(&'tx self, tx: &Txn<'tx>, key: &Q) -> TxResult<Option<&'tx V>>
        where
            K: std::borrow::Borrow<Q>,
            Q: ?Sized + $($lookup)*,
        {
            Ok($crate::map::ops::get(self, tx, key)?.map(|(_, value)| value.into_ref(tx)))
        }

        /// Whether the key has a value. It conflicts as [`get`](Self::get) does.
        #[inline]
        pub fn contains_key<'tx, Q>(&'tx self, tx: &Txn<'tx>, key: &Q) -> TxResult<bool>
        where
            K: std::borrow::Borrow<Q>,
            Q: ?Sized + $($lookup)*,
        {
            Ok($crate::map::ops::get(self, tx, key)?.is_some())
        }

        /// Sets the key's value, and returns a copy of the old one.
        #[inline]
        pub fn insert<'tx>(&'tx self, tx: &Txn<'tx>, key: K, value: V) -> TxResult<Option<V>>
        where
            V: Clone,
        {
            let (place, old) = $crate::map::ops::claim_and_get(self, tx, key)?;
            let old = old.as_deref().cloned();
            $crate::map::ops::set(self, tx, place, value).map(|()| old)
        }

        /// Sets the key's value without reading it, so that two `put`s do not conflict.
        #[inline]
        pub fn put<'tx>(&'tx self, tx: &Txn<'tx>, key: K, value: V) -> TxResult<()> {
            $crate::map::ops::put(self, tx, key, value)
        }

        /// Does [`put`](Self::put) with each of `entries` in turn.
        pub fn extend<'tx>(&'tx self, tx: &Txn<'tx>, entries: impl IntoIterator<Item = (K, V)>) -> TxResult<()> {
            entries.into_iter().try_for_each(|(key, value)| self.put(tx, key, value))
        }

        /// Sets the key's value if it has none, and returns whether it did.
        #[inline]
        pub fn try_insert<'tx>(&'tx self, tx: &Txn<'tx>, key: K, value: V) -> TxResult<bool> {
            match $crate::map::ops::claim_and_get(self, tx, key)? {
                (place, None) => $crate::map::ops::set(self, tx, place, value).map(|()| true),
                (_, Some(_)) => Ok(false),
            }
        }

        /// A reference to the key's value, which `make` supplies first if there is none.
        ///
        /// ```
        /// use sto_types::{TCounter, atomically};
        ///
        #[doc = concat!("let hits = sto_types::", stringify!($name), "::<u64, TCounter>::new();")]
        /// atomically(|tx| hits.get_or_insert_with(tx, 404, TCounter::default)?.add(tx, 1));
        /// ```
        pub fn get_or_insert_with<'tx>(
            &'tx self,
            tx: &Txn<'tx>,
            key: K,
            make: impl FnOnce() -> V,
        ) -> TxResult<&'tx V> {
            let (place, mut value) = $crate::map::ops::claim_and_get(self, tx, key)?;
            if value.is_none() {
                $crate::map::ops::set(self, tx, place, make())?;
                value = <Self as $crate::map::Index>::entry(place).get(tx, self)?;
            }
            Ok(value.expect("the key was just set").into_ref(tx))
        }

        /// The key's [entry](crate::MapEntry), to look at it and then insert, change or remove it.
        ///
        /// It costs and conflicts as [`get`](Self::get) does. Where a missing key conflicts with
        /// inserts near it, [`get_or_insert_with`](Self::get_or_insert_with) conflicts less.
        ///
        /// ```
        #[doc = concat!("let stock = sto_types::", stringify!($name), "::<String, u32>::new();")]
        /// sto_types::atomically(|tx| {
        ///     stock.entry(tx, "tea".into())?.and_modify(|count| *count += 5)?.or_insert(5).copied()
        /// });
        /// assert_eq!(stock.load("tea"), Some(5));
        /// ```
        #[inline]
        pub fn entry<'a, 'tx>(&'tx self, tx: &'a Txn<'tx>, key: K) -> TxResult<$crate::MapEntry<'a, 'tx, K, V>> {
            $crate::MapEntry::new(self, tx, key)
        }

        /// Removes every key, and returns copies of the keys and values in the order of
        /// [`iter`](Self::iter). It costs and conflicts as [`clear`](Self::clear) does.
        ///
        /// It is not lazy as `std`'s is, since an iterator that is dropped cannot report a conflict.
        ///
        /// ```
        #[doc = concat!("let outbox = sto_types::", stringify!($name), "::from([(1, 'a')]);")]
        /// assert_eq!(sto_types::atomically(|tx| outbox.drain(tx)), [(1, 'a')]);
        /// assert_eq!(outbox.load(&1), None);
        /// ```
        pub fn drain<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<(K, V)>>
        where
            K: Clone,
            V: Clone,
        {
            let mut pairs = Vec::new();
            let take = |key: &K, value: &V| {
                pairs.push((key.clone(), value.clone()));
                false
            };
            // In a scope, so that a panic which the closure catches loses no key.
            let Ok(()) = tx.nested::<_, std::convert::Infallible>(|tx| Ok(self.retain(tx, take)?))?;
            Ok(pairs)
        }

        /// Removes the key, and returns a copy of its value.
        #[inline]
        pub fn remove<'tx, Q>(&'tx self, tx: &Txn<'tx>, key: &Q) -> TxResult<Option<V>>
        where
            K: std::borrow::Borrow<Q>,
            Q: ?Sized + $($lookup)*,
            V: Clone,
        {
            let Some((place, old)) = $crate::map::ops::get(self, tx, key)? else { return Ok(None) };
            let old = V::clone(&old);
            $crate::map::ops::unset(self, tx, place).map(|()| Some(old))
        }

        /// Removes the key without copying its value, and returns whether it had one.
        #[inline]
        pub fn delete<'tx, Q>(&'tx self, tx: &Txn<'tx>, key: &Q) -> TxResult<bool>
        where
            K: std::borrow::Borrow<Q>,
            Q: ?Sized + $($lookup)*,
        {
            let Some((place, _)) = $crate::map::ops::get(self, tx, key)? else { return Ok(false) };
            $crate::map::ops::unset(self, tx, place).map(|()| true)
        }

        /// Sets the key's value to what `f` makes of it, and returns whether it had one.
        #[inline]
        pub fn update<'tx, Q>(&'tx self, tx: &Txn<'tx>, key: &Q, f: impl FnOnce(&V) -> V) -> TxResult<bool>
        where
            K: std::borrow::Borrow<Q>,
            Q: ?Sized + $($lookup)*,
        {
            let Some((place, old)) = $crate::map::ops::get(self, tx, key)? else { return Ok(false) };
            $crate::map::ops::replace(self, tx, place, f(&old)).map(|()| true)
        }

        /// Lets `f` change a copy of the key's value, sets that, and returns `f`'s result.
        #[inline]
        pub fn modify<'tx, Q, R>(
            &'tx self,
            tx: &Txn<'tx>,
            key: &Q,
            f: impl FnOnce(&mut V) -> R,
        ) -> TxResult<Option<R>>
        where
            K: std::borrow::Borrow<Q>,
            Q: ?Sized + $($lookup)*,
            V: Clone,
        {
            let Some((place, old)) = $crate::map::ops::get(self, tx, key)? else { return Ok(None) };
            let mut value = V::clone(&old);
            let result = f(&mut value);
            $crate::map::ops::replace(self, tx, place, value).map(|()| Some(result))
        }

        /// Has the commit apply `f` to the key's value, if it has one, as
        /// [`TBox::update_at_commit`](crate::TBox::update_at_commit) does.
        pub fn update_at_commit<'tx, Q>(&'tx self, tx: &Txn<'tx>, key: &Q, f: impl Fn(&V) -> V + 'tx) -> TxResult<()>
        where
            K: std::borrow::Borrow<Q>,
            Q: ?Sized + $($lookup)*,
        {
            $crate::map::ops::update_at_commit(self, tx, key, f)
        }

        /// Like [`update_at_commit`](Self::update_at_commit), but `f` also makes a missing value.
        ///
        /// ```
        #[doc = concat!("let words = sto_types::", stringify!($name), "::<String, u32>::new();")]
        /// sto_types::atomically(|tx| {
        ///     words.upsert_at_commit(tx, "the".into(), |count| count.map_or(1, |count| count + 1))
        /// });
        /// assert_eq!(words.load("the"), Some(1));
        /// ```
        pub fn upsert_at_commit<'tx>(
            &'tx self,
            tx: &Txn<'tx>,
            key: K,
            f: impl Fn(Option<&V>) -> V + 'tx,
        ) -> TxResult<()> {
            $crate::map::ops::upsert_at_commit(self, tx, key, move |value| Some(f(value)))
        }

        /// The number of keys. It conflicts with inserts and removals, but does not make them conflict.
        pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
            $crate::map::ops::len(self, tx)
        }

        /// Whether there is no key. It conflicts as [`len`](Self::len) does.
        pub fn is_empty<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
            Ok(self.len(tx)? == 0)
        }

        /// Whether there are `n` keys or fewer. It costs what [`len`](Self::len) does.
        ///
        /// The transaction depends on the answer and not on the length, so inserts and removals that
        /// leave the answer as it is do not make it run again. The exceptions are those of keys that it has
        /// written itself, since it has counted each as new or not.
        ///
        /// ```
        #[doc = concat!("let seats = sto_types::", stringify!($name), "::from([(1, \"Ada\")]);")]
        /// sto_types::atomically(|tx| {
        ///     tx.wait_until(seats.len_at_most(tx, 99)?)?;
        ///     seats.put(tx, 2, "Alan")
        /// });
        /// ```
        pub fn len_at_most<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
            $crate::map::ops::len_at_most(self, tx, n)
        }

        /// Whether there are `n` keys or more. It is like [`len_at_most`](Self::len_at_most).
        pub fn len_at_least<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
            Ok(n == 0 || !self.len_at_most(tx, n - 1)?)
        }

        /// A copy of the key's committed value, as a transaction of its own would read it.
        ///
        /// Inside a closure it is no part of the transaction, and does not see its writes.
        #[inline]
        pub fn load<Q>(&self, key: &Q) -> Option<V>
        where
            K: std::borrow::Borrow<Q>,
            Q: ?Sized + $($lookup)*,
            V: Clone,
        {
            $crate::map::ops::load(self, key, V::clone)
        }

        /// Sets the key's value in a transaction of its own.
        ///
        /// # Panics
        /// Inside a transaction, where [`put`](Self::put) is the method to use.
        #[track_caller]
        pub fn store(&self, key: K, value: V)
        where
            K: Clone,
        {
            $crate::map::ops::store(self, &key, value);
        }

        /// Removes the key in a transaction of its own, and returns whether it had a value.
        ///
        /// # Panics
        /// Inside a transaction, where [`delete`](Self::delete) is the method to use.
        #[track_caller]
        pub fn discard<Q>(&self, key: &Q) -> bool
        where
            K: std::borrow::Borrow<Q>,
            Q: ?Sized + $($lookup)*,
        {
            sto_core::atomically(|tx| self.delete(tx, key))
        }
    };
}
pub(crate) use map_methods;

/// Expands, inside the `impl` block of a set of `T` whose field `0` is a map to `()`, to its methods.
macro_rules! set_methods {
    ($($lookup:tt)*) => {
        /// Whether the set has `value`.
        #[inline]
        pub fn contains<'tx, Q>(&'tx self, tx: &Txn<'tx>, value: &Q) -> TxResult<bool>
        where
            T: std::borrow::Borrow<Q>,
            Q: ?Sized + $($lookup)*,
        {
            self.0.contains_key(tx, value)
        }

        /// Adds `value`, and returns whether it was new.
        #[inline]
        pub fn insert<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<bool> {
            self.0.try_insert(tx, value, ())
        }

        /// Adds `value` without looking whether it is there, so that two `put`s do not conflict.
        #[inline]
        pub fn put<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<()> {
            self.0.put(tx, value, ())
        }

        /// Does [`put`](Self::put) with each of `values`.
        pub fn extend<'tx>(&'tx self, tx: &Txn<'tx>, values: impl IntoIterator<Item = T>) -> TxResult<()> {
            values.into_iter().try_for_each(|value| self.put(tx, value))
        }

        /// Removes `value`, and returns whether it was there.
        #[inline]
        pub fn remove<'tx, Q>(&'tx self, tx: &Txn<'tx>, value: &Q) -> TxResult<bool>
        where
            T: std::borrow::Borrow<Q>,
            Q: ?Sized + $($lookup)*,
        {
            self.0.delete(tx, value)
        }

        /// The number of values. It conflicts with inserts and removals.
        pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
            self.0.len(tx)
        }

        /// Whether there is no value. It conflicts as [`len`](Self::len) does.
        pub fn is_empty<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
            self.0.is_empty(tx)
        }

        /// Whether there are `n` values or fewer. The transaction depends on the answer alone.
        pub fn len_at_most<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
            self.0.len_at_most(tx, n)
        }

        /// Whether there are `n` values or more. The transaction depends on the answer alone.
        pub fn len_at_least<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
            self.0.len_at_least(tx, n)
        }

        /// Removes every value, and returns copies of them in the order of [`iter`](Self::iter). It
        /// costs and conflicts as [`clear`](Self::clear) does.
        pub fn drain<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<T>>
        where
            T: Clone,
        {
            Ok(self.0.drain(tx)?.into_iter().map(|(value, ())| value).collect())
        }

        /// Removes every value, one by one. It conflicts as [`iter`](Self::iter) does.
        pub fn clear<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
            self.0.clear(tx)
        }

        /// Whether the committed set has `value`, as a transaction of its own would read it.
        pub fn load<Q>(&self, value: &Q) -> bool
        where
            T: std::borrow::Borrow<Q>,
            Q: ?Sized + $($lookup)*,
        {
            self.0.load(value).is_some()
        }

        /// Adds `value` in a transaction of its own.
        ///
        /// # Panics
        /// Inside a transaction, where [`put`](Self::put) is the method to use.
        #[track_caller]
        pub fn store(&self, value: T)
        where
            T: Clone,
        {
            self.0.store(value, ());
        }

        /// Removes `value` in a transaction of its own, and returns whether it was there.
        ///
        /// # Panics
        /// Inside a transaction, where [`remove`](Self::remove) is the method to use.
        #[track_caller]
        pub fn discard<Q>(&self, value: &Q) -> bool
        where
            T: std::borrow::Borrow<Q>,
            Q: ?Sized + $($lookup)*,
        {
            self.0.discard(value)
        }
    };
}
pub(crate) use set_methods;
