//! Schedules that hit narrow windows.
//!
//! A disturbed thread now and then stalls beside an atomic access. With few cores a spin lets nobody
//! in, and on busy ones a yield may run only strangers, so a stall lasts until other disturbed threads
//! have made some number of accesses: a few, to land inside their protocol steps, or enough for whole
//! transactions. The seed also picks how often a thread stalls, so that fast ones overtake slow ones.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// Counts the accesses of disturbed threads. Relaxed: it must order nothing.
static STEPS: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy)]
struct Mood {
    random: u64,
    /// The thread stalls at one point in this many.
    stalls: u64,
    /// It fails one protocol step in this many.
    failures: u64,
}

thread_local! {
    /// Has no destructor, so it can be reached during thread exit.
    static MOOD: Cell<Option<Mood>> = const { Cell::new(None) };
}

/// The finaliser of MurmurHash3.
fn scramble(word: u64) -> u64 {
    let word = (word ^ word >> 33).wrapping_mul(0xff51_afd7_ed55_8ccd);
    let word = (word ^ word >> 33).wrapping_mul(0xc4ce_b9fe_1a85_ec53);
    word ^ word >> 33
}

/// The thread's mood with a new random number, if it is disturbed.
fn draw() -> Option<Mood> {
    let mood = MOOD.get()?;
    MOOD.set(Some(Mood { random: mood.random.wrapping_add(1), ..mood }));
    Some(Mood { random: scramble(mood.random), ..mood })
}

/// Disturbs this thread until it is dropped.
pub(super) struct Disturbance(Option<Mood>);

impl Disturbance {
    pub(super) fn begin(seed: u64) -> Self {
        let random = scramble(!seed);
        let (stalls, failures) = (16 << (random % 5), 32 << ((random >> 8) % 4));
        Self(MOOD.replace(Some(Mood { random, stalls, failures })))
    }
}

impl Drop for Disturbance {
    fn drop(&mut self) {
        MOOD.set(self.0);
    }
}

/// Whether a protocol step should fail for no reason.
pub(super) fn spurious_failure() -> bool {
    draw().is_some_and(|mood| mood.random.is_multiple_of(mood.failures))
}

/// A point at which the thread may stall. `weight` makes that so many times as likely.
fn point(weight: u64) {
    if let Some(Mood { random, stalls, .. }) = draw() {
        let now = STEPS.fetch_add(1, Relaxed);
        if random % stalls < weight {
            stall(now + (2 << ((random >> 32) % 9)));
        }
    }
}

/// Waits for the step `until`, but not for long: the others may be waiting for this thread.
#[cold]
fn stall(until: u64) {
    let mut seen = STEPS.load(Relaxed);
    for round in 0..6 {
        match round {
            0 => (0..32).for_each(|_| std::hint::spin_loop()),
            // Unlike a yield, a nap also brings in threads that are queued on other cores.
            2 => std::thread::sleep(Duration::from_micros(1)),
            _ => std::thread::yield_now(),
        }
        let before = std::mem::replace(&mut seen, STEPS.load(Relaxed));
        if seen >= until || (round >= 2 && seen == before) {
            return;
        }
    }
}

/// `std`'s atomics, with a point before each access and after each that writes.
pub mod atomic {
    use std::fmt;
    use std::sync::atomic as base;
    pub use std::sync::atomic::{Ordering, compiler_fence, fence};

    use super::point;

    /// What follows a write is often a write to plain memory, which has no point of its own.
    fn write<R>(access: impl FnOnce() -> R) -> R {
        point(2);
        let result = access();
        point(1);
        result
    }

    macro_rules! writes {
        ($value:ty: $($method:ident)*) => {$(
            #[doc = concat!("As `std`'s `", stringify!($method), "`.")]
            pub fn $method(&self, value: $value, order: Ordering) -> $value {
                write(|| self.0.$method(value, order))
            }
        )*};
    }

    macro_rules! exchanges {
        ($value:ty: $($method:ident)*) => {$(
            #[doc = concat!("As `std`'s `", stringify!($method), "`.")]
            pub fn $method(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                write(|| self.0.$method(current, new, success, failure))
            }
        )*};
    }

    macro_rules! atomic {
        ($name:ident $(<$param:ident>)?, $value:ty: $($method:ident)*) => {
            #[doc = concat!("`std`'s `", stringify!($name), "`, which may stall.")]
            #[repr(transparent)]
            pub struct $name $(<$param>)? (base::$name $(<$param>)?);

            impl $(<$param>)? $name $(<$param>)? {
                /// As `std`'s `new`.
                pub const fn new(value: $value) -> Self {
                    Self(base::$name::new(value))
                }

                /// As `std`'s `get_mut`.
                pub fn get_mut(&mut self) -> &mut $value {
                    self.0.get_mut()
                }

                /// As `std`'s `into_inner`.
                pub fn into_inner(self) -> $value {
                    self.0.into_inner()
                }

                /// As `std`'s `load`.
                pub fn load(&self, order: Ordering) -> $value {
                    point(1);
                    self.0.load(order)
                }

                /// As `std`'s `store`.
                pub fn store(&self, value: $value, order: Ordering) {
                    write(|| self.0.store(value, order));
                }

                /// As `std`'s `fetch_update`.
                pub fn fetch_update(
                    &self,
                    set: Ordering,
                    fetch: Ordering,
                    mut f: impl FnMut($value) -> Option<$value>,
                ) -> Result<$value, $value> {
                    write(|| self.0.fetch_update(set, fetch, |old| f(old).inspect(|_| point(2))))
                }

                writes!($value: swap $($method)*);
                exchanges!($value: compare_exchange compare_exchange_weak);
            }

            impl $(<$param>)? Default for $name $(<$param>)? {
                fn default() -> Self {
                    Self(Default::default())
                }
            }

            impl $(<$param>)? From<$value> for $name $(<$param>)? {
                fn from(value: $value) -> Self {
                    Self::new(value)
                }
            }

            impl $(<$param>)? fmt::Debug for $name $(<$param>)? {
                fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                    self.0.fmt(f)
                }
            }
        };
    }

    macro_rules! integers {
        ($($name:ident $value:ty),*) => {$(
            atomic!($name, $value: fetch_add fetch_sub fetch_and fetch_or fetch_xor fetch_max fetch_min);
        )*};
    }

    atomic!(AtomicBool, bool: fetch_and fetch_or fetch_xor);
    atomic!(AtomicPtr<T>, *mut T:);
    integers!(AtomicU8 u8, AtomicU16 u16, AtomicU32 u32, AtomicU64 u64, AtomicUsize usize);
    integers!(AtomicI8 i8, AtomicI16 i16, AtomicI32 i32, AtomicI64 i64, AtomicIsize isize);
}
