//! Snapshots. The test kit checks what they read on each type, and these the rest.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Sender, channel};
use std::thread::{Scope, ScopedJoinHandle, scope};

use sto_types::nonblocking::TAtomic;
use sto_types::protocol::{Commit, TItem, TObject, Version, with_snapshot};
use sto_types::{
    TBox, TCounter, THashTable, TList, TMasstree, TQueue, TRBTree, TVector, TxResult, Txn,
    atomically, fail, reclaim, snapshot, try_atomically,
};

use crate::script::{Script, Twins, alone, elsewhere, panic_of};

/// A snapshot that stays open on a thread of its own, and reads as it closes.
struct Open<'scope, R>(Sender<()>, ScopedJoinHandle<'scope, R>);

impl<'scope, R: Send + 'scope> Open<'scope, R> {
    fn new<S: Sync>(
        scope: &'scope Scope<'scope, '_>,
        object: &'scope S,
        read: for<'tx> fn(&'tx S, &Txn<'tx>) -> TxResult<R>,
    ) -> Self {
        let ((opened, is_open), (close, closed)) = (channel(), channel());
        let thread = scope.spawn(move || {
            snapshot(|tx| {
                _ = (opened.send(()), closed.recv());
                read(object, tx)
            })
        });
        is_open.recv().unwrap();
        Self(close, thread)
    }

    fn close(self) -> R {
        drop(self.0);
        self.1.join().unwrap()
    }
}

#[test]
fn a_snapshot_runs_once_sees_every_earlier_commit_and_stops_no_writer() {
    let (_turn, twins, mut runs) = (alone(), Twins::default(), 0);
    elsewhere(|| (0..5_000).for_each(|_| twins.advance()));
    let seen = snapshot(|tx| {
        runs += 1;
        let first = twins.0.get(tx)?;
        elsewhere(|| (0..100).for_each(|_| twins.advance()));
        Ok((first, twins.1.get(tx)?, twins.0.get(tx)?))
    });
    assert_eq!((seen, runs, twins.1.load()), ((5_000, 5_000, 5_000), 1, 5_100));
}

#[test]
fn a_write_or_a_retry_in_a_snapshot_panics_and_says_what_to_use() {
    let _turn = alone();
    let (value, count, queue, vector) =
        (TBox::new(0), TCounter::new(0), TQueue::from([1]), TVector::from([1]));
    let (table, tree, trie) =
        (THashTable::from([(1, 1)]), TRBTree::new(), TMasstree::<u8, u8>::new());
    let list = TList::new();
    let messages = [
        panic_of(|| snapshot(|tx| value.set(tx, 1))),
        panic_of(|| snapshot(|tx| value.update_at_commit(tx, |n| n + 1))),
        panic_of(|| snapshot(|tx| count.add(tx, 1))),
        panic_of(|| snapshot(|tx| queue.pop(tx))),
        panic_of(|| snapshot(|tx| vector.push(tx, 2))),
        panic_of(|| snapshot(|tx| table.delete(tx, &1))),
        panic_of(|| snapshot(|tx| tree.put(tx, 1, 1))),
        panic_of(|| snapshot(|tx| trie.put(tx, 1, 1))),
        panic_of(|| snapshot(|tx| list.insert(tx, 1))),
        panic_of(|| snapshot(|tx| tx.wait_until(value.get(tx)? > 0))),
    ];
    for message in messages {
        assert!(message.contains("snapshot") && message.contains("use `atomically`"), "{message}");
    }
    assert_eq!((value.load(), count.load(), table.load(&1), tree.load(&1)), (0, 0, Some(1), None));
}

#[test]
fn old_values_go_with_their_last_snapshot_although_snapshots_always_overlap() {
    let (_turn, alive) = (alone(), Arc::new(()));
    let value = TBox::new((0, alive.clone()));
    scope(|scope| {
        let open = || Open::new(scope, &value, |value, tx| Ok(value.get_ref(tx)?.0));
        let mut older = open();
        for round in 1..50 {
            (0..20).for_each(|_| value.store((round, alive.clone())));
            let newer = open();
            (0..20).for_each(|_| value.store((round, alive.clone())));
            reclaim();
            // This thread's handle, the present value, and one for each snapshot.
            assert_eq!(Arc::strong_count(&alive), 4);
            assert_eq!(std::mem::replace(&mut older, newer).close(), round - 1);
        }
        older.close();
    });
    reclaim();
    assert_eq!(Arc::strong_count(&alive), 2);
}

