//! An attempt that never loses still ends.

use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use sto_types::{
    GaveUp, Options, TBox, TCounter, TGeneric, THashTable, TList, TMasstree, TPriorityQueue,
    TQueue, TRBTree, TVector, TxResult, Txn, atomically,
};

use crate::script::{Script, alone, elsewhere};

/// Asserts that a loop of `operation` on an object that nobody else uses ends at its deadline.
#[track_caller]
fn ends<S, R>(object: S, operation: impl for<'tx> Fn(&'tx S, &Txn<'tx>) -> TxResult<R>) {
    let start = Instant::now();
    let outcome = Options::new().timeout(Duration::from_millis(1)).run::<()>(|tx| {
        loop {
            operation(&object, tx)?;
            assert!(start.elapsed() < Duration::from_secs(60), "it never ended");
        }
    });
    assert_eq!(outcome, Err(GaveUp::Deadline));
}

#[test]
fn a_loop_of_any_operation_keeps_its_deadline() {
    let _turn = alone();
    ends(TBox::new(0), |it, tx| it.get(tx));
    ends(TBox::new(0), |it, tx| it.set(tx, 1));
    ends(TBox::new(0), |it, tx| it.update(tx, |n| n ^ 1));
    ends(TBox::new(0), |it, tx| it.update_at_commit(tx, |n| n ^ 1));
    ends(TCounter::new(0), |it, tx| it.add(tx, 1));
    ends(TCounter::new(0), |it, tx| it.set(tx, 1));
    ends(TCounter::new(0), |it, tx| it.at_least(tx, 1));
    ends((TGeneric::new(), AtomicU64::new(0)), |(it, word), tx| it.get(tx, word));
    ends((TGeneric::new(), AtomicU64::new(0)), |(it, word), tx| it.set(tx, word, 1));
    macro_rules! sequences {
        ($($type:ident)*) => {$(
            ends($type::<u8>::new(), |it, tx| it.push(tx, 1));
            ends($type::<u8>::new(), |it, tx| it.pop(tx));
            ends($type::<u8>::new(), |it, tx| it.push(tx, 1).and(it.pop(tx)));
            ends($type::<u8>::new(), |it, tx| it.len(tx));
            ends($type::<u8>::new(), |it, tx| it.is_empty(tx));
        )*};
    }
    sequences!(TQueue TPriorityQueue TVector);
    macro_rules! maps {
        ($($type:ident)*) => {$(
            ends($type::from([(1_u8, 1)]), |it, tx| it.get(tx, &1));
            ends($type::from([(1_u8, 1)]), |it, tx| it.get(tx, &2));
            ends($type::from([(1_u8, 1)]), |it, tx| it.put(tx, 2, 2));
            ends($type::from([(1_u8, 1)]), |it, tx| it.delete(tx, &1));
            ends($type::from([(1_u8, 1)]), |it, tx| it.upsert_at_commit(tx, 1, |_| 0));
            ends($type::from([(1_u8, 1)]), |it, tx| it.len(tx));
            ends($type::from([(1_u8, 1)]), |it, tx| it.len_at_most(tx, 5));
            ends($type::from([(1_u8, 1)]), |it, tx| it.values(tx).sum::<TxResult<u8>>());
        )*};
    }
    maps!(THashTable TRBTree TMasstree);
    ends(TList::<u8>::new(), |it, tx| it.contains(tx, &1));
    ends(TList::<u8>::new(), |it, tx| it.insert(tx, 1).and(it.pop_first(tx)));
}

#[test]
fn a_consumer_that_chases_a_faster_producer_keeps_its_deadline() {
    let (_turn, jobs, mut pops) = (alone(), TQueue::from([0]), 0);
    let outcome = Options::new().timeout(Duration::from_millis(1)).run(|tx| {
        while jobs.pop(tx)?.is_some() {
            pops += 1;
            std::thread::sleep(Duration::from_millis(1));
            elsewhere(|| atomically(|tx| jobs.extend(tx, [1, 2])));
        }
        Ok(())
    });
    assert_eq!(outcome, Err(GaveUp::Deadline));
    assert!(pops <= 100, "{pops} pops");
}

#[test]
fn without_opacity_a_loop_that_only_tests_predicates_ends() {
    type Test = for<'tx> fn(&'tx Parts, &Txn<'tx>, usize) -> TxResult<bool>;
    type Parts = (
        TCounter,
        TQueue<u8>,
        TVector<u8>,
        TPriorityQueue<u8>,
        THashTable<u8, u8>,
        TRBTree<u8, u8>,
        TBox<usize>,
    );
    const MOST_SPINS: u32 = 1_000_000;
    let tests: [Test; 8] = [
        |parts, tx, seen| parts.0.at_most(tx, seen as i64),
        |parts, tx, seen| parts.1.len_at_most(tx, seen),
        |parts, tx, seen| parts.2.len_at_most(tx, seen),
        |parts, tx, seen| parts.3.len_at_most(tx, seen),
        |parts, tx, seen| parts.4.len_at_most(tx, seen),
        |parts, tx, seen| parts.5.len_at_most(tx, seen),
        |parts, tx, seen| Ok(parts.4.contains_key(tx, &9)? == (seen == 0)),
        // After its first turn, this one looks only at its own write.
        |parts, tx, seen| {
            let agrees = parts.6.get(tx)? == seen;
            parts.6.update(tx, |&same| same).map(|()| agrees)
        },
    ];
    let _turn = alone();
    for (number, agrees) in tests.into_iter().enumerate() {
        let (size, parts, script) = (TBox::new(0), Parts::default(), Script::default());
        if number == 6 {
            parts.4.store(9, 0);
        }
        let mut spins = 0;
        let outcome = Options::new().opaque(false).run(|tx| {
            let seen = size.get(tx)?;
            script.interrupt(|| {
                atomically(|tx| {
                    size.set(tx, 1).and(parts.0.add(tx, 1)).and(parts.1.push(tx, 0))?;
                    parts.2.push(tx, 0).and(parts.3.push(tx, 0)).and(parts.4.delete(tx, &9))?;
                    parts.4.put(tx, 0, 0).and(parts.5.put(tx, 0, 0)).and(parts.6.set(tx, 1))
                });
            });
            // They agree in every state that exists.
            while spins < MOST_SPINS && !agrees(&parts, tx, seen)? {
                spins += 1;
            }
            Ok(seen)
        });
        assert!(outcome == Ok(1) && spins < MOST_SPINS, "test {number} never ended");
    }
}
