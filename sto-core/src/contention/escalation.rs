//! How a transaction that keeps losing comes to win.
//!
//! It queues for the one *turn*, raises a flag in the clock word, and [claims](claims) what it depends
//! on. A commit that sees the flag and would change something claimed aborts, which releases all that it
//! holds, and waits for the end of the turn. The escalated transaction can therefore wait without bound
//! for any lock: it is the only one that does.
//!
//! The turn is taken and never handed over, since a task at the front of the queue may not be running.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Signal, claims};
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::SeqCst;
use crate::sync::{Mutex, MutexGuard, global, ignore_panic};
use crate::version::clock;

/// How long a thread leaves a free turn to a task that came first. The task's executor may be blocked.
const COURTESY: Duration = Duration::from_millis(1);

struct Waiting {
    ticket: u64,
    is_task: bool,
    signal: Option<Arc<Signal>>,
}

struct Queue {
    /// In order of arrival.
    waiting: VecDeque<Waiting>,
    issued: u64,
    is_taken: bool,
    held_back: Vec<Arc<Signal>>,
}

global! {
    static QUEUE: Mutex<Queue> = Mutex::new(Queue {
        waiting: VecDeque::new(),
        issued: 0,
        is_taken: false,
        held_back: Vec::new(),
    });
}
global! {
    /// How many turns have ended. SeqCst: it moves between one turn's claims and the next one's.
    static TURNS: AtomicU64 = AtomicU64::new(0);
}

/// One turn of an escalated transaction's.
#[derive(Clone, Copy)]
pub(crate) struct Turn(u64);

impl Turn {
    pub(crate) fn current() -> Self {
        Self(TURNS.load(SeqCst))
    }

    /// The turn that has claimed one of `changes`, if any has. The caller has seen the clock's flag.
    pub(crate) fn that_claims(changes: impl Iterator<Item = usize>) -> Option<Self> {
        let turn = Self::current();
        claims::has_any(changes).then_some(turn)
    }

    /// A signal for its end, unless it has ended.
    pub(crate) fn end(self) -> Option<Arc<Signal>> {
        let mut queue = QUEUE.lock();
        (queue.is_taken && TURNS.load(SeqCst) == self.0).then(|| {
            let signal = Arc::<Signal>::default();
            queue.held_back.push(signal.clone());
            signal
        })
    }
}

/// Lets go of the queue, and wakes `woken` and those who could take a free turn.
fn wake(mut queue: MutexGuard<'_, Queue>, mut woken: Vec<Arc<Signal>>) {
    if !queue.is_taken {
        for waiting in &mut queue.waiting {
            woken.extend(waiting.signal.take());
            if !waiting.is_task {
                break;
            }
        }
    }
    drop(queue);
    woken.into_iter().for_each(|signal| ignore_panic(move || signal.raise()));
}

/// Ends the caller's turn. It may call wakers, so the caller holds nothing else.
#[cold]
pub(crate) fn end_turn() {
    clock::set_flag(clock::ESCALATED, false);
    claims::clear();
    let mut queue = QUEUE.lock();
    TURNS.fetch_add(1, SeqCst);
    queue.is_taken = false;
    let held_back = std::mem::take(&mut queue.held_back);
    wake(queue, held_back);
}

/// A place in the queue. Dropping it leaves the queue.
pub(crate) struct Candidate {
    ticket: u64,
    /// When it will pass the tasks ahead of it, and the turn after which it began to wait for them.
    passes_at: Option<(Instant, u64)>,
}

impl Candidate {
    pub(crate) fn new(is_task: bool) -> Self {
        crate::stats::count_shared_write();
        let mut queue = QUEUE.lock();
        queue.issued += 1;
        let ticket = queue.issued;
        queue.waiting.push_back(Waiting { ticket, is_task, signal: None });
        Self { ticket, passes_at: None }
    }

    /// Takes the turn, which [`end_turn`] must end. Or else says how to wait, and for how long at most.
    pub(crate) fn try_take(&mut self) -> Result<(), (Arc<Signal>, Option<Instant>)> {
        let mut queue = QUEUE.lock();
        let place = queue.waiting.iter().position(|waiting| waiting.ticket == self.ticket);
        let place = place.expect("a candidate is in the queue");
        let mut until = None;
        if !queue.is_taken && queue.waiting.range(..place).all(|ahead| ahead.is_task) {
            if place > 0 && !queue.waiting[place].is_task && !cfg!(loom) {
                let (now, turn) = (Instant::now(), TURNS.load(SeqCst));
                self.passes_at.take_if(|(_, earlier)| *earlier != turn);
                let (at, _) = *self.passes_at.get_or_insert((now + COURTESY, turn));
                until = Some(at).filter(|&at| now < at);
            }
            if until.is_none() {
                queue.is_taken = true;
                clock::set_flag(clock::ESCALATED, true);
                return Ok(());
            }
        }
        Err((queue.waiting[place].signal.insert(Arc::default()).clone(), until))
    }
}

impl Drop for Candidate {
    fn drop(&mut self) {
        let mut queue = QUEUE.lock();
        let place = queue.waiting.iter().position(|waiting| waiting.ticket == self.ticket);
        // Bound, so that its waker is dropped after the lock.
        let _left = place.and_then(|place| queue.waiting.remove(place));
        wake(queue, Vec::new());
    }
}
