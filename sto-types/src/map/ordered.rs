//! What the ordered maps share: scans from either end, and the methods built on them.

use std::cmp::Ordering;
use std::fmt;
use std::iter::FusedIterator;
use std::ops::RangeBounds;

use sto_core::{TxResult, Txn};

use super::cleared::{Cleared, WORTH_RECORDING};
use super::{Index, Pace, Value, ops};

/// A snapshot that passes so many absent entries in a row makes sure that the run has an end.
const LONG_RUN: usize = 64;

/// An end of a range. As an index, the end with the lesser keys comes first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum End {
    Front,
    Back,
}

/// A walk over the entries of a range, from both ends towards the middle.
pub(crate) trait Cursor<'tx, I: Index> {
    /// The next linked entry from `end`, in whatever state, or `None` if the ends have met.
    ///
    /// It has observed the gaps that it crossed, as [`Entry::get`](super::Entry::get) requires. The
    /// transaction may write between steps. There is no step after `None` or an error.
    fn step(&mut self, tx: &Txn<'tx>, end: End) -> TxResult<Option<I::Place<'tx>>>;

    /// Goes on to `place`, which lies ahead, as if by steps. It observes nothing on the way.
    ///
    /// It returns `false` if a step would have given `None` first, and then there is no step after it.
    fn jump(&mut self, end: End, place: I::Place<'tx>) -> bool;

    /// Looks at the key of the place that the last step, from `end`, gave.
    fn with_key<R>(&self, end: End, place: I::Place<'tx>, look: impl FnOnce(&I::Key) -> R) -> R;

    /// That key, for the rest of the attempt. An index that stores no `Key` has [`Txn::keep`] do so.
    fn key_ref(&self, tx: &Txn<'tx>, end: End, place: I::Place<'tx>) -> &'tx I::Key;

    /// A copy of that key.
    #[inline]
    fn key(&self, end: End, place: I::Place<'tx>) -> I::Key
    where
        I::Key: Clone,
    {
        self.with_key(end, place, I::Key::clone)
    }
}

/// An index that keeps its keys in order. Its `before_set` must call [`Cleared::expose`].
pub(crate) trait Ordered: Index {
    /// A cursor over every entry. Making it reads nothing.
    fn cursor<'tx>(&'tx self) -> impl Cursor<'tx, Self>;

    /// The order of two entries' keys.
    fn order(a: Self::Place<'_>, b: Self::Place<'_>) -> Ordering;
}

/// Ranges that are bounded by a borrowed form of the key.
pub(crate) trait Ranged<Q: ?Sized>: Ordered {
    /// A cursor over the entries within `bounds`. Making it reads nothing.
    ///
    /// It panics on the bounds that `BTreeMap::range` refuses.
    #[track_caller]
    fn cursor_in<'tx, R: RangeBounds<Q>>(&'tx self, bounds: R) -> impl Cursor<'tx, Self>;
}

/// An entry that the transaction sees as present.
pub(crate) struct Hit<'c, 'tx, I: Index, C> {
    cursor: &'c C,
    end: End,
    pub(crate) place: I::Place<'tx>,
    pub(crate) value: Value<'tx, I::Value>,
}

impl<'tx, I: Index, C: Cursor<'tx, I>> Hit<'_, 'tx, I, C> {
    #[inline]
    pub(crate) fn key(&self) -> I::Key
    where
        I::Key: Clone,
    {
        self.cursor.key(self.end, self.place)
    }

    #[inline]
    pub(crate) fn refs(self, tx: &Txn<'tx>) -> (&'tx I::Key, &'tx I::Value) {
        (self.cursor.key_ref(tx, self.end, self.place), self.value.into_ref(tx))
    }

    #[inline]
    pub(crate) fn pair(self) -> (I::Key, I::Value)
    where
        I::Key: Clone,
        I::Value: Clone,
    {
        (self.key(), I::Value::clone(&self.value))
    }
}

#[inline]
fn next_hit<'c, 'tx, I: Ordered, C: Cursor<'tx, I>>(
    map: &'tx I,
    tx: &Txn<'tx>,
    cursor: &'c mut C,
    end: End,
) -> TxResult<Option<Hit<'c, 'tx, I, C>>> {
    let Some(place) = cursor.step(tx, end)? else {
        return Ok(None);
    };
    match I::entry(place).get(tx, map)? {
        Some(value) => Ok(Some(Hit { cursor, end, place, value })),
        None => pass_absent(map, tx, cursor, end, place),
    }
}

