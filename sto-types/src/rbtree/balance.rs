//! Changes to the tree's shape, for the holder of its lock.
//!
//! A node is always taken out of its old place before anything is hung below it, so that readers
//! meet no cycle. They may miss a subtree meanwhile, and they detect that.

use super::node::Side::{self, Left, Right};
use super::node::{Link, NodeRef, Socket};

pub(super) struct Editor<'a, K, V> {
    root: &'a Socket<K, V>,
}

/// A parent and the side of it whose paths lack a black node.
type Shortfall<'a, K, V> = Option<(NodeRef<'a, K, V>, Side)>;

#[inline(always)]
fn side_of<K, V>(parent: NodeRef<'_, K, V>, child: NodeRef<'_, K, V>) -> Side {
    if parent.link(Left) == Link::to_child(child) { Left } else { Right }
}

#[inline(always)]
fn place_of<K, V>(node: NodeRef<'_, K, V>) -> Option<(NodeRef<'_, K, V>, Side)> {
    node.parent().map(|parent| (parent, side_of(parent, node)))
}

#[inline(always)]
fn red_child<K, V>(node: NodeRef<'_, K, V>, side: Side) -> Option<NodeRef<'_, K, V>> {
    node.child(side).filter(|child| child.is_red())
}

impl<'a, K, V> Editor<'a, K, V> {
    pub(super) fn new(root: &'a Socket<K, V>) -> Self {
        Self { root }
    }

    /// Stores `link` at a side of a node, or as the root.
    #[inline(always)]
    pub(super) fn hang(&self, place: Option<(NodeRef<'a, K, V>, Side)>, link: Link<'a, K, V>) {
        if let Some(child) = link.child() {
            child.set_parent(place.map(|(parent, _)| parent));
        }
        match place {
            Some((parent, side)) => parent.set_link(side, link),
            None => self.root.set(link),
        }
    }

    /// Moves `node` down to `side`, and its other child into its place.
    fn rotate(&self, node: NodeRef<'a, K, V>, side: Side) {
        let place = place_of(node);
        let riser = node.child(!side).expect("a rotation has a child to raise");
        let inner = riser.child(side).map_or(Link::thread(Some(riser)), Link::to_child);
        self.hang(Some((node, !side)), inner);
        self.hang(Some((riser, side)), Link::to_child(node));
        self.hang(place, Link::to_child(riser));
    }

    /// Makes `node` a red leaf between two neighbours.
    pub(super) fn attach(&self, node: NodeRef<'a, K, V>, ends: [Option<NodeRef<'a, K, V>>; 2]) {
        let place = match ends {
            [Some(before), _] if before.child(Right).is_none() => Some((before, Right)),
            [_, after] => after.map(|after| (after, Left)),
        };
        node.set_red(true);
        self.hang(place, Link::to_child(node));
    }

    /// Restores the colours' rules, when the red `node` may be the root or have a red parent.
    pub(super) fn repair_red(&self, mut node: NodeRef<'a, K, V>) {
        while let Some(mut parent) = node.parent() {
            if !parent.is_red() {
                return;
            }
            let (grandparent, side) = place_of(parent).expect("the root is black");
            grandparent.set_red(true);
            if let Some(uncle) = red_child(grandparent, !side) {
                parent.set_red(false);
                uncle.set_red(false);
                node = grandparent;
                continue;
            }
            if side_of(parent, node) != side {
                self.rotate(parent, side);
                parent = node;
            }
            parent.set_red(false);
            return self.rotate(grandparent, !side);
        }
        node.set_red(false);
    }

    /// Takes `node` out from between its neighbours, and leaves its own links as they are.
    pub(super) fn detach(
        &self,
        node: NodeRef<'a, K, V>,
        [before, after]: [Option<NodeRef<'a, K, V>>; 2],
    ) -> Shortfall<'a, K, V> {
        let place = place_of(node);
        match (node.child(Left), node.child(Right), before.zip(after)) {
            (Some(_), Some(_), Some((before, after))) => {
                before.set_link(Right, Link::thread(Some(after)));
                self.replace_with_successor(node, after)
            }
            (Some(leaf), ..) | (_, Some(leaf), _) => {
                // An only child is a red leaf.
                let inward = !side_of(node, leaf);
                leaf.set_link(inward, node.link(inward));
                leaf.set_red(false);
                self.hang(place, Link::to_child(leaf));
                None
            }
            (None, None, _) => {
                self.hang(place, node.link(place.map_or(Left, |(_, side)| side)));
                place.filter(|_| !node.is_red())
            }
        }
    }

    fn replace_with_successor(
        &self,
        node: NodeRef<'a, K, V>,
        successor: NodeRef<'a, K, V>,
    ) -> Shortfall<'a, K, V> {
        let orphan = successor.child(Right);
        let vacated = match successor.parent().filter(|&parent| parent != node) {
            None => (successor, Right),
            Some(parent) => {
                let rest = orphan.map_or(Link::thread(Some(successor)), Link::to_child);
                self.hang(Some((parent, Left)), rest);
                self.hang(Some((successor, Right)), node.link(Right));
                (parent, Left)
            }
        };
        self.hang(Some((successor, Left)), node.link(Left));
        self.hang(place_of(node), Link::to_child(successor));
        let short = orphan.is_none() && !successor.is_red();
        if let Some(orphan) = orphan {
            orphan.set_red(false);
        }
        successor.set_red(node.is_red());
        short.then_some(vacated)
    }

    /// Restores the colours' rules, when the paths to `side` of `parent` lack a black node.
    pub(super) fn repair_black(&self, mut parent: NodeRef<'a, K, V>, mut side: Side) {
        loop {
            let sibling = parent.child(!side).expect("the taller side has a node");
            if sibling.is_red() {
                sibling.set_red(false);
                parent.set_red(true);
                self.rotate(parent, side);
            } else if let Some(far) = red_child(sibling, !side) {
                sibling.set_red(parent.is_red());
                parent.set_red(false);
                far.set_red(false);
                return self.rotate(parent, side);
            } else if let Some(near) = red_child(sibling, side) {
                near.set_red(false);
                sibling.set_red(true);
                self.rotate(sibling, !side);
            } else {
                sibling.set_red(true);
                match place_of(parent).filter(|_| !parent.is_red()) {
                    Some(above) => (parent, side) = above,
                    None => return parent.set_red(false),
                }
            }
        }
    }
}
