//! Transaction-aware atomic references and integers.
//!
//! Each write puts its value in a new record, so the record's address is the version, and a value
//! may use all its bits.

use std::fmt;
use std::num::Wrapping;
use std::ops::Add;
use std::sync::Arc;

use sto_core::TxResult;

use super::access::apart;
use super::link::{Fresh, Link, Ptr};
use super::op::Op;
use super::{Access, Logging, outside};

/// An atomic variable that is used both inside and outside transactions.
///
/// It holds an integer, a [reference](TAtomicRef), or a pair such as a reference and a mark: see
/// [`Identity`]. Each write allocates. [`Access`] and [`log_read`](Self::log_read) have algorithms
/// that are written once for both uses.
///
/// ```
/// use sto_types::nonblocking::TAtomic;
/// use sto_types::{TBox, atomically};
///
/// let (tickets, mine) = (TAtomic::new(7), TBox::new(0));
/// atomically(|tx| mine.set(tx, tickets.fetch_add(tx, 1)?));
/// assert_eq!(tickets.compare_exchange_now(&8, 20), Ok(8));
/// assert_eq!((mine.load(), tickets.load()), (7, 20));
/// ```
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again, if the column's takes effect in
/// another transaction or outside:
///
/// | | a read, or a `compare_exchange` that fails | a write, even of the same value |
/// |---|---|---|
/// | `fast_get` | no | no |
/// | `get`, `log_read`, `set`, `compare_exchange`, `fetch_add` | no | yes |
pub struct TAtomic<T>(Link<Record<T>>);

/// An atomic reference that may be null, and is compared by address.
///
/// ```
/// use std::sync::Arc;
/// use sto_types::nonblocking::TAtomicRef;
///
/// let config = TAtomicRef::new(Some(Arc::new("old")));
/// assert!(config.compare_exchange_now(&Some(Arc::new("old")), None).is_err());
/// assert!(config.compare_exchange_now(&config.load(), None).is_ok());
/// ```
pub type TAtomicRef<T> = TAtomic<Option<Arc<T>>>;
/// An atomic `i64`.
pub type TAtomicI64 = TAtomic<i64>;
/// An atomic `u64`.
pub type TAtomicU64 = TAtomic<u64>;

#[repr(align(8))]
struct Record<T>(T);

/// How compare-and-swap compares: integers by value, and references by address.
///
/// ```
/// use std::sync::Arc;
/// use sto_types::nonblocking::Identity;
///
/// let node = Arc::new(1);
/// assert!((node.clone(), true).is(&(node.clone(), true)));
/// assert!(!node.is(&Arc::new(1)));
/// ```
pub trait Identity {
    /// Whether the two are the same.
    fn is(&self, other: &Self) -> bool;
}

macro_rules! identity_by_value {
    ($($type:ty),*) => {$(
        impl Identity for $type {
            #[inline]
            fn is(&self, other: &Self) -> bool {
                self == other
            }
        }
    )*};
}
identity_by_value!(bool, char, i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, u128, usize);

impl<T: ?Sized> Identity for Arc<T> {
    fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(self, other)
    }
}

impl<T: Identity> Identity for Option<T> {
    fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Some(this), Some(other)) => this.is(other),
            _ => self.is_none() && other.is_none(),
        }
    }
}

impl<A: Identity, B: Identity> Identity for (A, B) {
    fn is(&self, other: &Self) -> bool {
        self.0.is(&other.0) && self.1.is(&other.1)
    }
}

#[inline]
fn value_of<T>(record: Ptr<'_, Record<T>>) -> &T {
    &record.node().expect("an atomic always has a record").0
}

