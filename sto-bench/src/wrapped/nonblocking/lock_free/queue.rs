//! Michael and Scott's queue. `head` is a dummy node, and `tail` is the last node or the one before.

use std::sync::atomic::Ordering::{AcqRel, Acquire};

use crossbeam_epoch::{Atomic, Owned, Shared, pin};

use super::{Call, LockFree};

#[repr(align(128))]
struct End(Atomic<Node>);

pub(in crate::wrapped::nonblocking) struct Queue {
    head: End,
    tail: End,
}

struct Node {
    next: Atomic<Node>,
    value: u64,
}

impl Default for Queue {
    fn default() -> Self {
        let dummy = Atomic::new(Node { next: Atomic::null(), value: 0 });
        Self { head: End(dummy.clone()), tail: End(dummy) }
    }
}

impl Queue {
    #[inline]
    fn push(&self, value: u64) {
        let guard = &pin();
        let node = Owned::new(Node { next: Atomic::null(), value }).into_shared(guard);
        loop {
            let tail = self.tail.0.load(Acquire, guard);
            // SAFETY: the tail is never null, and it leaves a node before that is retired.
            let link = &unsafe { tail.deref() }.next;
            let mut next = link.load(Acquire, guard);
            if next.is_null() {
                let swapped = link.compare_exchange(Shared::null(), node, AcqRel, Acquire, guard);
                next = swapped.map_or_else(|lost| lost.current, |_| node);
            }
            _ = self.tail.0.compare_exchange(tail, next, AcqRel, Acquire, guard);
            if next == node {
                return;
            }
        }
    }

    #[inline]
    fn pop(&self) -> Option<u64> {
        let guard = &pin();
        loop {
            let head = self.head.0.load(Acquire, guard);
            // SAFETY: the head is never null, and was not retired when this pinned thread read it.
            let first = unsafe { head.deref() }.next.load(Acquire, guard);
            // SAFETY: a node is retired after the one before it.
            let value = unsafe { first.as_ref() }?.value;
            if self.tail.0.load(Acquire, guard) == head {
                _ = self.tail.0.compare_exchange(head, first, AcqRel, Acquire, guard);
            }
            if self.head.0.compare_exchange(head, first, AcqRel, Acquire, guard).is_ok() {
                // SAFETY: both ends are past the dummy, and only the swap's winner is here.
                unsafe { guard.defer_destroy(head) };
                return Some(value);
            }
        }
    }
}

impl LockFree for Queue {
    #[inline]
    fn call(&self, call: Call) -> Option<u64> {
        if !call.adds {
            return self.pop();
        }
        self.push(call.value);
        Some(call.value)
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        self.drain();
        // SAFETY: only the dummy is left. It has not been retired, and nothing borrows the queue.
        drop(unsafe { std::mem::take(&mut self.head.0).into_owned() });
    }
}
