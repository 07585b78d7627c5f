//! Sleeping and waking.
//!
//! A *channel* is the address of a version or an object, perhaps mixed with a topic. It is never
//! dereferenced, so a sleeper need not stay pinned, and a collision is only a needless wake-up.
//!
//! A sleeper enlists on its channels and raises a flag in the clock word, and only then validates.
//! A commit locks, and only then loads the clock. So the sleeper sees the lock or the new stamp, or
//! else the commit sees the sleeper.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Instant;

use smallvec::SmallVec;

use crate::context::{Context, Fate, discard};
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicBool, AtomicUsize};
use crate::sync::{Condvar, Mutex, global, seq_cst_order};
use crate::{Backoff, GaveUp, clock};

const SHARDS: usize = if cfg!(loom) { 1 } else { 256 };

struct Shard {
    /// The size of `signals`, so that a commit on other objects takes no lock.
    len: AtomicUsize,
    /// By channel, and then in order of arrival.
    signals: Mutex<BTreeMap<(usize, usize), Arc<Signal>>>,
}

impl Shard {
    crate::const_unless_loom! {
        fn new() -> Self {
            Self { len: AtomicUsize::new(0), signals: Mutex::new(BTreeMap::new()) }
        }
    }

    fn of(channel: usize) -> &'static Self {
        &TABLE[((channel as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as usize % SHARDS]
    }

    fn edit<R>(&self, edit: impl FnOnce(&mut BTreeMap<(usize, usize), Arc<Signal>>) -> R) -> R {
        let mut signals = self.signals.lock();
        let result = edit(&mut signals);
        // SeqCst: pairs with the load in `wake`, as the clock's flag does with a commit.
        self.len.store(signals.len(), SeqCst);
        result
    }
}

#[cfg(not(loom))]
static TABLE: [Shard; SHARDS] = [const { Shard::new() }; SHARDS];
#[cfg(loom)]
loom::lazy_static! { static ref TABLE: [Shard; SHARDS] = [Shard::new()]; }

global! {
    /// The number of sleepers. The clock's flag changes under this lock.
    static ASLEEP: Mutex<usize> = Mutex::new(0);
}

#[inline]
pub(crate) fn channel<S: ?Sized>(object: &S, topic: u64) -> usize {
    ptr::from_ref(object).addr() ^ topic.wrapping_mul(0xd6e8_feb8_6659_fd93) as usize
}

/// Wakes the sleepers that [`watch`](crate::Txn::watch) `object` for `topic`.
///
/// Topic 0 also wakes those with a read or a predicate in an item of `object`. A datatype calls this
/// after a change made outside any transaction, by a `SeqCst` operation or under a lock that its
/// readers take. With no sleeper it costs one load.
///
/// ```
/// use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
///
/// let open = AtomicBool::new(false);
/// open.store(true, SeqCst);
/// sto_core::notify(&open, 0);
/// ```
#[inline]
pub fn notify<S: ?Sized>(object: &S, topic: u64) {
    if clock::after_locking() & clock::SLEEPERS != 0 {
        wake(channel(object, topic));
    }
}

pub(crate) fn wake(channel: usize) {
    let shard = Shard::of(channel);
    if shard.len.load(SeqCst) == 0 {
        return;
    }
    let waiting = (channel, 0)..=(channel, usize::MAX);
    let woken: SmallVec<[_; 4]> =
        shard.edit(|signals| signals.extract_if(waiting, |_, _| true).collect());
    // A waker is foreign code, so it runs outside the lock, and its panic waits for the others.
    let mut panics = woken
        .into_iter()
        .filter_map(|(_, signal)| catch_unwind(AssertUnwindSafe(move || signal.raise())).err());
    if let Some(first) = panics.next() {
        panics.for_each(discard);
        resume_unwind(first);
    }
}

/// Tells one thread or task that its sleep is over.
#[derive(Default)]
pub(crate) struct Signal {
    raised: AtomicBool,
    waiter: Mutex<Waiter>,
    parked: Condvar,
}

#[derive(Default)]
enum Waiter {
    #[default]
    Awake,
    Thread,
    Task(Waker),
}

impl Signal {
    pub(crate) fn raise(&self) {
        // Release: pairs with `is_raised`. The lock then orders this with a waiter's last look.
        self.raised.store(true, Release);
        let waiter = std::mem::take(&mut *self.waiter.lock());
        match waiter {
            Waiter::Awake => {}
            Waiter::Thread => self.parked.notify_all(),
            Waiter::Task(waker) => waker.wake(),
        }
    }