/// The next present entry after `first`, which the cursor has just given and which is absent.
#[inline(never)]
fn pass_absent<'c, 'tx, I: Ordered, C: Cursor<'tx, I>>(
    map: &'tx I,
    tx: &Txn<'tx>,
    cursor: &'c mut C,
    end: End,
    first: I::Place<'tx>,
) -> TxResult<Option<Hit<'c, 'tx, I, C>>> {
    let cleared = Cleared::find(map, tx);
    let (mut last, mut passed, mut outermost) = (first, 1, None);
    let hit = loop {
        let next = match cleared.as_ref().and_then(|cleared| cleared.far_end(last, end)) {
            Some(far) => cursor.jump(end, far).then_some(far),
            None => cursor.step(tx, end)?,
        };
        let Some(place) = next else {
            break None;
        };
        if let Some(value) = I::entry(place).get(tx, map)? {
            break Some(Hit { cursor, end, place, value });
        }
        (last, passed) = (place, passed + 1);
        // A snapshot could follow newer inserts for ever. All that it can see is linked by now.
        if passed == LONG_RUN && tx.is_snapshot() {
            outermost =
                map.cursor().step(tx, if end == End::Front { End::Back } else { End::Front })?;
        }
        let past = if end == End::Front { Ordering::Greater } else { Ordering::Less };
        if outermost.is_some_and(|outermost| I::order(place, outermost) == past) {
            break None;
        }
    };
    // Recording is a write, and a transaction that has made none has no removals of its own to pass.
    if passed >= WORTH_RECORDING && !tx.is_read_only() {
        let ends = if end == End::Front { [first, last] } else { [last, first] };
        cleared.unwrap_or_else(|| Cleared::start(map, tx)).record(ends);
    }
    Ok(hit)
}

/// Like [`next_hit`], for a scan that may go on for long.
#[inline]
fn next_hit_at_pace<'c, 'tx, I: Ordered, C: Cursor<'tx, I>>(
    map: &'tx I,
    tx: &Txn<'tx>,
    cursor: &'c mut C,
    end: End,
    pace: &mut Pace,
) -> TxResult<Option<Hit<'c, 'tx, I, C>>> {
    let hit = next_hit(map, tx, cursor, end)?;
    if let Some(hit) = &hit {
        pace.meet(map, tx, I::entry(hit.place))?;
    }
    Ok(hit)
}

/// An iterator of what `make` makes of each present entry.
pub(crate) struct Scan<'a, 'tx, I, C, F> {
    map: &'tx I,
    tx: &'a Txn<'tx>,
    /// `None` after the last entry or an error.
    cursor: Option<C>,
    pace: Pace,
    make: F,
}

impl<'a, 'tx, I, C, F, T> Scan<'a, 'tx, I, C, F>
where
    I: Ordered,
    C: Cursor<'tx, I>,
    F: FnMut(Hit<'_, 'tx, I, C>) -> T,
{
    #[inline]
    pub(crate) fn new(map: &'tx I, tx: &'a Txn<'tx>, cursor: C, make: F) -> Self {
        Self { map, tx, cursor: Some(cursor), pace: Pace::new(), make }
    }

    #[inline]
    fn next_from(&mut self, end: End) -> Option<TxResult<T>> {
        let hit = next_hit_at_pace(self.map, self.tx, self.cursor.as_mut()?, end, &mut self.pace);
        let item = hit.map(|hit| hit.map(&mut self.make)).transpose();
        if !matches!(item, Some(Ok(_))) {
            self.cursor = None;
        }
        item
    }
}

impl<'tx, I: Ordered, C: Cursor<'tx, I>, F: FnMut(Hit<'_, 'tx, I, C>) -> T, T> Iterator
    for Scan<'_, 'tx, I, C, F>
{
    type Item = TxResult<T>;

    #[inline]
    fn next(&mut self) -> Option<TxResult<T>> {
        self.next_from(End::Front)
    }

    fn last(mut self) -> Option<TxResult<T>> {
        self.next_from(End::Back)
    }
}

