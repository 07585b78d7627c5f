//! The tree as a map's index: what a transaction depends on when it finds or links a key.

use std::borrow::Borrow;

use sto_core::{Guard, Stamp, TxResult, Txn};

use super::TRBTree;
use super::node::NodeRef;
use super::tree::Span;
use crate::map::{Entry, Index, Link, Lookup, Size};

impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static> TRBTree<K, V> {
    /// Makes the transaction depend on there being no key in `span`.
    #[inline(never)]
    pub(super) fn observe<'tx>(&'tx self, tx: &Txn<'tx>, span: &Span<'tx, K, V>) -> TxResult<()> {
        span.gap.observe(tx, self, span.stamp)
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
                Ok(node) if !node.entry.is_dead() => return Ok((node, Link::Found)),
                Ok(dead) => {
                    self.tree.unlink(dead, guard);
                    continue;
                }
                Err(span) => span,
            };
            tx.give_way()?;
            match self.tree.link(&span, key) {
                Ok((node, stamp)) if span.gap.follow(tx, span.stamp, stamp) => {
                    node.get().gap.adopt(tx, self, Stamp::INITIAL);
                    return Ok((node, Link::MadeInSeenGap));
                }
                Ok((node, _)) => return Ok((node, Link::Made)),
                Err(refused) => key = refused,
            }
        }
    }

    #[inline(always)]
    fn before_set<'tx>(&'tx self, tx: &Txn<'tx>, node: Self::Place<'tx>) {
        self.expose_to_pops(tx, node);
    }

    fn unlink<'a>(&'a self, node: Self::Place<'a>, guard: &'a Guard) {
        self.tree.unlink(node, guard);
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
