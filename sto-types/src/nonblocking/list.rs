//! Harris's sorted list, unlinking one node at a time as Michael does, so that each is retired once.
//!
//! A removal marks the node's `next` link, which never changes again, and then unlinks the node. A
//! node with an unmarked link is in the list. So one link decides each result: the node's own shows
//! that a value is present, and that of the last node before it shows that it is absent.

use std::borrow::Borrow;
use std::cmp::Ordering;

use sto_core::{TxResult, Txn};

use super::access::apart;
use super::link::{Fresh, Link, Ptr};
use super::op::Op;
use super::{Access, Logging, container_traits, outside};

/// A lock-free sorted set that is used both inside and outside transactions.
///
/// It is a linked list, so an operation takes time in proportion to the number of lesser values.
///
/// ```
/// use sto_types::atomically;
/// use sto_types::nonblocking::List;
///
/// let (waiting, running) = (List::from([3, 1]), List::new());
/// let started = atomically(|tx| Ok(waiting.remove(tx, &3)? && running.insert(tx, 3)?));
/// assert!(started && running.contains_now(&3) && !waiting.remove_now(&3));
/// ```
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again, if the column's takes effect in
/// another transaction or outside:
///
/// | | `insert` or `remove` of that value | of its neighbour | of a lesser one | of a greater one |
/// |---|---|---|---|---|
/// | `contains`, `insert`, `remove`, [lazy](Logging) | yes | may | no | no |
/// | the same, eager | yes | may | yes | no |
/// | `len`, `to_vec` | yes | yes | yes | yes |
///
/// An `insert` or `remove` that returns `false` changes nothing. One that passes another thread's
/// unfinished removal helps it, and conflicts there too.
pub struct List<T> {
    head: Link<Node<T>>,
    logging: Logging,
}

struct Node<T> {
    next: Link<Node<T>>,
    value: T,
}

/// A link, and the unmarked pointer that it held.
struct Edge<'a, T> {
    link: &'a Link<Node<T>>,
    target: Ptr<'a, Node<T>>,
}

/// Where a search ended.
struct Place<'a, T> {
    /// From the last lesser node that was not removed.
    before: Edge<'a, T>,
    /// From the node with the value, if there is one.
    found: Option<Edge<'a, T>>,
}

