//! What the collections ask of their values, and how long those live.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use sto_types::protocol::{Check, Commit, TItem, TObject};
use sto_types::{TBox, TPriorityQueue, TQueue, TVector, atomically, reclaim};

use crate::helpers::undone;

#[test]
fn objects_that_cannot_be_cloned_nest_and_move() {
    let (queue, vector) = (TQueue::new(), TVector::from([TBox::new(1), TBox::new(2)]));
    atomically(|tx| {
        queue.push(tx, TBox::new(10))?;
        queue.peek_ref(tx)?.unwrap().set(tx, 11)?;
        let first = vector.get_ref(tx, 0)?.unwrap();
        vector.insert(tx, 0, TBox::new(0))?;
        vector.swap(tx, 1, 2)?;
        first.set(tx, 7)
    });
    atomically(|tx| {
        vector.delete(tx, 0)?;
        vector.push(tx, TBox::new(queue.pop_ref(tx)?.unwrap().get(tx)?))
    });
    assert_eq!(Vec::from_iter(vector.into_iter().map(TBox::into_inner)), [2, 7, 11]);
}

#[test]
fn under_the_battery_of_sanitizers_a_lent_value_outlives_its_removal() {
    let text = |text: &str| text.to_owned();
    let queue = TQueue::from([text("old")]);
    let (heap, vector) = (TPriorityQueue::from([text("old")]), TVector::from([text("old")]));
    let checked = &Cell::new(false);
    atomically(|tx| {
        let add = |value: &str| {
            queue.push(tx, text(value))?;
            heap.push(tx, text(value))?;
            vector.push(tx, text(value))?;
            Ok([queue.peek_ref(tx)?, heap.peek_ref(tx)?, vector.get_ref(tx, 0)?])
        };
        let removed = [queue.pop_ref(tx)?, heap.pop_ref(tx)?, vector.pop_ref(tx)?];
        let lent = [removed, undone(tx, |_| add("undone"))?, add("new")?];
        let clear = || {
            atomically(|tx| queue.clear(tx).and(heap.clear(tx)).and(vector.clear(tx)));
            reclaim();
        };
        tx.on_commit(move || {
            thread::scope(|scope| drop(scope.spawn(clear)));
            let lent = lent.map(|values| values.map(|value| value.unwrap().as_str()));
            checked.set(lent == [["old"; 3], ["undone"; 3], ["new"; 3]]);
        });
        Ok(())
    });
    assert!(checked.get());
}

#[test]
fn dropping_a_collection_drops_its_values_at_once() {
    let token = Arc::new(0);
    let (queue, heap, vector) = (TQueue::new(), TPriorityQueue::new(), TVector::new());
    let tokens = || std::iter::repeat_n(token.clone(), 100);
    atomically(|tx| {
        queue.extend(tx, tokens()).and(heap.extend(tx, tokens())).and(vector.extend(tx, tokens()))
    });
    atomically(|tx| vector.swap(tx, 0, 99));
    assert_eq!(Arc::strong_count(&token), 301);
    drop((queue, heap, vector));
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn values_of_size_zero_are_dropped_once_although_they_share_an_address() {
    static DROPS: AtomicUsize = AtomicUsize::new(0);
    struct Unit;
    impl Drop for Unit {
        fn drop(&mut self) {
            DROPS.fetch_add(1, Relaxed);
        }
    }

    let vector = TVector::from([Unit, Unit, Unit, Unit]);
    atomically(|tx| vector.swap(tx, 0, 3).and(vector.delete(tx, 1)));
    drop(vector);
    while DROPS.load(Relaxed) < 4 {
        reclaim();
        thread::yield_now();
    }
    reclaim();
    assert_eq!(DROPS.load(Relaxed), 4);
}

/// Panics the first time that a transaction validates it.
struct Trap(AtomicUsize);

impl TObject for Trap {
    type Key = ();
    type Write = ();
    type Predicate = ();

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    fn check(&self, _: &TItem<Self>, _: &Check<'_>) -> bool {
        assert!(self.0.fetch_add(1, Relaxed) > 0);
        true
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}

#[test]
fn half_of_a_move_does_not_commit_even_if_its_panic_is_caught() {
    let vector = TVector::from(["a", "b", "c"].map(String::from));
    let (trap, fresh) = (Trap(AtomicUsize::new(0)), Cell::new(true));
    atomically(|tx| {
        if fresh.replace(false) {
            // Reading this revalidates, after the first value has moved.
            let write = || atomically(|tx| vector.set(tx, 2, "d".into()));
            thread::scope(|scope| drop(scope.spawn(write)));
            tx.item(&trap, ()).request_check();
        }
        catch_unwind(AssertUnwindSafe(|| vector.insert(tx, 0, "new".into()))).unwrap_or(Ok(()))
    });
    assert_eq!((trap.0.into_inner(), vector.into_inner().concat()), (1, "newabd".into()));
}
