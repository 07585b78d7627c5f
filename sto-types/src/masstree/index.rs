//! The trie as the index of a transactional map.
//!
//! A sleeper watches the topics of the leaves that it observed. An insert wakes the leaf that its
//! entry is in, and the leaves that the trie has noted as having given keys to others.

use std::marker::PhantomData;

use sto_core::{Backoff, Guard, TxResult, Txn, notify};

use super::trie::{Code, Inserted, Owned, Place, Record, Spot};
use super::{KeyEncoder, MasstreeKey, TMasstree};
use crate::map::cleared::Cleared;
use crate::map::wake::is_committed;
use crate::map::{Entry, Index, Link, Lookup, Size};

/// A record of a `TMasstree<K, V>`.
pub(crate) struct Typed<'a, K, V>(pub(super) Place<'a>, PhantomData<fn() -> (K, V)>);

impl<K, V> Clone for Typed<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Typed<'_, K, V> {}

impl<'a, K, V> Typed<'a, K, V> {
    /// # Safety
    /// The record is from the trie of a `TMasstree<K, V>`.
    #[inline(always)]
    pub(super) unsafe fn new(place: Place<'a>) -> Self {
        Self(place, PhantomData)
    }

    #[inline(always)]
    pub(super) fn record(self) -> &'a Record<K, V> {
        // SAFETY: `new` was promised these types.
        unsafe { self.0.record() }
    }
}

impl<K: MasstreeKey + Send + Sync + 'static, V: Send + Sync + 'static> TMasstree<K, V> {
    /// Links a placeholder at `spot` unless a writer is in the way, in which case it leaves the key.
    #[inline]
    fn link<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        spot: Spot<'tx>,
        code: Code<'_>,
        key: &mut Option<K>,
    ) -> Option<(Typed<'tx, K, V>, Link)> {
        let Inserted { place, stamp, born } = spot.insert(code, &self.trie.moved, |gap| {
            let key = key.take().expect("a key is linked once");
            Owned::<K, V>::new(code, key, gap.placeholder()).into_place()
        })?;
        self.wake_later(tx, spot);
        let seen = spot.leaf.get().gap.follow(tx, spot.stamp, stamp);
        if let Some(leaf) = born.filter(|_| seen) {
            leaf.gap.adopt(tx, self);
            tx.watch(&self.size, leaf.gap.topic());
        }
        // SAFETY: the record was made above.
        Some((unsafe { Typed::new(place) }, if seen { Link::MadeInSeenGap } else { Link::Made }))
    }

    /// Has a commit wake those who wait for the absent entry that is at `spot`.
    #[inline]
    fn wake_later<'tx>(&'tx self, tx: &Txn<'tx>, spot: Spot<'tx>) {
        let topic = spot.leaf.gap.topic();
        tx.on_cleanup(move |committed| {
            if committed {
                notify(&self.size, topic);
                self.trie.moved.wake(&self.size);
            }
        });
    }
}

impl<K: MasstreeKey + Send + Sync + 'static, V: Send + Sync + 'static> Index for TMasstree<K, V> {
    type Key = K;
    type Value = V;
    type Place<'a> = Typed<'a, K, V>;

    #[inline(always)]
    fn size(&self) -> &Size {
        &self.size
    }

    #[inline(always)]
    fn entry<'a>(place: Self::Place<'a>) -> &'a Entry<V> {
        &place.record().entry
    }

    fn find_or_link<'tx>(&'tx self, tx: &Txn<'tx>, key: K) -> TxResult<(Self::Place<'tx>, Link)> {
        let (encoded, guard) = (KeyEncoder::of(&key), tx.guard());
        let (code, mut key, mut backoff) = (encoded.code(), Some(key), Backoff::new());
        loop {
            let spot = self.trie.search(code, guard);
            if let Some(place) = spot.record(code) {
                // SAFETY: it is from this map's trie.
                let place = unsafe { Typed::new(place) };
                let entry = &place.record().entry;
                if is_committed(entry) {
                    return Ok((place, Link::Found));
                } else if !entry.is_dead() {
                    self.wake_later(tx, spot);
                    return Ok((place, Link::Found));
                }
                self.unlink(place, guard);
            } else {
                spot.leaf.gap.may_link(tx)?;
                match self.link(tx, spot, code, &mut key) {
                    Some(linked) => return Ok(linked),
                    None => backoff.snooze(),
                }
            }
        }
    }

    #[inline]
    fn before_set<'tx>(&'tx self, tx: &Txn<'tx>, place: Self::Place<'tx>) {
        Cleared::expose(self, tx, place);
    }

    fn unlink<'a>(&'a self, place: Self::Place<'a>, guard: &'a Guard) {
        if self.trie.remove(place.0, guard, |gap| gap.bury(&place.record().entry)) {
            // SAFETY: the record has these types, and this call unlinked it.
            unsafe { place.0.retire::<K, V>(guard) };
        }
    }
}

impl<K, V, Q> Lookup<Q> for TMasstree<K, V>
where
    K: MasstreeKey + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: MasstreeKey + ?Sized,
{
    #[inline(always)]
    fn find<'tx>(&'tx self, tx: &Txn<'tx>, key: &Q) -> TxResult<Option<Self::Place<'tx>>> {
        match self.trie.get(KeyEncoder::of(key).code(), tx.guard()) {
            // SAFETY: it is from this map's trie.
            Ok(place) => Ok(Some(unsafe { Typed::new(place) })),
            Err((leaf, stamp)) => {
                leaf.gap.observe(tx, self, stamp, leaf.gap.topic()).map(|()| None)
            }
        }
    }

    #[inline]
    fn find_untracked<'a>(&'a self, key: &Q, guard: &'a Guard) -> Option<Self::Place<'a>> {
        let place = self.trie.get(KeyEncoder::of(key).code(), guard).ok()?;
        // SAFETY: it is from this map's trie.
        Some(unsafe { Typed::new(place) })
    }
}
