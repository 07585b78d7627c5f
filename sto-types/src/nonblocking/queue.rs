//! Michael and Scott's queue.
//!
//! `head` is a dummy node, and the values are in the nodes after it. `tail` is the last node or the
//! one before, and `head` never passes it. A `next` link changes once, so a read of one that is set
//! needs no logging, and a null one shows that its node is still the last.

use std::cell::UnsafeCell;
use std::mem::needs_drop;

use sto_core::sync::Padded;
use sto_core::sync::atomic::AtomicBool;
use sto_core::sync::atomic::Ordering::AcqRel;
use sto_core::{TxResult, Txn};

use super::access::apart;
use super::link::{Fresh, Link, Ptr};
use super::op::Op;
use super::{Access, Logging, container_traits, outside};

/// A lock-free first-in, first-out queue that is used both inside and outside transactions.
///
/// ```
/// use sto_types::atomically;
/// use sto_types::nonblocking::Queue;
///
/// let (inbox, outbox) = (Queue::new(), Queue::new());
/// inbox.push_now(20);
/// atomically(|tx| outbox.push(tx, inbox.pop_wait(tx)? + 1));
/// assert_eq!((inbox.pop_now(), outbox.pop_now()), (None, Some(21)));
/// ```
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again, if the column's takes effect in
/// another transaction or outside. This is with [lazy logging](Logging).
///
/// | | `push` | `pop` of a value |
/// |---|---|---|
/// | `push` | yes | no |
/// | `pop`, `peek`, `is_empty` that find a value | no | yes |
/// | `pop`, `peek`, `is_empty` that find none | yes | |
/// | `len`, `to_vec` | yes | yes |
pub struct Queue<T> {
    head: Padded<Link<Node<T>>>,
    tail: Padded<Link<Node<T>>>,
    logging: Logging,
}

/// A popped node stays on as the dummy. Its value is retired at once all the same, so the node is
/// freed by whichever comes second: the drop of its value, or that of its time as the dummy.
struct Node<T> {
    next: Link<Node<T>>,
    value: UnsafeCell<Option<T>>,
    half_released: AtomicBool,
}

// SAFETY: the value is only shared, until `release_value` takes it when nobody can be reading it.
unsafe impl<T: Send + Sync> Sync for Node<T> {}

impl<T> Node<T> {
    #[inline]
    fn new(value: Option<T>) -> Self {
        let half_released = AtomicBool::new(value.is_none());
        Self { next: Link::new(Ptr::NULL), value: UnsafeCell::new(value), half_released }
    }

    /// # Safety
    /// The node follows one that was the head while this thread was pinned.
    #[inline]
    unsafe fn value(&self) -> &T {
        // SAFETY: the value is retired when the node becomes the head, which is after the pin.
        unsafe { &*self.value.get() }.as_ref().expect("only the dummy has no value")
    }

    /// # Safety
    /// `node` is a popped `Node<T>` whose value nobody can be reading. It is called once.
    unsafe fn release_value(node: *mut ()) {
        // SAFETY: this half of the node is not released yet, and the value is the caller's alone.
        let value = unsafe { (*(*node.cast::<Self>()).value.get()).take() };
        // SAFETY: this half is now done with.
        unsafe { Self::release(node) };
        drop(value);
    }

    /// # Safety
    /// `node` is a `Node<T>`, and the caller is done with one of its halves.
    unsafe fn release(node: *mut ()) {
        let node = node.cast::<Self>();
        // SAFETY: the node lives until both halves are released, and then nobody else has it.
        unsafe {
            // AcqRel: pairs with the other half's swap, so its use comes before the free.
            if !needs_drop::<T>() || (*node).half_released.swap(true, AcqRel) {
                drop(Box::from_raw(node));
            }
        }
    }
}

#[inline]
fn next_of<T>(node: Ptr<'_, Node<T>>) -> &Link<Node<T>> {
    &node.node().expect("the head and the tail are never null").next
}

