//! The checks, and how long each runs.

use std::any::type_name;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use super::erased::{Make, make};
use super::fragile::{Fuse, Ledger};
use super::plan::{Plan, Setting};
use super::search::{explain, reject};
use super::{Rng, Subject, blocking, hostile, sequential, snapshots, waking};

/// The transactions in one history, over all its threads.
const TRANSACTIONS: usize = 96;
/// The most threads of one history that do operations outside transactions.
const OUTSIDERS: usize = 4;

/// Runs the whole [`Battery`] on `S`, with the default settings. The [module](super) has an example.
///
/// # Panics
/// If a check fails.
#[track_caller]
pub fn check<S: Subject>() {
    Battery::new().run::<S>();
}

/// The kit's checks, with their settings.
///
/// Each check runs a fixed number of seeded cases, each on a new object. A failure panics with the
/// case's seed and the part of the history that shows the fault. Every check also fails if a
/// [`Fragile`](super::Fragile) is leaked, dropped twice or used after its drop.
///
/// ```
/// use std::time::Duration;
/// use sto_types::testkit::{Battery, Subject};
///
/// fn overnight<S: Subject>() {
///     Battery::new().threads(8).duration(Duration::from_secs(8 * 3600)).histories::<S>();
/// }
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use = "a battery does nothing until it is run"]
pub struct Battery {
    seed: u64,
    threads: usize,
    duration: Duration,
}

fn setting(name: &str) -> Option<u64> {
    let text = std::env::var_os(name)?;
    let number = text.to_str().and_then(|text| text.parse().ok());
    Some(number.unwrap_or_else(|| panic!("{name} must be a whole number, and is {text:?}")))
}

impl Battery {
    /// Three threads, with the seed in the environment variable `STO_SEED` or else 0, and the
    /// duration in `STO_MILLIS` or else none.
    ///
    /// # Panics
    /// If either variable is set to anything but a whole number.
    pub fn new() -> Self {
        let duration = Duration::from_millis(setting("STO_MILLIS").unwrap_or(0));
        Self { seed: setting("STO_SEED").unwrap_or(0), threads: 3, duration }
    }

    /// Sets the first case's seed. A seed fixes the operations, though not the threads' schedule.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets the number of threads in a history.
    ///
    /// # Panics
    /// If it is zero.
    #[track_caller]
    pub fn threads(self, threads: usize) -> Self {
        assert!(threads > 0, "a history needs at least one thread");
        Self { threads, ..self }
    }

    /// Has each check go on with further cases until it has run for this long.
    pub fn duration(self, duration: Duration) -> Self {
        Self { duration, ..self }
    }

    /// Runs each of the checks below.
    ///
    /// # Panics
    /// If a check fails, as each of them does.
    #[track_caller]
    pub fn run<S: Subject>(&self) {
        self.compare::<S>();
        self.panics::<S>();
        self.caught_panics::<S>();
        self.blocking::<S>();
        self.wake_ups::<S>();
        self.snapshots::<S>();
        self.histories::<S>();
    }

    /// Compares the object with the model on one thread, and returns the number of cases.
    ///
    /// Transactions commit, restart, fail and panic, and roll back `or_else` and `nested` scopes.
    #[track_caller]
    pub fn compare<S: Subject>(&self) -> u64 {
        self.cases(("model comparison", type_name::<S>()), 12, make::<S>, &sequential::compare)
    }

    /// Makes each call on a [`Fragile`](super::Fragile) panic in turn, and returns the number of cases.
    ///
    /// The transaction must happen in full or not at all, and the object must still work.
    #[track_caller]
    pub fn panics<S: Subject>(&self) -> u64 {
        self.cases(("panic injection", type_name::<S>()), 16, make::<S>, &sequential::inject_panics)
    }

    /// Has closures catch the panics of their operations and go on, and returns the number of cases.
    ///
    /// An [indivisible](Subject::is_indivisible) operation that panics must leave no trace, and nor
    /// must a scope around any other.
    #[track_caller]
    pub fn caught_panics<S: Subject>(&self) -> u64 {
        self.cases(("panic recovery", type_name::<S>()), 4, make::<S>, &sequential::catch_panics)
    }

