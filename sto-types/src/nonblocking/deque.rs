//! Michael's deque.
//!
//! One link leads to the *anchor*, an immutable record of both ends, and every push and pop replaces
//! it. A push marks that link until the node that was at the end links outwards to the new one. Any
//! thread may finish that, and none changes the ends meanwhile. The anchor decides each result.
//!
//! A pop also clears the outward link to its node, with a value that is never used again. Otherwise
//! the node's address could come back in that link, and a slow helper's swap would succeed.

use sto_core::{TxResult, Txn};

use super::access::apart;
use super::link::{Fresh, Link, Ptr};
use super::op::Op;
use super::word::Raw;
use super::{Access, Logging, container_traits, outside};

/// A lock-free double-ended queue that is used both inside and outside transactions.
///
/// ```
/// use sto_types::atomically;
/// use sto_types::nonblocking::Deque;
///
/// let tasks = Deque::from([1, 2, 3]);
/// atomically(|tx| tasks.push_back(tx, tasks.pop_front_wait(tx)?));
/// assert_eq!((tasks.pop_front_now(), tasks.pop_back_now()), (Some(2), Some(1)));
/// ```
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again, if the column's takes effect in
/// another transaction or outside:
///
/// | | a read, or a pop that finds nothing | a push or a pop at either end |
/// |---|---|---|
/// | any operation | no | yes |
pub struct Deque<T> {
    anchor: Link<Anchor<T>>,
    logging: Logging,
}

/// An index into `Anchor::ends` and `Node::links`.
type End = usize;
const FRONT: End = 0;
const BACK: End = 1;

#[inline]
fn opposite(end: End) -> End {
    end ^ 1
}

struct Node<T> {
    /// The neighbour towards each end.
    links: [Link<Node<T>>; 2],
    value: T,
}

#[repr(align(8))]
struct Anchor<T> {
    /// Both are null if the deque is empty.
    ends: [*mut Node<T>; 2],
    len: usize,
    /// The number of anchors before this one.
    serial: usize,
    /// The end that changed last. The links that lead away from it are always right.
    changed: End,
}

// SAFETY: it only points to nodes, as a link does.
unsafe impl<T: Send + Sync> Send for Anchor<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Send + Sync> Sync for Anchor<T> {}

impl<T> Anchor<T> {
    #[inline]
    fn of(pointer: Ptr<'_, Self>) -> &Self {
        pointer.node().expect("a deque always has an anchor")
    }

    #[inline]
    fn end(&self, end: End) -> Ptr<'_, Node<T>> {
        // SAFETY: a node is retired after every anchor that names it has been replaced, so the pin
        // that found this anchor protects it.
        unsafe { Ptr::from_raw(self.ends[end].cast()) }
    }

    /// The next anchor, which has `len` nodes and `node` at `end`.
    #[inline]
    fn successor(&self, end: End, node: Raw, len: usize) -> Fresh<Self> {
        let mut ends = if len > 1 { self.ends } else { [node.cast(); 2] };
        ends[end] = node.cast();
        Fresh::new(Self { ends, len, serial: self.serial.wrapping_add(1), changed: end })
    }
}

