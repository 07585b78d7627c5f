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
mod notes;
mod report;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub(crate) use names::Subject;
pub use names::label;
pub(crate) use notes::{Ending, Notes};
pub use report::{Cause, Report};

use crate::clock;
use crate::sync::Padded;

/// Threads add to different shards, so that counting adds little contention of its own.
static SHARDS: [Padded<Mutex<Report>>; 16] = [const { Padded(Mutex::new(Report::EMPTY)) }; 16];

fn shard(number: usize) -> MutexGuard<'static, Report> {
    SHARDS[number % SHARDS.len()].lock().unwrap_or_else(PoisonError::into_inner)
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
