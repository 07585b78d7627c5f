//! Deadlines for suspended tasks, which must not depend on any one executor's timers.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
// Not the checker's primitives: it has no notion of time.
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::context::discard;
use crate::wait::Signal;

/// How long the thread stays when it has nothing to do.
const LINGER: Duration = Duration::from_secs(1);

struct Schedule {
    alarms: BTreeMap<(Instant, u64), Arc<Signal>>,
    issued: u64,
    running: bool,
}

static SCHEDULE: Mutex<Schedule> =
    Mutex::new(Schedule { alarms: BTreeMap::new(), issued: 0, running: false });
static CHANGED: Condvar = Condvar::new();

fn schedule() -> MutexGuard<'static, Schedule> {
    SCHEDULE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Raises a signal at a given time, unless it is dropped first.
pub(crate) struct Alarm((Instant, u64));

impl Alarm {
    pub(crate) fn set(at: Instant, signal: Arc<Signal>) -> Self {
        let mut schedule = schedule();
        if !schedule.running {
            let thread = std::thread::Builder::new().name("sto-timer".to_owned());
            thread.spawn(ring_alarms).expect("could not start the thread that keeps deadlines");
            schedule.running = true;
        }
        schedule.issued += 1;
        let key = (at, schedule.issued);
        schedule.alarms.insert(key, signal);
        if schedule.alarms.keys().next() == Some(&key) {
            CHANGED.notify_one();
        }
        Self(key)
    }

    pub(crate) fn is_due(&self) -> bool {
        Instant::now() >= self.0.0
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        // Bound, so that the signal and its waker are dropped after the lock.
        let _signal = schedule().alarms.remove(&self.0);
    }
}

fn ring_alarms() {
    let mut pending = schedule();
    loop {
        let next = pending.alarms.keys().next();
        let wait = next.map_or(LINGER, |(at, _)| at.saturating_duration_since(Instant::now()));
        if wait.is_zero() {
            let due = pending.alarms.pop_first();
            drop(pending);
            // One executor's faulty waker must not stop the others' deadlines.
            catch_unwind(AssertUnwindSafe(|| {
                due.into_iter().for_each(|(_, signal)| signal.raise())
            }))
            .unwrap_or_else(discard);
            pending = schedule();
            continue;
        }
        let (woken, timer) =
            CHANGED.wait_timeout(pending, wait).unwrap_or_else(PoisonError::into_inner);
        pending = woken;
        if timer.timed_out() && pending.alarms.is_empty() {
            pending.running = false;
            return;
        }
    }
}
