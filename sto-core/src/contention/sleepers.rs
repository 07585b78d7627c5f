//! Sleeping and waking.
//!
//! A *channel* is the address of a version or an object, perhaps mixed with a topic. It is never
//! dereferenced, so a sleeper need not stay pinned, and a collision is only a needless wake-up.
//!
//! A sleeper enlists on its channels and raises a flag in the clock word, and only then validates.
//! A commit locks, and only then loads the clock. So the sleeper sees the lock or the new stamp, or
//! else the commit sees the sleeper.
//!
//! Sleepers that wait *in turn* on a channel all wait for the same thing, such as a queue's next value.
//! Only the first is woken, and it gets a [`Baton`]. If it finds that it must still wait for that thing,
//! then so must the others. In every other case it passes the baton on, as soon as its attempt ends.
//! A task may never be polled again, so if it has not run after a while, the timer wakes the next.

use std::collections::BTreeMap;
use std::panic::resume_unwind;
use std::ptr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use smallvec::SmallVec;

use super::{Alarm, Signal};
use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::{Relaxed, SeqCst};
use crate::sync::{Mutex, catch, discard, global, ignore_panic, seq_cst_order};
use crate::version::clock;

const SHARDS: usize = if cfg!(loom) { 1 } else { 256 };
/// How long those in line wait for a task that has been woken and not polled.
const PATIENCE: Duration = Duration::from_millis(500);

/// A channel, whether the sleeper waits in turn, and its number in the order of arrival.
type Place = (usize, bool, u64);

struct Shard {
    /// The size of `signals`, so that a commit on other objects takes no lock.
    len: AtomicUsize,
    signals: Mutex<BTreeMap<Place, Arc<Signal>>>,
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

    fn edit<R>(&self, edit: impl FnOnce(&mut BTreeMap<Place, Arc<Signal>>) -> R) -> R {
        let mut signals = self.signals.lock();
        let result = edit(&mut signals);
        // SeqCst: pairs with the load in `may_have_sleepers`, as the clock's flag does with a commit.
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

/// Takes the first of those who wait in turn off a channel.
fn next_in_turn(signals: &mut BTreeMap<Place, Arc<Signal>>, channel: usize) -> Option<Arc<Signal>> {
    let waiting = (channel, true, 0)..=(channel, true, u64::MAX);
    let (_, next) = signals.extract_if(waiting.clone(), |_, _| true).next()?;
    if next.is_for_a_task() && !cfg!(loom) && signals.range(waiting).next().is_some() {
        next.attach(Alarm::set(Instant::now() + PATIENCE, move || drop(Baton(channel))).ok());
    }
    Some(next)
}

/// The caller has locked or changed what the channel stands for, and has then seen the clock's flag.
#[inline]
pub(crate) fn may_have_sleepers(channel: usize) -> bool {
    Shard::of(channel).len.load(SeqCst) > 0
}

pub(crate) fn wake(channel: usize) {
    if !may_have_sleepers(channel) {
        return;
    }
    let woken = Shard::of(channel).edit(|signals| {
        let all = signals.extract_if((channel, false, 0)..(channel, true, 0), |_, _| true);
        let mut woken = SmallVec::<[_; 4]>::from_iter(all.map(|(_, signal)| signal));
        woken.extend(next_in_turn(signals, channel));
        woken
    });
    // A waker is foreign code, so it runs outside the lock, and its panic waits for the others.
    let mut panics = woken.into_iter().filter_map(|signal| catch(move || signal.raise()).err());
    if let Some(first) = panics.next() {
        panics.for_each(discard);
        resume_unwind(first);
    }
}

/// The duty to wake the next of those who wait in turn on a channel. Dropping it does that.
pub(crate) struct Baton(usize);

impl Drop for Baton {
    fn drop(&mut self) {
        if let Some(next) = Shard::of(self.0).edit(|signals| next_in_turn(signals, self.0)) {
            ignore_panic(move || next.raise());
        }
    }
}

/// A place on some channels. Dropping it leaves them all, so none pile up on a quiet object.
pub(crate) struct Sleeper {
    signal: Arc<Signal>,
    arrival: u64,
    /// Sorted. Each says whether the sleeper waits in turn.
    channels: Vec<(usize, bool)>,
}

impl Sleeper {
    pub(crate) fn enlist(mut channels: Vec<(usize, bool)>, is_task: bool) -> Self {
        // Not the checker's, and Relaxed: it only hands out numbers.
        static ARRIVALS: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);
        crate::stats::count_shared_write();
        channels.sort_unstable();
        channels.dedup();
        let arrival = ARRIVALS.fetch_add(1, Relaxed);
        let sleeper = Self { signal: Arc::new(Signal::new(is_task)), arrival, channels };
        for &(channel, in_turn) in &sleeper.channels {
            let signal = sleeper.signal.clone();
            Shard::of(channel).edit(|signals| signals.insert((channel, in_turn, arrival), signal));
        }
        let mut asleep = ASLEEP.lock();
        *asleep += 1;
        if *asleep == 1 {
            clock::set_flag(clock::SLEEPERS, true);
        }
        seq_cst_order();
        sleeper
    }

    pub(crate) fn signal(&self) -> &Arc<Signal> {
        &self.signal
    }

    /// The batons that the transaction must still pass on, now that it has validated its new sleep.
    ///
    /// One for a channel on which it waits in turn again has done its work, and ends here.
    pub(crate) fn unspent(&self, mut batons: Vec<Baton>) -> Vec<Baton> {
        let is_spent = |baton: &mut Baton| self.channels.binary_search(&(baton.0, true)).is_ok();
        batons.extract_if(.., is_spent).for_each(std::mem::forget);
        batons
    }

    /// Leaves the channels, and adds a baton for each on which it was its turn.
    pub(crate) fn leave(&mut self, batons: &mut Vec<Baton>) {
        for (channel, in_turn) in self.channels.drain(..) {
            let place = (channel, in_turn, self.arrival);
            if Shard::of(channel).edit(|signals| signals.remove(&place)).is_none() && in_turn {
                batons.push(Baton(channel));
            }
        }
    }
}

impl Drop for Sleeper {
    fn drop(&mut self) {
        self.leave(&mut Vec::new());
        let mut asleep = ASLEEP.lock();
        *asleep -= 1;
        if *asleep == 0 {
            clock::set_flag(clock::SLEEPERS, false);
        }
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
            let sleeper = Sleeper::enlist(vec![(channel, false), (channel, true)], false);
            assert_eq!(enlisted(), 2);
            assert!(!sleeper.signal().wait(Some(Instant::now())));
        }
        assert_eq!(enlisted(), 0);
    }
}
