//! Values that misbehave, and the trials that every collection goes through with them.
//!
//! A wrong answer is allowed where a value lies. A crash, a leak or a second drop never is.
#![allow(dead_code, unused_imports, unused_macros, reason = "each binary uses only some")]

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{iter, thread};

use sto_types::testkit::Rng;
use sto_types::{KeyEncoder, MasstreeKey, Options, TxResult, Txn, atomically, fail, reclaim};

type Interruption = (usize, NonNull<dyn Fn()>);

thread_local! {
    /// How many calls to let pass, and what to do in the next.
    static INTERRUPTION: Cell<Option<Interruption>> = const { Cell::new(None) };
    static LIES: Cell<Option<u64>> = const { Cell::new(None) };
}

/// Runs `body`, and `intruder` inside call number `call` to a [`Value`]'s code, if there is one.
///
/// This is a scoped thread-local, by which a safe program can hand `tx` to a `Clone` or an `Ord`.
pub fn interrupting<R>(call: usize, intruder: &dyn Fn(), body: impl FnOnce() -> R) -> R {
    // SAFETY: only a lifetime changes, and the pointer is withdrawn before that ends.
    let intruder = unsafe { std::mem::transmute::<&dyn Fn(), NonNull<dyn Fn()>>(intruder) };
    INTERRUPTION.set(Some((call, intruder)));
    let outcome = catch_unwind(AssertUnwindSafe(body));
    INTERRUPTION.set(None);
    outcome.unwrap_or_else(|panic| resume_unwind(panic))
}

/// Runs `body`, and ignores its panic.
pub fn surviving(body: impl FnOnce() -> TxResult<()>) -> TxResult<()> {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or(Ok(()))
}

/// Panics without a message.
pub fn explode() {
    resume_unwind(Box::new(()));
}

/// Runs `work` to its end on another thread.
pub fn elsewhere(work: impl FnOnce() + Send) {
    thread::scope(|scope| scope.spawn(work).join().unwrap());
}

/// Counts the values that are alive.
#[derive(Clone, Default)]
pub struct Census(Arc<()>);

impl Census {
    pub fn value(&self, number: u64) -> Value {
        Value(number, self.clone())
    }

    pub fn alive(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }

    /// Another test's pin may put the drops off.
    #[track_caller]
    pub fn assert_all_dropped(&self) {
        let deadline = Instant::now() + Duration::from_secs(60);
        while self.alive() > 0 {
            assert!(Instant::now() < deadline, "{} values were leaked", self.alive());
            reclaim();
            thread::yield_now();
        }
    }
}

/// A number whose code can be interrupted, or made to lie.
pub struct Value(pub u64, Census);

impl Value {
    fn number(&self) -> u64 {
        match INTERRUPTION.take() {
            // SAFETY: `interrupting` has not returned, or it would have withdrawn the pointer.
            Some((0, intruder)) => (unsafe { intruder.as_ref() })(),
            later => INTERRUPTION.set(later.map(|(call, intruder)| (call - 1, intruder))),
        }
        let lie = LIES.get().map(|last| last.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1));
        LIES.set(lie);
        lie.map_or(self.0, |lie| lie >> 58)
    }
}

impl Clone for Value {
    fn clone(&self) -> Self {
        self.1.value(self.number())
    }
}

impl Ord for Value {
    fn cmp(&self, other: &Self) -> Ordering {
        self.number().cmp(&other.0)
    }
}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.number().hash(state);
    }
}

/// Of many lengths, so that keys lie in several layers.
impl MasstreeKey for Value {
    fn encode(&self, out: &mut KeyEncoder) {
        out.push(&vec![1_u8; self.number() as usize]);
    }
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(align(512))]
pub struct Aligned<T>(T);

impl<T: MasstreeKey> MasstreeKey for Aligned<T> {
    fn encode(&self, out: &mut KeyEncoder) {
        out.push(&self.0);
    }
}

pub trait Element: Ord + Hash + Clone + MasstreeKey + Send + Sync + 'static {}
impl<T: Ord + Hash + Clone + MasstreeKey + Send + Sync + 'static> Element for T {}

/// A collection, as the trials use it.
pub trait Holder<T>: Default + Send + Sync + 'static {
    fn add<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<()>;

    /// The value that `remove_one` would remove.
    fn lend<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>>;

    fn remove_one<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>;
}