/// The methods for one end.
macro_rules! end_methods {
    ($end:ident, $side:literal, $push:ident, $push_now:ident, $pop:ident, $pop_ref:ident,
     $pop_wait:ident, $pop_now:ident, $peek:ident, $peek_ref:ident) => {
        #[doc = concat!("Adds `value` at the ", $side, ".")]
        #[inline]
        pub fn $push<'a>(&'a self, access: &impl Access<'a>, value: T) -> TxResult<()> {
            self.push(access, $end, value)
        }

        #[doc = concat!("Removes the ", $side, " value, and returns a clone of it.")]
        #[inline]
        pub fn $pop<'a>(&'a self, access: &impl Access<'a>) -> TxResult<Option<T>>
        where
            T: Clone,
        {
            self.pop(access, $end, T::clone)
        }

        #[doc = concat!("Removes the ", $side, " value and lends it out, for a type that is not `Clone`.")]
        #[inline]
        pub fn $pop_ref<'a>(&'a self, access: &impl Access<'a>) -> TxResult<Option<&'a T>> {
            self.pop(access, $end, |value| value)
        }

        #[doc = concat!("Like `", stringify!($pop), "`, but [retries](Txn::retry) while the deque is empty.")]
        pub fn $pop_wait<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<T>
        where
            T: Clone,
        {
            self.$pop(tx)?.map_or_else(|| tx.retry(), Ok)
        }

        #[doc = concat!("A clone of the ", $side, " value.")]
        pub fn $peek<'a>(&'a self, access: &impl Access<'a>) -> TxResult<Option<T>>
        where
            T: Clone,
        {
            Ok(self.$peek_ref(access)?.cloned())
        }

        #[doc = concat!("The ", $side, " value, which stays in place even if another thread pops it.")]
        pub fn $peek_ref<'a>(&'a self, access: &impl Access<'a>) -> TxResult<Option<&'a T>> {
            Ok(self.read_anchor(access)?.end($end).node().map(|node| &node.value))
        }

        #[doc = concat!("`", stringify!($push), "`, [`outside`].")]
        #[inline]
        #[track_caller]
        pub fn $push_now(&self, value: T) {
            outside(|access| self.$push(access, value));
        }

        #[doc = concat!("`", stringify!($pop), "`, [`outside`].")]
        #[inline]
        #[track_caller]
        pub fn $pop_now(&self) -> Option<T>
        where
            T: Clone,
        {
            outside(|access| self.$pop(access))
        }
    };
}

