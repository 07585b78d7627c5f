//! The counter that never goes below zero.
//!
//! A decrement takes a unit out of the pool at once, and an increment puts one in only as it commits.
//! Decrements that succeed therefore commute with each other and with increments, whichever of them
//! abort, and all take the shared update lock. A decrement that finds the pool empty takes the read
//! lock, which waits for them all, and then the pool is the exact count.

use std::cell::Cell;
use std::fmt;

use sto_core::sync::atomic::AtomicU64;
use sto_core::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use sto_core::{Commit, Stamp, TItem, TObject, Tracked, TxResult, Txn, atomically, in_transaction};

use super::Pessimistic;
use super::claims::{Claim, READ, UPDATE};
use super::gifts::Gifts;
use super::locks::Policy;
use crate::notes::Local;

const CHANGE: Claim = Claim { element: 0, mode: UPDATE };
const OBSERVE: Claim = Claim { element: 0, mode: READ };

/// A count that a decrement cannot take below zero. Changes conflict only near zero.
///
/// ```
/// use sto_types::atomically;
/// use sto_types::wrap::NonNegativeCounter;
///
/// let tickets = NonNegativeCounter::new(1);
/// let sell = || atomically(|tx| tickets.try_decrement(tx));
/// assert_eq!([sell(), sell()], [true, false]);
/// ```
///
/// # Conflicts
///
/// Whether the row's operation waits or runs again, while another transaction has done the column's.
/// A decrement that finds no committed unit which is not yet taken conflicts as `get` does.
///
/// | | `increment`, `try_decrement` | `get` |
/// |---|---|---|
/// | `increment`, `try_decrement` | no | yes |
/// | `get` | yes | no |
///
/// # Costs
///
/// Every operation takes constant time. The transaction also validates its reads if it meets a change
/// that was committed after it last did so.
pub struct NonNegativeCounter {
    pool: Pool,
    locks: Pessimistic,
}

struct Pool {
    /// The committed count, less what open transactions have taken.
    free: AtomicU64,
    gifts: Gifts,
}

impl NonNegativeCounter {
    /// A counter at `count`.
    ///
    /// # Panics
    /// If `count` is over `i64::MAX`. Increments of one cannot overflow from there.
    #[track_caller]
    pub fn new(count: u64) -> Self {
        assert!(i64::try_from(count).is_ok(), "a count of {count} is over the limit of i64::MAX");
        let pool = Pool { free: AtomicU64::new(count), gifts: Gifts::default() };
        Self { pool, locks: Pessimistic::few() }
    }

    /// Adds one. Other transactions can take it once this one commits.
    #[inline]
    pub fn increment<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
        let item = self.item(tx);
        self.locks.guard(tx, self, &[CHANGE], || item.set_write(item.write().unwrap_or(0) + 1))
    }

    /// Takes one away unless the count is zero, and returns whether it did.
    #[inline]
    pub fn try_decrement<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        let item = self.item(tx);
        while item.with(Pool::in_hand) == 0 {
            // Acquire: pairs with `give_back`, here and below.
            if self.pool.free.load(Acquire) > 0
                && self.locks.guard(tx, self, &[CHANGE], || self.pool.take())?
            {
                item.with(|item| item.key().0.update(|taken| taken + 1));
                self.pool.gifts.accept(tx)?;
            } else if self.locks.guard(tx, self, &[OBSERVE], || self.pool.free.load(Acquire))? == 0
            {
                return Ok(false);
            }
        }
        // A unit may be in hand from a call whose revalidation failed or panicked.
        tx.cover(Stamp::INITIAL)?;
        self.locks.watch(tx, CHANGE);
        self.locks.guard(tx, self, &[CHANGE], || item.set_write(item.write().unwrap_or(0) - 1))?;
        Ok(true)
    }

    /// The count.
    pub fn get<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<u64> {
        let item = self.item(tx);
        // Acquire: pairs with `give_back`.
        self.locks
            .guard(tx, self, &[OBSERVE], || self.pool.free.load(Acquire) + item.with(Pool::in_hand))
    }

    /// The count, read in a transaction of its own.
    ///
    /// # Panics
    /// Inside a transaction, where [`get`](Self::get) is the method to use.
    #[track_caller]
    pub fn load(&self) -> u64 {
        atomically(|tx| self.get(tx))
    }

    /// Unwraps the count.
    pub fn into_inner(self) -> u64 {
        self.pool.free.into_inner()
    }

    /// Made before the lock's item, so that its units go back before the lock is released.
    #[inline]
    fn item<'a, 'tx>(&'tx self, tx: &'a Txn<'tx>) -> Tracked<'a, 'tx, Pool> {
        tx.item(&self.pool, Local::default())
    }

    pub(super) fn debug(&self, f: &mut fmt::Formatter<'_>, name: &str) -> fmt::Result {
        if in_transaction() {
            return f.debug_tuple(name).finish_non_exhaustive();
        }
        f.debug_tuple(name).field(&self.load()).finish()
    }
}

impl Pool {
    /// What the transaction has taken or added, and not spent.
    #[inline]
    fn in_hand(item: &TItem<Self>) -> u64 {
        item.key().0.get().wrapping_add_signed(item.write().copied().unwrap_or(0))
    }

    #[inline]
    fn take(&self) -> bool {
        // Acquire: pairs with `give_back`, so that the taker sees the locks of the commit that gave.
        self.free.fetch_update(AcqRel, Acquire, |free| free.checked_sub(1)).is_ok()
    }

    #[inline]
    fn give_back(&self, units: u64) {
        if units > 0 {
            // Release: pairs with every load of the pool.
            self.free.fetch_add(units, Release);
        }
    }
}

impl TObject for Pool {
    /// The units taken. A rollback keeps them, since the transaction has learned that they were there.
    type Key = Local<Cell<u64>>;
    type Write = i64;
    type Predicate = ();

    #[inline]
    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    #[inline]
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) {
        if item.write().is_some_and(|&change| change > 0) {
            self.gifts.announce();
        }
        self.give_back(Self::in_hand(item));
        item.key().0.set(0);
    }

    #[inline]
    fn cleanup(&self, item: &mut TItem<Self>, _: bool) {
        self.give_back(item.key().0.take());
    }
}

impl Default for NonNegativeCounter {
    fn default() -> Self {
        Self::new(0)
    }
}

impl fmt::Debug for NonNegativeCounter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.debug(f, "NonNegativeCounter")
    }
}
