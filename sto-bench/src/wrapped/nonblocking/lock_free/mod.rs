//! The three lock-free algorithms as they were published, with no support for transactions.
//!
//! They allocate and reclaim nodes as the library's forms do, so the difference in speed is the cost
//! of transaction safety.
//!
//! Throughout, a link is changed with `AcqRel` and loaded with `Acquire`, so that whoever follows it
//! sees the node as its writer did. A node is retired only once no link leads to it, and is followed
//! only by a pinned thread.

#![expect(unsafe_code, reason = "the algorithms free nodes that other threads may be reading")]

mod deque;
mod list;
mod queue;

pub(super) use deque::Deque;
pub(super) use list::List;
pub(super) use queue::Queue;

use super::Call;

pub(super) trait LockFree: Default + Sync {
    /// Returns the value that the call added or removed.
    fn call(&self, call: Call) -> Option<u64>;

    /// Removes all the values, and returns them from the front.
    fn drain(&mut self) -> Vec<u64> {
        std::iter::from_fn(|| self.call(Call { adds: false, reversed: false, value: 0 })).collect()
    }
}