fn filled<H: Holder<Value>>(census: &Census, len: u64) -> H {
    let holder = H::default();
    atomically(|tx| (0..len).try_for_each(|number| holder.add(tx, census.value(number))));
    holder
}

fn drain<H: Holder<Value>>(holder: &H) -> Vec<u64> {
    let values = iter::from_fn(|| atomically(|tx| holder.remove_one(tx)));
    let mut numbers = Vec::from_iter(values.map(|value| value.0));
    numbers.sort_unstable();
    numbers
}

/// Has `intruder` interrupt each call to a value's code in turn, in a scope that stays or is undone.
///
/// The scope removes one value and adds 9. `judge` is given whether it stayed, and what is left.
fn interrupt_each_call<H: Holder<Value>>(
    intruder: impl for<'tx> Fn(&'tx H, &Txn<'tx>, &Census),
    judge: impl Fn(bool, &[u64]),
) {
    let census = Census::default();
    for (committed, stays) in [(4, true), (4, false), (2, true), (2, false)] {
        for call in 0.. {
            let (holder, reached) = (filled::<H>(&census, committed), Cell::new(false));
            atomically(|tx| {
                (committed..4).try_for_each(|number| holder.add(tx, census.value(number)))?;
                let intrude = || {
                    reached.set(true);
                    intruder(&holder, tx, &census);
                };
                let work = || holder.remove_one(tx).and_then(|_| holder.add(tx, census.value(9)));
                let scope = |_: &_| {
                    surviving(|| interrupting(call, &intrude, work))?;
                    if stays { Ok(()) } else { fail(()) }
                };
                tx.nested(scope).map(drop)
            });
            judge(stays, &drain(&holder));
            if !reached.get() {
                break;
            }
        }
    }
    census.assert_all_dropped();
}

pub fn a_value_whose_code_uses_the_collection_is_not_held_twice<H: Holder<Value>>() {
    interrupt_each_call::<H>(
        |holder, tx, census| {
            (0..4).for_each(|_| drop(holder.remove_one(tx)));
            _ = holder.add(tx, census.value(7));
        },
        |stays, left| {
            assert!(left.is_sorted_by(|a, b| a < b), "{left:?}");
            assert!(stays || left == [0, 1, 2, 3], "{left:?}");
        },
    );
}

pub fn a_panic_that_the_closure_catches_leaves_whole_operations<H: Holder<Value>>() {
    interrupt_each_call::<H>(
        |_, _, _| explode(),
        |stays, left| {
            assert!(left.is_sorted_by(|a, b| a < b) && matches!(left.len(), 3 | 4), "{left:?}");
            assert!(stays || left == [0, 1, 2, 3], "{left:?}");
        },
    );
}