#[test]
fn a_snapshot_reaches_objects_inside_an_entry_that_has_been_removed_and_changed() {
    let _turn = alone();
    let shops = THashTable::from([(1, TRBTree::from([("tea", TBox::new(3))]))]);
    let seen = snapshot(|tx| {
        elsewhere(|| {
            atomically(|tx| {
                let shop = shops.get_ref(tx, &1)?.unwrap();
                shop.get_ref(tx, "tea")?.unwrap().set(tx, 0)?;
                shop.clear(tx)
            });
            assert!(shops.discard(&1));
            reclaim();
        });
        shops.get_ref(tx, &1)?.unwrap().get_ref(tx, "tea")?.unwrap().get(tx)
    });
    assert_eq!(seen, 3);
}

#[test]
fn an_object_at_the_address_of_a_dropped_one_inherits_no_history() {
    let (_turn, unrelated) = (alone(), TBox::new(0));
    scope(|scope| {
        let keeps_history_on = Open::new(scope, &unrelated, TBox::get);
        for round in 0..20_u64 {
            // Each round's box lies where the last one's did.
            let value = TBox::new(round.to_string());
            let seen = snapshot(|tx| {
                elsewhere(|| value.store("later".into()));
                value.get(tx)
            });
            assert_eq!(seen, round.to_string());
        }
        keeps_history_on.close();
    });
}

macro_rules! removed_keys_go {
    ($($name:ident: $map:ty,)*) => {$(
        #[test]
        fn $name() {
            let (_turn, alive) = (alone(), Arc::new(()));
            let map = <$map>::from_iter((0..1_000).map(|key| (key, alive.clone())));
            let seen = snapshot(|tx| {
                elsewhere(|| (0..1_000).for_each(|key| assert!(map.discard(&key))));
                Ok((map.len(tx)?, map.keys(tx).sum::<TxResult<u32>>()?))
            });
            reclaim();
            assert_eq!((seen, Arc::strong_count(&alive)), ((1_000, 499_500), 1));
        }
    )*};
}

removed_keys_go! {
    what_a_hash_table_lost_under_a_snapshot_goes_with_it: THashTable<u32, Arc<()>>,
    what_a_tree_lost_under_a_snapshot_goes_with_it: TRBTree<u32, Arc<()>>,
    what_a_masstree_lost_under_a_snapshot_goes_with_it: TMasstree<u32, Arc<()>>,
}

#[test]
fn the_end_of_a_snapshot_unlinks_the_keys_that_were_kept_for_it() {
    let (_turn, alive) = (alone(), Arc::new(0));
    let map = TRBTree::from_iter((0..1_000).map(|key| ((key, alive.clone()), ())));
    snapshot(|tx| {
        elsewhere(|| atomically(|tx| map.clear(tx)));
        assert_eq!(map.iter_ref(tx).count(), 1_000);
        Ok(())
    });
    reclaim();
    assert_eq!(Arc::strong_count(&alive), 1);
}

#[test]
fn a_reader_that_keeps_losing_goes_on_as_a_snapshot_and_does_not_escalate() {
    let (_turn, twins, mut attempts) = (alone(), Twins::default(), 0);
    let (first, second) = atomically(|tx| {
        attempts += 1;
        assert!(!tx.is_escalated());
        let first = twins.0.get(tx)?;
        elsewhere(|| twins.advance());
        Ok((first, twins.1.get(tx)?))
    });
    assert_eq!((first, second, attempts), (2, 2, 3));
}

#[test]
fn one_that_then_writes_or_retries_goes_on_as_an_ordinary_transaction() {
    let _turn = alone();
    for retries in [false, true] {
        let (twins, total, mut kinds) = (Twins::default(), TBox::new(0), Vec::new());
        atomically(|tx| {
            kinds.push(tx.is_snapshot());
            let first = twins.0.get(tx)?;
            if kinds.len() <= 3 {
                elsewhere(|| twins.advance());
            }
            let sum = first + twins.1.get(tx)?;
            tx.wait_until(!retries || sum == 6)?;
            total.set(tx, sum)
        });
        assert_eq!((total.load(), &kinds[..]), (6, &[false, false, true, false][..]));
    }
}

