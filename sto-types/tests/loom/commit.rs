//! Loom models of commit, revalidation and predicates.
//!
//! Those on primitives never pin, so no fence of the reclamation can hide a missing ordering.

use std::sync::Arc;

use crate::model::{race, spawn};
use sto_types::{Attempt, Options, TBox, TCounter, TxResult, Txn, fail};

std::thread_local! {
    /// Whether writes are items. A model stays on its test's thread.
    static WIDENED: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Explores `body` with the light commit, and again with the full protocol alone.
fn explore(preemptions: usize, body: fn()) {
    for widened in [false, true] {
        WIDENED.set(widened);
        crate::model::explore(preemptions, body);
    }
}

fn atomically<'env, R>(mut f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> TxResult<R>) -> R {
    sto_types::atomically(|tx| {
        if WIDENED.get() {
            // No write is light after a savepoint.
            tx.or_else(|_| Ok(()), |_| Ok(()))?;
        }
        f(tx)
    })
}

type Pair = [TBox<i32>; 2];

fn advance<'tx>(tx: &Txn<'tx>, pair: &'tx Pair) -> TxResult<()> {
    pair.iter().try_for_each(|half| half.update(tx, |n| n + 1))
}

fn assert_equal<'tx>(tx: &Txn<'tx>, [a, b]: &'tx Pair) -> TxResult<()> {
    assert_eq!(a.get(tx)?, b.get(tx)?);
    Ok(())
}

/// Makes so many reads that the next new stamp has the attempt move the clock and its bound.
fn pad<'tx>(tx: &Txn<'tx>) -> TxResult<()> {
    tx.keep(Pair::default()).iter().try_for_each(|half| half.get(tx).map(drop))
}

#[test]
fn no_increment_is_lost() {
    explore(4, || {
        let count = Arc::new(TBox::new(0));
        let increment = |count: &TBox<i32>| atomically(|tx| count.update(tx, |n| n + 1));
        race(&count, increment, increment);
        assert_eq!(count.load(), 2);
    });
}

#[test]
fn write_skew_is_refused() {
    explore(3, || {
        let pair = Arc::new(Pair::default());
        let follow =
            |from: &TBox<i32>, to: &TBox<i32>| atomically(|tx| to.set(tx, from.get(tx)? + 1));
        race(&pair, move |[a, b]| follow(a, b), |[a, b]| follow(b, a));
        assert_eq!(pair[0].load() + pair[1].load(), 3);
    });
}

#[test]
fn commits_that_lock_in_opposite_orders_both_finish_whole() {
    explore(3, || {
        let pair = Arc::new(Pair::default());
        race(
            &pair,
            |[a, b]| atomically(|tx| a.set(tx, 1).and(b.set(tx, 1))),
            |[a, b]| atomically(|tx| b.set(tx, 2).and(a.set(tx, 2))),
        );
        assert_eq!(pair[0].load(), pair[1].load());
    });
}

#[test]
fn a_reader_never_sees_half_of_a_commit() {
    explore(4, || {
        let pair = Arc::new(Pair::default());
        race(
            &pair,
            |pair| atomically(|tx| advance(tx, pair)),
            |pair| atomically(|tx| assert_equal(tx, pair)),
        );
    });
}

#[test]
fn a_bound_that_revalidation_moved_admits_no_later_commit() {
    explore(2, || {
        let pair = Arc::new(Pair::default());
        race(
            &pair,
            |pair| {
                (1..=2).for_each(|n| atomically(|tx| pair[0].set(tx, n).and(pair[1].set(tx, n))))
            },
            |pair| atomically(|tx| pad(tx).and(assert_equal(tx, pair))),
        );
    });
}

#[test]
fn a_clock_that_a_third_thread_moved_admits_no_unfinished_commit() {
    explore(2, || {
        let shared = Arc::new((Pair::default(), TBox::new(0)));
        shared.1.store(1);
        let other = shared.clone();
        let mover = spawn(move || atomically(|tx| pad(tx).and(other.1.get(tx))));
        race(
            &shared,
            |([a, b], _)| atomically(|tx| a.set(tx, 1).and(b.set(tx, 1))),
            |(pair, _)| atomically(|tx| assert_equal(tx, pair)),
        );
        mover.join().unwrap();
    });
}

