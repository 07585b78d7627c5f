//! A balanced search tree as a word-based memory sees it: every link that a search follows is a
//! tracked read, and every rotation a set of tracked writes.
//!
//! It is an AA tree, the red-black tree whose red nodes lean right. Each id has its own node.

use std::cmp::Ordering;
use std::sync::atomic::AtomicU64;

use sto_types::{TGeneric, TxResult, Txn};

/// The node for "none". Its words stay 0.
const NIL: u64 = 0;
const LEFT: usize = 0;
const RIGHT: usize = 1;
const LEVEL: usize = 2;

/// The words that a node holds for the tree's user.
pub(super) type Payload = [AtomicU64; 3];

#[derive(Default)]
struct Node {
    shape: [AtomicU64; 3],
    payload: Payload,
}

pub(super) struct WordTree {
    root: AtomicU64,
    nodes: Vec<Node>,
}

/// A transaction's access to words.
#[derive(Clone, Copy)]
pub(super) struct Words<'a, 'tx> {
    pub(super) memory: &'tx TGeneric,
    pub(super) tx: &'a Txn<'tx>,
}

impl<'tx> Words<'_, 'tx> {
    pub(super) fn read(self, word: &'tx AtomicU64) -> TxResult<u64> {
        self.memory.get(self.tx, word)
    }

    /// Leaves a word alone if it has the value, so that only real changes conflict.
    pub(super) fn write(self, word: &'tx AtomicU64, value: u64) -> TxResult<()> {
        if self.read(word)? == value { Ok(()) } else { self.memory.set(self.tx, word, value) }
    }
}

impl WordTree {
    /// A tree of `rows`, whose ids are those from 1 to their number, in any order.
    pub(super) fn new(rows: impl ExactSizeIterator<Item = (u32, [u64; 3])>) -> Self {
        let mut nodes: Vec<_> = (0..=rows.len()).map(|_| Node::default()).collect();
        for (id, payload) in rows {
            nodes[id as usize].payload = payload.map(AtomicU64::new);
        }
        Self { root: AtomicU64::new(link_evenly(&mut nodes[1..], 1)), nodes }
    }

    pub(super) fn payload(&self, id: u32) -> &Payload {
        &self.nodes[id as usize].payload
    }

    fn word(&self, node: u64, field: usize) -> &AtomicU64 {
        &self.nodes[node as usize].shape[field]
    }

