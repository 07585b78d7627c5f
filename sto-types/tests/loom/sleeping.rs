//! Loom models of sleeping and waking.

use std::sync::Arc;

use sto_types::{TBox, TChannel, TCounter, TQueue, atomically, fail, try_atomically};

use crate::model::{explore, race, spawn};

#[test]
fn a_commit_wakes_a_sleeper_whenever_it_comes() {
    explore(4, || {
        let ready = Arc::new(TBox::new(false));
        race(
            &ready,
            |ready| atomically(|tx| tx.wait_until(ready.get(tx)?)),
            |ready| ready.store(true),
        );
    });
}

#[test]
fn a_sleeper_on_a_predicate_wakes_when_it_comes_to_hold() {
    explore(3, || {
        let count = Arc::new(TCounter::new(0));
        race(
            &count,
            |count| atomically(|tx| tx.wait_until(count.at_least(tx, 2)?)),
            |count| (0..2).for_each(|_| atomically(|tx| count.add(tx, 1))),
        );
    });
}

#[test]
fn the_read_of_an_abandoned_branch_wakes_a_sleeper() {
    explore(3, || {
        let pair = Arc::new([TBox::new(false), TBox::new(false)]);
        race(
            &pair,
            |[a, b]| {
                atomically(|tx| {
                    tx.or_else(|tx| tx.wait_until(a.get(tx)?), |tx| tx.wait_until(b.get(tx)?))
                })
            },
            |[a, _]| a.store(true),
        );
    });
}

#[test]
fn one_sleeper_leaving_does_not_hide_another() {
    explore(1, || {
        let turn = Arc::new(TBox::new(0));
        let play =
            |turn: &TBox<i32>, me| atomically(|tx| tx.wait_until(turn.replace(tx, me + 1)? == me));
        let other = turn.clone();
        let last = spawn(move || play(&other, 2));
        race(&turn, move |turn| play(turn, 1), |turn| play(turn, 0));
        last.join().unwrap();
    });
}

#[test]
fn a_sleeper_that_takes_one_of_two_values_hands_the_wake_up_on() {
    explore(1, || {
        let jobs = Arc::new(TQueue::new());
        let take = |jobs: &TQueue<u8>| atomically(|tx| jobs.pop_wait(tx));
        let other = jobs.clone();
        let first = spawn(move || take(&other));
        let (second, ()) = race(&jobs, take, |jobs| atomically(|tx| jobs.extend(tx, [1, 2])));
        assert_eq!(first.join().unwrap() + second, 3);
    });
}

#[test]
fn a_sleeper_that_declines_the_value_hands_the_wake_up_on() {
    explore(1, || {
        let jobs = Arc::new(TQueue::new());
        let other = jobs.clone();
        let worker = spawn(move || atomically(|tx| other.pop_wait(tx)));
        race(
            &jobs,
            |jobs| _ = try_atomically(|tx| fail::<(), _>(jobs.pop_wait(tx)?)),
            |jobs| atomically(|tx| jobs.extend(tx, [1, 2])),
        );
        assert_eq!(worker.join().unwrap(), 1);
    });
}

#[test]
fn a_receiver_gets_the_last_value_and_then_the_close() {
    explore(2, || {
        let (received, ()) = race(
            &Arc::new(TChannel::new()),
            |channel| [(); 2].map(|()| atomically(|tx| channel.recv(tx))),
            |channel| {
                atomically(|tx| channel.send(tx, 1));
                atomically(|tx| channel.close(tx));
            },
        );
        assert_eq!(received, [Some(1), None]);
    });
}
