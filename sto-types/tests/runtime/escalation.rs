//! An escalated transaction holds back only the commits that would change what it has read.

use std::sync::atomic::AtomicU64;
use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex};
use std::thread::scope;

use sto_types::{
    GaveUp, Options, TArray, TBox, TChannel, TCounter, TGeneric, THashSet, THashTable, TList,
    TListSet, TMasstree, TOrderedSet, TPlain, TPriorityQueue, TQueue, TRBTree, TVector, TxResult,
    Txn, atomically, stats,
};

use crate::script::{Tally, alone, elsewhere, eventually, on_drop};

const ESCALATED: Options = Options::new().escalate_after(0);
/// A transaction that is held back gives up with these, instead of waiting.
const ONCE: Options = Options::new().max_attempts(1);

/// One of each native type.
struct Natives {
    value: TBox<String>,
    plain: TPlain<[u32; 4]>,
    array: TArray<u32>,
    count: TCounter,
    words: (TGeneric, AtomicU64),
    queue: TQueue<u32>,
    ranking: TPriorityQueue<u32>,
    vector: TVector<u32>,
    channel: TChannel<u32>,
    list: TList<u32>,
    list_set: TListSet<u32>,
    table: THashTable<u32, u32>,
    tree: TRBTree<u32, u32>,
    trie: TMasstree<u32, u32>,
    hash_set: THashSet<u32>,
    ordered_set: TOrderedSet<u32>,
}

type Operation = for<'tx> fn(&'tx Natives, &Txn<'tx>) -> TxResult<()>;

fn done<T>(result: TxResult<T>) -> TxResult<()> {
    result.map(drop)
}

/// For each type, the ways in which a transaction can come to depend on it, and a change to all of that.
const OPERATIONS: [(&str, Operation, Operation); 16] = [
    ("box", |it, tx| done(it.value.get(tx)), |it, tx| it.value.set(tx, "new".into())),
    ("plain", |it, tx| done(it.plain.get(tx)), |it, tx| it.plain.set(tx, [1; 4])),
    ("array", |it, tx| it.array.iter(tx).try_for_each(done), |it, tx| it.array.set(tx, 3, 1)),
    ("counter", |it, tx| done(it.count.at_most(tx, 0)), |it, tx| it.count.add(tx, 1)),
    (
        "words",
        |it, tx| done(it.words.0.get(tx, &it.words.1)),
        |it, tx| it.words.0.set(tx, &it.words.1, 1),
    ),
    (
        "queue",
        |it, tx| done(it.queue.is_empty(tx).and(it.queue.pop(tx)).and(it.queue.len(tx))),
        |it, tx| it.queue.push(tx, 1).and(done(it.queue.pop(tx))),
    ),
    (
        "priority queue",
        |it, tx| done(it.ranking.len_at_least(tx, 2).and(it.ranking.pop(tx))),
        |it, tx| done(it.ranking.pop(tx)).and(it.ranking.push(tx, u32::MAX)),
    ),
    (
        "vector",
        |it, tx| done(it.vector.len_at_least(tx, 2)).and(it.vector.iter(tx).try_for_each(done)),
        |it, tx| it.vector.set(tx, 0, 1).and(it.vector.push(tx, 1)),
    ),
    ("channel", |it, tx| done(it.channel.try_recv(tx)), |it, tx| done(it.channel.send(tx, 1))),
    (
        "list",
        |it, tx| done(it.list.contains(tx, &3)).and(it.list.iter(tx).try_for_each(done)),
        |it, tx| it.list.insert(tx, 3).and(done(it.list.remove(tx, &2))),
    ),
    (
        "list set",
        |it, tx| done(it.list_set.contains(tx, &3).and(it.list_set.insert(tx, 5))),
        |it, tx| done(it.list_set.insert(tx, 3).and(it.list_set.remove(tx, &2))),
    ),
    (
        "hash table",
        |it, tx| done(it.table.get(tx, &3).and(it.table.insert(tx, 5, 0)).and(it.table.len(tx))),
        |it, tx| it.table.put(tx, 3, 0).and(done(it.table.delete(tx, &2))),
    ),
    (
        "tree",
        |it, tx| done(it.tree.insert(tx, 5, 0)).and(it.tree.iter(tx).try_for_each(done)),
        |it, tx| it.tree.put(tx, 3, 0).and(done(it.tree.delete(tx, &2))),
    ),
    (
        "masstree",
        |it, tx| done(it.trie.insert(tx, 5, 0)).and(it.trie.iter(tx).try_for_each(done)),
        |it, tx| it.trie.put(tx, 3, 0).and(done(it.trie.delete(tx, &2))),
    ),
    (
        "hash set",
        |it, tx| done(it.hash_set.len_at_most(tx, 1)).and(it.hash_set.iter(tx).try_for_each(done)),
        |it, tx| done(it.hash_set.insert(tx, 3).and(it.hash_set.remove(tx, &2))),
    ),
    (
        "ordered set",
        |it, tx| done(it.ordered_set.contains(tx, &3).and(it.ordered_set.pop_first(tx))),
        |it, tx| done(it.ordered_set.insert(tx, 3).and(it.ordered_set.remove(tx, &2))),
    ),
];

