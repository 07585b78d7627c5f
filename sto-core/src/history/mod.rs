//! Old values, kept for the snapshots that need them.
//!
//! A snapshot reads the state as of its *moment*. While any is open, each commit takes unique stamps
//! from the [clock], and offers the values that it replaces to [`records`]. A snapshot takes the live
//! value if the version's stamp is not unique or is within its moment, and otherwise looks up a record.

mod lane;
mod old;
mod records;

pub(crate) use records::{find, for_each, keep};

use crate::reclaim::{Guard, Hold};
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::SeqCst;
use crate::sync::{Mutex, Padded, global, seq_cst_order};
use crate::version::{LOW, UNIQUE, UNORDERED, clock};

struct Open {
    moment: u64,
    /// Whether its closure is still running. After that it only keeps what it has read alive.
    reading: bool,
}

/// Copies of what commits and sweeps ask of the list. SeqCst throughout: a snapshot stores these before
/// it moves the clock, and a commit loads them after it has moved the clock.
struct Ends {
    /// The newest moment, zero if there is none, and the greatest word while a snapshot is opening.
    newest: AtomicU64,
    /// No snapshot that is still reading has an earlier moment than this.
    oldest_reading: AtomicU64,
}

global! {
    /// Oldest first. The clock's flag changes under this lock.
    static OPEN: Mutex<Vec<Open>> = Mutex::new(Vec::new());
}
global! {
    static ENDS: Padded<Ends> =
        Padded(Ends { newest: AtomicU64::new(0), oldest_reading: AtomicU64::new(u64::MAX) });
}

fn publish(open: &[Open]) {
    let reading = open.iter().find(|snapshot| snapshot.reading);
    ENDS.oldest_reading.store(reading.map_or(u64::MAX, |snapshot| snapshot.moment), SeqCst);
    ENDS.newest.store(open.last().map_or(0, |snapshot| snapshot.moment), SeqCst);
    seq_cst_order();
}

/// Whether the state at `stamp` was already there at `moment`, whose snapshot is open.
#[inline]
pub(crate) fn is_visible(stamp: u64, moment: u64) -> bool {
    stamp <= moment || stamp & (UNIQUE | UNORDERED) == 0
}

/// Whether a snapshot that is still reading began before the change that made `stamp`.
#[inline]
pub(crate) fn is_after_a_reader(stamp: u64) -> bool {
    stamp & (UNIQUE | UNORDERED) == UNIQUE && {
        seq_cst_order();
        ENDS.oldest_reading.load(SeqCst) < stamp
    }
}

/// Whether an open snapshot has a moment from the stamp `from` up to the stamp `until`.
fn is_needed(from: u64, until: u64) -> bool {
    let newest = ENDS.newest.load(SeqCst);
    if newest < until {
        return newest >= from.max(1);
    }
    OPEN.lock().iter().any(|snapshot| (from..until).contains(&snapshot.moment))
}

/// An open snapshot. It must be [closed](Self::close).
pub(crate) struct Snapshot {
    moment: u64,
    hold: Hold,
}

impl Snapshot {
    /// Opens one whose moment is after every commit that has returned.
    pub(crate) fn open(guard: &Guard) -> Self {
        crate::stats::count_shared_write();
        let hold = Hold::new(guard);
        let mut open = OPEN.lock();
        ENDS.newest.store(u64::MAX, SeqCst);
        if !open.iter().any(|snapshot| snapshot.reading) {
            ENDS.oldest_reading.store(clock::before_reading() | LOW, SeqCst);
        }
        let moment = clock::open_snapshot();
        open.push(Open { moment, reading: true });
        publish(&open);
        Self { moment, hold }
    }

    pub(crate) fn moment(&self) -> u64 {
        self.moment
    }

    /// Declares that it will look nothing more up.
    pub(crate) fn stop_reading(&self) {
        let mut open = OPEN.lock();
        open.iter_mut().filter(|it| it.moment == self.moment).for_each(|it| it.reading = false);
        publish(&open);
    }

    /// Retires the old values that only this snapshot needed.
    pub(crate) fn close(self, guard: &Guard) {
        crate::stats::count_shared_write();
        let mut open = OPEN.lock();
        open.retain(|snapshot| snapshot.moment != self.moment);
        publish(&open);
        if open.is_empty() {
            clock::set_flag(clock::SNAPSHOTS, false);
        }
        let others = Vec::from_iter(open.iter().map(|snapshot| snapshot.moment));
        let now = clock::before_reading() | LOW;
        drop((open, self.hold));
        records::prune(self.moment, &others, now, guard);
    }
}
