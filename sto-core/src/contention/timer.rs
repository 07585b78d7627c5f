//! Deadlines for suspended tasks, which must not depend on any one executor's timers.

use std::collections::BTreeMap;
use std::io;
use std::time::{Duration, Instant};

// Not the checker's primitives: it has no notion of time.
use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::sync::ignore_panic;

/// How long the thread stays when it has nothing to do.
const LINGER: Duration = Duration::from_secs(1);

struct Schedule {
    alarms: BTreeMap<(Instant, u64), Box<dyn FnOnce() + Send>>,
    issued: u64,
    /// When the thread next looks at the alarms by itself, if it is running.
    next_look: Option<Instant>,
}

static SCHEDULE: Mutex<Schedule> =
    Mutex::new(Schedule { alarms: BTreeMap::new(), issued: 0, next_look: None });
static CHANGED: Condvar = Condvar::new();

/// Calls a function at a given time, unless it is dropped first.
pub(crate) struct Alarm((Instant, u64));

impl Alarm {
    /// It fails if the timer's thread cannot be started.
    pub(crate) fn set(at: Instant, ring: impl FnOnce() + Send + 'static) -> io::Result<Self> {
        let mut schedule = SCHEDULE.lock();
        if schedule.next_look.is_none() {
            std::thread::Builder::new().name("sto-timer".to_owned()).spawn(ring_alarms)?;
        }
        if schedule.next_look.is_none_or(|look| at < look) {
            schedule.next_look = Some(at);
            CHANGED.notify_one();
        }
        schedule.issued += 1;
        let key = (at, schedule.issued);
        schedule.alarms.insert(key, Box::new(ring));
        Ok(Self(key))
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        // Bound, so that the function, which may own a waker, is dropped after the lock.
        let _ring = SCHEDULE.lock().alarms.remove(&self.0);
    }
}

fn ring_alarms() {
    let (mut pending, mut last_issued) = (SCHEDULE.lock(), 0);
    loop {
        let now = Instant::now();
        let (issued, planned) = (pending.issued, pending.next_look.filter(|&look| look > now));
        let look = match pending.alarms.first_entry() {
            Some(due) if due.key().0 <= now => {
                let ring = due.remove();
                // One executor's faulty waker must not stop the others' deadlines.
                MutexGuard::unlocked(&mut pending, || ignore_panic(ring));
                continue;
            }
            Some(next) => next.key().0,
            None if std::mem::replace(&mut last_issued, issued) == issued => {
                pending.next_look = None;
                return;
            }
            // An alarm that was cancelled already still spares those after it from waking this thread.
            None => planned.unwrap_or(now + LINGER),
        };
        pending.next_look = Some(look);
        CHANGED.wait_until(&mut pending, look);
    }
}