impl Natives {
    /// Each collection has the first `len` even numbers.
    fn new(len: u32) -> Self {
        let evens = || (0..len).map(|n| 2 * n);
        Self {
            value: TBox::default(),
            plain: TPlain::default(),
            array: evens().collect(),
            count: TCounter::new(0),
            words: Default::default(),
            queue: evens().collect(),
            ranking: evens().collect(),
            vector: evens().collect(),
            channel: TChannel::new(),
            list: evens().take(100).collect(),
            list_set: evens().take(100).collect(),
            table: evens().zip(0..).collect(),
            tree: evens().zip(0..).collect(),
            trie: evens().zip(0..).collect(),
            hash_set: evens().collect(),
            ordered_set: evens().collect(),
        }
    }
}

#[test]
fn no_write_to_another_object_waits_however_much_the_escalated_transaction_has_read() {
    let (_turn, read, written) = (alone(), Natives::new(50_000), Natives::new(10));
    let outcome = ESCALATED.max_attempts(1).run(|tx| {
        OPERATIONS.iter().try_for_each(|(_, observe, _)| observe(&read, tx))?;
        for (name, _, change) in OPERATIONS {
            assert_eq!(elsewhere(|| ONCE.run(|tx| change(&written, tx))), Ok(()), "{name}");
        }
        read.count.add(tx, 0)
    });
    assert_eq!(outcome, Ok(()));
}

#[test]
fn a_write_to_what_it_has_read_is_held_back_on_every_type() {
    let (_turn, scratch) = (alone(), TBox::new(0));
    for (name, observe, change) in OPERATIONS {
        let shared = Natives::new(10);
        let outcome = ESCALATED.max_attempts(1).run(|tx| {
            observe(&shared, tx)?;
            let rival = elsewhere(|| ONCE.run(|tx| change(&shared, tx)));
            assert_eq!(rival, Err(GaveUp::AttemptLimit), "{name}");
            scratch.set(tx, 1)
        });
        assert_eq!(outcome, Ok(()), "{name}");
    }
}

#[test]
fn writes_to_other_keys_of_the_same_map_do_not_wait() {
    let (_turn, shared) = (alone(), Natives::new(1_000));
    let outcome = ESCALATED.max_attempts(1).run(|tx| {
        for key in [2, 3] {
            done(
                shared
                    .table
                    .get(tx, &key)
                    .and(shared.tree.get(tx, &key))
                    .and(shared.trie.get(tx, &key)),
            )?;
        }
        shared.array.get(tx, 0)?;
        let rival = elsewhere(|| {
            ONCE.run(|tx| {
                shared.table.put(tx, 1_501, 0).and(shared.table.delete(tx, &1_500))?;
                shared.tree.put(tx, 1_501, 0).and(shared.tree.put(tx, 1_500, 0))?;
                shared.trie.put(tx, 1_501, 0).and(shared.trie.put(tx, 1_500, 0))?;
                shared.array.set(tx, 1, 0)
            })
        });
        assert_eq!(rival, Ok(()));
        shared.count.add(tx, 1)
    });
    assert_eq!(outcome, Ok(()));
}

