//! Claims as reads and writes of version words.

use std::fmt;

use smallvec::SmallVec;
use sto_core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use sto_core::sync::atomic::{AtomicU64, fence};
use sto_core::{Backoff, Commit, TItem, TObject, TxResult, Txn, Version};

use super::Locks;
use super::claims::{Claim, READ, UPDATE, fold};
use super::locks::Policy;

const MOST_STRIPES: usize = 1 << 30;
/// An item's flag: this transaction has made the stripe's count of replays odd.
const REPLAYING: u8 = 1;

/// Optimistic locks: claims become reads and writes of versions, which are checked at the commit.
///
/// Nobody waits for an open transaction, and a reader writes no shared memory. Elements share a fixed
/// number of versions, so two that fall on one stripe conflict needlessly.
///
/// Only lazy wrappers take these. A change made in place would be seen before its conflict was, so
/// [`Eager`](super::Eager) has no such choice:
///
/// ```compile_fail,E0308
/// use sto_types::wrap::{Eager, Optimistic};
///
/// let counter = Eager::with_locks(std::sync::Mutex::new(0), Optimistic::new());
/// ```
///
/// ```
/// use sto_types::wrap::{Optimistic, Snapshot};
///
/// let names = Snapshot::with_locks(Vec::<String>::new(), Optimistic::with_stripes(64));
/// assert!(names.into_inner().is_empty());
/// ```
pub struct Optimistic(Box<[Stripe]>);

#[derive(Default)]
struct Stripe {
    version: Version,
    /// Odd while the structure may hold changes that are not committed.
    ///
    /// A log is replayed before the commit point, since it runs user code. If the commit then fails,
    /// the version is released, unchanged, before the replay is undone, so it cannot warn readers.
    replays: AtomicU64,
}

impl Optimistic {
    /// Locks with 4,096 stripes.
    pub fn new() -> Self {
        Self::with_stripes(if cfg!(loom) { 2 } else { 4096 })
    }

    /// Locks with this many stripes of 16 bytes, rounded up to a power of two.
    ///
    /// # Panics
    /// If `stripes` is zero or over 2³⁰.
    #[track_caller]
    pub fn with_stripes(stripes: usize) -> Self {
        assert!((1..=MOST_STRIPES).contains(&stripes), "expected 1 to 2^30 stripes, not {stripes}");
        Self((0..stripes.next_power_of_two()).map(|_| Stripe::default()).collect())
    }
}

impl Stripe {
    /// Reads the version, and returns the count of replays once none is being undone.
    #[inline]
    fn read<'tx, S>(&'tx self, tx: &Txn<'tx>, subject: &S) -> TxResult<u64> {
        let mut backoff = Backoff::new();
        loop {
            // Acquire: pairs with `end_replay`, so an undo that has ended is seen whole.
            let (replays, _) = tx.read(subject, &self.version, || self.replays.load(Acquire))?;
            if replays % 2 == 0 {
                return Ok(replays);
            }
            tx.check_deadline()?;
            backoff.snooze();
        }
    }

    #[inline]
    fn end_replay(&self, item: &mut TItem<Self>) {
        if item.flags() == REPLAYING {
            item.set_flags(0);
            // Release: pairs with the loads in `read` and `lock`.
            self.replays.store(self.replays.load(Relaxed) + 1, Release);
        }
    }
}

/// Loses the attempt if a replay overlapped a look, even one that ends in a panic.
struct Window<'a, 'tx, S> {
    tx: &'a Txn<'tx>,
    subject: &'a S,
    seen: SmallVec<[(&'tx Stripe, u64); 2]>,
    outcome: &'a mut TxResult<()>,
}

impl<S> Drop for Window<'_, '_, S> {
    #[inline]
    fn drop(&mut self) {
        // Acquire: pairs with the fence in `prepare`. Whoever saw a replayed change sees the count.
        fence(Acquire);
        if self.seen.iter().any(|(stripe, replays)| stripe.replays.load(Relaxed) != *replays) {
            *self.outcome = Err(self.tx.conflict(self.subject));
        }
    }
}

impl Locks for Optimistic {}

impl Policy for Optimistic {
    const READS_ARE_VISIBLE: bool = false;

    fn few() -> Self {
        Self::with_stripes(64)
    }

    #[inline]
    fn guard<'tx, S, R>(
        &'tx self,
        tx: &Txn<'tx>,
        subject: &S,
        claims: &[Claim],
        look: impl FnOnce() -> R,
    ) -> TxResult<R> {
        let mut outcome = Ok(());
        let mut window = Window { tx, subject, seen: SmallVec::new(), outcome: &mut outcome };
        for claim in claims {
            let stripe = &self.0[claim.element as usize & (self.0.len() - 1)];
            if claim.mode & READ != 0 {
                window.seen.push((stripe, stripe.read(tx, subject)?));
            }
            if claim.mode & UPDATE != 0 {
                let item = tx.item(stripe, ()).part_of(subject);
                if item.write().is_none() {
                    item.set_write(());
                }
            }
        }
        let result = look();
        drop(window);
        outcome.map(|()| result)
    }

    /// A version tells only of updates, so each element has a twin on which the modes are swapped.
    fn claim_for_change<'tx, S>(
        &'tx self,
        tx: &Txn<'tx>,
        subject: &S,
        claims: &[Claim],
    ) -> TxResult<()> {
        claims.iter().try_for_each(|&claim| {
            let twin = Claim { element: fold(!claim.element), mode: claim.opposed() };
            self.guard(tx, subject, &[claim, twin], || ())
        })
    }
}

/// A wrapper makes its own items after it has made its claims, so these are prepared first.
impl TObject for Stripe {
    type Key = ();
    type Write = ();
    type Predicate = ();

    #[inline]
    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        // Acquire: pairs with `end_replay`.
        commit.lock(&self.version).is_some() && self.replays.load(Acquire).is_multiple_of(2)
    }

    #[inline]
    fn prepare<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) {
        item.set_flags(REPLAYING);
        self.replays.store(self.replays.load(Relaxed) + 1, Relaxed);
        // Release: pairs with the fence in `Window`.
        fence(Release);
    }

    #[inline]
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) {
        self.end_replay(item);
    }

    /// A wrapper undoes its replay in `unlock`, which comes before every `cleanup`.
    #[inline]
    fn cleanup(&self, item: &mut TItem<Self>, _: bool) {
        self.end_replay(item);
    }
}

impl Default for Optimistic {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Optimistic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Optimistic").field("stripes", &self.0.len()).finish()
    }
}
