//! Checks how an operation's cost grows, by counting its steps at two sizes.

use std::cell::Cell;
use std::ops::Range;

use sto_core::{Check, Commit, TItem, TObject, TxResult, Txn, atomically, snapshot};

thread_local! {
    /// It has no destructor and allocates nothing, so an allocator can add to it.
    static STEPS: Cell<u64> = const { Cell::new(0) };
}

/// Adds `steps` to what [`Growth`] counts on this thread.
///
/// Call it in your datatype's test build, in a loop that touches no [`Fragile`](super::Fragile). A
/// global allocator may call it too, so that the check sees memory. [`Growth`] says what else counts.
///
/// ```
/// let words = ["a", "scan", "of", "plain", "data"];
/// let found = words.iter().inspect(|_| sto_types::testkit::count_steps(1)).position(|&w| w == "of");
/// assert_eq!(found, Some(2));
/// ```
#[inline]
pub fn count_steps(steps: u64) {
    STEPS.set(STEPS.get().wrapping_add(steps));
}

/// How the steps of one operation may grow with the number of elements. [`Growth`] has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cost {
    /// Ten times the elements may cost twice the steps, which leaves room for a table that doubles.
    Constant,
    /// Ten times the elements may cost three times the steps.
    Logarithmic,
    /// Ten times the elements may cost 25 times the steps, which leaves room for a logarithm.
    Linear,
}

impl Cost {
    fn factor(self) -> f64 {
        match self {
            Self::Constant => 2.0,
            Self::Logarithmic => 3.0,
            Self::Linear => 25.0,
        }
    }
}

/// Does an operation, given a number from which to make its argument.
type Operation<'a, T> = dyn for<'tx> Fn(&'tx T, &Txn<'tx>, u64) -> TxResult<()> + 'a;

/// Checks that operations cost what their documentation says, at 100 elements and at 1,000.
///
/// It counts steps and not time, so a busy machine does not change its verdict. A step is one of these:
///
/// - a `Clone`, `Hash`, `Eq` or `Ord` of a [`Fragile`](super::Fragile);
/// - whatever is passed to [`count_steps`];
/// - one earlier operation of the transaction, each time that the transaction validates its reads.
///
/// The mean over many calls is what must not grow, so a cost may be amortized. Commits are included.
///
/// ```
/// use sto_types::TRBTree;
/// use sto_types::testkit::{Cost, Fragile, Growth};
///
/// Growth::new(TRBTree::new, |map, tx, n| map.put(tx, Fragile::new(n), ()))
///     .check("get", Cost::Logarithmic, |map, tx, n| map.get(tx, &Fragile::new(n)))
///     .check("len", Cost::Constant, |map, tx, _| map.len(tx));
/// ```
pub struct Growth<'a, T> {
    make: Box<dyn Fn() -> T + 'a>,
    add: Box<Operation<'a, T>>,
    charges_validation: bool,
}

/// Where the calls are made. [`Growth::check`] lists them.
#[derive(Clone, Copy, PartialEq)]
enum Scene {
    Alone,
    Together,
    AfterOwnWrites,
    AmongOthers,
}

impl<'a, T> Growth<'a, T> {
    /// `make` supplies an empty object, and `add` gives one its element number `n`.
    pub fn new<R>(
        make: impl Fn() -> T + 'a,
        add: impl for<'tx> Fn(&'tx T, &Txn<'tx>, u64) -> TxResult<R> + 'a,
    ) -> Self {
        Self {
            make: Box::new(make),
            add: Box::new(move |object, tx, n| add(object, tx, n).map(drop)),
            charges_validation: true,
        }
    }

    /// Counts no steps for validation, for a type whose stated cost is to validate in each operation.
    ///
    /// ```
    /// use sto_types::nonblocking::Queue;
    /// use sto_types::testkit::{Cost, Fragile, Growth};
    ///
    /// Growth::new(Queue::new, |queue, tx, n| queue.push(tx, Fragile::new(n)))
    ///     .ignore_validation()
    ///     .check("pop", Cost::Constant, |queue, tx, _| queue.pop(tx));
    /// ```
    #[must_use]
    pub fn ignore_validation(self) -> Self {
        Self { charges_validation: false, ..self }
    }