#[test]
fn a_mutex_around_a_transaction_on_other_data_does_not_deadlock_with_an_escalation() {
    let (_turn, mutex, own, other) = (alone(), Mutex::new(()), TCounter::new(0), TBox::new(0));
    let (escalated, has_escalated) = channel();
    scope(|scope| {
        let held = mutex.lock().unwrap();
        scope.spawn(|| {
            ESCALATED.run(|tx| {
                other.update(tx, |n| n + 1)?;
                _ = escalated.send(());
                drop(mutex.lock());
                Ok(())
            })
        });
        has_escalated.recv().unwrap();
        atomically(|tx| own.add(tx, 1));
        drop(held);
    });
    assert_eq!((own.load(), other.load()), (1, 1));
}

#[test]
fn a_slow_commit_time_update_that_makes_its_rival_escalate_stalls_nobody_else() {
    let (_turn, hot, cold) = (alone(), TBox::new(0), TBox::new(0));
    let ((locked, is_locked), (finish, finished)) = (channel(), channel::<()>());
    let escalated = Tally::default();
    scope(|scope| {
        let (hot, escalated) = (&hot, &escalated);
        scope.spawn(move || {
            atomically(|tx| {
                hot.update_at_commit(tx, |n| ((locked.send(()), finished.recv()), n + 1).1)
            })
        });
        is_locked.recv().unwrap();
        scope.spawn(move || {
            atomically(|tx| {
                if tx.is_escalated() {
                    escalated.bump();
                }
                hot.update_at_commit(tx, |n| n + 10)
            })
        });
        eventually(|| escalated.get() > 0);
        assert_eq!(ONCE.run(|tx| cold.update(tx, |n| n + 1)), Ok(()));
        drop(finish);
    });
    assert_eq!(hot.load(), 11);
}

#[test]
fn no_destructor_runs_while_a_transaction_is_escalated() {
    let (_turn, log, slot) = (alone(), Arc::new(TCounter::new(0)), TBox::new(None));
    // Each destructor commits a change to what the transaction reads, and fails if that is held back.
    let flush = || {
        let log = log.clone();
        on_drop(move || _ = elsewhere(|| ONCE.run(|tx| log.add(tx, 1))))
    };
    let mut attempts = 0;
    let outcome = ESCALATED.run(|tx| {
        attempts += 1;
        log.get(tx)?;
        slot.set(tx, Some(flush()))?;
        tx.keep(flush());
        if attempts < 5 {
            _ = tx.restart::<()>();
        }
        Ok(flush())
    });
    drop((outcome, slot));
    assert_eq!(log.load(), 3 * 5);
}

#[test]
fn threads_that_work_on_their_own_data_seldom_write_the_clock() {
    let _turn = alone();
    stats::reset();
    stats::enable();
    let work = || {
        let own = TArray::from_fn(12, |_| 0_u64);
        for _ in 0..20_000 {
            atomically(|tx| (0..12).try_for_each(|index| own.update(tx, index, |n| n + 1)));
        }
    };
    scope(|scope| [(); 2].map(|()| scope.spawn(work)).map(|worker| worker.join().unwrap()));
    stats::disable();
    let report = stats::report();
    // The helper may still be collecting for an earlier test.
    assert!(report.commits() == 40_000 && report.shared_writes() < 40, "{report}");
    assert!(50 * report.clock_writes() <= report.commits(), "{} writes", report.clock_writes());
}
