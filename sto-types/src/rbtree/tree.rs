//! The concurrent tree: a threaded red-black tree that is searched without a lock.
//!
//! Every key that has no node lies in one [`Gap`]: its predecessor's, or the tree's first. Rotations
//! change no gap and no entry, so they abort nobody.
//!
//! **Readers.** Keys never move between nodes, so a search that meets its key is done. One that
//! falls off the tree has passed a lesser and a greater node, but a rotation may have hidden others
//! between them. A thread from one to the other proves that there are none, and without one the
//! search starts again. The links form no cycle at any moment, so a descent ends.
//!
//! **Writers** search as readers do, and take the tree's lock only to link or unlink and to
//! rebalance, which compares no key and takes constant time on average. They keep this invariant:
//!
//! > A thread leads to the true neighbour, unless the gap between the two is locked or the node is
//! > unlinked. In the last case it leads to the node itself.

use std::borrow::Borrow;
use std::hint::select_unpredictable;
use std::marker::PhantomData;

use sto_core::sync::Mutex;
use sto_core::{Backoff, Guard, Stamp, const_unless_loom};

use super::balance::Editor;
use super::node::Side::{self, Left, Right};
use super::node::{Link, Node, NodeRef, Socket};
use super::pool::Pool;
use crate::map::Gap;

/// Other threads may read and drop its nodes, and may write to it, so neither of these compiles:
///
/// ```compile_fail,E0277
/// fn sendable<T: Send>() {}
/// sendable::<sto_types::TRBTree<std::cell::Cell<u8>, u8>>();
/// ```
/// ```compile_fail,E0308
/// type Of<T> = sto_types::TRBTree<T, u8>;
/// fn widen(any: &Of<for<'a> fn(&'a u8)>) -> &Of<fn(&'static u8)> {
///     any
/// }
/// ```
#[repr(C)]
pub(super) struct Tree<K, V> {
    pub(super) root: Socket<K, V>,
    /// The keys before the first node.
    first_gap: Gap,
    /// Keeps the lock off the root's cache line.
    _padding: [usize; 5],
    /// The writers' lock.
    pub(super) pool: Mutex<Pool<Node<K, V>>>,
    /// Invariant, since a shared tree can be written.
    owns: PhantomData<(K, V, *mut (K, V))>,
}

// SAFETY: the tree owns its nodes. Any thread may read them, and drop those that were unlinked.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Tree<K, V> {}
// SAFETY: as for `Send`.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Tree<K, V> {}

/// Two nodes that were neighbours while the gap between them was at `stamp`.
pub(super) struct Span<'a, K, V> {
    /// By [`Side`]. `None` is an end of the tree.
    pub(super) ends: [Option<NodeRef<'a, K, V>>; 2],
    pub(super) gap: &'a Gap,
    pub(super) stamp: Stamp,
}

/// A key's node, or the span that it is missing from.
pub(super) type Search<'a, K, V> = Result<NodeRef<'a, K, V>, Span<'a, K, V>>;

impl<K, V> Tree<K, V> {
    const_unless_loom! {
        pub(super) fn new(pool: Pool<Node<K, V>>) -> Self {
            Self {
                root: Socket::empty(),
                first_gap: Gap::new(),
                _padding: [0; 5],
                pool: Mutex::new(pool),
                owns: PhantomData,
            }
        }
    }

