//! A concurrent binary heap with a lock for each node, after Hunt, Michael, Parthasarathy and Scott.
//!
//! A push takes the next free leaf and climbs, holding the locks of its node and of that node's parent.
//! Successive leaves lie in opposite halves of the tree, so pushes meet only near the root, which few
//! reach. Locks are taken from the leaves upwards, so pushes cannot deadlock.
//!
//! Abstract locks never let a pop overlap a push. So a pop, and anything else that moves values down,
//! takes the whole tree, and the published algorithm's tags on moving values are not needed.
//!
//! A heap cannot remove a given value, so the inverse of a push marks it as withdrawn, and whoever
//! meets it later throws it out. The inverse of a pop sets the value aside for the next reader to put
//! back. Neither compares anything, so neither can panic.

use std::sync::{Arc, PoisonError};
#[cfg(not(loom))]
use std::sync::{RwLock, RwLockReadGuard, RwLockWriteGuard};

#[cfg(loom)]
use loom::sync::{RwLock, RwLockReadGuard, RwLockWriteGuard};
use sto_core::Txn;
use sto_core::sync::atomic::Ordering::Relaxed;
use sto_core::sync::atomic::{AtomicBool, AtomicU64};
use sto_core::sync::{Mutex, SHRUNK};

/// Withdrawn values that may stay in the heap, beyond one for each that is present.
const SLACK: usize = if SHRUNK { 0 } else { 32 };

/// A value, as the heap and the inverses share it.
pub(super) struct Holder<T> {
    pub(super) value: T,
    /// Of equal values the older is the greater, so that no reordering changes which is on top.
    serial: u64,
    /// Relaxed: the abstract locks order it with every reader to which the value matters.
    withdrawn: AtomicBool,
}

impl<T> Holder<T> {
    fn is_withdrawn(&self) -> bool {
        self.withdrawn.load(Relaxed)
    }
}

impl<T: Ord> Holder<T> {
    fn beats(&self, other: &Self) -> bool {
        self.value.cmp(&other.value).then(other.serial.cmp(&self.serial)).is_gt()
    }
}

type Node<T> = Option<Arc<Holder<T>>>;

pub(super) struct LockedHeap<T> {
    /// Pushes and lookups share it. Whoever has it alone needs no node's lock.
    tree: RwLock<Tree<T>>,
    /// How many values have been pushed, and how many of them are popped or withdrawn.
    ///
    /// Relaxed: the abstract locks order them with a `len`, and they are only advice to a push.
    pushed: AtomicU64,
    gone: AtomicU64,
}

struct Tree<T> {
    /// Whole levels. The root is node 1, and node `n` has the children `2n` and `2n + 1`.
    nodes: Vec<Mutex<Node<T>>>,
    /// How many nodes are in use. A push locks its leaf before it lets go of this.
    used: Mutex<usize>,
    /// Values that are still to be put in order.
    loose: Vec<Arc<Holder<T>>>,
    /// Whether a panic in `Ord` has stopped a push half way. Relaxed, like `Holder::withdrawn`.
    disordered: AtomicBool,
}

/// The node that is the `nth` to be used, from 1. Within a level, the count's bits are reversed.
fn place(nth: usize) -> usize {
    let level = nth.ilog2();
    1 << level | nth.reverse_bits().unbounded_shr(usize::BITS - level)
}

impl<T> Tree<T> {
    fn node(&mut self, at: usize) -> Option<&Arc<Holder<T>>> {
        self.nodes.get_mut(at)?.get_mut().as_ref()
    }

    /// Fits the levels to the nodes in use, with room for one more.
    fn resize(&mut self) {
        let wanted = (*self.used.get_mut() + 2).next_power_of_two();
        if !(wanted..=4 * wanted).contains(&self.nodes.len()) {
            self.nodes.resize_with(wanted, Mutex::default);
            self.nodes.shrink_to_fit();
        }
    }

    /// Sets every value aside.
    fn loosen(&mut self) {
        self.loose.extend(self.nodes.drain(..).filter_map(Mutex::into_inner));
        *self.used.get_mut() = 0;
        self.disordered.store(false, Relaxed);
    }

    /// Whether the root is the greatest of all the values, withdrawn ones included.
    fn is_ordered(&self) -> bool {
        self.loose.is_empty() && !self.disordered.load(Relaxed)
    }
}

