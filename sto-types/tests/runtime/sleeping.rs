//! `retry` sleeps until something observed changes, and no longer.

use std::thread::{scope, sleep};
use std::time::Duration;

use sto_types::{
    Options, TBox, TCounter, THashTable, TMasstree, TRBTree, TxResult, Txn, atomically,
};

use crate::script::{Script, Tally, alone, eventually, panic_of};

#[derive(Default)]
struct World {
    flag: TBox<bool>,
    count: TCounter,
    map: THashTable<u32, u32>,
    unrelated: TBox<u32>,
}

type Condition = for<'tx> fn(&Txn<'tx>, &'tx World) -> TxResult<bool>;
type Change = fn(&World);

/// Each condition, with a change that makes it true.
const CASES: [(Condition, Change); 8] = [
    (|tx, w| w.flag.get(tx), |w| w.flag.store(true)),
    (|tx, w| w.count.at_least(tx, 3), |w| w.count.store(3)),
    (|tx, w| w.map.contains_key(tx, &1), |w| w.map.store(1, 1)),
    (|tx, w| Ok(w.map.len(tx)? > 0), |w| w.map.store(1, 1)),
    (|tx, w| Ok(w.map.iter(tx).next().transpose()?.is_some()), |w| w.map.store(1, 1)),
    // The sleeper's own placeholder is swept as it falls asleep.
    (|tx, w| Ok(w.map.insert(tx, 1, 0)?.is_some()), |w| w.map.store(1, 1)),
    (
        |tx, w| w.map.contains_key(tx, &1),
        |w| (0..2_000).rev().for_each(|key| w.map.store(key + 1, 1)),
    ),
    (
        |tx, w| {
            tx.or_else(
                |tx| tx.wait_until(w.flag.get(tx)?).map(|()| true),
                |tx| w.count.at_least(tx, 1),
            )
        },
        |w| w.flag.store(true),
    ),
];

#[test]
fn a_sleeper_wakes_for_what_it_observed_and_does_not_poll() {
    let _turn = alone();
    for (case, (condition, change)) in CASES.into_iter().enumerate() {
        let (world, attempts) = (World::default(), Tally::default());
        scope(|scope| {
            scope.spawn(|| {
                atomically(|tx| {
                    let holds = condition(tx, &world)?;
                    tx.on_abort(|| _ = attempts.bump());
                    tx.wait_until(holds)
                })
            });
            eventually(|| attempts.get() > 0);
            (0..100).for_each(|n| world.unrelated.store(n));
            sleep(Duration::from_millis(10));
            let needless = attempts.get() - 1;
            change(&world);
            assert_eq!(needless, 0, "case {case}");
        });
    }
}

#[test]
fn a_commit_between_the_last_read_and_the_sleep_is_not_lost() {
    let _turn = alone();
    for (condition, change) in CASES {
        let (world, script) = (World::default(), Script::default());
        atomically(|tx| {
            let holds = condition(tx, &world)?;
            script.interrupt(|| change(&world));
            tx.wait_until(holds)
        });
        assert_eq!(script.attempts(), 2);
    }
}

#[test]
fn a_sleeper_that_read_its_own_upsert_of_a_missing_key_wakes_when_the_key_is_stored() {
    macro_rules! check {
        ($($map:ty),*) => {$(
            let (map, attempts) = (<$map>::new(), Tally::default());
            let seen = scope(|scope| {
                let sleeper = scope.spawn(|| {
                    Options::new().timeout(Duration::from_secs(10)).run(|tx| {
                        tx.on_abort(|| _ = attempts.bump());
                        map.upsert_at_commit(tx, 7, |n| n.map_or(1, |n| n + 1))?;
                        let seen = map.get(tx, &7)?;
                        tx.wait_until(seen > Some(1)).map(|()| seen)
                    })
                });
                eventually(|| attempts.get() > 0);
                map.store(7, 10);
                sleeper.join().unwrap()
            });
            assert_eq!(seen, Ok(Some(11)), stringify!($map));
        )*};
    }
    let _turn = alone();
    check!(THashTable<u64, u64>, TRBTree<u64, u64>, TMasstree<u64, u64>);
}

#[test]
fn a_retry_that_observed_nothing_panics_instead_of_hanging() {
    let (_turn, world) = (alone(), World::default());
    let message = panic_of(|| {
        atomically::<()>(|tx| {
            world.flag.set(tx, true)?;
            world.map.put(tx, 1, 1)?;
            tx.retry()
        })
    });
    assert!(message.contains("observed nothing"), "{message}");
    assert!(!atomically(|tx| world.flag.get(tx)));
}

#[test]
fn threads_that_take_turns_lose_no_wake_up() {
    let (_turn, turn) = (alone(), &TBox::new(0));
    scope(|scope| {
        for me in 0..4 {
            scope.spawn(move || {
                for _ in 0..500 {
                    atomically(|tx| {
                        tx.wait_until(turn.get(tx)? % 4 == me)?;
                        turn.update(tx, |n| n + 1)
                    });
                }
            });
        }
    });
    assert_eq!(turn.load(), 2_000);
}
