//! Michael's deque. Every push and pop replaces the anchor, an immutable record of both ends.
//!
//! A push tags the link to its anchor, until the node that was at the end links outwards to the new
//! one. Any thread may finish that, and none changes the ends meanwhile.

use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use crossbeam_epoch::{Atomic, Guard, Owned, Shared, pin};

use super::{Call, LockFree};

const FRONT: usize = 0;
const BACK: usize = 1;
const UNFINISHED: usize = 1;

pub(in crate::wrapped::nonblocking) struct Deque {
    anchor: Atomic<Anchor>,
}

struct Node {
    /// The neighbour towards each end. That of an end node, outwards, is never followed.
    links: [AtomicPtr<Node>; 2],
    value: u64,
}

struct Anchor {
    /// They mean nothing if the deque is empty.
    ends: [*mut Node; 2],
    len: usize,
    /// The number of anchors before this one.
    serial: usize,
    /// The end that changed last.
    changed: usize,
}

// SAFETY: an anchor only points to nodes, which any thread may share or free.
unsafe impl Send for Anchor {}
// SAFETY: as for `Send`, and an anchor never changes.
unsafe impl Sync for Anchor {}

impl Anchor {
    #[inline]
    fn of(pointer: Shared<'_, Self>) -> &Self {
        // SAFETY: a deque always has an anchor, which is retired only after it has been replaced.
        unsafe { pointer.deref() }
    }

    #[inline]
    fn end(&self, end: usize) -> Option<&Node> {
        // SAFETY: a node is retired after every anchor that has it, so the anchor's pin protects it.
        (self.len > 0).then(|| unsafe { &*self.ends[end] })
    }

    /// The next anchor, which has `len` nodes and `node` at `end`.
    #[inline]
    fn successor(&self, end: usize, node: *mut Node, len: usize) -> Owned<Self> {
        let mut ends = if len > 1 { self.ends } else { [node; 2] };
        ends[end] = node;
        Owned::new(Self { ends, len, serial: self.serial.wrapping_add(1), changed: end })
    }
}

impl Default for Deque {
    fn default() -> Self {
        let empty = Anchor { ends: [ptr::null_mut(); 2], len: 0, serial: 0, changed: FRONT };
        Self { anchor: Atomic::new(empty) }
    }
}

impl Deque {
    #[inline]
    fn push(&self, end: usize, value: u64) {
        let guard = &pin();
        let node = Box::into_raw(Box::new(Node { links: Default::default(), value }));
        loop {
            let seen = self.stable_anchor(guard);
            let anchor = Anchor::of(seen);
            // SAFETY: the node is this thread's alone until the swap below publishes it.
            unsafe { &*node }.links[end ^ 1].store(anchor.ends[end], Relaxed);
            let tag = if anchor.len > 0 { UNFINISHED } else { 0 };
            let next = anchor.successor(end, node, anchor.len + 1).with_tag(tag);
            if let Ok(next) = self.anchor.compare_exchange(seen, next, AcqRel, Acquire, guard) {
                // SAFETY: the swap replaced the only link to it.
                unsafe { guard.defer_destroy(seen) };
                if tag == UNFINISHED {
                    self.finish_push(next, guard);
                }
                return;
            }
        }
    }

    #[inline]
    fn pop(&self, end: usize) -> Option<u64> {
        let guard = &pin();
        loop {
            let seen = self.stable_anchor(guard);
            let anchor = Anchor::of(seen);
            let (node, outer) = (anchor.end(end)?, anchor.ends[end]);
            // If the anchor is stale this may be anything, and then the swap fails.
            let inner = node.links[end ^ 1].load(Acquire);
            let next = anchor.successor(end, inner, anchor.len - 1);
            let Ok(next) = self.anchor.compare_exchange(seen, next, AcqRel, Acquire, guard) else {
                continue;
            };
            if let Some(inner) = Anchor::of(next).end(end) {
                // The link gets a value that it never has again. Otherwise the popped node's address
                // could come back in it, and a slow `finish_push` would succeed.
                let vacant = ptr::without_provenance_mut(anchor.serial << 1 | 1);
                _ = inner.links[end].compare_exchange(outer, vacant, AcqRel, Acquire);
            }
            // SAFETY: this call replaced the anchor, and no node that is left leads to the popped one.
            unsafe {
                guard.defer_destroy(seen);
                guard.defer_destroy(Shared::from(outer.cast_const()));
            }
            return Some(node.value);
        }
    }

    /// The anchor, once no push is unfinished.
    #[inline]
    fn stable_anchor<'g>(&self, guard: &'g Guard) -> Shared<'g, Anchor> {
        loop {
            let seen = self.anchor.load(Acquire, guard);
            if seen.tag() != UNFINISHED {
                return seen;
            }
            self.finish_push(seen, guard);
        }
    }

    /// Finishes the push that made the tagged anchor `seen`, unless another thread does.
    fn finish_push(&self, seen: Shared<'_, Anchor>, guard: &Guard) {
        let anchor = Anchor::of(seen);
        let (end, pushed) = (anchor.changed, anchor.ends[anchor.changed]);
        let inner = anchor.end(end).expect("a push leaves a node").links[end ^ 1].load(Acquire);
        let unfinished = || self.anchor.load(Acquire, guard) == seen;
        while unfinished() {
            // SAFETY: the anchor was current after the link was read, so it has that node.
            let link = &unsafe { &*inner }.links[end];
            let outward = link.load(Acquire);
            // The push was unfinished after that read, so the swap cannot undo a later change.
            if unfinished()
                && (outward == pushed
                    || link.compare_exchange(outward, pushed, AcqRel, Acquire).is_ok())
            {
                _ = self.anchor.compare_exchange(seen, seen.with_tag(0), AcqRel, Acquire, guard);
                return;
            }
        }
    }
}

impl LockFree for Deque {
    #[inline]
    fn call(&self, call: Call) -> Option<u64> {
        let end = if call.adds == call.reversed { FRONT } else { BACK };
        if !call.adds {
            return self.pop(end);
        }
        self.push(end, call.value);
        Some(call.value)
    }
}

impl Drop for Deque {
    fn drop(&mut self) {
        self.drain();
        // SAFETY: the current anchor has not been retired, and nothing borrows the deque.
        drop(unsafe { std::mem::take(&mut self.anchor).into_owned() });
    }
}
