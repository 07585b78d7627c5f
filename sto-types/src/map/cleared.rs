//! The stretches of an ordered map in which a transaction has seen no key.
//!
//! A removed entry stays linked until its transaction ends. One that takes the first key of a range
//! again and again would walk over all its own removals each time. So a scan that has passed several
//! absent entries in a row records them as a *run*, and later scans jump over it. The transaction
//! already depends on every entry and gap in a run, so only its own writes can put a key there.
//!
//! The runs do not overlap. They are kept in the attempt's memory in a treap, which is a search tree
//! that random priorities keep balanced. Losing a run costs only time, so a comparison that panics
//! half way through a change does no harm.

use std::cell::Cell;
use std::cmp::Ordering;
use std::ptr::{self, NonNull};

use sto_core::sync::SHRUNK;
use sto_core::{Commit, TItem, TObject, Tracked, Txn};

use super::ordered::{End, Ordered};
use super::steps;

/// A scan that passes fewer absent entries than this in a row does not record them.
pub(crate) const WORTH_RECORDING: usize = if SHRUNK { 2 } else { 5 };

/// Two entries, the lesser first, between which the transaction sees no key. It may see these two.
struct Run<'tx, P> {
    ends: Cell<[P; 2]>,
    /// No child has a greater one.
    priority: u64,
    children: [Cell<Tree<'tx, P>>; 2],
}

type Tree<'tx, P> = Option<&'tx Run<'tx, P>>;

struct Runs<'tx, P> {
    root: Cell<Tree<'tx, P>>,
    /// The state of the generator of priorities.
    random: Cell<u64>,
}

/// Owns one item for each map, whose key is the map's size's address and whose write is its [`Runs`].
struct Directory;

static DIRECTORY: Directory = Directory;

impl TObject for Directory {
    type Key = usize;
    type Write = NonNull<()>;
    type Predicate = ();

    const CLEANS_UP: bool = false;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}

/// A transaction's runs in one map. Each operation takes logarithmic time, on average.
pub(crate) struct Cleared<'a, 'tx, I: Ordered> {
    tx: &'a Txn<'tx>,
    item: Tracked<'a, 'tx, Directory>,
    runs: &'tx Runs<'tx, I::Place<'tx>>,
}

impl<'a, 'tx, I: Ordered> Cleared<'a, 'tx, I> {
    /// The map's runs, if the transaction has recorded any.
    #[inline]
    pub(super) fn find(map: &'tx I, tx: &'a Txn<'tx>) -> Option<Self> {
        if tx.is_read_only() {
            return None;
        }
        let item = tx.find(&DIRECTORY, &ptr::from_ref(map.size()).addr())?;
        // SAFETY: `start` stored runs of this type, which last for the attempt. No other map has a
        // size at this address, since the attempt borrows this one.
        Some(Self { tx, item, runs: unsafe { item.write()?.cast().as_ref() } })
    }

    /// Gives the map an empty set of runs. That counts as a write.
    pub(super) fn start(map: &'tx I, tx: &'a Txn<'tx>) -> Self {
        let runs = &*tx.scratch(1)[0].write(Runs { root: Cell::new(None), random: Cell::new(0) });
        let key = ptr::from_ref(map.size()).addr();
        Self { tx, item: tx.write(&DIRECTORY, key, NonNull::from(runs).cast()), runs }
    }

    /// Takes `place` out of any run, because the transaction is about to give it a value.
    #[inline]
    pub(crate) fn expose(map: &'tx I, tx: &'a Txn<'tx>, place: I::Place<'tx>) {
        if let Some(cleared) = Self::find(map, tx) {
            cleared.cut_at(place);
        }
    }