/// These compare first and move afterwards, so that a panic in `Ord` leaves the tree whole.
impl<T: Ord + 'static> Tree<T> {
    /// Whether these are two nodes in use, of which the first has the greater value.
    fn beats(&mut self, one: usize, other: usize) -> bool {
        let Ok([one, other]) = self.nodes.get_disjoint_mut([one, other]) else { return false };
        matches!((one.get_mut(), other.get_mut()), (Some(one), Some(other)) if one.beats(other))
    }

    fn insert(&mut self, holder: &Arc<Holder<T>>) {
        self.resize();
        let mut at = place(*self.used.get_mut() + 1);
        let mut target = at;
        while self.node(target / 2).is_some_and(|parent| holder.beats(parent)) {
            target /= 2;
        }
        *self.used.get_mut() += 1;
        *self.nodes[at].get_mut() = Some(holder.clone());
        while at > target {
            self.nodes.swap(at, at / 2);
            at /= 2;
        }
    }

    fn remove_root(&mut self) -> Node<T> {
        let last = place(Some(*self.used.get_mut()).filter(|&used| used > 0)?);
        let mut target = 1;
        loop {
            let (left, right) = (2 * target, 2 * target + 1);
            let greater = if right != last && self.beats(right, left) { right } else { left };
            if !self.beats(greater, last) {
                break;
            }
            target = greater;
        }
        self.nodes.swap(1, last);
        let root = self.nodes[last].get_mut().take();
        // A node's leading bits are its ancestors.
        for depth in (0..target.ilog2()).rev() {
            self.nodes.swap(target >> depth, target >> (depth + 1));
        }
        *self.used.get_mut() -= 1;
        self.resize();
        root
    }

    /// Brings the greatest value to the root. What is thrown out is dropped when the attempt ends.
    fn greatest(&mut self, tx: &Txn<'_>) -> Node<T> {
        if self.disordered.load(Relaxed) {
            self.loosen();
        }
        while let Some(holder) = self.loose.last().cloned() {
            self.insert(&holder);
            self.loose.pop();
        }
        while self.node(1)?.is_withdrawn() {
            tx.keep(self.remove_root());
        }
        self.node(1).cloned()
    }
}

/// Withdraws a value whose climb a panic has ended. It is forgotten after a climb that finishes.
struct Climb<'a, T>(&'a LockedHeap<T>, &'a Tree<T>, &'a Holder<T>);

impl<T> Drop for Climb<'_, T> {
    fn drop(&mut self) {
        self.0.withdraw(self.2);
        self.1.disordered.store(true, Relaxed);
    }
}

impl<T> LockedHeap<T> {
    fn shared(&self) -> RwLockReadGuard<'_, Tree<T>> {
        self.tree.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn whole(&self) -> RwLockWriteGuard<'_, Tree<T>> {
        self.tree.write().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn len(&self) -> usize {
        self.pushed.load(Relaxed).saturating_sub(self.gone.load(Relaxed)) as usize
    }

    /// The inverse of [`push`](Self::push).
    pub(super) fn withdraw(&self, holder: &Holder<T>) {
        holder.withdrawn.store(true, Relaxed);
        self.gone.fetch_add(1, Relaxed);
    }

    /// The inverse of [`pop`](Self::pop).
    pub(super) fn put_back(&self, holder: &Arc<Holder<T>>) {
        self.whole().loose.push(holder.clone());
        self.gone.fetch_sub(1, Relaxed);
    }

    pub(super) fn into_values(self) -> impl Iterator<Item = T> {
        let mut tree = self.tree.into_inner().unwrap_or_else(PoisonError::into_inner);
        tree.loosen();
        let holders = tree.loose.into_iter().filter_map(Arc::into_inner);
        holders.filter(|holder| !holder.is_withdrawn()).map(|holder| holder.value)
    }
}