impl<T: Send + Sync + 'static> Deque<T> {
    /// An empty deque.
    pub fn new() -> Self {
        Self::with_logging(Logging::Lazy)
    }

    /// An empty deque whose transactions log their reads this way.
    pub fn with_logging(logging: Logging) -> Self {
        let empty = Anchor { ends: [std::ptr::null_mut(); 2], len: 0, serial: 0, changed: FRONT };
        Self { anchor: Link::to(empty), logging }
    }

    end_methods! {
        FRONT, "front", push_front, push_front_now, pop_front, pop_front_ref, pop_front_wait,
        pop_front_now, front, front_ref
    }

    end_methods! {
        BACK, "back", push_back, push_back_now, pop_back, pop_back_ref, pop_back_wait,
        pop_back_now, back, back_ref
    }

    /// The number of values.
    pub fn len<'a>(&'a self, access: &impl Access<'a>) -> TxResult<usize> {
        Ok(self.read_anchor(access)?.len)
    }

    /// Whether there is no value.
    pub fn is_empty<'a>(&'a self, access: &impl Access<'a>) -> TxResult<bool> {
        Ok(self.len(access)? == 0)
    }

    /// Clones of the values, front first.
    pub fn to_vec<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<T>>
    where
        T: Clone,
    {
        Ok(self.values(tx)?.into_iter().cloned().collect())
    }

    fn read_anchor<'a>(&'a self, access: &impl Access<'a>) -> TxResult<&'a Anchor<T>> {
        Op::run(self, access, Logging::Eager, |op| op.get(&self.anchor).map(Anchor::of))
    }

    #[inline]
    fn push<'a>(&'a self, access: &impl Access<'a>, end: End, value: T) -> TxResult<()> {
        let mut node = Fresh::new(Node { links: [Ptr::NULL; 2].map(Link::new), value });
        Op::run(self, access, self.logging, |op| {
            loop {
                let seen = self.stable_anchor(op)?;
                let anchor = Anchor::of(seen);
                node.edit().links[opposite(end)] = Link::new(anchor.end(end));
                let next = anchor.successor(end, node.raw(), anchor.len + 1);
                if let Ok(next) = op.attach(&self.anchor, seen, next, anchor.len > 0)? {
                    op.publish(node);
                    // SAFETY: the swap replaced the only link to it.
                    unsafe { op.retire(seen) };
                    return if next.is_marked() { self.stabilize(op, next) } else { Ok(()) };
                }
            }
        })
    }

    /// `take` runs before the removal, so that its panic loses no value.
    #[inline]
    fn pop<'a, R>(
        &'a self,
        access: &impl Access<'a>,
        end: End,
        take: impl Fn(&'a T) -> R,
    ) -> TxResult<Option<R>> {
        Op::run(self, access, self.logging, |op| {
            loop {
                let seen = self.stable_anchor(op)?;
                let anchor = Anchor::of(seen);
                let outer = anchor.end(end);
                let Some(node) = outer.node() else {
                    if op.log_read(&self.anchor, seen)? {
                        return Ok(None);
                    }
                    continue;
                };
                // If the anchor is stale this may be anything, and then the swap fails.
                let inner =
                    if anchor.len > 1 { op.get(&node.links[opposite(end)])? } else { Ptr::NULL };
                let taken = take(&node.value);
                let next = anchor.successor(end, inner.raw(), anchor.len - 1);
                if op.attach(&self.anchor, seen, next, false)?.is_err() {
                    continue;
                }
                if let Some(inner) = inner.node() {
                    // It fails only if a push has already replaced the link.
                    op.swap(&inner.links[end], outer, Ptr::vacant(anchor.serial))?;
                }
                // SAFETY: this operation replaced the anchor, and no node that is left links to
                // the popped one.
                unsafe {
                    op.retire(seen);
                    op.retire(outer);
                }
                return Ok(Some(taken));
            }
        })
    }

    /// The anchor, once no push is unfinished.
    #[inline]
    fn stable_anchor<'a>(&'a self, op: &Op<'_, 'a, Self>) -> TxResult<Ptr<'a, Anchor<T>>> {
        loop {
            let seen = op.get(&self.anchor)?;
            if !seen.is_marked() {
                return Ok(seen);
            }
            self.stabilize(op, seen)?;
        }
    }

    /// Finishes the push that made the marked anchor `seen`, unless another thread does.
    fn stabilize<'a>(&'a self, op: &Op<'_, 'a, Self>, seen: Ptr<'a, Anchor<T>>) -> TxResult<()> {
        let anchor = Anchor::of(seen);
        let (end, pushed) = (anchor.changed, anchor.end(anchor.changed));
        let node = pushed.node().expect("a push leaves a node at its end");
        let Some(inner) = op.get(&node.links[opposite(end)])?.node() else { return Ok(()) };
        loop {
            let outward = op.get(&inner.links[end])?;
            // The push was unfinished after that read, so the swap cannot undo a later change.
            if op.get(&self.anchor)? != seen {
                return Ok(());
            }
            if outward == pushed || op.swap(&inner.links[end], outward, pushed)? {
                return op.swap(&self.anchor, seen, seen.with_mark(false)).map(drop);
            }
        }
    }

    fn values<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<&'tx T>> {
        Op::run(self, tx, self.logging, |op| {
            let anchor = Anchor::of(op.logged_get(&self.anchor)?);
            let (mut at, mut values) = (anchor.end(anchor.changed), Vec::new());
            while values.len() < anchor.len {
                let node = at.node().ok_or_else(|| tx.conflict(self))?;
                values.push(&node.value);
                if values.len() < anchor.len {
                    at = op.get(&node.links[opposite(anchor.changed)])?;
                }
            }
            if anchor.changed == BACK {
                values.reverse();
            }
            Ok(values)
        })
    }
}

impl<T> Deque<T> {
    /// Frees every node and the anchor, so that only another `drain` may follow.
    fn drain(&mut self) -> Vec<T> {
        let anchor = std::mem::replace(&mut self.anchor, Link::new(Ptr::NULL)).target().address();
        if anchor.is_null() {
            return Vec::new();
        }
        // SAFETY: the deque owns its current anchor, and nothing borrows the deque.
        let anchor = unsafe { Box::from_raw(anchor) };
        let mut next = anchor.ends[FRONT];
        let take = |_| {
            // SAFETY: it owns these nodes too. Every push has finished, so their links are right.
            let mut node = unsafe { Box::from_raw(next) };
            next = node.links[BACK].target().address();
            node.value
        };
        (0..anchor.len).map(take).collect()
    }
}

impl<T: Send + Sync + 'static> FromIterator<T> for Deque<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let deque = Self::new();
        values.into_iter().for_each(|value| apart(|access| deque.push_back(access, value)));
        deque
    }
}

container_traits!(Deque, debug_list);