    pub(super) fn find<'tx>(
        &'tx self,
        words: Words<'_, 'tx>,
        id: u32,
    ) -> TxResult<Option<&'tx Payload>> {
        let mut node = words.read(&self.root)?;
        while node != NIL && node != u64::from(id) {
            node = words.read(self.word(node, side(id.into(), node)))?;
        }
        Ok((node != NIL).then(|| self.payload(id)))
    }

    /// Links the node of an id that is absent.
    pub(super) fn insert<'tx>(&'tx self, words: Words<'_, 'tx>, id: u32) -> TxResult<()> {
        self.insert_under(words, &self.root, id.into())
    }

    pub(super) fn remove<'tx>(&'tx self, words: Words<'_, 'tx>, id: u32) -> TxResult<()> {
        self.remove_under(words, &self.root, id.into())
    }

    fn insert_under<'tx>(
        &'tx self,
        words: Words<'_, 'tx>,
        link: &'tx AtomicU64,
        id: u64,
    ) -> TxResult<()> {
        let node = words.read(link)?;
        if node == NIL {
            self.place(words, link, id, [NIL, NIL, 1])
        } else {
            self.insert_under(words, self.word(node, side(id, node)), id)?;
            self.skew(words, link)?;
            self.split(words, link)
        }
    }

    fn remove_under<'tx>(
        &'tx self,
        words: Words<'_, 'tx>,
        link: &'tx AtomicU64,
        id: u64,
    ) -> TxResult<()> {
        let node = words.read(link)?;
        let read = |node, field| words.read(self.word(node, field));
        match id.cmp(&node) {
            _ if node == NIL => return Ok(()),
            // A node without a right child has no left one.
            Ordering::Equal if read(node, RIGHT)? == NIL => return words.write(link, NIL),
            Ordering::Equal => {
                let mut heir = read(node, RIGHT)?;
                while let next @ 1.. = read(heir, LEFT)? {
                    heir = next;
                }
                self.remove_under(words, self.word(node, RIGHT), heir)?;
                self.place(
                    words,
                    link,
                    heir,
                    [read(node, LEFT)?, read(node, RIGHT)?, read(node, LEVEL)?],
                )?;
            }
            _ => self.remove_under(words, self.word(node, side(id, node)), id)?,
        }
        self.rebalance(words, link)
    }

    fn place<'tx>(
        &'tx self,
        words: Words<'_, 'tx>,
        link: &'tx AtomicU64,
        node: u64,
        shape: [u64; 3],
    ) -> TxResult<()> {
        for (field, value) in shape.into_iter().enumerate() {
            words.write(self.word(node, field), value)?;
        }
        words.write(link, node)
    }

    /// Restores the levels under `link`, one of whose subtrees may have shrunk.
    fn rebalance<'tx>(&'tx self, words: Words<'_, 'tx>, link: &'tx AtomicU64) -> TxResult<()> {
        let node = words.read(link)?;
        let read = |node, field| words.read(self.word(node, field));
        let right = read(node, RIGHT)?;
        let level = 1 + read(read(node, LEFT)?, LEVEL)?.min(read(right, LEVEL)?);
        if level >= read(node, LEVEL)? {
            return Ok(());
        }
        words.write(self.word(node, LEVEL), level)?;
        words.write(self.word(right, LEVEL), level.min(read(right, LEVEL)?))?;
        let mut spine = link;
        for _ in 0..3 {
            self.skew(words, spine)?;
            spine = self.word(words.read(spine)?, RIGHT);
        }
        self.split(words, link)?;
        self.split(words, self.word(words.read(link)?, RIGHT))
    }

    /// Turns a left child on its parent's level into the parent.
    fn skew<'tx>(&'tx self, words: Words<'_, 'tx>, link: &'tx AtomicU64) -> TxResult<()> {
        let node = words.read(link)?;
        let read = |node, field| words.read(self.word(node, field));
        if node != NIL && read(read(node, LEFT)?, LEVEL)? == read(node, LEVEL)? {
            self.raise(words, link, LEFT)?;
        }
        Ok(())
    }

    /// Lifts the middle one of three nodes on one level.
    fn split<'tx>(&'tx self, words: Words<'_, 'tx>, link: &'tx AtomicU64) -> TxResult<()> {
        let node = words.read(link)?;
        let read = |node, field| words.read(self.word(node, field));
        let (right, level) = (read(node, RIGHT)?, read(node, LEVEL)?);
        if node != NIL && read(read(right, RIGHT)?, LEVEL)? == level {
            self.raise(words, link, RIGHT)?;
            words.write(self.word(right, LEVEL), level + 1)?;
        }
        Ok(())
    }

    /// Rotates the child on `side` into its parent's place.
    fn raise<'tx>(
        &'tx self,
        words: Words<'_, 'tx>,
        link: &'tx AtomicU64,
        side: usize,
    ) -> TxResult<()> {
        let parent = words.read(link)?;
        let child = words.read(self.word(parent, side))?;
        let inner = self.word(child, LEFT + RIGHT - side);
        words.write(self.word(parent, side), words.read(inner)?)?;
        words.write(inner, parent)?;
        words.write(link, child)
    }
}

fn side(id: u64, node: u64) -> usize {
    if id < node { LEFT } else { RIGHT }
}

/// Links `nodes`, whose ids start at `first`, into a balanced tree, and returns its root.
fn link_evenly(nodes: &mut [Node], first: u64) -> u64 {
    let level = (nodes.len() + 1).ilog2().into();
    let (lower, [root, upper @ ..]) = nodes.split_at_mut(nodes.len().saturating_sub(1) / 2) else {
        return NIL;
    };
    let id = first + lower.len() as u64;
    root.shape = [link_evenly(lower, first), link_evenly(upper, id + 1), level].map(AtomicU64::new);
    id
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::sync::atomic::Ordering::Relaxed;

    use sto_types::atomically;

    use super::*;
    use crate::harness::Rng;

    /// Lists the ids under `node` in order, and asserts the rules of an AA tree.
    fn walk(tree: &WordTree, node: u64) -> Vec<u32> {
        let load = |node, field| tree.word(node, field).load(Relaxed);
        if node == NIL {
            return Vec::new();
        }
        let [left, right, level] = [LEFT, RIGHT, LEVEL].map(|field| load(node, field));
        assert_eq!(load(left, LEVEL), level - 1);
        assert!((level - 1..=level).contains(&load(right, LEVEL)));
        assert!(load(load(right, RIGHT), LEVEL) < level);
        [walk(tree, left), vec![node as u32], walk(tree, right)].concat()
    }

    #[test]
    fn the_tree_stays_ordered_and_balanced() {
        let (tree, memory) = (WordTree::new((1..63).map(|id| (id, [0; 3]))), TGeneric::new());
        let (mut model, mut rng) = ((1..63).collect::<BTreeSet<u32>>(), Rng::new(1));
        for _ in 0..1000 {
            let id = rng.between(1, 62) as u32;
            let present = model.remove(&id) || !model.insert(id);
            atomically(|tx| {
                let words = Words { memory: &memory, tx };
                assert_eq!(tree.find(words, id)?.is_some(), present);
                if present { tree.remove(words, id) } else { tree.insert(words, id) }
            });
            assert!(walk(&tree, tree.root.load(Relaxed)).iter().eq(&model));
        }
    }
}
