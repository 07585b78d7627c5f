//! Keys and values whose code panics, blocks or uses the transaction, inside a wrapped structure.

use std::cell::Cell;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use sto_types::wrap::*;
use sto_types::{Options, TBox, TPriorityQueue, TQueue, atomically, fail, try_atomically};

use crate::maps::for_each_map;
use crate::mischief::{Census, elsewhere, explode, interrupting};

fn panics<R>(f: impl FnOnce() -> R) -> bool {
    catch_unwind(AssertUnwindSafe(f)).is_err()
}

thread_local! {
    /// Hashing any key but this one panics, once.
    static ONLY: Cell<Option<u64>> = const { Cell::new(None) };
}

/// A key with a lawful but poor hash, so that removing it is sure to leave a tombstone.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Touchy(u64);

impl Hash for Touchy {
    fn hash<H: Hasher>(&self, state: &mut H) {
        if ONLY.get().is_some_and(|only| only != self.0) {
            ONLY.set(None);
            explode();
        }
        state.write_u8(0);
    }
}

#[test]
fn a_hash_that_panics_while_a_table_is_rehashed_loses_no_key() {
    // A table's own cleanup differs with whether its entries have destructors.
    macro_rules! check {
        ($map:ty, $value:expr) => {
            let map = <$map>::new();
            (0..112).for_each(|n| map.store(Touchy(n), $value));
            (10..112).for_each(|n| assert!(map.discard(&Touchy(n))));
            ONLY.set(Some(500));
            let added = (!panics(|| map.store(Touchy(500), $value))).then_some(500);
            ONLY.set(None);
            let expected = Vec::from_iter((0..10).chain(added).map(|n| (Touchy(n), $value)));
            let (len, mut all) = atomically(|tx| Ok((map.len(tx)?, map.to_vec(tx)?)));
            all.sort();
            assert_eq!((len, &all), (expected.len(), &expected));
            assert!(all.iter().all(|(key, _)| map.load(key).is_some()));
        };
    }
    check!(BoostedHashMap<Touchy, u64>, 7);
    check!(BoostedHashMap<Touchy, String>, "v".to_owned());
    check!(LazyHashMap<Touchy, u64>, 7);
    check!(LazyHashMap<Touchy, String>, "v".to_owned());
}

#[derive(Default)]
struct Stage {
    shared: TBox<u64>,
    armed: AtomicBool,
    cloning: AtomicBool,
    locked: AtomicBool,
}

/// Its `Clone` loads a box, once a commit has locked that or has had time to.
struct Reads(Arc<Stage>);

impl Clone for Reads {
    fn clone(&self) -> Self {
        if self.0.armed.swap(false, SeqCst) {
            self.0.cloning.store(true, SeqCst);
            let waits = (0..50).take_while(|_| !self.0.locked.load(SeqCst));
            waits.for_each(|_| thread::sleep(Duration::from_millis(1)));
            self.0.shared.load();
        }
        Self(self.0.clone())
    }
}

#[test]
fn a_clone_that_loads_a_box_does_not_deadlock_with_a_commit_of_the_box_and_the_map() {
    let (done, finished) = mpsc::channel();
    thread::spawn(move || {
        for_each_map!(<u8, Reads> |map| {
            let stage = Arc::new(Stage::default());
            map.store(1, Reads(stage.clone()));
            stage.armed.store(true, SeqCst);
            thread::scope(|scope| {
                scope.spawn(|| map.load(&1));
                while !stage.cloning.load(SeqCst) {
                    thread::yield_now();
                }
                atomically(|tx| {
                    stage.shared.update_at_commit(tx, |n| {
                        stage.locked.store(true, SeqCst);
                        n + 1
                    })?;
                    map.put(tx, 1, Reads(stage.clone()))
                });
            });
            assert_eq!(stage.shared.load(), 1);
        });
        done.send(())
    });
    assert_eq!(finished.recv_timeout(Duration::from_secs(60)), Ok(()));
}

