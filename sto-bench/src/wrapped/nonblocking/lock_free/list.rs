//! Harris's sorted list, unlinking one node at a time as Michael does. A removal first marks the
//! node's own link, which then never changes again.

use std::sync::atomic::Ordering::{AcqRel, Acquire};

use crossbeam_epoch::{Atomic, Guard, Owned, Shared, pin};

use super::{Call, LockFree};

const REMOVED: usize = 1;

#[derive(Default)]
pub(in crate::wrapped::nonblocking) struct List {
    head: Atomic<Node>,
}

struct Node {
    next: Atomic<Node>,
    value: u64,
}

/// Where a search ended: at the first node that is not less than the value, or at the end.
struct Place<'g> {
    link: &'g Atomic<Node>,
    target: Shared<'g, Node>,
    /// The target, if it has the value, and the node after it.
    found: Option<(&'g Node, Shared<'g, Node>)>,
}

impl List {
    /// Unlinks the removed nodes on its way.
    #[inline]
    fn search<'g>(&'g self, value: u64, guard: &'g Guard) -> Place<'g> {
        let (mut link, mut target) = (&self.head, self.head.load(Acquire, guard));
        // SAFETY: an unmarked link led to the node while this thread was pinned.
        while let Some(node) = unsafe { target.as_ref() } {
            let next = node.next.load(Acquire, guard);
            if next.tag() == REMOVED {
                if unlink(link, target, next.with_tag(0), guard) {
                    target = next.with_tag(0);
                } else {
                    (link, target) = (&self.head, self.head.load(Acquire, guard));
                }
            } else if node.value < value {
                (link, target) = (&node.next, next);
            } else {
                return Place {
                    link,
                    target,
                    found: (node.value == value).then_some((node, next)),
                };
            }
        }
        Place { link, target, found: None }
    }

    #[inline]
    fn insert(&self, value: u64) -> bool {
        let (guard, mut node) = (&pin(), Owned::new(Node { next: Atomic::null(), value }));
        loop {
            let Place { link, target, found: None } = self.search(value, guard) else {
                return false;
            };
            node.next = target.into();
            match link.compare_exchange(target, node, AcqRel, Acquire, guard) {
                Ok(_) => return true,
                Err(lost) => node = lost.new,
            }
        }
    }

    #[inline]
    fn remove(&self, value: u64) -> bool {
        let guard = &pin();
        loop {
            let Place { link, target, found: Some((node, next)) } = self.search(value, guard)
            else {
                return false;
            };
            let marked = next.with_tag(REMOVED);
            if node.next.compare_exchange(next, marked, AcqRel, Acquire, guard).is_ok() {
                if !unlink(link, target, next, guard) {
                    self.search(value, guard);
                }
                return true;
            }
        }
    }
}

/// Has `link` skip `target`, whose own link is marked and leads to `next`.
#[inline]
fn unlink(link: &Atomic<Node>, target: Shared<Node>, next: Shared<Node>, guard: &Guard) -> bool {
    let unlinked = link.compare_exchange(target, next, AcqRel, Acquire, guard).is_ok();
    if unlinked {
        // SAFETY: the link was unmarked, so it was the list's one way to the node.
        unsafe { guard.defer_destroy(target) };
    }
    unlinked
}

impl LockFree for List {
    #[inline]
    fn call(&self, Call { adds, value, .. }: Call) -> Option<u64> {
        if adds { self.insert(value) } else { self.remove(value) }.then_some(value)
    }

    fn drain(&mut self) -> Vec<u64> {
        let least = || {
            // SAFETY: the search found the node linked while this thread was pinned.
            let value = unsafe { self.search(0, &pin()).target.as_ref().map(|node| node.value) }?;
            self.remove(value).then_some(value)
        };
        std::iter::from_fn(least).collect()
    }
}

impl Drop for List {
    fn drop(&mut self) {
        self.drain();
    }
}
