//! One value wakes one of those who wait for it, and no wake-up is dropped on the way.
//!
//! The sleepers are futures, so that a test decides when each runs, and sees which have been woken.

use std::panic::resume_unwind;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::thread::scope;
use std::time::{Duration, Instant};

use sto_types::{
    GaveUp, Options, TBox, TChannel, TPriorityQueue, TQueue, TxResult, Txn, atomically,
    atomically_async, fail, try_atomically_async,
};

use crate::script::{Tally, alone, eventually, panic_of};

struct Task<'a, R> {
    future: Pin<Box<dyn Future<Output = R> + 'a>>,
    wakes: Tally,
}

impl<'a, R> Task<'a, R> {
    fn asleep(future: impl Future<Output = R> + 'a) -> Self {
        let mut task = Self { future: Box::pin(future), wakes: Tally::default() };
        assert!(task.poll().is_pending());
        task
    }

    /// Polls it, and again if it only yields.
    fn poll(&mut self) -> Poll<R> {
        loop {
            self.wakes = Tally::default();
            let waker = Arc::new(self.wakes.clone()).into();
            let polled = self.future.as_mut().poll(&mut Context::from_waker(&waker));
            if polled.is_ready() || !self.is_woken() {
                return polled;
            }
        }
    }

    fn is_woken(&self) -> bool {
        self.wakes.get() > 0
    }
}

/// The most closures that run for one value, while values are given one by one to 48 sleepers.
fn runs_for_one_value<S>(
    object: S,
    wait: for<'tx> fn(&'tx S, &Txn<'tx>) -> TxResult<()>,
    give: for<'tx> fn(&'tx S, &Txn<'tx>) -> TxResult<()>,
) -> usize {
    let (runs, mut most) = (Tally::default(), 0);
    let sleep = |_| Task::asleep(atomically_async(|tx| (runs.bump(), wait(&object, tx)).1));
    let mut sleepers = Vec::from_iter((0..48).map(sleep));
    for left in (0..48).rev() {
        let before = runs.get();
        atomically(|tx| give(&object, tx));
        while sleepers.iter().any(Task::is_woken) {
            sleepers.retain_mut(|task| !task.is_woken() || task.poll().is_pending());
        }
        assert_eq!(sleepers.len(), left);
        most = most.max(runs.get() - before);
    }
    most
}

#[test]
fn one_value_runs_the_closures_of_a_handful_of_48_sleepers() {
    let _turn = alone();
    let full = TQueue::bounded(1);
    atomically(|tx| full.push(tx, 0));
    let runs = [
        runs_for_one_value(TQueue::new(), |it, tx| it.pop_wait(tx), |it, tx| it.push(tx, ())),
        runs_for_one_value(
            TPriorityQueue::new(),
            |it, tx| it.pop_wait(tx),
            |it, tx| it.push(tx, ()),
        ),
        runs_for_one_value(full, |it, tx| it.push(tx, 0), |it, tx| it.pop(tx).map(drop)),
        runs_for_one_value(
            TChannel::new(),
            |it, tx| it.recv(tx).map(drop),
            |it, tx| it.send(tx, ()).map(drop),
        ),
    ];
    assert!(runs.iter().all(|&runs| runs <= 5), "{runs:?}");
}

/// Puts `first` to sleep on an empty queue ahead of a worker, pushes a job, and lets `give_up` end it.
#[track_caller]
fn passes_on<R>(
    first: impl for<'a> FnOnce(&'a TQueue<u8>) -> Task<'a, R>,
    give_up: impl FnOnce(Task<'_, R>),
) {
    let jobs = TQueue::new();
    let (first, mut worker) =
        (first(&jobs), Task::asleep(atomically_async(|tx| jobs.pop_wait(tx))));
    atomically(|tx| jobs.push(tx, 7));
    assert!(first.is_woken() && !worker.is_woken());
    give_up(first);
    assert!(worker.is_woken());
    assert_eq!(worker.poll(), Poll::Ready(7));
}

