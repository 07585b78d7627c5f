//! The concurrent structure: a sorted singly linked list that is walked without a lock.
//!
//! The version of a [`Joint`]'s gap covers its pointer, and is its lock. Writers lock in list order.
//! An unlinked node keeps its pointer, so a reader that stands on it can go on.
//!
//! A node is always linked *after* those equal to it. So only the gap at the end of a run of equal
//! nodes can gain another, and a walk that reaches that gap has met them all.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::marker::PhantomData;
use std::ptr;

use sto_core::sync::atomic::AtomicPtr;
use sto_core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use sto_core::{Guard, Stamp, const_unless_loom};

use crate::map::{Entry, Gap, steps};

/// The flag on the gap of a node that has been unlinked.
const UNLINKED: u8 = 1;

/// What follows the head or a node.
#[repr(C)]
pub(crate) struct Joint<T> {
    pub(super) gap: Gap,
    next: AtomicPtr<Node<T>>,
}

/// The pointer and the element, which a walk reads, lie side by side.
#[repr(C)]
pub(crate) struct Node<T> {
    pub(super) joint: Joint<T>,
    pub(super) element: T,
    pub(super) entry: Entry<()>,
}

/// A node, and a joint that led to it.
pub(super) type Place<'a, T> = (&'a Joint<T>, &'a Node<T>);

/// Other threads may read and drop its nodes, and may write to it, so neither of these compiles:
///
/// ```compile_fail,E0277
/// fn sendable<T: Send>() {}
/// sendable::<sto_types::TList<std::cell::Cell<u8>>>();
/// ```
/// ```compile_fail,E0308
/// type Of<T> = sto_types::TList<T>;
/// fn widen(any: &Of<for<'a> fn(&'a u8)>) -> &Of<fn(&'static u8)> {
///     any
/// }
/// ```
pub(super) struct Chain<T> {
    pub(super) head: Joint<T>,
    /// Invariant, since a shared list can be written.
    owns: PhantomData<(T, *mut T)>,
}

// SAFETY: the chain owns its nodes. Any thread may read them, and drop those that were unlinked.
unsafe impl<T: Send + Sync> Send for Chain<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Send + Sync> Sync for Chain<T> {}

/// Where a walk stopped.
pub(super) enum Stop<'a, T> {
    At(Place<'a, T>),
    /// At the gap after all lesser and equal nodes, as it was at this stamp.
    After(&'a Joint<T>, Stamp),
}

impl<T> Joint<T> {
    const_unless_loom! {
        #[inline]
        fn new(next: *mut Node<T>) -> Self {
            Self { gap: Gap::new(), next: AtomicPtr::new(next) }
        }
    }

    #[inline(always)]
    pub(super) fn next<'a>(&'a self, _: &'a Guard) -> Option<&'a Node<T>> {
        steps::count();
        // Acquire: pairs with the Release in `link` and `unlink`, which publish nodes and horizons.
        // SAFETY: the node was linked at some moment since this thread pinned.
        unsafe { self.next.load(Acquire).as_ref() }
    }

    /// The next node and the gap's stamp at one moment, unless the joint is unlinked.
    #[inline]
    pub(super) fn read<'a>(&'a self, guard: &'a Guard) -> Option<(Option<&'a Node<T>>, Stamp)> {
        let (next, stamp) = self.gap.version().read(|| self.next(guard));
        (stamp.flags() != UNLINKED).then_some((next, stamp))
    }

    #[inline]
    pub(super) fn is_unlinked(&self) -> bool {
        self.gap.version().stamp().flags() == UNLINKED
    }

    /// Links a placeholder here, and returns it with the gap's new stamp.
    ///
    /// It hands the element back if the gap is no longer at `stamp`, which was read while linked.
    #[inline]
    pub(super) fn link<'a>(
        &'a self,
        stamp: Stamp,
        element: T,
        _: &'a Guard,
    ) -> Result<(&'a Node<T>, Stamp), T> {
        let Some(lock) = self.gap.version().try_lock_at(stamp) else {
            return Err(element);
        };
        // Relaxed: the lock orders it.
        let joint = Joint::new(self.next.load(Relaxed));
        joint.gap.inherit(&self.gap);
        let node = Node { joint, element, entry: self.gap.placeholder() };
        let node = sto_core::blocks::boxed(node);
        // Release: pairs with `next`.
        self.next.store(node, Release);
        // SAFETY: it is freed only through the epoch, and the thread is pinned.
        Ok((unsafe { &*node }, lock.advance(0)))
    }
}

