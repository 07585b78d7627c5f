//! Waking the transactions that sleep until a missing key appears, and no others.
//!
//! A transaction that observes a [`Gap`] watches one *topic* of the map's [`Size`]: in an ordered
//! map the gap's own, and otherwise [`ANY_INSERT`]. A commit that inserts a key wakes the topic of the
//! gap that it was missing from. Gaps split and merge while their sleepers sleep, and each index says
//! how it still reaches them. Where that would take too long, it wakes [`EVERYONE`].
//!
//! What an attempt does without committing must wake no sleeper that could do the same. Otherwise
//! two that link placeholders before they sleep would wake each other for ever.

use sto_core::notify;
use sto_core::sync::Mutex;
use sto_core::sync::atomic::AtomicBool;
use sto_core::sync::atomic::Ordering::Relaxed;

use super::{Entry, Gap, Size};

/// Every commit that inserts a key wakes this topic, unless the index has another for the key.
pub(crate) const ANY_INSERT: u64 = 0;
/// Whoever observes a gap watches this topic too. No gap has this address.
pub(crate) const EVERYONE: u64 = 1;

/// How many topics [`Moved`] keeps before it gives up on telling them apart.
const MOST_MOVED: usize = 1024;

/// Whether the last commit to the entry left it present.
#[inline]
pub(crate) fn is_committed<V>(entry: &Entry<V>) -> bool {
    !entry.is_absent()
}

/// The topics of the gaps that have given keys to other gaps since the last insert committed.
///
/// The next insert wakes them all, so that their sleepers look again and watch the right gaps.
#[derive(Default)]
pub(crate) struct Moved {
    /// Whether there is any topic. It changes under the lock.
    ///
    /// Relaxed throughout: an insert that needs a topic has seen the change that followed its `note`.
    any: AtomicBool,
    topics: Mutex<Vec<u64>>,
}

impl Moved {
    /// Call it with the gap locked, before anyone can find its keys elsewhere.
    pub(crate) fn note(&self, gap: &Gap) {
        let mut topics = self.topics.lock();
        if topics.len() == MOST_MOVED {
            topics.sort_unstable();
            topics.dedup();
            if topics.len() > MOST_MOVED / 2 {
                topics.clear();
                topics.push(EVERYONE);
            }
        }
        topics.push(gap.topic());
        self.any.store(true, Relaxed);
    }

    /// Wakes the topics, after an insert has committed.
    #[inline]
    pub(crate) fn wake(&self, size: &Size) {
        if self.any.load(Relaxed) {
            self.wake_each(size);
        }
    }

    #[cold]
    fn wake_each(&self, size: &Size) {
        /// Goes on after a task's waker has panicked.
        struct Rest<'a>(Vec<u64>, &'a Size);
        impl Drop for Rest<'_> {
            fn drop(&mut self) {
                self.0.drain(..).for_each(|topic| notify(self.1, topic));
            }
        }

        let mut topics = self.topics.lock();
        self.any.store(false, Relaxed);
        let mut rest = Rest(std::mem::take(&mut topics), size);
        drop(topics);
        while let Some(topic) = rest.0.pop() {
            notify(size, topic);
        }
    }
}