#[test]
fn a_woken_sleeper_that_does_not_take_the_job_passes_the_wake_up_on() {
    let _turn = alone();
    // It is cancelled.
    passes_on(|jobs| Task::asleep(atomically_async(|tx| jobs.pop_wait(tx))), |task| drop(task));
    // It fails.
    passes_on(
        |jobs| Task::asleep(try_atomically_async(|tx| fail::<(), _>(jobs.pop_wait(tx)?))),
        |mut task| assert_eq!(task.poll(), Poll::Ready(Err(7))),
    );
    // It panics.
    passes_on(
        |jobs| {
            Task::asleep(atomically_async::<()>(|tx| resume_unwind(Box::new(jobs.pop_wait(tx)?))))
        },
        |mut task| _ = panic_of(|| task.poll()),
    );
    // It declines, and sleeps on.
    let mut declined = false;
    passes_on(
        |jobs| Task::asleep(atomically_async(|tx| tx.wait_until(jobs.pop_wait(tx)? > 7))),
        |mut task| declined = task.poll().is_pending(),
    );
    assert!(declined);
    // It reaches a limit.
    passes_on(
        |jobs| {
            Task::asleep(
                Options::new()
                    .max_attempts(2)
                    .run_async(|tx| jobs.pop_wait(tx).and_then(|_| tx.restart::<()>())),
            )
        },
        |mut task| assert_eq!(task.poll(), Poll::Ready(Err(GaveUp::AttemptLimit))),
    );
}

#[test]
fn one_that_declines_and_stays_asleep_has_passed_it_on_already() {
    let (_turn, jobs) = (alone(), TQueue::new());
    let mut choosy = Task::asleep(atomically_async(|tx| tx.wait_until(jobs.pop_wait(tx)? > 7)));
    let mut worker = Task::asleep(atomically_async(|tx| jobs.pop_wait(tx)));
    atomically(|tx| jobs.push(tx, 7));
    assert!(choosy.poll().is_pending() && worker.is_woken());
    assert_eq!(worker.poll(), Poll::Ready(7));
}

#[test]
fn so_does_one_that_takes_another_branch_or_one_of_several_values() {
    let (_turn, urgent, jobs) = (alone(), TQueue::new(), TQueue::new());
    let mut either = Task::asleep(atomically_async(|tx| {
        tx.or_else(|tx| urgent.pop_wait(tx), |tx| jobs.pop_wait(tx))
    }));
    let mut workers = [(); 3].map(|()| Task::asleep(atomically_async(|tx| jobs.pop_wait(tx))));
    atomically(|tx| urgent.push(tx, 0).and(jobs.extend(tx, 1..=3)));
    assert_eq!(either.poll(), Poll::Ready(0));
    for (worker, job) in workers.iter_mut().zip(1..) {
        assert!(worker.is_woken());
        assert_eq!(worker.poll(), Poll::Ready(job));
    }
}

#[test]
fn one_that_timed_out_is_passed_over() {
    let (_turn, jobs) = (alone(), TQueue::new());
    let brief = Options::new().timeout(Duration::from_millis(50));
    let mut first =
        Task { future: Box::pin(brief.run_async(|tx| jobs.pop_wait(tx))), wakes: Tally::default() };
    let mut outcome = first.poll();
    let mut worker = Task::asleep(atomically_async(|tx| jobs.pop_wait(tx)));
    while outcome.is_pending() {
        eventually(|| first.is_woken());
        outcome = first.poll();
    }
    atomically(|tx| jobs.push(tx, 7));
    assert_eq!((outcome, worker.is_woken()), (Poll::Ready(Err(GaveUp::Deadline)), true));
    assert_eq!(worker.poll(), Poll::Ready(7));
}

#[test]
fn a_task_that_was_woken_in_time_gets_its_attempt_however_late_it_is_polled() {
    let (_turn, jobs) = (alone(), TQueue::new());
    let deadline = Instant::now() + Duration::from_millis(500);
    let mut task =
        Task::asleep(Options::new().deadline(deadline).run_async(|tx| jobs.pop_wait(tx)));
    atomically(|tx| jobs.push(tx, 7));
    eventually(|| Instant::now() > deadline);
    assert_eq!(task.poll(), Poll::Ready(Ok(7)));
}

