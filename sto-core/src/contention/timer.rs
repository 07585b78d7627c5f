//! Deadlines for suspended tasks, which must not depend on any one executor's timers.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

// Not the checker's primitives: it has no notion of time.
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::Signal;
use crate::sync::ignore_panic;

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

/// Nudges a signal at a given time, unless it is dropped first.
pub(crate) struct Alarm((Instant, u64));

impl Alarm {
    pub(crate) fn set(at: Instant, signal: Arc<Signal>) -> Self {
        let mut schedule = SCHEDULE.lock();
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
}

impl Drop for Alarm {
    fn drop(&mut self) {
        // Bound, so that the signal and its waker are dropped after the lock.
        let _signal = SCHEDULE.lock().alarms.remove(&self.0);
    }
}

fn ring_alarms() {
    let mut pending = SCHEDULE.lock();
    loop {
        let next = pending.alarms.keys().next();
        let wait = next.map_or(LINGER, |(at, _)| at.saturating_duration_since(Instant::now()));
        if wait.is_zero() {
            let due = pending.alarms.pop_first();
            // One executor's faulty waker must not stop the others' deadlines.
            let ring = || ignore_panic(|| due.into_iter().for_each(|(_, signal)| signal.nudge()));
            MutexGuard::unlocked(&mut pending, ring);
        } else if CHANGED.wait_for(&mut pending, wait).timed_out() && pending.alarms.is_empty() {
            pending.running = false;
            return;
        }
    }
}
