//! Loom models of reclamation, on crossbeam-epoch.

use std::ptr::null_mut;
use std::sync::Arc;

use loom::sync::atomic::AtomicPtr;
use loom::sync::atomic::Ordering::{Acquire, Relaxed};
use sto_types::protocol::pinned;
use sto_types::{TBox, atomically, reclaim, snapshot};

use crate::model::{explore, race};
use crate::watched::Watched;

fn read(value: &TBox<Watched>) {
    atomically(|tx| value.get_ref(tx).map(Watched::assert_alive));
}

fn replace(value: &TBox<Watched>) {
    atomically(|tx| value.set(tx, Watched::new()));
}

#[test]
fn a_replaced_value_is_dropped_only_after_its_readers_and_then_is() {
    explore(2, || {
        let first = Watched::new();
        let (is_dropped, value) = (first.probe(), Arc::new(TBox::new(first)));
        race(&value, read, replace);
        reclaim();
        assert!(is_dropped());
    });
}

#[test]
fn a_reader_that_pins_again_is_ordered_before_the_drop() {
    explore(1, || {
        race(
            &Arc::new(TBox::new(Watched::new())),
            |value| (0..2).for_each(|_| read(value)),
            replace,
        );
    });
}

#[test]
fn threads_that_ripen_each_others_garbage_free_nothing_early() {
    explore(1, || {
        let both = |value: &TBox<Watched>| (read(value), replace(value));
        race(&Arc::new(TBox::new(Watched::new())), both, both);
    });
}

#[test]
fn an_old_value_is_dropped_only_after_its_snapshot_and_then_is() {
    explore(1, || {
        let first = Watched::new();
        let (is_dropped, value) = (first.probe(), Arc::new(TBox::new(first)));
        race(&value, |value| snapshot(|tx| value.get_ref(tx).map(Watched::assert_alive)), replace);
        reclaim();
        assert!(is_dropped());
    });
}

/// Stands for a node of a structure, which is unlinked outside any commit.
struct Link(AtomicPtr<Watched>);

impl Link {
    fn new() -> Arc<Self> {
        Arc::new(Self(AtomicPtr::new(Box::into_raw(Box::new(Watched::new())))))
    }

    /// # Safety
    /// The thread is pinned or in a snapshot.
    unsafe fn follow(&self) {
        // SAFETY: `unlink` retires the node, which the caller keeps from being freed.
        unsafe { self.0.load(Acquire).as_ref() }.map(Watched::assert_alive);
    }

    fn unlink(&self) {
        // SAFETY: it came from a box, and the swap unlinks it. Relaxed, so that retiring must order it.
        pinned(|guard| unsafe { guard.retire(self.0.swap(null_mut(), Relaxed)) });
    }
}

#[test]
fn a_snapshot_keeps_what_is_unlinked_although_it_is_not_pinned() {
    explore(2, || {
        // SAFETY: it is in a snapshot.
        let follow = |link: &Link| snapshot(|_| Ok(unsafe { link.follow() }));
        race(&Link::new(), follow, |link| (link.unlink(), reclaim()));
    });
}

#[test]
fn a_thread_that_reclaims_anothers_garbage_and_then_pins_cannot_reach_it() {
    explore(1, || {
        // SAFETY: it is pinned.
        let follow = |link: &Link| (reclaim(), pinned(|_| unsafe { link.follow() }));
        race(&Link::new(), follow, |link| (link.unlink(), reclaim()));
    });
}
