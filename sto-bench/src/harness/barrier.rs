//! A barrier that a failing thread can break, so that its peers do not wait for ever.

use parking_lot::{Condvar, Mutex};

pub(super) struct Barrier {
    threads: usize,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    waiting: usize,
    round: u64,
    broken: bool,
}

/// What a thread unwinds with when it leaves a broken barrier.
pub(super) struct Broken;

impl Barrier {
    pub(super) fn new(threads: usize) -> Self {
        Self { threads, state: Mutex::default(), changed: Condvar::new() }
    }

    /// Waits for every thread, and returns true on the last to arrive.
    pub(super) fn wait(&self) -> bool {
        let mut state = self.state.lock();
        state.waiting += 1;
        if state.waiting == self.threads {
            state.waiting = 0;
            state.round += 1;
            self.changed.notify_all();
            return true;
        }
        let round = state.round;
        while state.round == round {
            if state.broken {
                std::panic::resume_unwind(Box::new(Broken));
            }
            self.changed.wait(&mut state);
        }
        false
    }

    pub(super) fn abandon(&self) {
        self.state.lock().broken = true;
        self.changed.notify_all();
    }
}