impl<'tx, I: Ordered, C: Cursor<'tx, I>, F: FnMut(Hit<'_, 'tx, I, C>) -> T, T> DoubleEndedIterator
    for Scan<'_, 'tx, I, C, F>
{
    #[inline]
    fn next_back(&mut self) -> Option<TxResult<T>> {
        self.next_from(End::Back)
    }
}

impl<'tx, I: Ordered, C: Cursor<'tx, I>, F: FnMut(Hit<'_, 'tx, I, C>) -> T, T> FusedIterator
    for Scan<'_, 'tx, I, C, F>
{
}

impl<I, C, F> fmt::Debug for Scan<'_, '_, I, C, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scan").finish_non_exhaustive()
    }
}

/// What `make` makes of the cursor's first entry from `end`, which is removed if `pop` is set.
#[inline]
pub(crate) fn extreme<'tx, I: Ordered, C: Cursor<'tx, I>, T>(
    map: &'tx I,
    tx: &Txn<'tx>,
    mut cursor: C,
    end: End,
    pop: bool,
    make: impl FnOnce(Hit<'_, 'tx, I, C>) -> T,
) -> TxResult<Option<T>> {
    let Some(hit) = next_hit(map, tx, &mut cursor, end)? else {
        return Ok(None);
    };
    let (place, made) = (hit.place, make(hit));
    if pop {
        ops::unset(map, tx, place)?;
    }
    Ok(Some(made))
}

/// Removes each entry of the map that `keep` refuses.
pub(crate) fn retain<'tx, I: Ordered>(
    map: &'tx I,
    tx: &Txn<'tx>,
    mut keep: impl FnMut(&I::Key, &I::Value) -> bool,
) -> TxResult<()> {
    let (mut cursor, mut pace) = (map.cursor(), Pace::new());
    while let Some(hit) = next_hit_at_pace(map, tx, &mut cursor, End::Front, &mut pace)? {
        if !hit.cursor.with_key(hit.end, hit.place, |key| keep(key, &hit.value)) {
            ops::unset(map, tx, hit.place)?;
        }
    }
    Ok(())
}

