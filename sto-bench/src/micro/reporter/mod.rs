//! `reporter`: writers beside one more thread, which sums the whole map again and again.

mod books;

use std::sync::mpsc::{self, TryRecvError};
use std::time::{Duration, Instant};
use std::{panic, thread};

use serde_json::json;

use self::books::{Books, CopyOnWrite, Locked, Transactional};
use super::MAX_SIZE;
use super::driver::Aligned;
use super::ledger::Ledger;
use crate::harness::{Context, Engine, Error, Length, Record, Result, Timing, ensure, limits};

pub(super) const ENGINES: &[Engine] = &[Engine::Sto, Engine::Rwlock, Engine::Concread];

#[derive(Debug, clap::Args)]
pub struct Reporter {
    /// Keys, loaded in random order
    #[arg(long, default_value_t = 1_000_000, value_parser = limits::within(1..=MAX_SIZE))]
    size: usize,
    #[command(flatten)]
    length: Length,
}

/// What the writers did in one phase.
struct Writes {
    timing: Timing,
    changes: Ledger,
    /// The longest time from one commit of a writer to its next.
    longest_stall: Duration,
}

impl Writes {
    fn rate(&self) -> f64 {
        self.timing.commits as f64 / self.timing.seconds.max(1e-9)
    }
}

/// What the reporter did.
#[derive(Default)]
struct Scans {
    /// The scans that ended while the writers ran.
    finished: u64,
    /// All the scans, with the one that outlasted the writers.
    started: u64,
    attempts: u64,
    most_attempts: u64,
    /// The scans that saw a state that never existed.
    wrong: u64,
}

/// What one scan saw.
#[derive(Default)]
struct Totals {
    keys: usize,
    sum: i64,
}

impl Totals {
    #[inline]
    fn with(self, value: i64) -> Self {
        Self { keys: self.keys + 1, sum: self.sum + value }
    }
}

impl Reporter {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let engine = context.require(ENGINES)?;
        let mut keys = Vec::from_iter(0..self.size as u64);
        context.rng().shuffle(&mut keys);
        match engine {
            Engine::Sto => self.measure(context, Transactional::load(&keys)),
            Engine::Rwlock => self.measure(context, Locked::load(&keys)),
            _ => self.measure(context, CopyOnWrite::load(&keys)),
        }
    }

    fn measure(&self, context: &Context, books: impl Books) -> Result<Record> {
        let books = &Aligned(books).0;
        let alone = self.write(context, books, || ())?;
        context.forget_observations();
        let (beside, scans) = self.write_beside_scans(context, books)?;

        let rounded = |value: f64| (1e4 * value).round() / 1e4;
        let milliseconds = |stall: Duration| rounded(1e3 * stall.as_secs_f64());
        let results = json!({
            "writer_rate": beside.rate().round(),
            "writer_rate_alone": alone.rate().round(),
            "writer_share": rounded(beside.rate() / alone.rate()),
            "longest_stall_ms": milliseconds(beside.longest_stall),
            "longest_stall_alone_ms": milliseconds(alone.longest_stall),
            "scans": scans.finished,
            "scan_rate": rounded(scans.finished as f64 / beside.timing.seconds.max(1e-9)),
            "mean_scan_attempts": rounded(scans.attempts as f64 / scans.started.max(1) as f64),
            "most_scan_attempts": scans.most_attempts,
        });
        let record = context.record("reporter", beside.timing).parameter("size", self.size);

        let (mut changes, mut contents) = (alone.changes, Ledger::default());
        changes += beside.changes;
        for key in 0..self.size as u64 {
            let balance = books.balance(key);
            contents += Ledger::entry(key, balance.unwrap_or(0));
            contents.expect(balance.is_some());
        }
        let verdict = ensure(scans.wrong == 0, || {
            format!("{} scans missed a key, or saw half of a transfer", scans.wrong)
        });
        Ok(record.result("reporter", results).checked(verdict.and(changes.audit(contents))))
    }

    /// Runs the writers, each of which calls `begin` first.
    fn write(
        &self,
        context: &Context,
        books: &impl Books,
        begin: impl Fn() + Sync,
    ) -> Result<Writes> {
        let (timing, outputs) = context.run_for(self.length, |worker| {
            begin();
            let (mut rng, mut changes) = (worker.rng(), Ledger::default());
            let (mut last, mut longest_stall) = (Instant::now(), Duration::ZERO);
            worker.repeat(|| {
                let (from, to) = (rng.below(self.size as u64), rng.below(self.size as u64));
                books.transfer(worker, from, to);
                changes += Ledger::transfer(from, to);
                let now = Instant::now();
                (last, longest_stall) = (now, longest_stall.max(now - last));
            });
            (changes, longest_stall)
        })?;
        let mut all = Writes { timing, changes: Ledger::default(), longest_stall: Duration::ZERO };
        for (changes, stall) in outputs {
            all.changes += changes;
            all.longest_stall = all.longest_stall.max(stall);
        }
        Ok(all)
    }

    fn write_beside_scans(&self, context: &Context, books: &impl Books) -> Result<(Writes, Scans)> {
        thread::scope(|scope| {
            // A message starts the scans. They end when the channel closes, as it also does in a panic.
            let (writing, signal) = mpsc::channel();
            let reporter = thread::Builder::new().spawn_scoped(scope, move || {
                let (mut scans, mut writers_run) = (Scans::default(), signal.recv().is_ok());
                while writers_run {
                    let (Totals { keys, sum }, attempts) = books.scan();
                    signal.try_iter().for_each(drop);
                    writers_run = signal.try_recv() != Err(TryRecvError::Disconnected);
                    scans.finished += u64::from(writers_run);
                    scans.started += 1;
                    scans.attempts += attempts;
                    scans.most_attempts = scans.most_attempts.max(attempts);
                    scans.wrong += u64::from((keys, sum) != (self.size, 0));
                }
                scans
            });
            let reporter = reporter.map_err(|cause| {
                Error::new(format!("cannot start the reporter's thread: {cause}"))
            })?;
            let writes = self.write(context, books, move || _ = writing.send(()))?;
            Ok((writes, reporter.join().unwrap_or_else(|payload| panic::resume_unwind(payload))))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::harness::Worker;

    /// Sound books, except that every scan is off by `error` and says that it took seven attempts.
    struct Misread {
        books: Locked,
        error: i64,
    }

    impl Books for Misread {
        fn transfer(&self, worker: &Worker, from: u64, to: u64) {
            self.books.transfer(worker, from, to);
        }

        fn scan(&self) -> (Totals, u64) {
            let (totals, _) = self.books.scan();
            (Totals { sum: totals.sum + self.error, ..totals }, 7)
        }

        fn balance(&self, key: u64) -> Option<i64> {
            self.books.balance(key)
        }
    }

    #[test]
    fn a_torn_scan_fails_the_run_and_attempts_are_reported() {
        let run = |error| {
            let length = Length { seconds: 1.0, transactions: Some(10) };
            let books = Misread { books: Locked::load(&[1, 0, 2]), error };
            Reporter { size: 3, length }.measure(&Context::new(Engine::Rwlock, 2), books).unwrap()
        };
        let sound = run(0);
        assert_eq!((sound.verified, sound.commits), (true, 10));
        assert_eq!(sound.fields["reporter"]["most_scan_attempts"], 7);
        assert_eq!(sound.fields["reporter"]["mean_scan_attempts"], 7.0);
        assert!(run(1).fault.unwrap().contains("half of a transfer"));
    }
}