#[test]
fn a_task_that_is_held_back_or_waits_to_escalate_is_suspended() {
    let (_turn, value, escalated) = (alone(), TBox::new(0), Options::new().escalate_after(0));
    let ((holding, is_holding), (finish, finished)) =
        (std::sync::mpsc::channel(), std::sync::mpsc::channel::<()>());
    scope(|scope| {
        let value = &value;
        let holder = scope.spawn(move || {
            escalated.run(|tx| value.get(tx).map(|_| _ = (holding.send(()), finished.recv())))
        });
        is_holding.recv().unwrap();
        let mut held_back = Task::asleep(atomically_async(|tx| value.update(tx, |n| n + 1)));
        let mut queued = Task::asleep(escalated.run_async(|tx| value.update(tx, |n| n + 10)));
        drop(finish);
        assert_eq!(holder.join().unwrap(), Ok(()));
        assert!(held_back.is_woken() && queued.is_woken());
        assert_eq!((held_back.poll(), queued.poll()), (Poll::Ready(()), Poll::Ready(Ok(()))));
    });
    assert_eq!(value.load(), 11);
}

#[test]
fn sleep_until_is_a_timeout_branch_and_the_earliest_time_wakes() {
    let (_turn, jobs, start) = (alone(), TQueue::<&str>::new(), Instant::now());
    let (soon, never) = (start + Duration::from_millis(20), start + Duration::from_secs(3_600));
    fn wait<'tx>(
        tx: &Txn<'tx>,
        jobs: &'tx TQueue<&'static str>,
        times: [Instant; 2],
    ) -> TxResult<&'static str> {
        let time_out = |tx: &Txn<'tx>, which: usize| {
            tx.sleep_until(times[which]).map(|()| ["first", "second"][which])
        };
        tx.or_else(
            |tx| jobs.pop_wait(tx),
            |tx| tx.or_else(|tx| time_out(tx, 0), |tx| time_out(tx, 1)),
        )
    }
    let mut runs = 0;
    assert_eq!(atomically(|tx| (runs += 1, wait(tx, &jobs, [never, soon])).1), "second");
    assert!(runs <= 2 && Instant::now() >= soon);

    let soon = Instant::now() + Duration::from_millis(20);
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    assert_eq!(runtime.block_on(atomically_async(|tx| wait(tx, &jobs, [soon, never]))), "first");
    assert!(Instant::now() >= soon);

    let mut task = Task::asleep(atomically_async(|tx| wait(tx, &jobs, [never; 2])));
    atomically(|tx| jobs.push(tx, "job"));
    assert!(task.is_woken());
    assert_eq!(task.poll(), Poll::Ready("job"));
}

#[test]
fn the_next_in_line_is_woken_before_the_hooks_of_the_first() {
    let (queue, second_was_woken) = (TQueue::new(), Tally::default());
    let second_wakes = std::sync::OnceLock::<Tally>::new();
    let mut first = Task::asleep(atomically_async(|tx| {
        queue.pop_wait(tx)?;
        tx.on_commit(|| {
            (0..second_wakes.get().unwrap().get()).for_each(|_| _ = second_was_woken.bump())
        });
        Ok(())
    }));
    let second = Task::asleep(atomically_async(|tx| queue.pop_wait(tx)));
    second_wakes.get_or_init(|| second.wakes.clone());
    atomically(|tx| queue.extend(tx, [1, 2]));
    assert!(first.poll().is_ready());
    assert_eq!(second_was_woken.get(), 1);
}

#[test]
fn futures_that_nobody_polls_do_not_hold_up_the_line() {
    let queue = TQueue::new();
    let [_first, _second, mut third] =
        [(); 3].map(|()| Task::asleep(atomically_async(|tx| queue.pop_wait(tx))));
    atomically(|tx| queue.push(tx, 7));
    eventually(|| third.is_woken());
    assert_eq!(third.poll(), Poll::Ready(7));
}
