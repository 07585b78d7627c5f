//! A part of the key space, and the evidence that keys are missing from it.

use sto_core::{
    Check, Commit, Horizon, Stamp, TItem, TObject, TxResult, Txn, Version, const_unless_loom,
};

use super::wake::EVERYONE;
use super::{Entry, Index};

/// The topic of a map's size on which its removals give way to an escalated reader of its gaps.
pub(super) const REMOVALS: u64 = 2;

/// Covers which entries are linked in some set of keys: a leaf, an interval, a stripe of buckets.
///
/// The index advances the version whenever that changes, whenever the set of keys shrinks, and when
/// the gap itself is unlinked. The version's flags are the index's own. Methods that change a gap
/// need whatever lock keeps other writers out of it.
pub(crate) struct Gap {
    version: Version,
    /// When the last entry to be unlinked from here died. A key that is missing has been since then.
    horizon: Horizon,
}

impl Gap {
    const_unless_loom! {
        #[inline]
        pub(crate) fn new() -> Self {
            Self::with_flags(0)
        }
    }

    const_unless_loom! {
        #[inline]
        pub(crate) fn with_flags(flags: u8) -> Self {
            Self {
                version: Version::starting_at(Stamp::INITIAL.with_flags(flags)),
                horizon: Horizon::new(),
            }
        }
    }

    /// The topic of the map's size that stands for inserts here. See [`wake`](super::wake).
    #[inline]
    pub(crate) fn topic(&self) -> u64 {
        std::ptr::from_ref(self).addr() as u64
    }

    #[inline(always)]
    pub(crate) fn version(&self) -> &Version {
        &self.version
    }

    /// Since when the keys that are missing here have been.
    #[inline(always)]
    pub(crate) fn horizon(&self) -> Stamp {
        self.horizon.stamp()
    }

    /// An entry to link here.
    #[inline]
    pub(crate) fn placeholder<V>(&self) -> Entry<V> {
        Entry::absent(self.horizon())
    }

    /// Remembers a dead entry that is about to be unlinked from here.
    #[inline]
    pub(crate) fn bury<V>(&self, entry: &Entry<V>) {
        self.horizon.raise(entry.version().stamp());
    }

    /// Prepares to take over keys from `other`, in a split or a merge.
    #[inline]
    pub(crate) fn inherit(&self, other: &Self) {
        self.horizon.raise(other.horizon());
    }

    /// Makes the transaction depend on the entries here, which it found to be as they were at `stamp`.
    ///
    /// Call it holding no lock, and before reading those entries. Should the transaction sleep, it
    /// watches `topic`.
    #[inline]
    pub(crate) fn observe<'tx, I: Index>(
        &'tx self,
        tx: &Txn<'tx>,
        map: &'tx I,
        stamp: Stamp,
        topic: u64,
    ) -> TxResult<()> {
        if tx.is_snapshot() {
            // Every key that it can see is still linked.
            super::finish_afterwards(map, tx);
            return tx.tick();
        }
        let item = tx.item(self, ()).part_of(map);
        match item.with(TItem::read) {
            // This fails if the attempt is lost, as it is if the gap did not fit the first time.
            Some(seen) if seen == stamp => tx.cover(Stamp::INITIAL),
            Some(_) => Err(tx.conflict(map)),
            None => {
                item.set_read(stamp);
                self.protect(tx, map);
                tx.watch(map.size(), topic);
                tx.watch(map.size(), EVERYONE);
                tx.cover(self.horizon())
            }
        }
    }

    /// Keeps the transaction's own change, from `before` to `after`, from aborting it.
    ///
    /// Returns whether it had observed the gap. If so, it must [`adopt`](Self::adopt) any gap that
    /// was split off, and report [`MadeInSeenGap`](super::Link::MadeInSeenGap).
    #[inline]
    pub(crate) fn follow<'tx>(&'tx self, tx: &Txn<'tx>, before: Stamp, after: Stamp) -> bool {
        let seen = tx.find(self, &()).filter(|item| item.with(TItem::read) == Some(before));
        seen.map(|item| item.set_read(after)).is_some()
    }

    /// Depends on a gap that the transaction made, as it was when others could first see it.
    #[inline]
    pub(crate) fn adopt<'tx, I: Index>(&'tx self, tx: &Txn<'tx>, map: &I) {
        tx.item(self, ()).part_of(map).set_read(Stamp::INITIAL);
        self.protect(tx, map);
    }

    /// Holds back the inserts here and the map's removals, if the transaction has escalated.
    #[inline]
    fn protect<I: Index>(&self, tx: &Txn<'_>, map: &I) {
        tx.protect(&self.version, 0);
        tx.protect(map.size(), REMOVALS);
    }

    /// Fails unless the transaction may link a placeholder here.
    #[inline]
    pub(crate) fn may_link(&self, tx: &Txn<'_>) -> TxResult<()> {
        tx.will_write()?;
        tx.give_way_on(&self.version, 0)
    }

    /// Makes sure that the keys which are missing here fit the transaction's other reads.
    #[inline]
    pub(crate) fn cover(&self, tx: &Txn<'_>) -> TxResult<()> {
        if tx.is_snapshot() { Ok(()) } else { tx.cover(self.horizon()) }
    }
}

/// An item, and not a plain read, so that [`Gap::follow`] can find it. It is never written.
impl TObject for Gap {
    type Key = ();
    type Write = std::convert::Infallible;
    type Predicate = ();

    const CLEANS_UP: bool = false;
    const PROTECTS_ITSELF: bool = true;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    #[inline]
    fn check(&self, item: &TItem<Self>, check: &Check<'_>) -> bool {
        item.read().is_none_or(|stamp| check.is_unchanged(&self.version, stamp))
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}