pub fn values_that_lie_to_two_threads_are_each_dropped_once<H: Holder<Value>>() {
    let census = Census::default();
    let holder = filled::<H>(&census, 80);
    let work = |seed| {
        let mut rng = Rng::new(seed);
        LIES.set(Some(seed));
        for _ in 0..100 {
            let (adds, removals) = (rng.below(4), rng.below(4));
            // A sort may panic when it meets a lie.
            _ = surviving(|| {
                let outcome = Options::new().opaque(seed == 0).run(|tx| {
                    (0..adds).try_for_each(|number| holder.add(tx, census.value(20 * number)))?;
                    (0..removals).try_for_each(|_| holder.remove_one(tx).map(drop))
                });
                outcome.map(Ok).unwrap()
            });
        }
    };
    thread::scope(|scope| {
        let threads = [0, 1].map(|seed| scope.spawn(move || work(seed)));
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
    drop(holder);
    census.assert_all_dropped();
}

pub fn a_doomed_reader_keeps_what_it_was_lent<H: Holder<Value>>() {
    for opaque in [true, false] {
        let census = Census::default();
        let holder = filled::<H>(&census, 3);
        let outcome = Options::new().opaque(opaque).max_attempts(1).run(|tx| {
            let lent = holder.lend(tx)?.unwrap();
            let number = lent.0;
            elsewhere(|| {
                assert_eq!(drain(&holder), [0, 1, 2]);
                reclaim();
            });
            assert!(census.alive() > 0 && lent.0 == number);
            // A failed check must not be mistaken for the conflict's doing.
            tx.on_abort(move || assert_eq!(lent.0, number));
            (0..4).for_each(|_| drop(holder.remove_one(tx)));
            holder.add(tx, census.value(9))
        });
        assert!(outcome.is_err() && drain(&holder).is_empty());
        drop(holder);
        census.assert_all_dropped();
    }
}

pub fn it_works_and_is_dropped_while_its_thread_exits<H: Holder<Value>>() {
    struct Last(Option<Box<dyn FnOnce()>>);
    impl Drop for Last {
        fn drop(&mut self) {
            self.0.take().into_iter().for_each(|work| work());
        }
    }
    thread_local!(static LAST: RefCell<Last> = const { RefCell::new(Last(None)) });

    let (census, (send, drained)) = (Census::default(), std::sync::mpsc::channel());
    elsewhere(|| {
        // Made before the runtime's thread-locals, and so destroyed after them.
        LAST.with(|_| ());
        let holder = filled::<H>(&census, 70);
        LAST.set(Last(Some(Box::new(move || send.send(drain(&holder)).unwrap()))));
    });
    assert_eq!(drained.recv(), Ok(Vec::from_iter(0..70)));
    census.assert_all_dropped();
}

pub fn holds_aligned<T: Element, H: Holder<Aligned<T>>>(values: &[T]) {
    let holder = H::default();
    atomically(|tx| values.iter().try_for_each(|value| holder.add(tx, Aligned(value.clone()))));
    let step = || {
        atomically(|tx| {
            let lent = holder.lend(tx)?;
            assert!(lent.is_none_or(|lent| ptr::from_ref(lent).is_aligned()));
            Ok(holder.remove_one(tx)?.inspect(|removed| assert!(lent == Some(removed))))
        })
    };
    let mut removed = Vec::from_iter(iter::from_fn(step).map(|value| value.0));
    removed.sort();
    assert!(removed == values);
}

/// A type that is `Send` or `Sync` has two implementations, and then a call is ambiguous.
pub trait StaysPut<Which> {
    fn stays_put() -> bool {
        true
    }
}
impl<T> StaysPut<()> for T {}
impl<T: Send> StaysPut<u8> for T {}
impl<T: Sync> StaysPut<u16> for T {}

/// Implements [`Holder`] for `$type<T>`.
macro_rules! holder {
    ($type:ident, |$it:ident, $tx:ident, $value:ident| $add:expr, $lend:expr, $remove:expr) => {
        impl<T: $crate::mischief::Element> $crate::mischief::Holder<T> for $type<T> {
            fn add<'tx>(&'tx self, $tx: &Txn<'tx>, $value: T) -> TxResult<()> {
                let $it = self;
                $add.map(drop)
            }

            fn lend<'tx>(&'tx self, $tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
                let $it = self;
                $lend
            }

            fn remove_one<'tx>(&'tx self, $tx: &Txn<'tx>) -> TxResult<Option<T>> {
                let $it = self;
                $remove
            }
        }
    };
}
pub(crate) use holder;

/// Makes a module in which `$type<T>` goes through the trials that are named, or else all.
macro_rules! trials {
    ($module:ident: $type:ident) => {
        $crate::mischief::trials! { $module: $type [
            a_value_whose_code_uses_the_collection_is_not_held_twice,
            a_doomed_reader_keeps_what_it_was_lent
        ]
            #[test]
            fn it_crosses_threads_only_if_its_values_are_send_and_sync() {
                use $crate::mischief::StaysPut;
                assert!(super::$type::<std::cell::Cell<u8>>::stays_put());
                assert!(super::$type::<std::sync::MutexGuard<'static, u8>>::stays_put());
            }
        }
    };
    ($module:ident: $type:ident [$($trial:ident),*] $($more:item)*) => {
        mod $module {
            $crate::mischief::trials! { @each $type:
                $($trial,)*
                a_panic_that_the_closure_catches_leaves_whole_operations,
                values_that_lie_to_two_threads_are_each_dropped_once,
                it_works_and_is_dropped_while_its_thread_exits
            }

            #[test]
            fn values_may_have_no_size_or_a_large_alignment() {
                $crate::mischief::holds_aligned::<(), super::$type<_>>(&[()]);
                $crate::mischief::holds_aligned::<u8, super::$type<_>>(&Vec::from_iter(0..100));
            }

            $($more)*
        }
    };
    (@each $type:ident: $($trial:ident),*) => {$(
        #[test]
        fn $trial() {
            $crate::mischief::$trial::<super::$type<$crate::mischief::Value>>();
        }
    )*};
}
pub(crate) use trials;
