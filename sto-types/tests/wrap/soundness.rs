//! Safe programs that try to break the wrapped types, which have no `unsafe` of their own.

use std::cell::Cell;

use sto_types::nonblocking::TAtomic;
use sto_types::wrap::{
    BlockingQueue, BoostedHashMap, BoostedHeap, EagerPriorityQueue, LazyHashMap, LazyPriorityQueue,
    NonNegativeCounter, PessimisticHashTable, PredicatedMap, SnapshotMap,
};
use sto_types::{Options, TBox, TxResult, Txn, atomically};

use crate::mischief::{Census, elsewhere, explode, holder, interrupting, surviving, trials};

macro_rules! heaps {
    ($($module:ident: $type:ident),*) => {$(
        holder!(
            $type,
            |it, tx, value| it.push(tx, value),
            Ok(tx.keep(it.peek(tx)?).as_ref()),
            it.pop(tx)
        );
        trials!($module: $type []);
    )*};
}
heaps!(boosted_heap: BoostedHeap, eager_heap: EagerPriorityQueue, lazy_heap: LazyPriorityQueue);

macro_rules! maps {
    ($($module:ident: $alias:ident = $type:ident),*) => {$(
        type $alias<T> = $type<T, T>;
        holder!(
            $alias,
            |it, tx, key| it.put(tx, key.clone(), key),
            Ok(tx.keep(it.to_vec(tx)?).iter().map(|pair| &pair.0).min()),
            it.to_vec(tx)?.into_iter().min().map_or(Ok(None), |pair| it.remove(tx, &pair.0))
        );
        trials!($module: $alias []);
    )*};
}
maps! {
    boosted_map: Boosted = BoostedHashMap,
    lazy_map: Lazy = LazyHashMap,
    pessimistic_table: Locking = PessimisticHashTable,
    predicated_map: Predicated = PredicatedMap,
    snapshot_map: Persistent = SnapshotMap
}

#[test]
fn a_lock_that_was_taken_in_a_lookup_that_panicked_still_fits_the_earlier_reads() {
    let census = Census::default();
    let (table, twin) = (PessimisticHashTable::from([(0, census.value(0))]), TBox::new(0));
    let (panicked, mut torn) = (Cell::new(false), false);
    let panic = || {
        panicked.set(true);
        explode();
    };
    // Another test's escalation may end an attempt too soon.
    while !panicked.get() {
        _ = Options::new().max_attempts(1).run(|tx| {
            let before = twin.get(tx)?;
            let after = || census.value(before + 1);
            elsewhere(|| atomically(|tx| table.put(tx, 0, after()).and(twin.set(tx, before + 1))));
            surviving(|| interrupting(0, &panic, || table.get(tx, &0).map(drop)))?;
            torn = table.get(tx, &0)?.unwrap().0 != before;
            Ok(())
        });
    }
    assert!(!torn);
}

#[test]
fn a_veto_in_mid_replay_undoes_every_strategy_of_an_escalated_transaction() {
    let census = Census::default();
    let attempts_with_an_outsider_in = |call| {
        let (eager, lazy) = (BoostedHashMap::<u8, u8>::new(), LazyHashMap::<_, u8>::new());
        let (buffer, atomic, mut attempts) = (BlockingQueue::bounded(1), TAtomic::new(0), 0);
        let run = || {
            Options::new().escalate_after(0).run(|tx| {
                attempts += 1;
                let old = (eager.insert(tx, 1, 1)?, lazy.insert(tx, census.value(1), 1)?);
                assert_eq!((old, buffer.try_push(tx, 1)?), ((None, None), true));
                atomic.set(tx, 1)
            })
        };
        assert_eq!(interrupting(call, &|| elsewhere(|| assert_eq!(atomic.load(), 0)), run), Ok(()));
        assert_eq!((atomic.load(), eager.load(&1)), (1, Some(1)));
        assert_eq!((lazy.into_iter().len(), buffer.into_inner()), (1, [1].into()));
        attempts
    };
    // Some of the key's calls are in the replay, after validation and before the commit point.
    assert_eq!((0..8).map(attempts_with_an_outsider_in).max(), Some(2));
}

#[test]
fn a_unit_that_did_not_fit_the_earlier_reads_is_refused_again() {
    let mut answers = None;
    // Another test's escalation may end an attempt too soon.
    while answers.is_none() {
        let (count, twin) = (NonNegativeCounter::new(1), TBox::new(0));
        _ = Options::new().max_attempts(1).run(|tx| {
            assert!(count.try_decrement(tx)? && twin.get(tx)? == 0);
            elsewhere(|| atomically(|tx| count.increment(tx).and(twin.set(tx, 1))));
            answers = Some([(); 2].map(|()| count.try_decrement(tx).ok()));
            Ok(())
        });
    }
    assert_eq!(answers, Some([None; 2]));
}