impl<T: Send + Sync + 'static> Queue<T> {
    /// An empty queue.
    pub fn new() -> Self {
        Self::with_logging(Logging::Lazy)
    }

    /// An empty queue whose transactions log their reads this way.
    pub fn with_logging(logging: Logging) -> Self {
        let mut head = Link::to(Node::new(None));
        Self { tail: Padded(Link::new(head.target())), head: Padded(head), logging }
    }

    /// Adds `value` at the back.
    #[inline]
    pub fn push<'a>(&'a self, access: &impl Access<'a>, value: T) -> TxResult<()> {
        let mut node = Fresh::new(Node::new(Some(value)));
        Op::run(self, access, self.logging, |op| {
            loop {
                let tail = op.get(&self.tail)?;
                let next = op.get(next_of(tail))?;
                if next != Ptr::NULL {
                    op.swap(&self.tail, tail, next)?;
                    continue;
                }
                match op.attach(next_of(tail), next, node, false)? {
                    Ok(last) => return op.swap(&self.tail, tail, last).map(drop),
                    Err(unused) => node = unused,
                }
            }
        })
    }

    /// Removes the front value, and returns a clone of it.
    #[inline]
    pub fn pop<'a>(&'a self, access: &impl Access<'a>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        self.pop_with(access, T::clone)
    }

    /// Removes the front value and lends it out, for a type that is not `Clone`.
    #[inline]
    pub fn pop_ref<'a>(&'a self, access: &impl Access<'a>) -> TxResult<Option<&'a T>> {
        self.pop_with(access, |value| value)
    }

    /// Like [`pop`](Self::pop), but [retries](Txn::retry) while the queue is empty.
    pub fn pop_wait<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<T>
    where
        T: Clone,
    {
        self.pop(tx)?.map_or_else(|| tx.retry(), Ok)
    }

    /// `take` runs before the removal, so that its panic loses no value.
    #[inline]
    fn pop_with<'a, R>(
        &'a self,
        access: &impl Access<'a>,
        take: impl Fn(&'a T) -> R,
    ) -> TxResult<Option<R>> {
        self.with_front(access, |op, head, first, value| {
            if op.get(&self.tail)? == head {
                op.swap(&self.tail, head, first)?;
            }
            let taken = take(value);
            if !op.swap(&self.head, head, first)? {
                return Ok(None);
            }
            let (dummy, first) = (head.raw(), first.raw());
            // SAFETY: the head and the tail are past the dummy, and only the swap's winner is here.
            // A thread that pins later starts at `first` or beyond, and reads only later values.
            op.when_done(move |guard| unsafe {
                guard.retire_with(dummy, Node::<T>::release);
                if needs_drop::<T>() {
                    guard.retire_with(first, Node::<T>::release_value);
                }
            });
            Ok(Some(taken))
        })
    }

    /// Calls `act` with the head, the first node and its value, until it succeeds or there is none.
    #[inline]
    fn with_front<'a, R>(
        &'a self,
        access: &impl Access<'a>,
        act: impl Fn(
            &Op<'_, 'a, Self>,
            Ptr<'a, Node<T>>,
            Ptr<'a, Node<T>>,
            &'a T,
        ) -> TxResult<Option<R>>,
    ) -> TxResult<Option<R>> {
        Op::run(self, access, self.logging, |op| {
            loop {
                let head = op.get(&self.head)?;
                let first = op.get(next_of(head))?;
                if let Some(node) = first.node() {
                    // SAFETY: it follows the head that was just read.
                    if let Some(result) = act(op, head, first, unsafe { node.value() })? {
                        return Ok(Some(result));
                    }
                } else if op.log_read(next_of(head), first)? {
                    return Ok(None);
                }
            }
        })
    }

    /// A clone of the front value.
    pub fn peek<'a>(&'a self, access: &impl Access<'a>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        Ok(self.peek_ref(access)?.cloned())
    }

    /// The front value, which stays in place even if another thread pops it.
    pub fn peek_ref<'a>(&'a self, access: &impl Access<'a>) -> TxResult<Option<&'a T>> {
        self.with_front(access, |op, head, _, value| {
            Ok(op.log_read(&self.head, head)?.then_some(value))
        })
    }

    /// Whether there is no value.
    pub fn is_empty<'a>(&'a self, access: &impl Access<'a>) -> TxResult<bool> {
        Ok(self.peek_ref(access)?.is_none())
    }

    /// The number of values. It walks them all.
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        Ok(self.values(tx)?.len())
    }

    /// Clones of the values, front first.
    pub fn to_vec<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<T>>
    where
        T: Clone,
    {
        Ok(self.values(tx)?.into_iter().cloned().collect())
    }

    fn values<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<&'tx T>> {
        Op::run(self, tx, self.logging, |op| {
            let (mut link, mut values) = (next_of(op.logged_get(&self.head)?), Vec::new());
            loop {
                if let Some(node) = op.get(link)?.node() {
                    // SAFETY: it follows the head that was just read.
                    values.push(unsafe { node.value() });
                    link = &node.next;
                } else if op.log_read(link, Ptr::NULL)? {
                    return Ok(values);
                }
            }
        })
    }

    /// [`push`](Self::push), [`outside`].
    #[inline]
    #[track_caller]
    pub fn push_now(&self, value: T) {
        outside(|access| self.push(access, value));
    }

    /// [`pop`](Self::pop), [`outside`].
    #[inline]
    #[track_caller]
    pub fn pop_now(&self) -> Option<T>
    where
        T: Clone,
    {
        outside(|access| self.pop(access))
    }
}

impl<T> Queue<T> {
    /// Frees every node, the dummy too, so that only another `drain` may follow.
    fn drain(&mut self) -> Vec<T> {
        let mut head = std::mem::replace(&mut self.head.0, Link::new(Ptr::NULL));
        let (dummy, mut values) = (head.target(), Vec::new());
        let Some(node) = dummy.node() else { return values };
        let mut next = node.next.word.load_private().cast::<Node<T>>();
        // SAFETY: the dummy's time is over. Its value, if it had one, was retired by a pop.
        unsafe { Node::<T>::release(dummy.raw()) };
        while !next.is_null() {
            // SAFETY: the queue owns the nodes after the dummy, and nothing borrows the queue.
            let mut node = unsafe { Box::from_raw(next) };
            next = node.next.target().address();
            values.extend(node.value.get_mut().take());
        }
        values
    }
}

impl<T: Send + Sync + 'static> FromIterator<T> for Queue<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let queue = Self::new();
        values.into_iter().for_each(|value| apart(|access| queue.push(access, value)));
        queue
    }
}

container_traits!(Queue, debug_list);
