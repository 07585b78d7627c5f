//! The tree as a map's index: what a transaction depends on when it finds or links a key.
//!
//! A sleeper watches the topic of a gap that follows a committed key, or that is the tree's first.
//! Keys leave such a gap in two ways, and neither loses a wake-up:
//!
//! - A placeholder is linked there. An insert after a placeholder wakes the gaps back to the nearest
//!   committed key. If that key is newer than the sleeper, its own insert has done the same.
//! - The committed key is removed, and unlinking it wakes its gap.
//!
//! Nobody watches the gap of a placeholder, so sweeping one wakes nobody. A transaction that
//! observes such a gap watches every insert instead.

use std::borrow::Borrow;

use sto_core::{Guard, TxResult, Txn, notify};

use super::TRBTree;
use super::node::{NodeRef, Side};
use super::tree::Span;
use crate::map::cleared::Cleared;
use crate::map::wake::{ANY_INSERT, EVERYONE, is_committed};
use crate::map::{Entry, Index, Link, Lookup, Size};

/// How many placeholders an insert passes in search of sleepers, before it wakes them all instead.
const LONGEST_WAKE: usize = 32;

impl<K, V> Span<'_, K, V> {
    /// The gap's topic, unless it follows a key that is not committed.
    #[inline]
    fn topic(&self) -> Option<u64> {
        self.ends[0].is_none_or(|before| is_committed(&before.entry)).then(|| self.gap.topic())
    }
}

impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static> TRBTree<K, V> {
    /// Makes the transaction depend on there being no key in `span`.
    #[inline(never)]
    pub(super) fn observe<'tx>(&'tx self, tx: &Txn<'tx>, span: &Span<'tx, K, V>) -> TxResult<()> {
        span.gap.observe(tx, self, span.stamp, span.topic().unwrap_or(ANY_INSERT))
    }

    /// Has a commit wake those who wait for the absent `node`: the sleepers on `topic`, if it is known.
    #[inline]
    fn wake_later<'tx>(&'tx self, tx: &Txn<'tx>, node: NodeRef<'tx, K, V>, topic: Option<u64>) {
        let guard = tx.guard();
        tx.on_cleanup(move |committed| match topic {
            _ if !committed => {}
            Some(topic) => notify(&self.size, topic),
            None => self.wake_gaps_before(node, guard),
        });
    }

    #[inline(never)]
    fn wake_gaps_before<'a>(&'a self, node: NodeRef<'a, K, V>, guard: &'a Guard) {
        let mut from = Some(node);
        for _ in 0..LONGEST_WAKE {
            let Some(span) = self.tree.span_beside(from, Side::Left, guard) else {
                // The node that the search stood on has been unlinked.
                from = Some(node);
                continue;
            };
            notify(&self.size, span.gap.topic());
            if span.topic().is_some() {
                return;
            }
            from = span.ends[0];
        }
        notify(&self.size, EVERYONE);
    }
}

impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static> Index for TRBTree<K, V> {
    type Key = K;
    type Value = V;
    type Place<'a> = NodeRef<'a, K, V>;

    #[inline(always)]
    fn size(&self) -> &Size {
        &self.size
    }

    #[inline(always)]
    fn entry<'a>(node: Self::Place<'a>) -> &'a Entry<V> {
        &node.get().entry
    }

    #[inline]
    fn find_or_link<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        mut key: K,
    ) -> TxResult<(Self::Place<'tx>, Link)> {
        let guard = tx.guard();
        loop {
            let span = match self.tree.search(&key, guard) {
                Ok(node) if is_committed(&node.entry) => return Ok((node, Link::Found)),
                Ok(node) if !node.entry.is_dead() => {
                    self.wake_later(tx, node, None);
                    return Ok((node, Link::Found));
                }
                Ok(dead) => {
                    self.unlink(dead, guard);
                    continue;
                }
                Err(span) => span,
            };
            span.gap.may_link(tx)?;
            match self.tree.link(&span, key) {
                Ok((node, stamp)) => {
                    self.wake_later(tx, node, span.topic());
                    if !span.gap.follow(tx, span.stamp, stamp) {
                        return Ok((node, Link::Made));
                    }
                    node.get().gap.adopt(tx, self);
                    return Ok((node, Link::MadeInSeenGap));
                }
                Err(refused) => key = refused,
            }
        }
    }

    #[inline(always)]
    fn before_set<'tx>(&'tx self, tx: &Txn<'tx>, node: Self::Place<'tx>) {
        Cleared::expose(self, tx, node);
    }

    fn unlink<'a>(&'a self, node: Self::Place<'a>, guard: &'a Guard) {
        self.tree.unlink(node, guard);
        notify(&self.size, node.gap.topic());
    }
}

impl<K, V, Q> Lookup<Q> for TRBTree<K, V>
where
    K: Borrow<Q> + Ord + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
{
    #[inline]
    fn find<'tx>(&'tx self, tx: &Txn<'tx>, key: &Q) -> TxResult<Option<Self::Place<'tx>>> {
        match self.tree.search(key, tx.guard()) {
            Ok(node) => Ok(Some(node)),
            Err(span) => self.observe(tx, &span).map(|()| None),
        }
    }

    #[inline]
    fn find_untracked<'a>(&'a self, key: &Q, guard: &'a Guard) -> Option<Self::Place<'a>> {
        self.tree.search(key, guard).ok()
    }
}