    /// The far end of the run that a scan from `end` is in once it has passed `place`.
    pub(super) fn far_end(&self, place: I::Place<'tx>, end: End) -> Option<I::Place<'tx>> {
        self.run_after(place, end).map(|run| run.ends.get()[1 - end as usize])
    }

    /// Records that the transaction sees no key between these two, of which the lesser is first.
    pub(super) fn record(&self, [low, high]: [I::Place<'tx>; 2]) {
        let less = |a, b| I::order(a, b).is_lt();
        let (before, rest) = self.split(self.runs.root.get(), &|[_, end]| !less(low, end));
        let (overlapped, after) = self.split(rest, &|[start, _]| less(start, high));
        let outermost = |side: usize| {
            let path = std::iter::successors(overlapped, |run| run.children[side].get());
            path.last().map(|run| run.ends.get()[side])
        };
        let low = outermost(0).filter(|&start| less(start, low)).unwrap_or(low);
        let high = outermost(1).filter(|&end| less(high, end)).unwrap_or(high);
        self.put_between(before, [low, high], after);
    }

    #[inline(never)]
    fn cut_at(&self, place: I::Place<'tx>) {
        // An end with the same key may be an entry that has died since, so `place` replaces that too.
        let (below, above) = (self.run_after(place, End::Back), self.run_after(place, End::Front));
        let high = above.map(|run| run.ends.get()[1]);
        if let Some(run) = below {
            self.set(&run.ends, [run.ends.get()[0], place]);
        }
        let Some((run, high)) = above.zip(high) else { return };
        if below.is_some_and(|below| ptr::eq(below, run)) {
            let starts_before = |[start, _]: [I::Place<'tx>; 2]| I::order(start, place).is_lt();
            let (before, after) = self.split(self.runs.root.get(), &starts_before);
            self.put_between(before, [place, high], after);
        } else {
            self.set(&run.ends, [place, high]);
        }
    }

    /// The run that holds the keys just beyond `place`, for a scan from `end`.
    fn run_after(&self, place: I::Place<'tx>, end: End) -> Tree<'tx, I::Place<'tx>> {
        let beyond = if end == End::Front { Ordering::Greater } else { Ordering::Less };
        let lies_above = |other| I::order(place, other).then(beyond).is_gt();
        let mut tree = self.runs.root.get();
        while let Some(run) = tree {
            steps::count();
            let [low, high] = run.ends.get();
            tree = if lies_above(high) {
                run.children[1].get()
            } else if lies_above(low) {
                break;
            } else {
                run.children[0].get()
            };
        }
        tree
    }

    /// Divides a tree into the runs that `is_before` accepts, which come first, and the others.
    fn split(
        &self,
        tree: Tree<'tx, I::Place<'tx>>,
        is_before: &impl Fn([I::Place<'tx>; 2]) -> bool,
    ) -> (Tree<'tx, I::Place<'tx>>, Tree<'tx, I::Place<'tx>>) {
        let Some(run) = tree else {
            return (None, None);
        };
        steps::count();
        let goes_first = is_before(run.ends.get());
        let child = &run.children[usize::from(goes_first)];
        let (before, after) = self.split(child.get(), is_before);
        self.set(child, if goes_first { before } else { after });
        if goes_first { (tree, after) } else { (before, tree) }
    }

    /// One tree of the runs of two, all of `before` coming first.
    fn join(
        &self,
        before: Tree<'tx, I::Place<'tx>>,
        after: Tree<'tx, I::Place<'tx>>,
    ) -> Tree<'tx, I::Place<'tx>> {
        let (Some(left), Some(right)) = (before, after) else {
            return before.or(after);
        };
        if left.priority > right.priority {
            self.set(&left.children[1], self.join(left.children[1].get(), after));
            before
        } else {
            self.set(&right.children[0], self.join(before, right.children[0].get()));
            after
        }
    }

    /// Makes the whole tree out of `before`, a new run and `after`.
    fn put_between(
        &self,
        before: Tree<'tx, I::Place<'tx>>,
        ends: [I::Place<'tx>; 2],
        after: Tree<'tx, I::Place<'tx>>,
    ) {
        // A linear congruential generator is enough, since comparisons go by the high bits.
        let priority = self.runs.random.get().wrapping_mul(0xd134_2543_de82_ef95).wrapping_add(1);
        self.runs.random.set(priority);
        let run = Run { ends: Cell::new(ends), priority, children: Default::default() };
        let run = &*self.tx.scratch(1)[0].write(run);
        self.set(&self.runs.root, self.join(self.join(before, Some(run)), after));
    }

    /// Changes a part of the tree in a way that a rollback undoes.
    fn set<T: Copy>(&self, cell: &'tx Cell<T>, value: T) {
        let old = cell.replace(value);
        self.item.edit_write(|_| (), move |_| cell.set(old));
    }
}
