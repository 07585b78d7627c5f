//! What a transaction depends on when it searches, extends or walks a list.
//!
//! A list is an [`Index`] whose nodes are never reused: each insert links its own, so the element
//! that is stored is the one that was inserted, and not merely an equal one.

use std::borrow::Borrow;
use std::convert::Infallible;
use std::{iter, ptr};

use smallvec::SmallVec;
use sto_core::{TxResult, Txn, pinned};

use super::chain::{Chain, Joint, Node, Place, Stop};
use crate::map::cleared::WORTH_RECORDING;
use crate::map::wake::ANY_INSERT;
use crate::map::{Entry, Index, Link, Pace, ops};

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
            joint.gap.cover(tx)?;
        }
        Ok(present)
    }

    /// Where a search for `key` starts: past the transaction's own pops, if it can.
    #[inline]
    fn start_for<'tx, Q>(&'tx self, tx: &Txn<'tx>, key: &Q) -> &'tx Joint<T>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        // An insert into a set must meet the other transactions' placeholders that equal its own.
        let may_skip = |(_, node): &Place<'tx, T>| {
            let order = node.element.borrow().cmp(key);
            order.is_lt() || (order.is_eq() && !Self::UNIQUE)
        };
        self.chain().front(tx).filter(may_skip).map_or(&self.chain().head, |(joint, _)| joint)
    }

    /// The first element that equals `key`. If there is none, the transaction now depends on that.
    #[inline]
    fn search<'tx, Q>(&'tx self, tx: &Txn<'tx>, key: &Q) -> TxResult<Option<Place<'tx, T>>>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let start = self.start_for(tx, key);
        match self.chain().seek(start, key, tx.guard(), |place| self.sees(tx, place))? {
            Stop::At(place) => Ok(Some(place)),
            Stop::After(joint, stamp) => {
                joint.gap.observe(tx, self, stamp, ANY_INSERT).map(|()| None)
            }
        }
    }

    /// Links a placeholder after the element's equals, unless the list is a set that has one.
    #[inline]
    fn add<'tx>(&'tx self, tx: &Txn<'tx>, mut element: T) -> TxResult<(Place<'tx, T>, Link)> {
        let guard = tx.guard();
        loop {
            let has = |place| if Self::UNIQUE { self.contest(tx, place) } else { Ok(false) };
            let start = self.start_for(tx, &element);
            let (joint, before) = match self.chain().seek(start, &element, guard, has)? {
                Stop::At(place) => return Ok((place, Link::Found)),
                Stop::After(joint, stamp) => (joint, stamp),
            };
            joint.gap.may_link(tx)?;
            match joint.link(before, element, guard) {
                Ok((node, after)) if joint.gap.follow(tx, before, after) => {
                    node.joint.gap.adopt(tx, self);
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
            tx.will_write()?;
            tx.give_way_on(entry.version(), 0)?;
            // A node that is kept for a snapshot has been removed, and no insert can revive it.
            entry.kill_if(|stamp| !Entry::<()>::is_kept(stamp));
        }
        self.sees(tx, place)
    }

    /// The least element. The transaction depends on the list up to it.
    fn least<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<Place<'tx, T>>> {
        if tx.is_snapshot() {
            let first = self.walk(tx).next().transpose()?;
            return Ok(first.map(|node| (&self.chain().head, node)));
        }
        let after = |joint: &'tx Joint<T>| {
            let (next, stamp) = joint.read(tx.guard()).ok_or_else(|| tx.conflict(self))?;
            joint.gap.observe(tx, self, stamp, ANY_INSERT)?;
            Ok(next.map(|node| (joint, node)))
        };
        let chain = self.chain();
        let mut next = chain.front(tx).map_or_else(|| after(&chain.head), |at| Ok(Some(at)))?;
        let (mut last, mut passed) = (None, 0);
        while let Some((_, node)) = next
            && node.entry.get(tx, self)?.is_none()
        {
            (last, passed) = (next, passed + 1);
            next = after(&node.joint)?;
        }
        // Recording is a write, and a transaction that has made none has no removals of its own.
        if let Some(last) = last.filter(|_| passed >= WORTH_RECORDING && !tx.is_read_only()) {
            chain.set_front(tx, last);
        }
        Ok(next)
    }

    /// The nodes that the transaction sees. It depends on the size, which every change writes.
    #[inline]
    fn walk<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
    ) -> impl Iterator<Item = TxResult<&'tx Node<T>>> + std::fmt::Debug {
        let (mut at, mut pace) = (Some(&self.chain().head), Pace::new());
        iter::from_fn(move || {
            let next = self.next_after(tx, at.take()?, &mut pace).transpose()?;
            at = next.as_ref().ok().map(|node| &node.joint);
            Some(next)
        })
    }

    #[inline]
    fn next_after<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        mut joint: &'tx Joint<T>,
        pace: &mut Pace,
    ) -> TxResult<Option<&'tx Node<T>>> {
        let guard = tx.guard();
        if ptr::eq(joint, &self.chain().head) {
            *pace = Pace::bound(self.size().get_shared(tx, self)?);
            joint = self.chain().front(tx).map_or(joint, |(joint, _)| joint);
        }
        if !ptr::eq(joint, &self.chain().head) && joint.is_unlinked() && !tx.is_snapshot() {
            // Its pointer would miss what the transaction has inserted since.
            return Err(tx.conflict(self));
        }
        loop {
            let next = joint.next(guard);
            joint.gap.cover(tx)?;
            match next {
                Some(node) if !node.entry.peek_present(tx, self)? => joint = &node.joint,
                Some(node) => return pace.meet(self, tx, &node.entry).map(|()| next),
                None => return Ok(None),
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
                let Ok(stop) = self.chain().seek(&self.chain().head, key, guard, |(_, node)| {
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
        pinned(|guard| {
            let first = self.chain().head.next(guard);
            let nodes = Vec::from_iter(iter::successors(first, |node| node.joint.next(guard)));
            let linked = nodes.len();
            let nodes = Vec::from_iter(nodes.into_iter().filter(|node| !node.entry.is_absent()));
            self.size().audit(linked, nodes.len());
            assert!(!nodes.iter().any(|node| node.joint.is_unlinked()), "a dead node is linked");
            let ordered = |a: &T, b: &T| if Self::UNIQUE { a < b } else { a <= b };
            assert!(nodes.is_sorted_by(|a, b| ordered(&a.element, &b.element)), "it is unsorted");
        });
    }
}