impl<T: Send + Sync + 'static> List<T> {
    /// An empty list.
    pub fn new() -> Self {
        Self::with_logging(Logging::Lazy)
    }

    /// An empty list whose transactions log their reads this way.
    pub fn with_logging(logging: Logging) -> Self {
        Self { head: Link::new(Ptr::NULL), logging }
    }

    /// Finds the first value that `compare` does not call less.
    ///
    /// With `help` it unlinks the removed nodes on its way, so `before` leads straight to that value.
    #[inline]
    fn search<'a>(
        &'a self,
        op: &Op<'_, 'a, Self>,
        help: bool,
        compare: impl Fn(&T) -> Ordering,
    ) -> TxResult<Place<'a, T>> {
        'restart: loop {
            let mut before = Edge { link: &self.head, target: op.get(&self.head)? };
            let mut at = before.target;
            while let Some(node) = at.node() {
                let next = op.get(&node.next)?;
                at = next.with_mark(false);
                if !next.is_marked() {
                    let edge = Edge { link: &node.next, target: next };
                    match compare(&node.value) {
                        Ordering::Less => before = edge,
                        Ordering::Equal => return Ok(Place { before, found: Some(edge) }),
                        Ordering::Greater => break,
                    }
                } else if help {
                    if !Self::unlink(op, &before, at)? {
                        continue 'restart;
                    }
                    before.target = at;
                }
            }
            return Ok(Place { before, found: None });
        }
    }

    /// Has `edge` skip its target, whose own link is marked and leads to `next`.
    #[inline]
    fn unlink<'a>(
        op: &Op<'_, 'a, Self>,
        edge: &Edge<'a, T>,
        next: Ptr<'a, Node<T>>,
    ) -> TxResult<bool> {
        // If the link held `next` before, the target has been inserted since, as `swap_back` needs.
        let unlinked = op.swap_back(edge.link, edge.target, next)?;
        if unlinked {
            // SAFETY: the link was unmarked, so it was the list's one way to the node.
            unsafe { op.retire(edge.target) };
        }
        Ok(unlinked)
    }

    /// Whether `value` is in the list.
    #[inline]
    pub fn contains<'a, Q>(&'a self, access: &impl Access<'a>, value: &Q) -> TxResult<bool>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.has(access, false, |other| other.borrow().cmp(value))
    }

    /// Whether there is no value.
    pub fn is_empty<'a>(&'a self, access: &impl Access<'a>) -> TxResult<bool> {
        // Merely skipping removed nodes would miss a value that went in before them meanwhile.
        Ok(!self.has(access, true, |_| Ordering::Equal)?)
    }

    #[inline]
    fn has<'a>(
        &'a self,
        access: &impl Access<'a>,
        help: bool,
        compare: impl Fn(&T) -> Ordering,
    ) -> TxResult<bool> {
        Op::run(self, access, self.logging, |op| {
            loop {
                let Place { before, found } = self.search(op, help, &compare)?;
                let decisive = found.as_ref().unwrap_or(&before);
                if op.log_read(decisive.link, decisive.target)? {
                    return Ok(found.is_some());
                }
            }
        })
    }

    /// Adds `value` unless it is there, and returns whether it did.
    #[inline]
    pub fn insert<'a>(&'a self, access: &impl Access<'a>, value: T) -> TxResult<bool>
    where
        T: Ord,
    {
        let mut node = Fresh::new(Node { next: Link::new(Ptr::NULL), value });
        Op::run(self, access, self.logging, |op| {
            loop {
                let Place { before, found } = self.search(op, true, |at| at.cmp(&node.value))?;
                if let Some(found) = found {
                    if op.log_read(found.link, found.target)? {
                        return Ok(false);
                    }
                    continue;
                }
                node.edit().next = Link::new(before.target);
                match op.attach(before.link, before.target, node, false)? {
                    Ok(_) => return Ok(true),
                    Err(unused) => node = unused,
                }
            }
        })
    }

    /// Removes `value`, and returns whether it was there.
    #[inline]
    pub fn remove<'a, Q>(&'a self, access: &impl Access<'a>, value: &Q) -> TxResult<bool>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let compare = |other: &T| other.borrow().cmp(value);
        Op::run(self, access, self.logging, |op| {
            loop {
                let Place { before, found } = self.search(op, true, compare)?;
                let Some(Edge { link, target: next }) = found else {
                    if op.log_read(before.link, before.target)? {
                        return Ok(false);
                    }
                    continue;
                };
                if op.swap(link, next, next.with_mark(true))? {
                    if !Self::unlink(op, &before, next)? {
                        self.search(op, true, compare)?;
                    }
                    return Ok(true);
                }
            }
        })
    }

    /// The number of values. It walks them all.
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        Ok(self.values(tx)?.len())
    }

    /// Clones of the values, least first.
    pub fn to_vec<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<T>>
    where
        T: Clone,
    {
        Ok(self.values(tx)?.into_iter().cloned().collect())
    }

    fn values<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<&'tx T>> {
        Op::run(self, tx, Logging::Eager, |op| {
            let (mut at, mut values) = (op.get(&self.head)?, Vec::new());
            while let Some(node) = at.node() {
                at = op.get(&node.next)?;
                values.extend((!at.is_marked()).then_some(&node.value));
            }
            Ok(values)
        })
    }

    /// [`contains`](Self::contains), outside. In a closure it is no part of the transaction.
    #[inline]
    pub fn contains_now<Q>(&self, value: &Q) -> bool
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        apart(|access| self.contains(access, value))
    }

    /// [`insert`](Self::insert), [`outside`].
    #[inline]
    #[track_caller]
    pub fn insert_now(&self, value: T) -> bool
    where
        T: Ord,
    {
        outside(|access| self.insert(access, value))
    }

    /// [`remove`](Self::remove), [`outside`].
    #[inline]
    #[track_caller]
    pub fn remove_now<Q>(&self, value: &Q) -> bool
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        outside(|access| self.remove(access, value))
    }
}

impl<T> List<T> {
    fn drain(&mut self) -> Vec<T> {
        let mut next = std::mem::replace(&mut self.head, Link::new(Ptr::NULL)).target().address();
        let (mut values, mut removed) = (Vec::new(), Vec::new());
        while !next.is_null() {
            // SAFETY: the list owns the nodes that are linked, and nothing borrows the list.
            let mut node = unsafe { Box::from_raw(next) };
            let target = node.next.target();
            next = target.address();
            if target.is_marked() { &mut removed } else { &mut values }.push(node.value);
        }
        // A destructor that panicked during the return would leak the result.
        drop(removed);
        values
    }
}

impl<T: Ord + Send + Sync + 'static> FromIterator<T> for List<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let (list, mut values) = (Self::new(), Vec::from_iter(values));
        // Greatest first, so that each goes in at the head.
        values.sort_by(|a, b| b.cmp(a));
        for value in values {
            apart(|access| list.insert(access, value));
        }
        list
    }
}

container_traits!(List, debug_set, Ord);