/// A type from before there were snapshots, which keeps no history.
#[derive(Default)]
struct Forgetful(Version, AtomicU64);

impl TObject for Forgetful {
    type Key = ();
    type Write = ();
    type Predicate = ();

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        commit.lock(&self.0).is_some()
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {
        self.1.fetch_add(1, Relaxed);
    }
}

#[test]
fn a_type_without_history_makes_a_snapshot_run_again_and_never_tears_it() {
    let (_turn, native, own, script) =
        (alone(), TBox::new(0), Forgetful::default(), Script::default());
    let seen = snapshot(|tx| {
        let first = native.get(tx)?;
        script
            .interrupt(|| atomically(|tx| (tx.item(&own, ()).set_write(()), native.set(tx, 1)).1));
        Ok((first, tx.read(&own, &own.0, || own.1.load(Relaxed))?.0))
    });
    assert_eq!((seen, script.attempts()), ((1, 1), 2));

    let (word, script) = (TAtomic::new(1_u64), Script::default());
    let seen = snapshot(|tx| {
        let first = native.get(tx)?;
        script.interrupt(|| atomically(|tx| word.set(tx, 2).and(native.set(tx, 2))));
        Ok((first, word.get(tx)?))
    });
    assert_eq!(seen, (2, 2));
}

#[test]
fn a_reader_that_went_on_as_a_snapshot_never_misses_its_own_write() {
    macro_rules! check {
        ($($map:ident)*) => {$({
            let (twins, map, mut attempts) = (Twins::default(), $map::<u8, u8>::new(), 0);
            let ((linked, is_linked), (abort, aborted)) = (channel(), channel::<()>());
            scope(|scope| {
                // The snapshot writes to this insert's placeholder, which then goes.
                let map = &map;
                let rival = scope.spawn(move || {
                    try_atomically(|tx| fail::<(), _>((map.put(tx, 1, 0)?, linked.send(()), aborted.recv())))
                });
                is_linked.recv().unwrap();
                let (mut rival, mut misses) = (Some((abort, rival)), 0);
                atomically(|tx| {
                    attempts += 1;
                    twins.0.get(tx)?;
                    if attempts < 3 {
                        elsewhere(|| twins.advance());
                    }
                    twins.1.get(tx)?;
                    let written = map.try_insert(tx, 1, 1);
                    if let Some((abort, rival)) = rival.take() {
                        assert!(tx.is_snapshot());
                        _ = (drop(abort), rival.join());
                    }
                    misses += u32::from(written? && !map.contains_key(tx, &1)?);
                    Ok(())
                });
                assert_eq!((misses, map.load(&1)), (0, Some(1)));
            });
        })*};
    }
    let _turn = alone();
    check!(THashTable TRBTree TMasstree);
}

#[test]
fn a_snapshot_from_the_hook_of_an_inner_one_leaves_its_values_alone() {
    let kept = Arc::new(());
    let inner = || {
        with_snapshot(|tx| {
            let (kept, _) = (&kept, tx.keep(kept.clone()));
            tx.on_commit(move || {
                assert_eq!(with_snapshot(|_| Ok(7)), Some(7));
                assert_eq!(Arc::strong_count(kept), 2);
            });
            Ok(())
        })
    };
    assert_eq!(snapshot(|_| Ok(inner())), Some(()));
    assert_eq!(Arc::strong_count(&kept), 1);
}

#[test]
fn a_word_that_takes_the_address_of_another_gets_none_of_its_past() {
    let (memory, word) =
        (sto_types::TGeneric::new(), std::sync::Mutex::new(Arc::new(AtomicU64::new(7))));
    let mut first = true;
    let seen = snapshot(|tx| {
        if std::mem::take(&mut first) {
            elsewhere(|| {
                let mut word = word.lock().unwrap();
                memory.store(&**word, 8);
                *Arc::get_mut(&mut word).unwrap() = AtomicU64::new(100);
            });
        }
        memory.get(tx, &**tx.keep(word.lock().unwrap().clone()))
    });
    assert_eq!(seen, 100);
}