/// Expands, inside an ordered map's `impl` block, to its scans. `$lookup` bounds a borrowed key.
macro_rules! ordered_methods {
    ($name:ident, $($lookup:tt)*) => {
        /// Copies of the keys and values, in the order of the keys. It is like [`range`](Self::range).
        #[inline]
        pub fn iter<'tx>(&'tx self, tx: &Txn<'tx>) -> impl DoubleEndedIterator<Item = TxResult<(K, V)>> + std::fmt::Debug
        where
            K: Clone,
            V: Clone,
        {
            use $crate::map::ordered::{Ordered, Scan};
            Scan::new(self, tx, self.cursor(), |hit| hit.pair())
        }

        /// Like [`iter`](Self::iter), with references as [`get_ref`](Self::get_ref) gives.
        #[inline]
        pub fn iter_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> impl DoubleEndedIterator<Item = TxResult<(&'tx K, &'tx V)>> + std::fmt::Debug {
            use $crate::map::ordered::{Ordered, Scan};
            Scan::new(self, tx, self.cursor(), |hit| hit.refs(tx))
        }

        /// Copies of the keys, in order. It conflicts as [`iter`](Self::iter) does.
        #[inline]
        pub fn keys<'tx>(&'tx self, tx: &Txn<'tx>) -> impl DoubleEndedIterator<Item = TxResult<K>> + std::fmt::Debug
        where
            K: Clone,
        {
            use $crate::map::ordered::{Ordered, Scan};
            Scan::new(self, tx, self.cursor(), |hit| hit.key())
        }

        /// Copies of the values, in the order of their keys.
        #[inline]
        pub fn values<'tx>(&'tx self, tx: &Txn<'tx>) -> impl DoubleEndedIterator<Item = TxResult<V>> + std::fmt::Debug
        where
            V: Clone,
        {
            use $crate::map::ordered::{Ordered, Scan};
            Scan::new(self, tx, self.cursor(), |hit| V::clone(&hit.value))
        }

        /// Copies of the keys within `bounds` and of their values, in order.
        ///
        /// The transaction depends only on the part that it has taken from the iterator. It may
        /// write to the map meanwhile, and then meets what it wrote to the part that is left.
        ///
        /// The first item costs a lookup, and each later one constant time on average. Keys that the
        /// transaction has removed are passed one by one the first time, and after that each stretch
        /// of them costs a lookup.
        ///
        /// A scan always ends. If other threads insert ahead of it so fast that it meets twice as
        /// many keys as the map had, it starts to conflict with every insert and removal.
        ///
        /// # Panics
        /// If the start is greater than the end, or they are equal and both excluded.
        ///
        /// ```
        /// use sto_types::atomically;
        ///
        #[doc = concat!("let squares: sto_types::", stringify!($name), "<u64, u64> = (0..10).map(|n| (n, n * n)).collect();")]
        /// let top: Vec<_> = atomically(|tx| squares.range(tx, 2..8).rev().take(2).collect());
        /// assert_eq!(top, [(7, 49), (6, 36)]);
        /// ```
        #[inline]
        #[track_caller]
        pub fn range<'tx, Q, R>(
            &'tx self,
            tx: &Txn<'tx>,
            bounds: R,
        ) -> impl DoubleEndedIterator<Item = TxResult<(K, V)>> + std::fmt::Debug
        where
            K: std::borrow::Borrow<Q> + Clone,
            Q: ?Sized + $($lookup)*,
            R: std::ops::RangeBounds<Q>,
            V: Clone,
        {
            use $crate::map::ordered::{Ranged, Scan};
            Scan::new(self, tx, self.cursor_in(bounds), |hit| hit.pair())
        }

        /// Like [`range`](Self::range), with references as [`get_ref`](Self::get_ref) gives.
        #[inline]
        #[track_caller]
        pub fn range_ref<'tx, Q, R>(
            &'tx self,
            tx: &Txn<'tx>,
            bounds: R,
        ) -> impl DoubleEndedIterator<Item = TxResult<(&'tx K, &'tx V)>> + std::fmt::Debug
        where
            K: std::borrow::Borrow<Q>,
            Q: ?Sized + $($lookup)*,
            R: std::ops::RangeBounds<Q>,
        {
            use $crate::map::ordered::{Ranged, Scan};
            Scan::new(self, tx, self.cursor_in(bounds), |hit| hit.refs(tx))
        }

        $crate::map::ordered::ordered_methods! { @extremes
            /// Copies of the least key and its value. It costs a lookup.
            first_key_value, first_key_value_ref(Front, false)
            /// Copies of the greatest key and its value. It costs a lookup.
            last_key_value, last_key_value_ref(Back, false)
            /// Removes the least key, and returns copies of it and its value. It costs a removal.
            pop_first, pop_first_ref(Front, true)
            /// Removes the greatest key, and returns copies of it and its value. It costs a removal.
            pop_last, pop_last_ref(Back, true)
        }

        /// Removes each key for which `keep` says no. It conflicts as [`iter`](Self::iter) does, and
        /// costs that and a removal for each such key.
        pub fn retain<'tx>(&'tx self, tx: &Txn<'tx>, keep: impl FnMut(&K, &V) -> bool) -> TxResult<()> {
            $crate::map::ordered::retain(self, tx, keep)
        }

        /// Removes every key, one by one. It is like [`retain`](Self::retain).
        pub fn clear<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
            self.retain(tx, |_, _| false)
        }
    };
    (@extremes $($(#[$doc:meta])* $method:ident, $by_ref:ident($end:ident, $pop:literal))*) => {$(
        $(#[$doc])*
        #[inline]
        pub fn $method<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<(K, V)>>
        where
            K: Clone,
            V: Clone,
        {
            use $crate::map::ordered::{End, Ordered, extreme};
            extreme(self, tx, self.cursor(), End::$end, $pop, |hit| hit.pair())
        }

        #[doc = concat!("Like [`", stringify!($method), "`](Self::", stringify!($method), "), with references.")]
        #[inline]
        pub fn $by_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<(&'tx K, &'tx V)>> {
            use $crate::map::ordered::{End, Ordered, extreme};
            extreme(self, tx, self.cursor(), End::$end, $pop, |hit| hit.refs(tx))
        }
    )*};
}
pub(crate) use ordered_methods;
