//! Loom models of escalation.

use std::sync::Arc;

use sto_types::{Options, TBox, TCounter, TQueue, TRBTree, atomically};

use crate::model::{explore, race};

const ESCALATED_ONCE: Options = Options::new().escalate_after(0).max_attempts(1);

#[test]
fn an_escalated_transaction_commits_at_its_first_attempt() {
    explore(3, || {
        let pair = Arc::new([TBox::new(0), TBox::new(0)]);
        let escalated = Options::new().escalate_after(0).max_attempts(1);
        let (_, outcome) = race(
            &pair,
            |[a, b]| atomically(|tx| a.update(tx, |n| n + 1).and(b.update(tx, |n| n + 1))),
            |[a, b]| escalated.run(|tx| b.set(tx, a.get(tx)? * 10 + 10)),
        );
        assert_eq!(outcome, Ok(()));
        assert!([11, 20].contains(&pair[1].load()));
    });
}

#[test]
fn two_escalations_take_turns() {
    explore(3, || {
        let count = Arc::new(TBox::new(0));
        let increment = |count: &TBox<i32>| {
            Options::new().escalate_after(0).max_attempts(1).run(|tx| count.update(tx, |n| n + 1))
        };
        assert_eq!(race(&count, increment, increment), (Ok(()), Ok(())));
        assert_eq!(count.load(), 2);
    });
}

#[test]
fn an_escalated_sleeper_lets_its_waker_commit() {
    explore(3, || {
        let ready = Arc::new(TBox::new(false));
        let escalated = Options::new().escalate_after(0);
        race(
            &ready,
            move |ready| escalated.run(|tx| tx.wait_until(ready.get(tx)?)),
            |ready| ready.store(true),
        )
        .0
        .unwrap();
    });
}

#[test]
fn a_commit_on_other_data_is_never_held_back() {
    explore(4, || {
        let outcomes = race(
            &Arc::new([TBox::new(0), TBox::new(0)]),
            |[a, _]| Options::new().max_attempts(1).run(|tx| a.update(tx, |n| n + 1)),
            |[_, b]| ESCALATED_ONCE.run(|tx| b.update(tx, |n| n + 1)),
        );
        assert_eq!(outcomes, (Ok(()), Ok(())));
    });
}

#[test]
fn a_predicate_of_an_escalated_transaction_holds_back_the_commit_that_would_break_it() {
    explore(3, || {
        let ((), outcome) = race(
            &Arc::new((TCounter::new(1), TBox::new(false))),
            |(stock, _)| atomically(|tx| stock.add(tx, -1)),
            |(stock, seen)| ESCALATED_ONCE.run(|tx| seen.set(tx, stock.at_least(tx, 1)?)),
        );
        assert_eq!(outcome, Ok(()));
    });
}

#[test]
fn so_does_an_empty_queue() {
    explore(2, || {
        let ((), outcome) = race(
            &Arc::new((TQueue::new(), TBox::new(false))),
            |(jobs, _)| atomically(|tx| jobs.push(tx, 1)),
            |(jobs, seen)| ESCALATED_ONCE.run(|tx| seen.set(tx, jobs.pop(tx)?.is_some())),
        );
        assert_eq!(outcome, Ok(()));
    });
}

#[test]
fn a_missing_key_costs_an_escalated_transaction_one_attempt_at_most() {
    // An insert that had looked for a claim before there was one can still link its placeholder.
    explore(2, || {
        let twice = ESCALATED_ONCE.max_attempts(2);
        let ((), outcome) = race(
            &Arc::new((TRBTree::from([(1, 1)]), TBox::new(false))),
            |(tree, _)| tree.store(2, 2),
            |(tree, seen)| twice.run(|tx| seen.set(tx, tree.contains_key(tx, &2)?)),
        );
        assert_eq!(outcome, Ok(()));
    });
}