    /// Checks that `operation` grows no faster than `cost`, in each of four settings.
    ///
    /// 1. The elements are committed, and each call has a transaction to itself.
    /// 2. The elements are committed, and one transaction makes all the calls.
    /// 3. One transaction adds the elements, and then makes all the calls.
    /// 4. One transaction adds an element to each of 30 or 300 objects, and then calls each of them.
    ///    Whatever `cost` is, a call must not grow with the number of other objects.
    ///
    /// The calls are given the elements' numbers in ascending order: all of them, or for a linear
    /// cost ten of them.
    ///
    /// # Panics
    /// If the steps grow too fast, with `name`, the setting and both counts. It also panics if not even
    /// `add` takes a step, since the check could then see nothing.
    #[track_caller]
    pub fn check<R>(
        &self,
        name: &str,
        cost: Cost,
        operation: impl for<'tx> Fn(&'tx T, &Txn<'tx>, u64) -> TxResult<R>,
    ) -> &Self {
        self.judge(name, cost, &|object, tx, n| operation(object, tx, n).map(drop));
        self
    }

    #[track_caller]
    fn judge(&self, name: &str, cost: Cost, operation: &Operation<'_, T>) {
        let start = STEPS.get();
        for (scene, setting, small, cost) in [
            (Scene::Alone, "in a transaction of its own", 100, cost),
            (Scene::Together, "repeated in one transaction", 100, cost),
            (Scene::AfterOwnWrites, "after the transaction's own writes", 100, cost),
            (Scene::AmongOthers, "after writes to other objects", 30, Cost::Constant),
        ] {
            let [few, many] = [small, 10 * small].map(|size| {
                let calls = if cost == Cost::Linear { 10 } else { size };
                self.measure(scene, size, calls, operation) as f64 / calls as f64
            });
            // A call counts as a step too, so that a rare step is not compared with none.
            assert!(
                many + 1.0 <= cost.factor() * (few + 1.0),
                "the cost of `{name}` {setting} is not {cost:?}: a call takes {few:.1} steps at size \
                 {small}, and {many:.1} at size {}",
                10 * small
            );
        }
        assert!(
            STEPS.get() != start,
            "no step of `{name}` was counted: store `Fragile` values, or call `count_steps`"
        );
    }

    /// The steps of all the calls.
    fn measure(&self, scene: Scene, size: u64, calls: u64, operation: &Operation<'_, T>) -> u64 {
        let count = if scene == Scene::AmongOthers { size } else { 1 };
        let objects = Vec::from_iter((0..count).map(|_| (self.make)()));
        // Number `n` belongs to the one object, or else is the first of object `n`.
        let target = |n: u64| (&objects[(n % count) as usize], n / count);
        let meter = &Meter::default();
        let transact = |adds: Range<u64>, made: Range<u64>| {
            // An attempt that another test's escalation ends must not count twice.
            let start = Cell::new(0);
            atomically(|tx| {
                meter.operations.set(0);
                tx.item(meter, ()).request_check();
                for (object, n) in adds.clone().map(target) {
                    (self.add)(object, tx, n)?;
                    meter.operations.update(|done| done + u64::from(self.charges_validation));
                }
                start.set(STEPS.get());
                for (object, n) in made.clone().map(|call| target(call * size / calls)) {
                    operation(object, tx, n)?;
                    meter.operations.update(|done| done + u64::from(self.charges_validation));
                }
                Ok(())
            });
            STEPS.get().wrapping_sub(start.get())
        };
        if matches!(scene, Scene::AfterOwnWrites | Scene::AmongOthers) {
            return transact(0..size, 0..calls);
        }
        (0..size).for_each(|n| _ = transact(n..n + 1, 0..0));
        match scene {
            Scene::Alone => (0..calls).map(|call| transact(0..0, call..call + 1)).sum(),
            _ => {
                // This moves the clock past the elements' stamps. Whether other threads have done so
                // would otherwise decide on a few dozen validations.
                snapshot(|_| Ok(()));
                transact(0..0, 0..calls)
            }
        }
    }
}

impl<T> std::fmt::Debug for Growth<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Growth").finish_non_exhaustive()
    }
}

/// An item that is checked whenever its transaction validates, and charges for that.
#[derive(Default)]
struct Meter {
    /// How many operations the transaction has done. Each stands for the reads that it made.
    operations: Cell<u64>,
}

impl TObject for Meter {
    type Key = ();
    type Write = ();
    type Predicate = ();

    const CLEANS_UP: bool = false;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    fn check(&self, _: &TItem<Self>, _: &Check<'_>) -> bool {
        count_steps(self.operations.get());
        true
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}
