//! An integer whose additions commute.

use std::fmt;

use sto_core::sync::atomic::AtomicI64;
use sto_core::sync::atomic::Ordering::Relaxed;
use sto_core::{Check, Commit, TItem, TLight, TObject, TxResult, Txn, Version, atomically};

/// An `i64` that transactions can add to, and compare with a limit, without conflicting.
///
/// ```
/// use sto_types::{TCounter, atomically};
///
/// let stock = TCounter::new(10);
/// let sold = atomically(|tx| {
///     let enough = stock.at_least(tx, 3)?;
///     if enough {
///         stock.add(tx, -3)?;
///     }
///     Ok(enough)
/// });
/// assert!(sold);
/// assert_eq!(stock.load(), 7);
/// ```
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again, if another commits the column's:
///
/// | | `add` or `set` that keeps the answer | one that changes it |
/// |---|---|---|
/// | `add`, `set` | no | no |
/// | `at_least`, `at_most` | no | yes |
/// | `get` | yes | yes |
pub struct TCounter(Count);

#[repr(C)]
struct Count {
    version: Version,
    /// Relaxed throughout: the version orders it.
    value: AtomicI64,
}

/// Wide enough that only the final value can overflow.
#[derive(Clone, Copy)]
enum Pending {
    Add(i128),
    Set(i128),
}

impl Pending {
    #[inline(always)]
    fn onto(self, value: i64) -> i128 {
        match self {
            Self::Add(delta) => i128::from(value) + delta,
            Self::Set(value) => value,
        }
    }
}

#[inline]
#[track_caller]
fn narrow(value: i128) -> i64 {
    i64::try_from(value)
        .unwrap_or_else(|_| panic!("TCounter overflow: {value} does not fit an i64"))
}

impl TCounter {
    sto_core::const_unless_loom! {
        /// A counter that starts at `value`.
        #[inline]
        pub fn new(value: i64) -> Self {
            Self(Count { version: Version::new(), value: AtomicI64::new(value) })
        }
    }

    /// Adds `delta`, without reading the counter.
    ///
    /// # Panics
    /// The commit panics, and writes nothing, if the sum does not fit an `i64`.
    #[inline(always)]
    pub fn add<'tx>(&'tx self, tx: &Txn<'tx>, delta: i64) -> TxResult<()> {
        if tx.write_light_if_quick(&self.0, delta) { Ok(()) } else { self.add_slowly(tx, delta) }
    }

    #[inline(never)]
    fn add_slowly<'tx>(&'tx self, tx: &Txn<'tx>, delta: i64) -> TxResult<()> {
        let item = tx.item(&self.0, ()).part_of(self);
        let pending = match item.write().unwrap_or(Pending::Add(0)) {
            Pending::Add(earlier) => Pending::Add(earlier + i128::from(delta)),
            Pending::Set(value) => Pending::Set(value + i128::from(delta)),
        };
        item.set_write(pending);
        tx.tick()
    }

    /// Sets the counter, without reading it.
    #[inline]
    pub fn set<'tx>(&'tx self, tx: &Txn<'tx>, value: i64) -> TxResult<()> {
        tx.write(&self.0, (), Pending::Set(value.into())).part_of(self);
        tx.tick()
    }

    #[inline(always)]
    fn pending<'tx>(&'tx self, tx: &Txn<'tx>) -> Pending {
        tx.find(&self.0, &()).and_then(|item| item.write()).unwrap_or(Pending::Add(0))
    }

    /// The exact value, with this transaction's additions.
    ///
    /// # Panics
    /// If they make it overflow.
    #[inline]
    #[track_caller]
    pub fn get<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<i64> {
        let pending = self.pending(tx);
        let shared = match pending {
            Pending::Add(_) => self.committed(tx)?,
            Pending::Set(_) => tx.tick().map(|()| 0)?,
        };
        Ok(narrow(pending.onto(shared)))
    }

    #[inline]
    fn committed<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<i64> {
        tx.read_or_old(self, &self.0.version, || self.0.value.load(Relaxed), |old| old.copied())
    }

    /// Adds `delta` and returns the value before, as for a serial number.
    ///
    /// It reads the counter, so unlike [`add`](Self::add) it conflicts with every other change.
    ///
    /// ```
    /// let next = sto_types::TCounter::new(7);
    /// assert_eq!(sto_types::atomically(|tx| next.fetch_add(tx, 1)), 7);
    /// assert_eq!(next.load(), 8);
    /// ```
    #[inline]
    #[track_caller]
    pub fn fetch_add<'tx>(&'tx self, tx: &Txn<'tx>, delta: i64) -> TxResult<i64> {
        let before = self.get(tx)?;
        self.add(tx, delta).map(|()| before)
    }

    /// Whether the value is `n` or more. The transaction depends on the answer and not on the value.
    #[inline]
    pub fn at_least<'tx>(&'tx self, tx: &Txn<'tx>, n: i64) -> TxResult<bool> {
        self.reaches(tx, n.into())
    }

    /// Whether the value is `n` or less. The transaction depends on the answer and not on the value.
    #[inline]
    pub fn at_most<'tx>(&'tx self, tx: &Txn<'tx>, n: i64) -> TxResult<bool> {
        Ok(!self.reaches(tx, i128::from(n) + 1)?)
    }

    #[inline]
    fn reaches<'tx>(&'tx self, tx: &Txn<'tx>, n: i128) -> TxResult<bool> {
        // The threshold for the shared value, which is without this transaction's additions.
        let threshold = match self.pending(tx) {
            Pending::Add(_) if tx.is_snapshot() => return Ok(i128::from(self.get(tx)?) >= n),
            Pending::Add(delta) => n - delta,
            Pending::Set(value) => return tx.tick().map(|()| value >= n),
        };
        let (shared, _) = tx.peek(self, &self.0.version, || self.0.value.load(Relaxed))?;
        let reaches = i128::from(shared) >= threshold;
        let clamp = |limit: i128| limit.clamp(i64::MIN.into(), i64::MAX.into()) as i64;
        tx.item(&self.0, ()).part_of(self).edit_predicate(|range| {
            let (low, high) = range.get_or_insert((i64::MIN, i64::MAX));
            if reaches {
                *low = clamp(threshold).max(*low);
            } else {
                *high = clamp(threshold - 1).min(*high);
            }
        });
        Ok(reaches)
    }

    /// The committed value, as a transaction of its own would read it.
    ///
    /// Inside a closure it is no part of the transaction, and does not see its additions.
    #[inline]
    pub fn load(&self) -> i64 {
        self.0.version.read(|| self.0.value.load(Relaxed)).0
    }

    /// Sets the counter in a transaction of its own.
    ///
    /// # Panics
    /// Inside a transaction, where [`set`](Self::set) is the method to use.
    #[track_caller]
    pub fn store(&self, value: i64) {
        atomically(|tx| self.set(tx, value));
    }

    /// Unwraps the value.
    pub fn into_inner(self) -> i64 {
        self.load()
    }
}