    #[inline(always)]
    pub(super) fn search<'a, Q>(&'a self, key: &Q, _: &'a Guard) -> Search<'a, K, V>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut backoff = Backoff::new();
        loop {
            let (mut link, mut before, mut after) = (self.root.get(), None, None);
            while let Some(node) = link.child() {
                let (left, right) = (node.link(Left), node.link(Right));
                // The next node's cache miss can begin before the comparison has said which it is.
                left.prefetch();
                right.prefetch();
                let order = key.cmp(node.key.borrow());
                if order.is_eq() {
                    return Ok(node);
                }
                // No predictor can guess the way down, so none of this branches.
                let less = order.is_lt();
                link = select_unpredictable(less, left, right);
                before = select_unpredictable(less, before, Some(node));
                after = select_unpredictable(less, Some(node), after);
            }
            if let Some(span) = self.span([before, after]) {
                return Err(span);
            }
            backoff.snooze();
        }
    }

    /// The span between `ends`, if they are neighbours.
    #[inline]
    fn span<'a>(&'a self, ends: [Option<NodeRef<'a, K, V>>; 2]) -> Option<Span<'a, K, V>> {
        let [before, after] = ends;
        let gap = self.gap_after(before);
        let stamp = gap.version().try_stamp()?;
        let threaded = if before == after {
            before.is_none() && self.root.get().child().is_none()
        } else {
            before.is_some_and(|before| before.link(Right) == Link::thread(after))
                || after.is_some_and(|after| after.link(Left) == Link::thread(before))
        };
        (threaded && gap.version().is_still(stamp)).then_some(Span { ends, gap, stamp })
    }

    #[inline(always)]
    fn gap_after<'a>(&'a self, node: Option<NodeRef<'a, K, V>>) -> &'a Gap {
        node.map_or(&self.first_gap, |node| &node.get().gap)
    }

    /// The span to `side` of `from`, unless that is unlinked. `None` is the tree's other end.
    #[inline]
    pub(super) fn span_beside<'a>(
        &'a self,
        from: Option<NodeRef<'a, K, V>>,
        side: Side,
        _: &'a Guard,
    ) -> Option<Span<'a, K, V>> {
        let mut backoff = Backoff::new();
        loop {
            let to = match from {
                Some(from) => from.neighbour(side),
                None => self.root.get().child().map(|root| root.outermost(!side)),
            };
            let span = self.span(if side == Right { [from, to] } else { [to, from] });
            if span.is_some() || from.is_some_and(NodeRef::is_unlinked) {
                return span;
            }
            backoff.snooze();
        }
    }

    /// Links a placeholder into `span`, and returns it with the gap's new stamp.
    ///
    /// It hands the key back if the gap has changed.
    pub(super) fn link<'a>(
        &'a self,
        span: &Span<'a, K, V>,
        key: K,
    ) -> Result<(NodeRef<'a, K, V>, Stamp), K> {
        let mut pool = self.pool.lock();
        let Some(lock) = span.gap.version().try_lock_at(span.stamp) else {
            return Err(key);
        };
        // SAFETY: the room is new. The span shows that the thread is pinned for `'a`.
        let node = unsafe { NodeRef::new(pool.take(), span.ends, key, span.gap.placeholder()) };
        node.gap.inherit(span.gap);
        let editor = Editor::new(&self.root);
        editor.attach(node, span.ends);
        let stamp = lock.advance(0);
        editor.repair_red(node);
        Ok((node, stamp))
    }
}

impl<K: Send + 'static, V: Send + Sync + 'static> Tree<K, V> {
    /// Unlinks and retires a dead node of this tree, unless that is done already.
    pub(super) fn unlink<'a>(&'a self, node: NodeRef<'a, K, V>, guard: &'a Guard) {
        let mut pool = self.pool.lock();
        if node.is_unlinked() {
            return;
        }
        let neighbours = [node.neighbour(Left), node.neighbour(Right)];
        let heir = self.gap_after(neighbours[0]);
        let locks = [heir.version().lock(), node.gap.version().lock()];
        heir.inherit(&node.gap);
        heir.bury(&node.entry);
        let editor = Editor::new(&self.root);
        let short = editor.detach(node, neighbours);
        for side in [Left, Right] {
            node.set_link(side, Link::thread(Some(node)));
        }
        for lock in locks {
            lock.advance(0);
        }
        if let Some((parent, side)) = short {
            editor.repair_black(parent, side);
        }
        // SAFETY: it was linked until now, and the lock lets one thread get here.
        unsafe { node.retire(&mut pool, guard) };
    }
}
