//! `retry` suspends a task.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use sto_types::{
    GaveUp, Options, TBox, TQueue, atomically, atomically_async, fail, try_atomically_async,
};
use tokio::runtime::Builder;

use crate::script::{Tally, alone, elsewhere};

impl Wake for Tally {
    fn wake(self: Arc<Self>) {
        self.bump();
    }
}

#[test]
fn tasks_take_turns_on_either_kind_of_tokio_runtime() {
    let _turn = alone();
    for mut builder in [Builder::new_current_thread(), Builder::new_multi_thread()] {
        let (runtime, turn) = (builder.build().unwrap(), Arc::new(TBox::new(0)));
        let player = |me, turn: Arc<TBox<u32>>| async move {
            for _ in 0..100 {
                atomically_async(|tx| {
                    tx.wait_until(turn.get(tx)? % 10 == me)?;
                    turn.update(tx, |n| n + 1)
                })
                .await;
            }
        };
        let tasks: Vec<_> =
            (0..10).rev().map(|me| runtime.spawn(player(me, turn.clone()))).collect();
        tasks.into_iter().for_each(|task| runtime.block_on(task).unwrap());
        assert_eq!(turn.load(), 1_000);
    }
}

#[test]
fn only_the_latest_waker_is_woken_and_a_needless_poll_runs_nothing() {
    let (_turn, ready, attempts) = (alone(), TBox::new(false), Tally::default());
    let wakes = [Tally::default(), Tally::default()];
    let mut future = pin!(try_atomically_async(|tx| {
        attempts.bump();
        tx.wait_until(ready.get(tx)?)?;
        fail::<(), _>("woken")
    }));
    let mut poll = |wakes: &Tally| {
        future.as_mut().poll(&mut Context::from_waker(&Arc::new(wakes.clone()).into()))
    };
    assert!(wakes.iter().all(|wakes| poll(wakes).is_pending()));
    ready.store(true);
    assert_eq!((wakes[0].get(), wakes[1].get(), attempts.get()), (0, 1, 1));
    assert_eq!(poll(&wakes[1]), Poll::Ready(Err("woken")));
}

#[test]
fn a_cancelled_transaction_writes_nothing_and_leaves_no_waiter() {
    let (_turn, value, wakes) = (alone(), TBox::new(0), Arc::new(Tally::default()));
    let patient = Options::new().timeout(Duration::from_secs(3_600));
    for _ in 0..100 {
        let future = pin!(patient.run_async(|tx| tx.wait_until(value.replace(tx, 1)? > 0)));
        assert!(future.poll(&mut Context::from_waker(&Waker::from(wakes.clone()))).is_pending());
    }
    assert_eq!((value.load(), Arc::strong_count(&wakes)), (0, 1));
    value.store(2);
    assert_eq!(wakes.get(), 0);
}

#[test]
fn a_deadline_needs_no_timer_of_the_executors() {
    let (_turn, value, start) = (alone(), TBox::new(0), Instant::now());
    let runtime = Builder::new_current_thread().build().unwrap();
    let soon = Duration::from_millis(20);
    let waits = Options::new().timeout(soon).run_async(|tx| tx.wait_until(value.get(tx)? > 0));
    assert_eq!(runtime.block_on(waits), Err(GaveUp::Deadline));
    assert!(start.elapsed() >= soon);
}

#[test]
fn a_task_that_can_always_commit_yields_to_its_neighbour() {
    let (_turn, jobs) = (alone(), Arc::new(TQueue::new()));
    let runtime = Builder::new_current_thread().build().unwrap();
    let (pushed, counted) = (jobs.clone(), jobs.clone());
    let seen = runtime.block_on(async {
        let pusher = tokio::spawn(async move {
            for job in 0..2_000 {
                atomically_async(|tx| pushed.push(tx, job)).await;
            }
        });
        let seen = tokio::spawn(async move { atomically(|tx| counted.len(tx)) }).await;
        pusher.await.and(seen).unwrap()
    });
    assert!(seen <= 200, "the neighbour ran after {seen} pushes");
}

#[test]
fn tokios_timeout_fires_around_a_task_that_is_held_back() {
    let (_turn, value) = (alone(), TBox::new(0));
    let outcome = Options::new().escalate_after(0).run(|tx| {
        value.get(tx)?;
        Ok(elsewhere(|| {
            let runtime = Builder::new_current_thread().enable_time().build().unwrap();
            let store = atomically_async(|tx| value.set(tx, 1));
            runtime.block_on(async { tokio::time::timeout(Duration::from_millis(5), store).await })
        }))
    });
    assert!(outcome.unwrap().is_err());
    assert_eq!(value.load(), 0);
}
