//! Removed entries that stay linked, because a snapshot may still come looking for them.
//!
//! A snapshot cannot reach a map that it has not borrowed, so the map keeps the list itself. The list is
//! worked off by the end of each snapshot that has read the map, and a little by each later sweep.
//!
//! Only the list may kill an entry that is in it, so none of its places can dangle. An entry joins it
//! under its own version's lock, which also orders the test for that.

use std::collections::{BTreeSet, VecDeque};
use std::mem::MaybeUninit;
use std::ptr;

use sto_core::sync::Mutex;
use sto_core::sync::atomic::Ordering::{AcqRel, Acquire, SeqCst};
use sto_core::sync::atomic::{AtomicPtr, AtomicUsize};
use sto_core::{Guard, Stamp, TItem, Txn};

use super::{Entry, Index};
use crate::notes::note_only;

/// How many postponed entries an ordinary sweep takes on.
const SHARE: usize = 4;
/// A snapshot looks at the lists of at most this many maps as it ends, and of any that it found long.
const MOST_WATCHED: u8 = 64;

/// An [`Index::Place`], without its type.
#[derive(Clone, Copy)]
struct Erased(MaybeUninit<[u64; 2]>);

// SAFETY: it stands for a reference into the map, which is `Sync` whenever it is shared.
unsafe impl Send for Erased {}

#[derive(Default)]
struct List {
    /// SeqCst: pairs with the end of a snapshot, so that it or else the sweeper finishes an entry.
    len: AtomicUsize,
    contents: Mutex<Contents>,
}

#[derive(Default)]
struct Contents {
    /// The places with the stamps of their removals, oldest first.
    queue: VecDeque<(Erased, Stamp)>,
    /// The addresses of their entries.
    members: BTreeSet<usize>,
}

#[derive(Default)]
pub(super) struct Postponed(AtomicPtr<List>);

impl Postponed {
    /// The list, unless it is empty.
    #[inline]
    fn list(&self) -> Option<&List> {
        // SAFETY: the list lasts as long as `self`. SeqCst: as for its length.
        unsafe { self.0.load(SeqCst).as_ref() }.filter(|list| list.len.load(SeqCst) > 0)
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.list().is_none()
    }

    #[cfg(feature = "testkit")]
    pub(super) fn len(&self) -> usize {
        self.list().map_or(0, |list| list.len.load(SeqCst))
    }

    #[cold]
    fn add<I: Index>(&self, place: I::Place<'_>, removed: Stamp) {
        const {
            assert!(
                size_of::<I::Place<'_>>() <= 16 && align_of::<I::Place<'_>>() <= align_of::<u64>()
            )
        };
        if self.0.load(Acquire).is_null() {
            let new = Box::into_raw(Box::<List>::default());
            // The store is SeqCst, as for the length, and publishes the list.
            if self.0.compare_exchange(ptr::null_mut(), new, SeqCst, Acquire).is_err() {
                // SAFETY: nobody else has seen it.
                drop(unsafe { Box::from_raw(new) });
            }
        }
        let mut erased = Erased(MaybeUninit::uninit());
        // SAFETY: the place fits, and the list lasts as long as `self`.
        let list = unsafe {
            erased.0.as_mut_ptr().cast::<I::Place<'_>>().write(I::lasting(place));
            &*self.0.load(Acquire)
        };
        let mut contents = list.contents.lock();
        if contents.members.insert(address(I::entry(place))) {
            contents.queue.push_back((erased, removed));
            list.len.fetch_add(1, SeqCst);
        }
    }
}

impl Drop for Postponed {
    fn drop(&mut self) {
        let list = self.0.swap(ptr::null_mut(), AcqRel);
        if !list.is_null() {
            // SAFETY: `add` boxed it.
            drop(unsafe { Box::from_raw(list) });
        }
    }
}

#[inline]
fn list_of(map: &impl Index) -> Option<&List> {
    map.size().postponed()?.list()
}

fn address<V>(entry: &Entry<V>) -> usize {
    ptr::from_ref(entry).addr()
}

/// Kills and unlinks an entry if it is absent, now or when no snapshot needs it.
#[inline]
pub(super) fn sweep<'a, I: Index>(map: &'a I, place: I::Place<'a>, guard: &'a Guard) {
    try_sweep(map, place, guard);
    if list_of(map).is_some() {
        finish(map, SHARE, guard);
    }
}

#[inline]
fn try_sweep<'a, I: Index>(map: &'a I, place: I::Place<'a>, guard: &'a Guard) {
    let entry = I::entry(place);
    let may_die = |stamp| {
        if Entry::<I::Value>::is_kept(stamp) && stamp.is_hidden_from_a_snapshot() {
            // With no list yet, the removal has still to release the size. Its own sweep follows that.
            if let Some(postponed) = map.size().postponed() {
                postponed.add::<I>(place, stamp);
            }
            return false;
        }
        list_of(map).is_none_or(|list| !list.contents.lock().members.contains(&address(entry)))
    };
    if entry.is_absent() && (entry.is_dead() || entry.kill_if(may_die)) {
        map.unlink(place, guard);
    }
}

/// Sweeps up to `most` of the postponed entries that no snapshot needs any more.
#[cold]
fn finish<'a, I: Index>(map: &'a I, most: usize, guard: &'a Guard) {
    for _ in 0..most {
        let Some(list) = list_of(map) else { return };
        let mut contents = list.contents.lock();
        let Some((erased, _)) = contents.queue.pop_front_if(|it| !it.1.is_hidden_from_a_snapshot())
        else {
            return;
        };
        // SAFETY: `add` stored a place of this map's. It is still linked, and the thread is pinned or
        // in a snapshot from before anyone else may kill it.
        let place = unsafe { erased.0.as_ptr().cast::<I::Place<'a>>().read() };
        contents.members.remove(&address(I::entry(place)));
        if list.len.fetch_sub(1, SeqCst) == 1 {
            *contents = Default::default();
        }
        drop(contents);
        try_sweep(map, place, guard);
    }
}

/// Has the end of this snapshot sweep what has been postponed in `map`.
#[inline]
pub(crate) fn finish_afterwards<'tx, I: Index>(map: &'tx I, tx: &Txn<'tx>) {
    // A snapshot has no other use for an item of the size's.
    if tx.find(map.size(), &()).is_some() {
        return;
    }
    let watched = tx.item(&WATCHED, ());
    let count = watched.with(TItem::flags);
    if count < MOST_WATCHED || list_of(map).is_some() {
        watched.set_flags(MOST_WATCHED.min(count + 1));
        tx.item(map.size(), ());
        let guard = tx.guard();
        tx.on_cleanup(move |_| finish(map, usize::MAX, guard));
    }
}

/// The flags of its item count the maps that a snapshot will look at.
struct Watched(#[expect(dead_code, reason = "it gives the static an address of its own")] u8);

static WATCHED: Watched = Watched(0);

note_only!(impl[] Watched);