#[test]
fn a_bound_that_other_data_moved_admits_no_later_commit() {
    explore(2, || {
        let (pair, other) = (Arc::new(Pair::default()), TBox::new(0));
        (0..4).for_each(|_| atomically(|tx| other.update(tx, |n| n + 1)));
        assert_eq!(atomically(|tx| pad(tx).and(other.get(tx))), 4);
        race(
            &pair,
            |[a, b]| atomically(|tx| a.set(tx, 1).and(b.set(tx, 1))),
            |pair| atomically(|tx| assert_equal(tx, pair)),
        );
    });
}

#[test]
fn loads_see_a_commit_in_one_piece() {
    explore(4, || {
        let pair = Arc::new(Pair::default());
        let ((), (first, second)) =
            race(&pair, |pair| atomically(|tx| advance(tx, pair)), |[a, b]| (a.load(), b.load()));
        assert!(first <= second);
    });
}

#[test]
fn without_opacity_no_error_comes_of_a_torn_view() {
    explore(3, || {
        let (pair, loose) = (Arc::new(Pair::default()), Options::new().opaque(false));
        let (_, outcome) = race(
            &pair,
            move |pair| loose.run(|tx| advance(tx, pair)),
            |[a, b]| {
                loose.try_run(|tx| if a.get(tx)? == b.get(tx)? { Ok(()) } else { fail("torn") })
            },
        );
        assert_eq!(outcome, Ok(Ok(())));
    });
}

#[test]
fn a_predicate_lets_only_one_take_the_last() {
    explore(3, || {
        let stock = Arc::new(TCounter::new(1));
        let take = |stock: &TCounter| {
            atomically(
                |tx| if stock.at_least(tx, 1)? { stock.add(tx, -1).map(|()| 1) } else { Ok(0) },
            )
        };
        let (first, second) = race(&stock, take, take);
        assert_eq!((first + second, stock.load()), (1, 0));
    });
}

#[test]
fn crossed_predicates_do_not_both_commit() {
    explore(3, || {
        let doctors = Arc::new([TCounter::new(1), TCounter::new(1)]);
        let leave = |me: &TCounter, other: &TCounter| {
            atomically(|tx| if other.at_least(tx, 1)? { me.add(tx, -1) } else { Ok(()) })
        };
        race(&doctors, move |[a, b]| leave(a, b), |[a, b]| leave(b, a));
        assert_eq!(doctors[0].load() + doctors[1].load(), 1);
    });
}

#[test]
fn predicates_on_values_that_change_and_change_back_must_hold_together() {
    explore(2, || {
        let shared = Arc::new(([TCounter::new(1), TCounter::new(0)], TBox::new(false)));
        race(
            &shared,
            |([a, b], _)| {
                for step in [1, -1] {
                    atomically(|tx| a.add(tx, -step).and(b.add(tx, step)));
                }
            },
            |([a, b], both)| {
                let loose = Options::new().opaque(false);
                loose.run(|tx| both.set(tx, a.at_least(tx, 1)? && b.at_least(tx, 1)?)).unwrap();
            },
        );
        assert!(!shared.1.load());
    });
}

#[test]
fn a_predicate_is_part_of_the_snapshot() {
    explore(2, || {
        let shared = Arc::new((TCounter::new(0), TBox::new(false)));
        race(
            &shared,
            |(count, flag)| {
                for step in [1, -1] {
                    atomically(|tx| count.add(tx, step).and(flag.set(tx, step == 1)));
                }
            },
            |(count, flag)| {
                atomically(|tx| {
                    assert_eq!(count.at_least(tx, 1)?, flag.get(tx)?);
                    Ok(())
                })
            },
        );
    });
}

#[test]
fn commit_time_updates_both_apply() {
    explore(4, || {
        let value = Arc::new(TBox::new(1));
        race(
            &value,
            |value| atomically(|tx| value.update_at_commit(tx, |n| n + 1)),
            |value| atomically(|tx| value.update_at_commit(tx, |n| n * 10)),
        );
        assert!([11, 20].contains(&value.load()));
    });
}
