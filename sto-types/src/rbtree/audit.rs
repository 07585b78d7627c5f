//! A check of the tree's invariants, for tests.

use sto_core::Guard;

use super::node::Side::{Left, Right};
use super::node::{Link, NodeRef};
use super::tree::Tree;
use crate::map::Entry;

impl<K: Ord, V> Tree<K, V> {
    /// Panics if a rule is broken, and otherwise shows `visit` each entry.
    pub(super) fn audit(&self, _: &Guard, visit: &mut dyn FnMut(&Entry<V>)) {
        let _lock = self.pool.lock();
        let Some(root) = self.root.get().child() else {
            return;
        };
        assert!(root.parent().is_none() && !root.is_red(), "the root is red or has a parent");
        audit(root, [None, None], visit);
    }
}

/// The black height of a subtree that lies between `ends`.
fn audit<K: Ord, V>(
    node: NodeRef<'_, K, V>,
    [before, after]: [Option<NodeRef<'_, K, V>>; 2],
    visit: &mut dyn FnMut(&Entry<V>),
) -> usize {
    assert!(before.is_none_or(|before| before.key < node.key), "the keys are out of order");
    assert!(after.is_none_or(|after| node.key < after.key), "the keys are out of order");
    visit(&node.entry);
    let sides = [(Left, [before, Some(node)]), (Right, [Some(node), after])];
    let [left, right] = sides.map(|(side, ends)| match node.child(side) {
        Some(child) => {
            assert!(child.parent() == Some(node), "a child has another parent");
            assert!(!(child.is_red() && node.is_red()), "a red node has a red child");
            audit(child, ends, visit)
        }
        None => {
            assert!(node.link(side) == Link::thread(ends[side as usize]), "a thread is wrong");
            0
        }
    });
    assert_eq!(left, right, "two paths differ in their black nodes");
    left + usize::from(!node.is_red())
}
