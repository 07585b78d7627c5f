//! Counts of commits and aborts, and the objects that conflicts are on.
//!
//! Gathering is off until [`enable`] is called, and then covers the whole process. While it is off
//! a transaction pays nothing for it but the test of a bit; while it is on, reads are much slower.
//!
//! ```
//! use sto_core::{Options, atomically, stats};
//!
//! let door = ["front", "back"];
//! stats::label(&door, "doors");
//! stats::enable();
//! let _ = Options::new().max_attempts(2).run(|tx| Err::<(), _>(tx.conflict(&door[1])));
//! atomically(|_| Ok(()));
//!
//! let report = stats::report();
//! assert_eq!((report.commits(), report.aborts()), (1, 2));
//! assert_eq!(report.conflicts(), [("doors".to_owned(), 2)]);
//! println!("{report}");
//! ```

mod names;
mod report;

// Not the checker's: the counts take no part in any protocol.
use parking_lot::{Mutex, MutexGuard};

pub(crate) use names::Subject;
pub use names::label;
pub use report::{Cause, Report};

use crate::sync::Padded;
use crate::version::clock;

/// Threads add to different shards, so that counting adds little contention of its own.
static SHARDS: [Padded<Mutex<Report>>; 16] = [const { Padded(Mutex::new(Report::EMPTY)) }; 16];

fn shard(number: usize) -> MutexGuard<'static, Report> {
    SHARDS[number % SHARDS.len()].lock()
}

/// Counts a write to memory that transactions on unrelated data write too, other than a clock write.
pub(crate) fn count_shared_write() {
    if !cfg!(loom) && clock::before_reading() & clock::RECORDING != 0 {
        shard(0).shared_writes += 1;
    }
}

/// How an attempt ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Committed,
    Failed,
    Panicked,
    Retried,
    Lost(Cause),
}

/// What one attempt adds to the counts.
pub(crate) struct Sample {
    pub(crate) ending: Ending,
    pub(crate) name: Option<&'static str>,
    pub(crate) culprit: Option<Subject>,
    pub(crate) escalated: bool,
    pub(crate) revalidations: u64,
    pub(crate) clock_writes: u64,
    pub(crate) reads: usize,
    pub(crate) items: usize,
}

pub(crate) fn record(thread: usize, sample: &Sample) {
    let is_lost = matches!(sample.ending, Ending::Lost(_));
    let culprit = sample.culprit.filter(|_| is_lost).map(Subject::name);
    let mut report = shard(thread);
    report.revalidations += sample.revalidations;
    report.clock_writes += sample.clock_writes;
    report.escalations += u64::from(sample.escalated);
    match sample.ending {
        Ending::Committed => report.add_commit(sample.reads, sample.items),
        Ending::Failed | Ending::Panicked => report.failures += 1,
        Ending::Retried => report.retries += 1,
        Ending::Lost(cause) => *report.aborts.entry(cause).or_default() += 1,
    }
    if let Some(culprit) = culprit {
        *report.conflicts.entry(culprit).or_default() += 1;
    }
    if let Some(name) = sample.name {
        let (commits, aborts) = report.named.entry(name).or_default();
        *commits += u64::from(sample.ending == Ending::Committed);
        *aborts += u64::from(is_lost);
    }
}

/// Starts counting the attempts that begin from now on.
pub fn enable() {
    clock::set_flag(clock::RECORDING, true);
}

/// Stops counting, and keeps the counts.
pub fn disable() {
    clock::set_flag(clock::RECORDING, false);
}

/// Sets the counts to zero, and keeps the labels.
pub fn reset() {
    (0..SHARDS.len()).for_each(|number| *shard(number) = Report::EMPTY);
}

/// The counts so far.
pub fn report() -> Report {
    let mut total = Report::EMPTY;
    (0..SHARDS.len()).for_each(|number| total.absorb(&shard(number)));
    total
}