    fn is_raised(&self) -> bool {
        // Acquire: pairs with `raise`, so the next attempt sees the commit that woke it.
        self.raised.load(Acquire)
    }
}

/// A place on some channels. Dropping it leaves them all, so none pile up on a quiet object.
pub(crate) struct Sleeper {
    signal: Arc<Signal>,
    arrival: usize,
    channels: Vec<usize>,
}

impl Sleeper {
    fn enlist(channels: Vec<usize>) -> Self {
        // Not the checker's, and Relaxed: it only hands out numbers.
        static ARRIVALS: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
        let arrival = ARRIVALS.fetch_add(1, Relaxed);
        let sleeper = Self { signal: Arc::default(), arrival, channels };
        for (shard, key) in sleeper.places() {
            shard.edit(|signals| signals.insert(key, sleeper.signal()));
        }
        let mut asleep = ASLEEP.lock();
        *asleep += 1;
        if *asleep == 1 {
            clock::set_flag(clock::SLEEPERS, true);
        }
        seq_cst_order();
        sleeper
    }

    fn places(&self) -> impl Iterator<Item = (&'static Shard, (usize, usize))> {
        self.channels.iter().map(|&channel| (Shard::of(channel), (channel, self.arrival)))
    }

    pub(crate) fn signal(&self) -> Arc<Signal> {
        self.signal.clone()
    }

    #[cold]
    pub(crate) fn sleep(self, deadline: Option<Instant>) -> Result<(), GaveUp> {
        let signal = &self.signal;
        // A hand-over between two running threads is over sooner than a system call.
        let mut backoff = Backoff::new();
        while !cfg!(loom) && backoff.is_spinning() && !signal.is_raised() {
            backoff.snooze();
        }
        let (_waiter, raised) =
            signal.parked.wait_until(signal.waiter.lock(), deadline, |waiter| {
                *waiter = Waiter::Thread;
                signal.is_raised()
            });
        if raised { Ok(()) } else { Err(GaveUp::Deadline) }
    }

    pub(crate) fn poll(&self, waker: &Waker) -> Poll<()> {
        let task = Waiter::Task(waker.clone());
        let _earlier = std::mem::replace(&mut *self.signal.waiter.lock(), task);
        if self.signal.is_raised() { Poll::Ready(()) } else { Poll::Pending }
    }
}

impl Drop for Sleeper {
    fn drop(&mut self) {
        for (shard, key) in self.places() {
            shard.edit(|signals| signals.remove(&key));
        }
        let mut asleep = ASLEEP.lock();
        *asleep -= 1;
        if *asleep == 0 {
            clock::set_flag(clock::SLEEPERS, false);
        }
    }
}

impl Context {
    /// Enlists on all that the attempt observed, unless some of it has changed already.
    ///
    /// This comes before cleanup, so that what the attempt read under a lock is still locked.
    pub(crate) fn enlist_sleeper(&self) -> Option<Sleeper> {
        let mut sleeper = None;
        self.shielded(|| {
            if !self.upgrade_predicates() {
                return;
            }
            let owners = self.checked.iter().filter(|item| item.role().observes);
            let mut channels: Vec<usize> = (self.reads.iter().map(|read| read.version.address()))
                .chain(owners.map(|item| item.subject().address))
                .chain(self.watched.iter())
                .collect();
            assert!(
                !channels.is_empty(),
                "`retry` was called by a transaction that has observed nothing, so nothing could \
                 ever wake it: read what it is waiting for first"
            );
            channels.sort_unstable();
            channels.dedup();
            let enlisted = Sleeper::enlist(channels);
            sleeper = self.validate(crate::stats::Cause::Validation).then_some(enlisted);
        });
        self.fate.set(Fate::Retry);
        sleeper
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn sleepers_that_give_up_leave_nothing_on_a_quiet_channel() {
        let quiet = 0_u64;
        let channel = channel(&quiet, 0);
        let enlisted =
            || Shard::of(channel).signals.lock().keys().filter(|key| key.0 == channel).count();
        for _ in 0..100 {
            let sleeper = Sleeper::enlist(vec![channel]);
            assert_eq!(enlisted(), 1);
            assert_eq!(sleeper.sleep(Some(Instant::now())), Err(GaveUp::Deadline));
        }
        assert_eq!(enlisted(), 0);
    }
}
