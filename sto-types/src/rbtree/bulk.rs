//! Building a whole tree, and taking one apart, while nobody else can see it.

use std::ptr::NonNull;
use std::vec;

use super::balance::Editor;
use super::node::Side::{Left, Right};
use super::node::{Link, Node, NodeRef};
use super::pool::Pool;
use super::tree::Tree;
use crate::map::Entry;

impl<K, V: Send + Sync + 'static> Tree<K, V> {
    /// A complete tree of pairs whose keys ascend, laid out level by level so that the top is dense.
    pub(super) fn from_sorted(pairs: Vec<(K, V)>) -> Self {
        let (pool, rooms) = Pool::filled(pairs.len());
        let tree = Self::new(pool);
        let editor = Editor::new(&tree.root);
        let mut builder = Builder { editor, rooms, pairs: pairs.into_iter(), last: None };
        if let Some(root) = builder.build(1) {
            builder.editor.hang(None, Link::to_child(root));
        }
        tree
    }
}

struct Builder<'a, K, V> {
    editor: Editor<'a, K, V>,
    rooms: Vec<(NonNull<Node<K, V>>, bool)>,
    pairs: vec::IntoIter<(K, V)>,
    last: Option<NodeRef<'a, K, V>>,
}

impl<'a, K, V: Send + Sync + 'static> Builder<'a, K, V> {
    /// Builds the subtree at `position`. The root is at 1, and the children of `n` at `2n` and `2n + 1`.
    fn build(&mut self, position: usize) -> Option<NodeRef<'a, K, V>> {
        let room = *self.rooms.get(position - 1)?;
        let left = self.build(2 * position);
        let (key, value) = self.pairs.next().expect("there is a pair for each room");
        // SAFETY: each position is built once, and the tree outlives the builder.
        let node = unsafe { NodeRef::new(room, [self.last, None], key, Entry::present(value)) };
        // A last level that is not full is red.
        node.set_red(position.ilog2() == (self.rooms.len() + 1).ilog2());
        if let Some(last) = self.last.replace(node) {
            // If it is still to get a child there, that replaces the thread.
            last.set_link(Right, Link::thread(Some(node)));
        }
        for (side, child) in [(Left, left), (Right, self.build(2 * position + 1))] {
            if let Some(child) = child {
                self.editor.hang(Some((node, side)), Link::to_child(child));
            }
        }
        Some(node)
    }
}

impl<K, V> Tree<K, V> {
    /// Empties the tree, in order and with no stack. Only dropping it may follow.
    pub(super) fn dismantle(&mut self) -> Dismantle<'_, K, V> {
        let first = self.root.get().child().map(|root| root.outermost(Left));
        self.root.set(Link::thread(None));
        Dismantle(first)
    }
}

pub(super) struct Dismantle<'a, K, V>(Option<NodeRef<'a, K, V>>);

impl<K, V> Iterator for Dismantle<'_, K, V> {
    type Item = Node<K, V>;

    #[inline]
    fn next(&mut self) -> Option<Node<K, V>> {
        let node = self.0?;
        self.0 = node.neighbour(Right);
        // SAFETY: the way to a later node leads through later nodes alone.
        Some(unsafe { node.take() })
    }
}

/// Goes on after a destructor has panicked.
impl<K, V> Drop for Dismantle<'_, K, V> {
    fn drop(&mut self) {
        self.for_each(drop);
    }
}

impl<K, V> Drop for Tree<K, V> {
    fn drop(&mut self) {
        self.dismantle().for_each(drop);
    }
}
