//! Loom models of the Masstree's narrow races. Under loom a leaf takes two keys, and a branch four children.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Wake, Waker};

use crate::model::{explore, race};
use sto_types::{TMasstree, TxResult, atomically, atomically_async, fail, try_atomically};

/// Keys that are equal in their first half share a layer.
type Layered = TMasstree<(u64, u8), u8>;
type Flat = TMasstree<u8, u8>;

/// Loads `keys` two to a leaf, and then removes `gone`.
fn flat(keys: &[u8], gone: &[u8]) -> Arc<Flat> {
    let map = Flat::from_iter(keys.iter().map(|&key| (key, key)));
    assert!(gone.iter().all(|key| map.discard(key)));
    Arc::new(map)
}

fn layered(keys: &[u8], gone: &[u8]) -> Arc<Layered> {
    let map = Layered::from_iter(keys.iter().map(|&key| ((0, key), key)));
    assert!(gone.iter().all(|&key| map.discard(&(0, key))));
    Arc::new(map)
}

fn values<K: sto_types::MasstreeKey + Send + Sync + 'static>(map: &TMasstree<K, u8>) -> Vec<u8> {
    map.check_invariants();
    atomically(|tx| map.values(tx).collect())
}

#[test]
fn a_lookup_finds_its_key_while_the_root_leaf_splits() {
    explore(2, || {
        let look = |map: &Flat| assert_eq!(map.load(&30), Some(30));
        race(&flat(&[10, 30], &[]), look, |map| map.store(5, 5));
    });
}

#[test]
fn a_lookup_finds_its_key_while_a_branch_splits() {
    explore(1, || {
        let look = |map: &Flat| assert_eq!(map.load(&8), Some(8));
        race(&flat(&[1, 2, 3, 4, 5, 6, 7, 8], &[]), look, |map| map.store(0, 0));
    });
}

#[test]
fn a_lookup_finds_its_key_while_it_moves_to_a_new_layer() {
    explore(2, || {
        let look = |map: &Layered| assert_eq!(map.load(&(0, 1)), Some(1));
        race(&layered(&[1], &[]), look, |map| map.store((0, 2), 2));
    });
}

#[test]
fn two_splits_under_one_branch_keep_every_key() {
    explore(1, || {
        let map = flat(&[10, 20, 30, 40], &[]);
        race(&map, |map| map.store(15, 15), |map| map.store(35, 35));
        assert_eq!(values(&map), [10, 15, 20, 30, 35, 40]);
    });
}

#[test]
fn an_insert_stays_reachable_while_an_emptied_leaf_is_freed() {
    // The first goes to the leaf that is being emptied, and the second splits its heir.
    for key in [35, 15] {
        explore(1, move || {
            let map = flat(&[10, 20, 30], &[]);
            race(&map, move |map| map.store(key, key), |map| map.discard(&30));
            assert_eq!(values(&map), [10, key.min(20), key.max(20)]);
        });
    }
}

#[test]
fn an_insert_stays_reachable_while_an_emptied_layer_is_freed() {
    explore(2, || {
        let map = layered(&[1, 2], &[1]);
        race(&map, |map| map.store((0, 3), 3), |map| map.discard(&(0, 2)));
        assert_eq!(values(&map), [3]);
    });
}

#[test]
fn neighbours_that_are_emptied_together_leave_one_leaf() {
    explore(1, || {
        let map = flat(&[10, 20, 30], &[10]);
        race(&map, |map| map.discard(&20), |map| map.discard(&30));
        assert_eq!(values(&map), []);
    });
}

#[test]
fn a_backward_scan_crosses_a_layer_that_is_being_freed() {
    explore(1, || {
        let map = layered(&[1, 2], &[1]);
        let sum = |map: &Layered| atomically(|tx| map.values(tx).rev().sum::<TxResult<u8>>());
        let shift =
            |map: &Layered| atomically(|tx| map.put(tx, (1, 0), 2).and(map.delete(tx, &(0, 2))));
        assert_eq!(race(&map, sum, shift), (2, true));
    });
}

#[test]
fn of_two_that_split_a_leaf_if_the_other_key_is_missing_only_one_inserts() {
    explore(1, || {
        let claim = |mine, other| {
            move |map: &Flat| {
                atomically(|tx| Ok(!map.contains_key(tx, &other)? && map.try_insert(tx, mine, 0)?))
            }
        };
        let (low, high) = race(&flat(&[10, 20], &[]), claim(5, 25), claim(25, 5));
        assert_ne!(low, high);
    });
}

fn await_key(key: u8) -> impl Fn(&Flat) + Send {
    move |map| atomically(|tx| tx.wait_until(map.contains_key(tx, &key)?))
}

#[test]
fn a_sleeper_wakes_although_an_insert_that_does_not_commit_splits_its_leaf() {
    struct Woken(AtomicBool);
    impl Wake for Woken {
        fn wake(self: Arc<Self>) {
            self.0.store(true, SeqCst);
        }
    }

    // Only the falling asleep races with the split, or else there are too many schedules.
    explore(1, || {
        let (map, woken) = (flat(&[10, 20], &[]), Arc::new(Woken(AtomicBool::new(false))));
        let mut sleeper = pin!(atomically_async(|tx| tx.wait_until(map.contains_key(tx, &40)?)));
        let waker = Waker::from(woken.clone());
        let mut poll = || sleeper.as_mut().poll(&mut Context::from_waker(&waker)).is_ready();
        let split = |map: &Flat| _ = try_atomically(|tx| fail::<(), _>(map.put(tx, 15, 0)?));
        assert_eq!(race(&map, split, |_| poll()), ((), false));
        map.store(40, 0);
        assert!(woken.0.load(SeqCst) && poll());
    });
}

#[test]
fn a_sleeper_wakes_although_its_leaf_is_freed() {
    explore(1, || {
        race(&flat(&[10, 20, 30], &[]), await_key(40), |map| (map.discard(&30), map.store(40, 0)));
    });
}

/// Its first two keys share a layer two slices down.
type Skipping = TMasstree<(u64, u64, u8), u8>;

#[test]
fn a_scan_leaves_a_layer_while_another_is_put_above_it() {
    explore(2, || {
        let map = Arc::new(Skipping::from([((0, 1, 1), 1), ((0, 1, 2), 2), ((1, 0, 0), 4)]));
        let sum = |map: &Skipping| atomically(|tx| map.values(tx).sum::<TxResult<u8>>());
        let (sum, ()) = race(&map, sum, |map| map.store((0, 2, 0), 8));
        assert!(sum == 7 || sum == 15, "{sum}");
    });
}

#[test]
fn a_layer_is_freed_while_another_is_put_above_it() {
    explore(2, || {
        let map = Arc::new(Skipping::from([((0, 1, 1), 1), ((0, 1, 2), 2)]));
        assert!(map.discard(&(0, 1, 1)));
        race(&map, |map| map.store((0, 2, 0), 8), |map| map.discard(&(0, 1, 2)));
        assert_eq!(values(&map), [8]);
    });
}
