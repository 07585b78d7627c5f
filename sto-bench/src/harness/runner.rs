//! Runs workers on threads and times them, leaving out the starting and joining of the threads.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::ops::{AddAssign, Range};
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sto_types::{Attempt, Options, TxError, TxResult, stats, try_atomically};

use super::barrier::{Barrier, Broken};
use super::latency::Stopwatch;
use super::{Context, Error, Result, Rng, limits};

/// How long the timed part took and what it did. Phases add up with `+=`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Timing {
    /// From the first worker's start to the last worker's end.
    pub seconds: f64,
    /// Transactions that finished.
    pub commits: u64,
    /// Attempts that were thrown away and run again.
    pub aborts: u64,
}

impl AddAssign for Timing {
    fn add_assign(&mut self, other: Self) {
        self.seconds += other.seconds;
        self.commits += other.commits;
        self.aborts += other.aborts;
    }
}

/// The flags that end a workload which could go on for ever.
#[derive(Clone, Copy, Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub struct Length {
    /// How long to run
    #[arg(long, default_value_t = 2.0, value_parser = limits::seconds)]
    pub seconds: f64,
    /// Run this many transactions in all, however long they take
    #[arg(long, value_name = "N", conflicts_with = "seconds",
          value_parser = limits::within(1_u64..=1_000_000_000_000))]
    pub transactions: Option<u64>,
}

/// Every worker reads this for each transaction, so nothing that is written shares its lines.
#[repr(align(128))]
struct Stop(AtomicBool);

/// One thread of a run.
pub struct Worker<'run> {
    index: usize,
    threads: usize,
    seed: u64,
    options: Options,
    quota: u64,
    stop: &'run Stop,
    barrier: &'run Barrier,
    attempts: Cell<u64>,
    commits: Cell<u64>,
    stopwatch: Option<RefCell<Stopwatch>>,
}

impl Worker<'_> {
    /// This worker's number, from 0.
    pub fn index(&self) -> usize {
        self.index
    }

    /// The number of workers.
    pub fn threads(&self) -> usize {
        self.threads
    }

    /// This worker's generator, at its start.
    pub fn rng(&self) -> Rng {
        Rng::stream(self.seed, self.index as u64 + 1)
    }

    /// This worker's part of `0..total`, when all take nearly equal parts.
    pub fn share(&self, total: usize) -> Range<usize> {
        total * self.index / self.threads..total * (self.index + 1) / self.threads
    }

    /// Waits for all the workers, and returns true on one of them.
    pub fn barrier(&self) -> bool {
        self.barrier.wait()
    }

    /// Calls `step` until the [`Length`] given to [`Context::run_for`] is reached.
    #[inline]
    pub fn repeat(&self, mut step: impl FnMut()) {
        let stop = &self.stop.0;
        for _ in 0..self.quota {
            step();
            // Relaxed: the flag publishes no data.
            if stop.load(Relaxed) {
                break;
            }
        }
    }

    /// Runs `body` as one of sto's transactions, with the run's opacity, and counts its attempts.
    #[inline]
    pub fn atomically<'env, R>(
        &self,
        mut body: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> TxResult<R>,
    ) -> R {
        let Ok(value) = self.try_atomically::<R, Infallible>(
            #[inline(always)]
            |tx| Ok(body(tx)?),
        );
        value
    }

    /// Like [`atomically`](Self::atomically), for a `body` that may fail. A failure counts as a
    /// finished transaction.
    #[inline]
    pub fn try_atomically<'env, R, E>(
        &self,
        mut body: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, TxError<E>>,
    ) -> Result<R, E> {
        self.clock(Stopwatch::start);
        let outcome = self.options.try_run(
            #[inline(always)]
            |tx| {
                self.attempts.set(self.attempts.get() + 1);
                body(tx)
            },
        );
        self.clock(Stopwatch::stop);
        self.count(0);
        outcome.expect("the options set no limit")
    }

    /// Runs `transaction`, which has no attempts to count, and counts it. Unlike
    /// [`count_commit`](Self::count_commit), this also times it for `--latency`.
    #[inline]
    pub(crate) fn call<R>(&self, transaction: impl FnOnce() -> R) -> R {
        self.clock(Stopwatch::start);
        let output = transaction();
        self.clock(Stopwatch::stop);
        self.count_commit();
        output
    }

    /// Counts attempts that were thrown away inside [`call`](Self::call).
    #[inline]
    pub(crate) fn count_aborts(&self, aborts: u64) {
        self.attempts.set(self.attempts.get() + aborts);
    }

    /// Starts or stops the stopwatch. A run without `--latency` pays only for the test.
    #[inline]
    fn clock(&self, press: fn(&mut Stopwatch)) {
        #[cold]
        #[inline(never)]
        fn reach(stopwatch: &RefCell<Stopwatch>, press: fn(&mut Stopwatch)) {
            press(&mut stopwatch.borrow_mut());
        }
        if let Some(stopwatch) = &self.stopwatch {
            reach(stopwatch, press);
        }
    }

    /// Counts a transaction that cannot abort: one on plain data or under a lock.
    #[inline]
    pub fn count_commit(&self) {
        self.count(1);
    }

    /// Counts a transaction that finished after its closure ran `attempts` times.
    #[inline]
    pub fn count(&self, attempts: u64) {
        self.attempts.set(self.attempts.get() + attempts);
        self.commits.set(self.commits.get() + 1);
    }
}

/// Runs a transaction of set-up or checking. One copy of the runtime's loop serves them all, which
/// keeps the build short.
pub fn untimed<'env, R>(mut body: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> TxResult<R>) -> R {
    let Ok(output) = try_untimed::<R, Infallible>(|tx| Ok(body(tx)?));
    output
}