impl Count {
    #[inline(always)]
    fn after(&self, item: &TItem<Self>) -> i128 {
        item.write().unwrap_or(&Pending::Add(0)).onto(self.value.load(Relaxed))
    }
}

impl TLight for Count {
    type Change = i64;

    #[inline(always)]
    fn version(&self) -> &Version {
        &self.version
    }

    #[inline(always)]
    fn widen(delta: i64) -> Pending {
        Pending::Add(delta.into())
    }

    #[inline(always)]
    fn admits(&self, delta: i64) -> bool {
        self.value.load(Relaxed).checked_add(delta).is_some()
    }

    #[inline(always)]
    fn apply(&self, delta: i64) {
        self.value.store(self.value.load(Relaxed).wrapping_add(delta), Relaxed);
    }

    #[inline(always)]
    fn install_change<'tx>(&'tx self, delta: i64, commit: &Commit<'tx>) {
        self.apply(delta);
        commit.keep_old(&self.version, move || self.value.load(Relaxed).wrapping_sub(delta));
    }
}

impl TObject for Count {
    type Key = ();
    type Write = Pending;
    /// The least and the greatest shared value that give the answers the transaction has had.
    type Predicate = (i64, i64);

    const CLEANS_UP: bool = false;
    const PROTECTS_ITSELF: bool = true;

    #[inline]
    fn lock<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        let locked = commit.lock(&self.version).is_some();
        // An overflow is real only if the reads that led to it pass phase 2.
        if locked && i64::try_from(self.after(item)).is_err() {
            commit.request_prepare();
        }
        locked
    }

    fn check_predicate<'tx>(&'tx self, item: &TItem<Self>, check: &Check<'tx>) -> bool {
        let read = check.read(&self.version, || self.value.load(Relaxed));
        read.zip(item.predicate())
            .is_some_and(|((value, _), &(low, high))| (low..=high).contains(&value))
    }

    fn prepare<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) {
        narrow(self.after(item));
    }

    #[inline]
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        commit.keep_old(&self.version, || self.value.load(Relaxed));
        self.value.store(self.after(item) as i64, Relaxed);
    }
}

impl Default for TCounter {
    fn default() -> Self {
        Self::new(0)
    }
}

impl From<i64> for TCounter {
    fn from(value: i64) -> Self {
        Self::new(value)
    }
}

impl fmt::Debug for TCounter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        crate::debug::debug_value(f, "TCounter", |f| f.field(&self.load()).finish())
    }
}