impl<T: Ord + 'static> LockedHeap<T> {
    /// Adds `value`, at the same time as other pushes. If `Ord` panics, the value is not added.
    pub(super) fn push<'tx>(&self, tx: &Txn<'tx>, value: T) -> &'tx Arc<Holder<T>> {
        let serial = self.pushed.fetch_add(1, Relaxed);
        let holder = tx.keep(Arc::new(Holder { value, serial, withdrawn: AtomicBool::new(false) }));
        let mut tidied = false;
        loop {
            let tree = self.shared();
            let mut used = tree.used.lock();
            let cluttered = *used + tree.loose.len() > 2 * self.len() + SLACK;
            if *used + 1 >= tree.nodes.len() || (cluttered && !tidied) {
                drop(used);
                drop(tree);
                self.make_room(tx);
                tidied = true;
                continue;
            }
            *used += 1;
            let mut at = place(*used);
            let mut node = tree.nodes[at].lock();
            drop(used);
            *node = Some(holder.clone());
            let climb = Climb(self, &tree, holder);
            while at > 1 {
                let mut parent = tree.nodes[at / 2].lock();
                if !parent.as_ref().is_some_and(|parent| holder.beats(parent)) {
                    break;
                }
                std::mem::swap(&mut *node, &mut *parent);
                (node, at) = (parent, at / 2);
            }
            std::mem::forget(climb);
            return holder;
        }
    }

    /// Adds a level, and throws out the withdrawn values if they are many: small ones never surface.
    #[cold]
    fn make_room(&self, tx: &Txn<'_>) {
        let mut tree = self.whole();
        if *tree.used.get_mut() + tree.loose.len() > 2 * self.len() + SLACK {
            tree.loosen();
            tx.keep(Vec::from_iter(tree.loose.extract_if(.., |holder| holder.is_withdrawn())));
        }
        tree.resize();
    }

    /// The greatest value. Only a push of a greater one, or a pop, can change the answer.
    pub(super) fn greatest(&self, tx: &Txn<'_>) -> Node<T> {
        let tree = self.shared();
        let root = tree.nodes.get(1).and_then(|root| root.lock().clone());
        if tree.is_ordered() && !root.as_ref().is_some_and(|root| root.is_withdrawn()) {
            return root;
        }
        // The tree still has its copy, so no destructor runs.
        drop(root);
        drop(tree);
        self.whole().greatest(tx)
    }

    /// Removes the greatest value, and gives it with a copy. No push or other pop may overlap it.
    pub(super) fn pop(&self, tx: &Txn<'_>) -> Option<(Arc<Holder<T>>, T)>
    where
        T: Clone,
    {
        let greatest = self.greatest(tx)?;
        // The copy comes first, so that a `Clone` that panics leaves the value in the heap.
        let copy = greatest.value.clone();
        let mut tree = self.whole();
        assert!(
            tree.greatest(tx).is_some_and(|now| Arc::ptr_eq(&now, &greatest)),
            "a value's `Clone` changed its collection while it was being popped"
        );
        tree.remove_root();
        self.gone.fetch_add(1, Relaxed);
        Some((greatest, copy))
    }

    /// Whether some value equals `value`. No push or pop may overlap it.
    pub(super) fn contains(&self, value: &T) -> bool {
        let tree = self.shared();
        let is_it = |holder: &Arc<Holder<T>>| !holder.is_withdrawn() && holder.value == *value;
        tree.loose.iter().any(is_it)
            || tree.nodes.iter().any(|node| node.lock().as_ref().is_some_and(is_it))
    }
}

impl<T> FromIterator<T> for LockedHeap<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let hold = |(value, serial)| Holder { value, serial, withdrawn: AtomicBool::new(false) };
        let loose = Vec::from_iter(values.into_iter().zip(0..).map(hold).map(Arc::new));
        let (pushed, disordered) = (AtomicU64::new(loose.len() as u64), AtomicBool::new(false));
        let tree = Tree { nodes: Vec::new(), used: Mutex::new(0), loose, disordered };
        Self { tree: RwLock::new(tree), pushed, gone: AtomicU64::new(0) }
    }
}

/// Implements the standard traits for a queue that is an `Eager<LockedHeap<T>>`.
macro_rules! over_locked_heap {
    ($queue:ident) => {
        impl<T> $queue<T> {
            /// An empty queue.
            pub fn new() -> Self {
                Self::from([])
            }

            /// Unwraps the values.
            pub fn into_inner(self) -> std::collections::BinaryHeap<T>
            where
                T: Ord,
            {
                self.0.into_inner().into_values().collect()
            }
        }

        impl<T> Default for $queue<T> {
            fn default() -> Self {
                Self::new()
            }
        }

        impl<T> FromIterator<T> for $queue<T> {
            fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
                Self(Eager::with_locks(values.into_iter().collect(), Pessimistic::few()))
            }
        }

        impl<T, const N: usize> From<[T; N]> for $queue<T> {
            fn from(values: [T; N]) -> Self {
                values.into_iter().collect()
            }
        }

        impl<T: Ord> IntoIterator for $queue<T> {
            type Item = T;
            type IntoIter = std::vec::IntoIter<T>;

            /// The values, greatest first.
            fn into_iter(self) -> Self::IntoIter {
                let mut values = self.into_inner().into_sorted_vec();
                values.reverse();
                values.into_iter()
            }
        }

        impl<T> std::fmt::Debug for $queue<T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($queue)).finish_non_exhaustive()
            }
        }
    };
}
pub(super) use over_locked_heap;
