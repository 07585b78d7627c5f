//! All that the two lists' interfaces have in common.

/// Implements a list whose fields are `chain` and `size`, except for `insert` and `FromIterator`.
macro_rules! impl_list {
    ($name:ident, unique = $unique:literal, debug = $debug:ident) => {
        impl<T> $name<T> {
            sto_core::const_unless_loom! {
                /// An empty list. It allocates nothing, and may be a `static`.
                #[inline]
                pub fn new() -> Self {
                    Self { chain: Chain::new(), size: Size::small(0) }
                }
            }

            #[inline]
            fn from_sorted(elements: Vec<T>) -> Self {
                let size = Size::small(elements.len());
                Self { chain: Chain::from_sorted(elements.into_iter()), size }
            }

            /// Unwraps the elements, in order.
            pub fn into_inner(mut self) -> Vec<T> {
                let nodes = std::iter::from_fn(|| self.chain.take_first());
                nodes.filter_map(|node| node.entry.into_value().and(Some(node.element))).collect()
            }
        }

        impl<T: Ord + Send + Sync + 'static> $name<T> {
            impl_list! { @by_key
                /// Whether an element equals `key`.
                fn contains(self, tx, found) -> bool { Ok(found.is_some()) }

                /// A copy of the first element that equals `key`.
                fn get(self, tx, found) -> Option<T>, where T: Clone {
                    Ok(found.map(|(_, node)| node.element.clone()))
                }

                /// A reference to the first element that equals `key`, to reach objects inside it.
                fn get_ref(self, tx, found) -> Option<&'tx T> {
                    Ok(found.map(|(_, node)| &node.element))
                }

                /// Removes the first element that equals `key`, and returns whether there was one.
                fn remove(self, tx, found) -> bool {
                    found.map_or(Ok(false), |place| map::ops::unset(self, tx, place).map(|()| true))
                }

                /// Removes the first element that equals `key`, and returns a copy of it.
                fn take(self, tx, found) -> Option<T>, where T: Clone { self.take_at(tx, found) }
            }

            /// A copy of the least element.
            pub fn first<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
            where
                T: Clone,
            {
                Ok(self.least(tx)?.map(|(_, node)| node.element.clone()))
            }

            /// Removes the least element, and returns a copy of it.
            pub fn pop_first<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
            where
                T: Clone,
            {
                self.take_at(tx, self.least(tx)?)
            }

            /// Like [`first`](Self::first), with a reference.
            pub fn first_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
                Ok(self.least(tx)?.map(|(_, node)| &node.element))
            }

            /// Like [`pop_first`](Self::pop_first), with a reference.
            pub fn pop_first_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
                let Some(place) = self.least(tx)? else { return Ok(None) };
                map::ops::unset(self, tx, place).map(|()| Some(&place.1.element))
            }

            /// Does [`insert`](Self::insert) with each of `elements` in turn.
            pub fn extend<'tx>(&'tx self, tx: &Txn<'tx>, elements: impl IntoIterator<Item = T>) -> TxResult<()> {
                elements.into_iter().try_for_each(|element| self.insert(tx, element).map(drop))
            }

            fn take_at<'tx>(&'tx self, tx: &Txn<'tx>, place: Option<Place<'tx, T>>) -> TxResult<Option<T>>
            where
                T: Clone,
            {
                let Some(place) = place else { return Ok(None) };
                let element = place.1.element.clone();
                map::ops::unset(self, tx, place).map(|()| Some(element))
            }

            /// The number of elements, without a walk.
            #[inline]
            pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
                map::ops::len(self, tx)
            }

            /// Whether there is no element. It conflicts as [`len`](Self::len) does.
            #[inline]
            pub fn is_empty<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
                Ok(self.len(tx)? == 0)
            }

            /// Whether there are `n` elements or fewer. The transaction depends on the answer alone.
            pub fn len_at_most<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
                map::ops::len_at_most(self, tx, n)
            }

            /// Whether there are `n` elements or more. The transaction depends on the answer alone.
            pub fn len_at_least<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
                Ok(n == 0 || !self.len_at_most(tx, n - 1)?)
            }

            /// Copies of the elements, in order.
            ///
            /// The transaction may change the list meanwhile, and meets what it inserts further on.
            #[inline]
            pub fn iter<'tx>(&'tx self, tx: &Txn<'tx>) -> impl Iterator<Item = TxResult<T>> + fmt::Debug
            where
                T: Clone,
            {
                self.iter_ref(tx).map(|element| element.cloned())
            }

            /// Like [`iter`](Self::iter), with references that last as long as the attempt.
            #[inline]
            pub fn iter_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> impl Iterator<Item = TxResult<&'tx T>> + fmt::Debug {
                self.walk(tx).map(|node| Ok(&node?.element))
            }

            /// Removes the elements for which `keep` returns `false`. It conflicts as `iter` does.
            pub fn retain<'tx>(&'tx self, tx: &Txn<'tx>, keep: impl FnMut(&T) -> bool) -> TxResult<()> {
                self.keep_only(tx, keep)
            }

            /// Removes every element, one by one. It conflicts as `iter` does.
            pub fn clear<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
                self.keep_only(tx, |_| false)
            }

            /// Removes every element, and returns copies of them in order. It conflicts as `iter` does.
            ///
            /// ```
            #[doc = concat!("let due = sto_types::", stringify!($name), "::from([3, 1]);")]
            /// assert_eq!(sto_types::atomically(|tx| due.drain(tx)), [1, 3]);
            /// assert!(!due.load(&1));
            /// ```
            pub fn drain<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<T>>
            where
                T: Clone,
            {
                let mut elements = Vec::new();
                self.keep_only(tx, |element| {
                    elements.push(element.clone());
                    false
                })?;
                Ok(elements)
            }

            /// Whether a committed element equals `key`, as a transaction of its own would read it.
            ///
            /// Inside a closure it is no part of the transaction, and does not see its writes.
            pub fn load<Q: Ord + ?Sized>(&self, key: &Q) -> bool
            where
                T: Borrow<Q>,
            {
                self.has_committed(key)
            }

            /// Does [`insert`](Self::insert) in a transaction of its own.
            ///
            /// # Panics
            /// Inside a transaction.
            #[track_caller]
            pub fn store(&self, element: T)
            where
                T: Clone,
            {
                atomically(|tx| self.insert(tx, element.clone()));
            }

            /// Does [`remove`](Self::remove) in a transaction of its own.
            ///
            /// # Panics
            /// Inside a transaction.
            #[track_caller]
            pub fn discard<Q: Ord + ?Sized>(&self, key: &Q) -> bool
            where
                T: Borrow<Q>,
            {
                atomically(|tx| self.remove(tx, key))
            }

            /// Panics unless the list is ordered and swept. No transaction may be open.
            #[cfg(feature = "testkit")]
            #[doc(hidden)]
            pub fn check_invariants(&self) {
                self.audit();
            }
        }

        impl<T: Ord + Send + Sync + 'static> List<T> for $name<T> {
            const UNIQUE: bool = $unique;

            #[inline(always)]
            fn chain(&self) -> &Chain<T> {
                &self.chain
            }
        }

        impl<T: Ord + Send + Sync + 'static> Index for $name<T> {
            type Key = T;
            type Value = ();
            type Place<'a> = Place<'a, T>;

            #[inline(always)]
            fn size(&self) -> &Size {
                &self.size
            }

            #[inline(always)]
            fn entry<'a>((_, node): Self::Place<'a>) -> &'a Entry<()> {
                &node.entry
            }

            #[inline]
            fn find_or_link<'tx>(&'tx self, tx: &Txn<'tx>, element: T) -> TxResult<(Self::Place<'tx>, Link)> {
                self.add(tx, element)
            }

            /// A node's own joint leads nowhere useful, so the unlinking starts from the head.
            fn lasting((_, node): Self::Place<'_>) -> Self::Place<'_> {
                (&node.joint, node)
            }

            #[inline]
            fn before_set<'tx>(&'tx self, tx: &Txn<'tx>, place: Self::Place<'tx>) {
                self.chain.expose(tx, place);
            }

            fn unlink<'a>(&'a self, place: Self::Place<'a>, guard: &'a Guard) {
                self.chain.unlink(place, guard);
            }
        }

        impl<T> Default for $name<T> {
            #[inline]
            fn default() -> Self {
                Self::new()
            }
        }

        impl<T: Ord, const N: usize> From<[T; N]> for $name<T> {
            fn from(elements: [T; N]) -> Self {
                elements.into_iter().collect()
            }
        }

        impl<T> IntoIterator for $name<T> {
            type Item = T;
            type IntoIter = std::vec::IntoIter<T>;

            fn into_iter(self) -> Self::IntoIter {
                self.into_inner().into_iter()
            }
        }

        impl<T: fmt::Debug + Ord + Send + Sync + 'static> fmt::Debug for $name<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                $debug(f, stringify!($name), self, |list, tx| {
                    list.iter_ref(tx).map(|element| Ok(element? as _)).collect()
                })
            }
        }
    };
    (@by_key $(
        $(#[$doc:meta])*
        fn $method:ident($self:ident, $tx:ident, $found:ident) -> $output:ty $(, where T: $bound:ident)?
        $body:block
    )*) => {$(
        $(#[$doc])*
        #[inline]
        pub fn $method<'tx, Q: Ord + ?Sized>(&'tx $self, $tx: &Txn<'tx>, key: &Q) -> TxResult<$output>
        where
            T: Borrow<Q> $(+ $bound)?,
        {
            let $found = $self.search($tx, key)?;
            $body
        }
    )*};
}
pub(super) use impl_list;