    /// Has calls on a [`Fragile`](super::Fragile) wait for a commit, and returns the number of cases.
    ///
    /// A `Clone` that loads a box waits in this way. The commit must not be waiting for it in turn.
    #[track_caller]
    pub fn blocking<S: Subject>(&self) -> u64 {
        self.cases(("deadlock check", type_name::<S>()), 6, make::<S>, &blocking::stall_calls)
    }

    /// Puts random scripts to sleep with `retry`, and returns the number of cases.
    ///
    /// Any commit that would change the results of a script must wake it.
    #[track_caller]
    pub fn wake_ups<S: Subject>(&self) -> u64 {
        self.cases(("wake-up check", type_name::<S>()), 24, make::<S>, &waking::wake_sleepers)
    }

    /// Keeps several snapshots open while transactions commit, and returns the number of cases.
    ///
    /// Each must see its own moment, and run once. They do the operations that
    /// [only read](Subject::only_reads), so the check shows nothing for a type that names none.
    #[track_caller]
    pub fn snapshots<S: Subject>(&self) -> u64 {
        self.cases(("snapshot check", type_name::<S>()), 8, make::<S>, &snapshots::look_back)
    }

    /// Checks that concurrent histories are opaque and strictly serializable, and returns their number.
    ///
    /// They mix all that [`compare`](Self::compare) does with operations outside transactions, and
    /// with transactions that are escalated, are snapshots, are not opaque or ignore an `Abort`.
    #[track_caller]
    pub fn histories<S: Subject>(&self) -> u64 {
        let cases = 72_u64.div_ceil(self.threads as u64);
        let case = |make, seed| history(make, seed, self.threads);
        self.cases(("history check", type_name::<S>()), cases, make::<S>, &case)
    }

    #[track_caller]
    fn cases(
        &self,
        (check, subject): (&str, &str),
        least: u64,
        make: Make,
        case: &dyn Fn(Make, u64),
    ) -> u64 {
        let (start, ledger, mut done) = (Instant::now(), Ledger::new(), 0);
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            while done < least || start.elapsed() < self.duration {
                ledger.record(|| case(make, self.seed.wrapping_add(done)));
                done += 1;
            }
            // Waiting for late drops is slow, so it is done once, and blames all the cases.
            let cases = std::mem::take(&mut done);
            ledger.close();
            cases
        }));
        let panic = match outcome {
            Ok(cases) => return cases,
            Err(panic) => panic,
        };
        Fuse::put_out();
        let cause = panic.downcast_ref::<String>().map(String::as_str);
        let cause = cause.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
        let seed = self.seed.wrapping_add(done);
        panic!("{check} of {subject} failed with STO_SEED={seed}: {cause}");
    }
}

impl Default for Battery {
    fn default() -> Self {
        Self::new()
    }
}

/// Records one concurrent history, and checks it.
fn history(make: Make, seed: u64, threads: usize) {
    let mut rng = Rng::new(seed);
    let (subject, initial) = make(&mut rng);
    let subject = &*subject;
    let (ledger, barrier) = (Ledger::current(), Barrier::new(threads));
    let work = |plans: Vec<Plan>, seed| {
        let mut events = Vec::new();
        barrier.wait();
        let run = |plan: &Plan| _ = plan.run(subject, &mut events);
        ledger.record(|| hostile(seed, || plans.iter().for_each(run)));
        events
    };
    let draw = |thread| {
        let setting = if thread < OUTSIDERS { Setting::Concurrent } else { Setting::Crowded };
        let plans = (0..TRANSACTIONS.div_ceil(threads)).map(|_| match rng.one_in(8) {
            true => Plan::reader(subject, &mut rng),
            false => Plan::draw(subject, &mut rng, setting),
        });
        (plans.collect(), rng.next_u64())
    };
    let shares: Vec<_> = (0..threads).map(draw).collect();
    let mut events: Vec<_> = thread::scope(|scope| {
        let spawn = |(plans, seed)| scope.spawn(move || work(plans, seed));
        let workers: Vec<_> = shares.into_iter().map(spawn).collect();
        let join = |worker: thread::ScopedJoinHandle<'_, _>| worker.join();
        workers.into_iter().map(join).map(|end| end.unwrap_or_else(|p| resume_unwind(p))).collect()
    });
    let mut afterwards = Vec::new();
    Plan::probe(subject, &mut rng).run(subject, &mut afterwards);
    events.push(afterwards);
    explain(&initial, &events, &|model| subject.matches(model))
        .unwrap_or_else(|verdict| reject(verdict));
}