impl<T> Chain<T> {
    const_unless_loom! {
        #[inline]
        pub(super) fn new() -> Self {
            Self { head: Joint::new(ptr::null_mut()), owns: PhantomData }
        }
    }

    #[inline]
    pub(super) fn from_sorted(elements: impl DoubleEndedIterator<Item = T>) -> Self {
        let first = elements.rfold(ptr::null_mut(), |next, element| {
            let node = Node { joint: Joint::new(next), element, entry: Entry::present(()) };
            Box::into_raw(Box::new(node))
        });
        Self { head: Joint::new(first), owns: PhantomData }
    }

    /// Offers each node after `joint` that equals `key` to `accept`, until it takes one.
    ///
    /// No greater node may come before `joint`. The walk may start over from the head.
    #[inline(always)]
    pub(super) fn seek<'a, Q: Ord + ?Sized, E>(
        &'a self,
        mut joint: &'a Joint<T>,
        key: &Q,
        guard: &'a Guard,
        mut accept: impl FnMut(Place<'a, T>) -> Result<bool, E>,
    ) -> Result<Stop<'a, T>, E>
    where
        T: Borrow<Q>,
    {
        loop {
            let next = joint.next(guard);
            if let Some(node) = next {
                let order = node.element.borrow().cmp(key);
                if order == Ordering::Equal && accept((joint, node))? {
                    return Ok(Stop::At((joint, node)));
                } else if order != Ordering::Greater {
                    joint = &node.joint;
                    continue;
                }
            }
            match joint.read(guard) {
                Some((now, stamp)) if now.map(ptr::from_ref) == next.map(ptr::from_ref) => {
                    return Ok(Stop::After(joint, stamp));
                }
                Some(_) => {}
                None => joint = &self.head,
            }
        }
    }

    /// Unlinks the first node of a chain that nobody else can see.
    #[inline]
    pub(super) fn take_first(&mut self) -> Option<Box<Node<T>>> {
        // Relaxed throughout: the chain is not shared.
        let first = ptr::NonNull::new(self.head.next.load(Relaxed))?;
        // SAFETY: the chain owns its linked nodes, which are boxes.
        let first = unsafe { Box::from_raw(first.as_ptr()) };
        self.head.next.store(first.joint.next.load(Relaxed), Relaxed);
        Some(first)
    }
}

impl<T: Send + 'static> Chain<T> {
    /// Unlinks and retires a dead node of this chain, unless that is done already.
    pub(super) fn unlink<'a>(&'a self, (mut joint, node): Place<'a, T>, guard: &'a Guard) {
        while !node.joint.is_unlinked() {
            let lock = joint.gap.version().lock();
            // Relaxed, here and for the node's: the locks order them.
            let linked = joint.next.load(Relaxed);
            if lock.stamp().flags() != UNLINKED && ptr::eq(linked, node) {
                let own_lock = node.joint.gap.version().lock();
                joint.gap.inherit(&node.joint.gap);
                joint.gap.bury(&node.entry);
                // Release: pairs with `next`.
                joint.next.store(node.joint.next.load(Relaxed), Release);
                own_lock.advance(UNLINKED);
                lock.advance(0);
                // SAFETY: it is a box, which the locks let one thread unlink.
                return unsafe {
                    crate::memory::retire_node::<T>(
                        guard,
                        linked.cast(),
                        sto_core::blocks::free_box::<Node<T>>,
                        size_of::<Node<T>>(),
                    )
                };
            }
            drop(lock);
            joint = &self.head;
            while let Some(next) = joint.next(guard).filter(|&next| !ptr::eq(next, node)) {
                joint = &next.joint;
            }
        }
    }
}

impl<T> Drop for Chain<T> {
    #[inline]
    fn drop(&mut self) {
        /// Goes on after a destructor has panicked.
        struct Rest<'a, T>(&'a mut Chain<T>);
        impl<T> Drop for Rest<'_, T> {
            #[inline]
            fn drop(&mut self) {
                while self.0.take_first().is_some() {}
            }
        }
        let rest = Rest(self);
        while rest.0.take_first().is_some() {}
    }
}
