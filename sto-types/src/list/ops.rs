//! What a transaction depends on when it searches, extends or walks a list.
//!
//! A list is an [`Index`] whose nodes are never reused: each insert links its own, so the element
//! that is stored is the one that was inserted, and not merely an equal one.

use std::borrow::Borrow;
use std::convert::Infallible;
use std::{iter, ptr};

use smallvec::SmallVec;
use sto_core::{Stamp, TxResult, Txn, pinned};

use super::chain::{Chain, Joint, Node, Place, Stop};
use crate::map::{Entry, Index, Link, ops};

/// A list of `T`. The methods are those that both kinds share.
pub(super) trait List<T>:
    for<'a> Index<Key = T, Value = (), Place<'a> = (&'a Joint<T>, &'a Node<T>)>
where
    T: Ord + Send + Sync + 'static,
{
    /// Whether at most one of a run of equal nodes is present.
    const UNIQUE: bool;

    fn chain(&self) -> &Chain<T>;

    /// Whether the transaction sees this node, and how long it has been the first of its equals.
    #[inline(always)]
    fn sees<'tx>(&'tx self, tx: &Txn<'tx>, (joint, node): Place<'tx, T>) -> TxResult<bool> {
        let present = node.entry.get(tx, self)?.is_some();
        if !(present && Self::UNIQUE) {
            // An equal node may have been unlinked from here, but none can be linked.
            tx.cover(joint.gap.horizon())?;
        }
        Ok(present)
    }

    /// The first element that equals `key`. If there is none, the transaction now depends on that.
    #[inline]
    fn search<'tx, Q>(&'tx self, tx: &Txn<'tx>, key: &Q) -> TxResult<Option<Place<'tx, T>>>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        match self.chain().seek(key, tx.guard(), |place| self.sees(tx, place))? {
            Stop::At(place) => Ok(Some(place)),
            Stop::After(joint, stamp) => joint.gap.observe(tx, self, stamp).map(|()| None),
        }
    }

    /// Links a placeholder after the element's equals, unless the list is a set that has one.
    #[inline]
    fn add<'tx>(&'tx self, tx: &Txn<'tx>, mut element: T) -> TxResult<(Place<'tx, T>, Link)> {
        let guard = tx.guard();
        loop {
            let has = |place| if Self::UNIQUE { self.contest(tx, place) } else { Ok(false) };
            let (joint, before) = match self.chain().seek(&element, guard, has)? {
                Stop::At(place) => return Ok((place, Link::Found)),
                Stop::After(joint, stamp) => (joint, stamp),
            };
            tx.give_way()?;
            match joint.link(before, element, guard) {
                Ok((node, after)) if joint.gap.follow(tx, before, after) => {
                    node.joint.gap.adopt(tx, self, Stamp::INITIAL);
                    return Ok(((joint, node), Link::MadeInSeenGap));
                }
                Ok((node, _)) => return Ok(((joint, node), Link::Made)),
                Err(refused) => element = refused,
            }
        }
    }

    /// Like `sees`, for an insert into a set. Of two that overlap, the later aborts the earlier.
    fn contest<'tx>(&'tx self, tx: &Txn<'tx>, place: Place<'tx, T>) -> TxResult<bool> {
        let entry = &place.1.entry;
        let (_, stamp) = tx.peek(self, entry.version(), || ())?;
        if !Entry::<()>::is_present(stamp) && tx.find(entry, &()).is_none() {
            tx.give_way()?;
            entry.kill();
        }
        self.sees(tx, place)
    }

    /// The least element. The transaction depends on the list up to it.
    fn least<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<Place<'tx, T>>> {
        let mut joint = &self.chain().head;
        loop {
            let (next, stamp) = joint.read(tx.guard()).ok_or_else(|| tx.conflict(self))?;
            joint.gap.observe(tx, self, stamp)?;
            match next {
                Some(node) if node.entry.get(tx, self)?.is_none() => joint = &node.joint,
                next => return Ok(next.map(|node| (joint, node))),
            }
        }
    }

    /// The nodes that the transaction sees. It depends on the size, which every change writes.
    #[inline]
    fn walk<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
    ) -> impl Iterator<Item = TxResult<&'tx Node<T>>> + std::fmt::Debug {
        let mut at = Some(&self.chain().head);
        iter::from_fn(move || {
            let next = self.next_after(tx, at.take()?).transpose()?;
            at = next.as_ref().ok().map(|node| &node.joint);
            Some(next)
        })
    }

    #[inline]
    fn next_after<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        mut joint: &'tx Joint<T>,
    ) -> TxResult<Option<&'tx Node<T>>> {
        let guard = tx.guard();
        if ptr::eq(joint, &self.chain().head) {
            self.size().get_shared(tx, self)?;
        } else if joint.is_unlinked() {
            // Its pointer would miss what the transaction has inserted since.
            return Err(tx.conflict(self));
        }
        loop {
            let next = joint.next(guard);
            tx.cover(joint.gap.horizon())?;
            match next {
                Some(node) if !node.entry.peek_present(tx, self)? => joint = &node.joint,
                next => return Ok(next),
            }
        }
    }

    fn keep_only<'tx>(&'tx self, tx: &Txn<'tx>, mut keep: impl FnMut(&T) -> bool) -> TxResult<()> {
        // Sweeps go in order, so each finds its node right after the last that was kept.
        let mut kept = &self.chain().head;
        self.walk(tx).try_for_each(|node| {
            let node = node?;
            if keep(&node.element) {
                kept = &node.joint;
                return Ok(());
            }
            ops::unset(self, tx, (kept, node))
        })
    }

    /// Whether an element equal to `key` is committed, unknown to any transaction.
    fn has_committed<Q: Ord + ?Sized>(&self, key: &Q) -> bool
    where
        T: Borrow<Q>,
    {
        pinned(|guard| {
            // Nodes that are absent at the same stamps in two walks were all absent in between.
            let mut earlier = SmallVec::<[_; 2]>::new();
            loop {
                let mut absent = SmallVec::<[_; 2]>::new();
                let Ok(stop) = self.chain().seek(key, guard, |(_, node)| {
                    let stamp = node.entry.version().stamp();
                    absent.push((ptr::from_ref(node), stamp));
                    Ok::<_, Infallible>(Entry::<()>::is_present(stamp))
                });
                match stop {
                    Stop::At(_) => return true,
                    Stop::After(..) if absent.is_empty() || absent == earlier => return false,
                    Stop::After(..) => earlier = absent,
                }
            }
        })
    }

    /// Panics unless the list is ordered, swept and of the right size. No transaction may be open.
    #[cfg(feature = "testkit")]
    fn audit(&self) {
        let len = sto_core::atomically(|tx| ops::len(self, tx));
        pinned(|guard| {
            let first = self.chain().head.next(guard);
            let nodes = Vec::from_iter(iter::successors(first, |node| node.joint.next(guard)));
            assert_eq!(nodes.len(), len, "the size is wrong, or an absent entry is linked");
            assert!(!nodes.iter().any(|node| node.joint.is_unlinked()), "a dead node is linked");
            let ordered = |a: &T, b: &T| if Self::UNIQUE { a < b } else { a <= b };
            assert!(nodes.is_sorted_by(|a, b| ordered(&a.element, &b.element)), "it is unsorted");
        });
    }
}