/// Like [`untimed`], for a `body` that may fail.
pub fn try_untimed<'env, R, E>(
    mut body: impl for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<R, TxError<E>>,
) -> Result<R, E> {
    #[inline(never)]
    fn run<'env, E>(
        body: &mut dyn for<'tx> FnMut(&Attempt<'tx, 'env>) -> Result<(), TxError<E>>,
    ) -> Result<(), E> {
        try_atomically(body)
    }
    let mut output = None;
    run(&mut |tx| body(tx).map(|value| output = Some(value)))?;
    Ok(output.expect("the attempt that committed left its output"))
}

/// Keeps sto's statistics on while it lives, so that they cover the timed parts alone.
struct Recording;

impl Recording {
    fn start() -> Self {
        stats::enable();
        Self
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        stats::disable();
    }
}

/// What one worker hands back.
struct Finished {
    span: Range<Instant>,
    attempts: u64,
    commits: u64,
}

impl Context {
    /// Times `work` on every thread, and returns the outputs in the workers' order.
    pub fn run<T: Send>(&self, work: impl Fn(&Worker) -> T + Sync) -> Result<(Timing, Vec<T>)> {
        self.collect(None, u64::MAX, work)
    }

    /// Like [`run`](Self::run), for work that loops with [`Worker::repeat`].
    pub fn run_for<T: Send>(
        &self,
        length: Length,
        work: impl Fn(&Worker) -> T + Sync,
    ) -> Result<(Timing, Vec<T>)> {
        match length.transactions {
            Some(total) => self.collect(None, total, work),
            None => self.collect(Some(Duration::from_secs_f64(length.seconds)), u64::MAX, work),
        }
    }

    fn collect<T: Send>(
        &self,
        limit: Option<Duration>,
        transactions: u64,
        work: impl Fn(&Worker) -> T + Sync,
    ) -> Result<(Timing, Vec<T>)> {
        let outputs = Vec::from_iter((0..self.threads()).map(|_| Mutex::new(None)));
        let timing = self.launch(limit, transactions, &|worker| {
            let output = work(worker);
            *outputs[worker.index].lock() = Some(output);
        })?;
        Ok((timing, outputs.into_iter().filter_map(Mutex::into_inner).collect()))
    }

    /// Not generic, so that the threads' machinery is compiled once and not for each workload.
    fn launch(
        &self,
        limit: Option<Duration>,
        transactions: u64,
        work: &(dyn Fn(&Worker) + Sync),
    ) -> Result<Timing> {
        let threads = self.threads();
        let stop = Stop(AtomicBool::new(false));
        let (start, barrier) = (Barrier::new(threads + 1), Barrier::new(threads));
        let body = |index: usize| {
            let extra = (index as u64) < transactions % threads as u64;
            let worker = Worker {
                index,
                threads,
                seed: self.seed(),
                options: Options::new().opaque(self.opaque()),
                quota: transactions / threads as u64 + u64::from(extra),
                stop: &stop,
                barrier: &barrier,
                attempts: Cell::new(0),
                commits: Cell::new(0),
                stopwatch: self.latencies().map(|_| RefCell::new(Stopwatch::new())),
            };
            start.wait();
            let began = Instant::now();
            panic::catch_unwind(AssertUnwindSafe(|| work(&worker))).unwrap_or_else(|payload| {
                stop.0.store(true, Relaxed);
                barrier.abandon();
                panic::resume_unwind(payload)
            });
            let span = began..Instant::now();
            if let Some((mut all, own)) = self.latencies().zip(worker.stopwatch) {
                all.merge(&own.into_inner().latencies);
            }
            Finished { span, attempts: worker.attempts.get(), commits: worker.commits.get() }
        };

        let _recording = self.stats().then(Recording::start);
        thread::scope(|scope| {
            // The channel closes when the last worker ends, which cuts the wait below short.
            let (running, ended) = mpsc::channel::<()>();
            let mut handles = Vec::with_capacity(threads);
            for index in 0..threads {
                let (body, running) = (&body, running.clone());
                let spawned = thread::Builder::new().spawn_scoped(scope, move || {
                    let _running = running;
                    body(index)
                });
                match spawned {
                    Ok(handle) => handles.push(handle),
                    Err(cause) => {
                        start.abandon();
                        handles.into_iter().for_each(|handle| drop(handle.join()));
                        return Err(Error::new(format!("cannot start thread {index}: {cause}")));
                    }
                }
            }
            drop(running);
            start.wait();
            if limit
                .is_some_and(|limit| ended.recv_timeout(limit) == Err(RecvTimeoutError::Timeout))
            {
                stop.0.store(true, Relaxed);
            }
            Ok(gather(handles.into_iter().map(|handle| handle.join())))
        })
    }
}

/// Sums the workers' counts, or carries on the panic that ended the run.
fn gather(workers: impl Iterator<Item = thread::Result<Finished>>) -> Timing {
    let mut finished = Vec::new();
    for worker in workers {
        match worker {
            Ok(worker) => finished.push(worker),
            Err(payload) if payload.is::<Broken>() => {}
            Err(payload) => panic::resume_unwind(payload),
        }
    }
    let began = finished.iter().map(|worker| worker.span.start).min();
    let ended = finished.iter().map(|worker| worker.span.end).max();
    let commits = finished.iter().map(|worker| worker.commits).sum();
    Timing {
        seconds: began.zip(ended).map_or(0.0, |(b, e)| (e - b).as_secs_f64()),
        commits,
        aborts: finished.iter().map(|worker| worker.attempts).sum::<u64>() - commits,
    }
}
