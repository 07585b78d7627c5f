//! Lock-free objects that are used both inside and outside transactions.
//!
//! [`Queue`] is Michael and Scott's queue, [`List`] is Harris's sorted list, and [`Deque`] is
//! Michael's deque. [`TAtomic`] holds an integer or a reference, for algorithms of your own. The
//! construction follows Marathe and Scott, *Transaction Safe Nonblocking Data Structures* (2007).
//!
//! A method's first argument is an [`Access`]: a transaction, or the handle that [`outside`] gives.
//! The same code runs for both. `NAME_now` is short for one call outside.
//!
//! ```
//! use sto_types::nonblocking::Queue;
//! use sto_types::{TCounter, atomically};
//!
//! let (jobs, started) = (Queue::new(), TCounter::new(0));
//! jobs.push_now("compile");
//! let job = atomically(|tx| {
//!     started.add(tx, 1)?;
//!     jobs.pop_wait(tx)
//! });
//! assert_eq!((job, started.load(), jobs.pop_now()), ("compile", 1, None));
//! ```
//!
//! # Outside operations never wait for a transaction
//!
//! Each takes effect at one moment, before or after the whole of any transaction:
//!
//! | the transaction is | an outside operation on the same words |
//! |---|---|
//! | in its closure | goes ahead; if it changed what the transaction read, that runs again |
//! | committing, before its commit point | aborts it, even to read |
//! | past its commit point | finishes its write to each word it meets, and goes on from there |
//!
//! An outside change wakes the transactions that [`retry`](crate::Txn::retry) on it. Beyond the
//! allocator's, it takes a lock only for that and on a thread's first use of the library, and no
//! such lock is held across a closure or a commit.
//!
//! # Escalation
//!
//! Escalation holds back other *transactions*. It cannot hold back an operation that never waits,
//! so the promise that every transaction finishes has one exception:
//!
//! - An escalated transaction loses only to outside operations on the words it uses. It commits in
//!   the first attempt that they leave alone. An endless stream of them can starve it, as it can any
//!   one thread of a lock-free algorithm: each loss means that another operation made progress.
//! - While it keeps losing, it gives up its turn every few attempts, so the transactions that it
//!   holds back still finish.
//!
//! Where a transaction must finish whatever other threads do, have those threads use transactions.
//!
//! # A dequeued value and a doomed reader
//!
//! An outside `pop` may take a value that a running transaction has also popped or peeked at. That
//! transaction is doomed, but runs on until its next read. It is safe because a value is never moved
//! out of its node or changed there: `pop` returns a *clone*, which is the caller's to change or
//! drop. The original is dropped once every transaction and operation that could have seen it has
//! ended, so nobody waits. A thread that is stopped inside one delays those drops, and nothing else.
//!
//! What clones share, as through an `Arc`, stays shared. Keep changing state there in transactional
//! types: the doomed transaction then aborts before it sees any change made after the `pop`.
//!
//! # Costs
//!
//! Outside operations do not use the clock, so each operation in a transaction ends by validating
//! all that the transaction has read. That keeps it opaque, and takes time quadratic in the number
//! of operations: these types suit short transactions. [`Logging`] sets how much there is to check.

mod access;
mod atomic;
mod deque;
mod link;
mod list;
mod op;
mod queue;
mod word;

pub use access::{Access, Logging, Outside, outside};
pub use atomic::{Identity, TAtomic, TAtomicI64, TAtomicRef, TAtomicU64};
pub use deque::Deque;
pub use list::List;
pub use queue::Queue;

/// What the three containers implement alike.
///
/// Each has `with_logging`, `values` to list it in a transaction, and `drain` to empty it for good.
macro_rules! container_traits {
    ($name:ident, $debug:ident $(, $bound:path)?) => {
        impl<T> $name<T> {
            /// Unwraps the values, in order from the front.
            pub fn into_inner(mut self) -> Vec<T> {
                self.drain()
            }
        }

        impl<T: Send + Sync + 'static> Default for $name<T> {
            fn default() -> Self {
                Self::new()
            }
        }

        impl<T: $($bound +)? Send + Sync + 'static, const N: usize> From<[T; N]> for $name<T> {
            fn from(values: [T; N]) -> Self {
                values.into_iter().collect()
            }
        }

        impl<T> IntoIterator for $name<T> {
            type Item = T;
            type IntoIter = std::vec::IntoIter<T>;

            fn into_iter(self) -> Self::IntoIter {
                self.into_inner().into_iter()
            }
        }

        impl<T> Drop for $name<T> {
            fn drop(&mut self) {
                // A vector goes on to drop the rest if one destructor panics.
                drop(self.drain());
            }
        }

        impl<T: std::fmt::Debug + Send + Sync + 'static> std::fmt::Debug for $name<T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                crate::debug::$debug(f, stringify!($name), self, |container, tx| {
                    Ok(container.values(tx)?.into_iter().map(|value| value as _).collect())
                })
            }
        }
    };
}
use container_traits;
