//! Transactions whose `retry` suspends a task.

use std::future::poll_fn;
use std::task::Poll;

use crate::run::{Progress, Stop, infallible, unlimited};
use crate::timer::Alarm;
use crate::wait::Sleeper;
use crate::{Attempt, GaveUp, Options, TxError, TxResult};

/// Like [`atomically`](crate::atomically), but [`retry`](crate::Txn::retry) suspends the task.
///
/// The closure is synchronous, and an attempt never spans an `await`. So the future works on any
/// executor, is `Send` if the closure is, and has written nothing if it is dropped unfinished.
/// Conflicts are still waited out on the polling thread.
///
/// ```
/// use std::pin::pin;
/// use std::task::{Context, Poll, Waker};
///
/// let future = pin!(sto_core::atomically_async(|_tx| Ok(42)));
/// assert_eq!(future.poll(&mut Context::from_waker(Waker::noop())), Poll::Ready(42));
/// ```
pub fn atomically_async<'env, R>(
    f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> TxResult<R>,
) -> impl Future<Output = R> {
    run(Options::DEFAULT, infallible(f), |outcome| {
        let Ok(value) = unlimited(outcome);
        value
    })
}

/// Like [`try_atomically`](crate::try_atomically), as [`atomically_async`] does it.
///
/// ```
/// async fn refuse() -> Result<(), &'static str> {
///     sto_core::try_atomically_async(|_tx| sto_core::fail("closed")).await
/// }
/// ```
pub fn try_atomically_async<'env, R, E>(
    f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, TxError<E>>,
) -> impl Future<Output = Result<R, E>> {
    run(Options::DEFAULT, f, unlimited)
}

pub(crate) fn run<'env, R, E, T>(
    options: Options,
    mut f: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, TxError<E>>,
    convert: fn(Result<Result<R, E>, GaveUp>) -> T,
) -> impl Future<Output = T> {
    let mut progress = Some(Progress::new(&options));
    let mut asleep: Option<(Sleeper, Option<Alarm>)> = None;
    poll_fn(move |task| {
        // It is put back only to wait, since a panic may come from a hook, after the commit.
        let mut going = progress.take().expect("a finished transaction was polled again");
        let outcome = 'outcome: {
            if let Some((sleeper, alarm)) = &asleep {
                if sleeper.poll(task.waker()).is_pending() {
                    progress = Some(going);
                    return Poll::Pending;
                } else if alarm.as_ref().is_some_and(Alarm::is_due) {
                    break 'outcome Err(GaveUp::Deadline);
                }
            }
            asleep = None;
            let mut left = None;
            match going.advance(&options, Some(&mut left), &mut f) {
                Ok(outcome) => Ok(outcome),
                Err(Stop::GaveUp(reason)) => Err(reason),
                Err(Stop::Suspended) => {
                    let sleeper = left.expect("a suspended transaction leaves its sleeper");
                    // Going back to the executor keeps a busy object from starving other tasks.
                    if sleeper.poll(task.waker()).is_ready() {
                        task.waker().wake_by_ref();
                    }
                    let alarm = going.deadline.map(|at| Alarm::set(at, sleeper.signal()));
                    (progress, asleep) = (Some(going), Some((sleeper, alarm)));
                    return Poll::Pending;
                }
            }
        };
        asleep = None;
        Poll::Ready(convert(outcome))
    })
}