/// A key with a label that its comparisons ignore.
#[derive(Clone, Debug)]
struct Labelled(u8, &'static str);

impl PartialEq for Labelled {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Labelled {}

impl PartialOrd for Labelled {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Labelled {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.cmp(&other.0)
    }
}

impl Hash for Labelled {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

#[test]
fn an_abort_before_or_after_the_replay_puts_the_stored_key_back() {
    macro_rules! check {
        ($map:ident) => {
            $map.store(Labelled(1, "committed"), 1);
            let (key, late) = (|| Labelled(1, "aborted"), TBox::new(0));
            _ = try_atomically(|tx| fail::<(), _>($map.put(tx, key(), 2)?));
            _ = try_atomically(|tx| {
                fail::<(), _>($map.delete(tx, &key()).and($map.put(tx, key(), 2))?)
            });
            assert!(panics(|| atomically(|tx| {
                $map.put(tx, key(), 2)?;
                late.update_at_commit(tx, |&n| (explode(), n).1)
            })));
            let all = atomically(|tx| $map.to_vec(tx));
            assert_eq!((all.len(), all[0].0.1, all[0].1), (1, "committed", 1));
        };
    }
    for_each_map!(<Labelled, u8> |map| { check!(map); });
    let map = LazyMap::<crossbeam_skiplist::SkipMap<Labelled, u8>>::new();
    check!(map);
}

thread_local! {
    static ON_COMPARE: Cell<Option<Box<dyn FnMut()>>> = const { Cell::new(None) };
}

/// A key whose `Ord` calls [`ON_COMPARE`], until that panics.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Hooked(u32);

impl PartialOrd for Hooked {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Hooked {
    fn cmp(&self, other: &Self) -> Ordering {
        if let Some(mut hook) = ON_COMPARE.take() {
            hook();
            ON_COMPARE.set(Some(hook));
        }
        self.0.cmp(&other.0)
    }
}

#[test]
fn a_skip_map_keeps_count_when_ord_panics_in_an_insert_that_lost_a_race() {
    for (race, fault) in (1..8).flat_map(|race| (race + 1..10).map(move |fault| (race, fault))) {
        let map = Arc::new(BoostedSkipMap::from([(Hooked(30), ())]));
        let (other, mut calls) = (map.clone(), 0);
        ON_COMPARE.set(Some(Box::new(move || {
            calls += 1;
            if calls == race {
                let once = Options::new().max_attempts(1);
                elsewhere(|| _ = once.run(|tx| other.put(tx, Hooked(10), ())));
            } else if calls == fault {
                explode();
            }
        })));
        panics(|| map.store(Hooked(20), ()));
        ON_COMPARE.set(None);
        let (len, all) = atomically(|tx| Ok((map.len(tx)?, map.to_vec(tx)?)));
        assert_eq!(len, all.len(), "a race at call {race}, and a panic at call {fault}");
    }
}

#[test]
fn a_pop_keeps_its_value_whichever_call_panics() {
    let census = Census::default();
    macro_rules! check {
        ($($queue:expr),*) => {$(
            for call in 0.. {
                let queue = $queue;
                atomically(|tx| (0..3).try_for_each(|n| queue.push(tx, census.value(n))));
                let failed =
                    atomically(|tx| Ok(panics(|| interrupting(call, &explode, || queue.pop(tx)))));
                assert_eq!(atomically(|tx| queue.len(tx)), 2 + usize::from(failed), stringify!($queue));
                if !failed {
                    assert!(call > 0);
                    break;
                }
            }
        )*};
    }
    check!(
        BlockingQueue::bounded(3),
        BoostedHeap::new(),
        EagerPriorityQueue::new(),
        LazyPriorityQueue::<_>::new()
    );
    check!(TQueue::new(), TPriorityQueue::new(), sto_types::nonblocking::Queue::new());
}

#[test]
fn a_write_from_a_claims_closure_to_its_own_snapshot_is_kept() {
    let claims = |_: &Vec<u8>| Claims::new().write(&());
    for outer_writes in [false, true] {
        let list: Snapshot<Vec<u8>> = Snapshot::default();
        let seen = atomically(|tx| {
            let first = Cell::new(true);
            let writing = |state: &Vec<u8>| {
                if first.replace(false) {
                    _ = list.write(tx, claims, |list| list.push(1));
                }
                claims(state)
            };
            if outer_writes {
                list.write(tx, writing, |list| list.push(2))?;
            } else {
                list.read(tx, writing, Vec::len)?;
            }
            list.read(tx, claims, Vec::clone)
        });
        let expected = if outer_writes { vec![1, 2] } else { vec![1] };
        assert_eq!((&seen, &list.into_inner()), (&expected, &expected));
    }
}

#[test]
fn a_write_that_a_claims_closure_rolls_back_stays_gone() {
    let (claims, list) = (|_: &_| Claims::new().write(&()), Snapshot::<Vec<u8>>::default());
    let seen = atomically(|tx| {
        let push = |n| list.write(tx, claims, move |list| list.push(n));
        let undo = |n| tx.nested(|_| fail::<(), _>(push(n)?));
        let dithering = |state: &_| {
            _ = tx.nested(|_| {
                fail::<(), _>(push(7).and(undo(8)).and(list.read(tx, claims, |_| ()))?)
            });
            claims(state)
        };
        list.write(tx, dithering, |list| list.push(1))?;
        undo(9).and(list.read(tx, claims, Vec::clone))
    });
    assert_eq!((seen, list.into_inner()), (vec![1], vec![1]));
}