impl<T: Send + Sync + 'static> TAtomic<T> {
    /// An atomic that starts at `value`.
    pub fn new(value: T) -> Self {
        Self(Link::to(Record(value)))
    }

    /// A copy of the value.
    #[inline]
    pub fn get<'a>(&'a self, access: &impl Access<'a>) -> TxResult<T>
    where
        T: Clone,
    {
        self.get_ref(access).cloned()
    }

    /// The value, which stays in place even if it is replaced.
    #[inline]
    pub fn get_ref<'a>(&'a self, access: &impl Access<'a>) -> TxResult<&'a T> {
        Op::run(self, access, Logging::Eager, |op| op.get(&self.0).map(value_of))
    }

    /// Like [`get`](Self::get), but a transaction does not come to depend on the value.
    ///
    /// The value is a committed one or the transaction's own, and **need not fit its other reads**.
    /// Pass each value that decides the algorithm's result to [`log_read`](Self::log_read) or
    /// [`compare_exchange`](Self::compare_exchange).
    #[inline]
    pub fn fast_get<'a>(&'a self, access: &impl Access<'a>) -> TxResult<T>
    where
        T: Clone,
    {
        self.fast_get_ref(access).cloned()
    }

    /// Like [`fast_get`](Self::fast_get), without the copy.
    #[inline]
    pub fn fast_get_ref<'a>(&'a self, access: &impl Access<'a>) -> TxResult<&'a T> {
        Op::new(self, access, Logging::Lazy).get(&self.0).map(value_of)
    }

    /// Has a transaction depend on an earlier [`fast_get`](Self::fast_get) that gave `seen`.
    ///
    /// Returns `false`, and logs nothing, if the value is now another: read it again.
    ///
    /// ```
    /// use sto_types::nonblocking::{Access, TAtomic};
    /// use sto_types::{TxResult, atomically};
    ///
    /// /// Any flag that is raised. The caller depends on that one alone.
    /// fn raised<'a>(access: &impl Access<'a>, flags: &'a [TAtomic<bool>]) -> TxResult<usize> {
    ///     loop {
    ///         for (index, flag) in flags.iter().enumerate() {
    ///             if flag.fast_get(access)? && flag.log_read(access, &true)? {
    ///                 return Ok(index);
    ///             }
    ///         }
    ///     }
    /// }
    ///
    /// let flags = [false, true].map(TAtomic::new);
    /// assert_eq!(atomically(|tx| raised(tx, &flags)), 1);
    /// ```
    pub fn log_read<'a>(&'a self, access: &impl Access<'a>, seen: &T) -> TxResult<bool>
    where
        T: Identity,
    {
        Op::run(self, access, Logging::Lazy, |op| {
            loop {
                let record = op.get(&self.0)?;
                let same = value_of(record).is(seen);
                if !same || op.log_read(&self.0, record)? {
                    return Ok(same);
                }
            }
        })
    }

    /// Sets the value. Unlike a box's `set`, it makes a transaction depend on the old one.
    pub fn set<'a>(&'a self, access: &impl Access<'a>, value: T) -> TxResult<()> {
        self.replace(access, value, |_, _| (true, ()))
    }

    /// Sets the value to `new` if it [is](Identity) `current`. Either way, returns what it was.
    pub fn compare_exchange<'a>(
        &'a self,
        access: &impl Access<'a>,
        current: &T,
        new: T,
    ) -> TxResult<Result<T, T>>
    where
        T: Identity + Clone,
    {
        self.replace(access, new, |old, _| match old.is(current) {
            true => (true, Ok(old.clone())),
            false => (false, Err(old.clone())),
        })
    }

    /// Adds `delta`, wrapping on overflow, and returns the value from before.
    pub fn fetch_add<'a>(&'a self, access: &impl Access<'a>, delta: T) -> TxResult<T>
    where
        T: Copy,
        Wrapping<T>: Add<Output = Wrapping<T>>,
    {
        self.replace(access, delta, |&old, new| {
            *new = (Wrapping(old) + Wrapping(delta)).0;
            (true, old)
        })
    }

    /// Replaces the value with `new`, if `decide` says so on seeing the old one. It may amend `new`.
    #[inline]
    fn replace<'a, R>(
        &'a self,
        access: &impl Access<'a>,
        new: T,
        decide: impl Fn(&T, &mut T) -> (bool, R),
    ) -> TxResult<R> {
        let mut new = Fresh::new(Record(new));
        Op::run(self, access, Logging::Eager, |op| {
            loop {
                let old = op.get(&self.0)?;
                let (wanted, result) = decide(value_of(old), &mut new.edit().0);
                if !wanted {
                    // A destructor that panicked during the return would leak the result.
                    drop(new);
                    return Ok(result);
                }
                let Err(unused) = op.attach(&self.0, old, new, false)? else {
                    // SAFETY: the swap replaced the only link to it.
                    unsafe { op.retire(old) };
                    return Ok(result);
                };
                new = unused;
            }
        })
    }

    /// [`get`](Self::get), outside. In a closure it is no part of the transaction.
    ///
    /// # Panics
    /// In a commit-time update of a transaction that wrote this atomic, which it would abort for ever.
    #[inline]
    pub fn load(&self) -> T
    where
        T: Clone,
    {
        apart(|access| self.get(access))
    }

    /// [`set`](Self::set), [`outside`].
    #[track_caller]
    pub fn store(&self, value: T) {
        outside(|access| self.set(access, value));
    }

    /// [`compare_exchange`](Self::compare_exchange), [`outside`].
    #[track_caller]
    pub fn compare_exchange_now(&self, current: &T, new: T) -> Result<T, T>
    where
        T: Identity + Clone,
    {
        outside(|access| self.compare_exchange(access, current, new))
    }

    /// [`fetch_add`](Self::fetch_add), [`outside`].
    #[track_caller]
    pub fn fetch_add_now(&self, delta: T) -> T
    where
        T: Copy,
        Wrapping<T>: Add<Output = Wrapping<T>>,
    {
        outside(|access| self.fetch_add(access, delta))
    }

    /// Unwraps the value.
    pub fn into_inner(self) -> T {
        let mut this = std::mem::ManuallyDrop::new(self);
        // SAFETY: the atomic owns its current record, and its destructor does not run.
        unsafe { Box::from_raw(this.0.target().address()) }.0
    }
}

impl<T> Drop for TAtomic<T> {
    fn drop(&mut self) {
        // SAFETY: the atomic owns its current record, and nothing borrows the atomic.
        drop(unsafe { Box::from_raw(self.0.target().address()) });
    }
}

impl<T: Default + Send + Sync + 'static> Default for TAtomic<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Send + Sync + 'static> From<T> for TAtomic<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: fmt::Debug + Send + Sync + 'static> fmt::Debug for TAtomic<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        apart(|access| Ok(f.debug_tuple("TAtomic").field(self.get_ref(access)?).finish()))
    }
}
