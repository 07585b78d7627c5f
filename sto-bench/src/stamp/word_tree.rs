//! A balanced search tree as a word-based memory sees it: every link that a search follows is a
//! tracked read, and every rotation a set of tracked writes.
//!
//! It is an AA tree, the red-black tree whose red nodes lean right. Each id has its own node, and
//! links hold nodes' numbers. [`Direct`] access runs the same code outside any transaction.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use sto_types::{TGeneric, TxResult, Txn};

/// The node for "none". Its words stay 0.
const NIL: u64 = 0;
const LEFT: usize = 0;
const RIGHT: usize = 1;
const LEVEL: usize = 2;

struct Node<P> {
    shape: [AtomicU64; 3],
    id: u32,
    payload: P,
}

/// A tree whose nodes each hold a `P` for its user.
pub(super) struct WordTree<P> {
    root: AtomicU64,
    nodes: Vec<Node<P>>,
    /// The number of each id's node. No search uses it: it stands in for an allocator.
    numbers: Vec<u32>,
}

/// A way to read and write words that live for `'tx`.
pub(super) trait Access<'tx>: Copy {
    fn read(self, word: &'tx AtomicU64) -> TxResult<u64>;

    fn write(self, word: &'tx AtomicU64, value: u64) -> TxResult<()>;
}

/// A transaction's access to words.
#[derive(Clone, Copy)]
pub(super) struct Words<'a, 'tx> {
    pub(super) memory: &'tx TGeneric,
    pub(super) tx: &'a Txn<'tx>,
}

impl<'tx> Access<'tx> for Words<'_, 'tx> {
    fn read(self, word: &'tx AtomicU64) -> TxResult<u64> {
        self.memory.get(self.tx, word)
    }

    /// Leaves a word alone if it has the value, so that only real changes conflict.
    fn write(self, word: &'tx AtomicU64, value: u64) -> TxResult<()> {
        if self.read(word)? == value { Ok(()) } else { self.memory.set(self.tx, word, value) }
    }
}

/// Access that never fails, for one writer at a time. Its loads pair with its stores, so a reader
/// that sees a change also sees what the writer did before.
#[derive(Clone, Copy)]
pub(super) struct Direct;

impl Access<'_> for Direct {
    fn read(self, word: &AtomicU64) -> TxResult<u64> {
        Ok(word.load(Acquire))
    }

    fn write(self, word: &AtomicU64, value: u64) -> TxResult<()> {
        word.store(value, Release);
        Ok(())
    }
}

impl<P: Default> WordTree<P> {
    /// An empty tree with a node ready for each of `rows`, whose ids are those from 1 to their
    /// number. The nodes lie in memory in the order given.
    pub(super) fn unlinked(rows: impl Iterator<Item = (u32, P)>) -> Self {
        let node = |(id, payload)| Node { shape: Default::default(), id, payload };
        let nodes = Vec::from_iter([(0, P::default())].into_iter().chain(rows).map(node));
        let mut numbers = vec![0; nodes.len()];
        nodes.iter().zip(0..).for_each(|(node, number)| numbers[node.id as usize] = number);
        Self { root: AtomicU64::new(NIL), nodes, numbers }
    }

    /// A tree of `rows`, which are inserted one by one.
    pub(super) fn new(rows: impl Iterator<Item = (u32, P)>) -> Self {
        let tree = Self::unlinked(rows);
        for node in &tree.nodes[1..] {
            tree.insert(Direct, node.id).expect("direct access has no conflicts");
        }
        tree
    }

    pub(super) fn payload(&self, id: u32) -> &P {
        &self.nodes[self.number(id) as usize].payload
    }

    fn number(&self, id: u32) -> u64 {
        self.numbers[id as usize].into()
    }

    fn id(&self, node: u64) -> u32 {
        self.nodes[node as usize].id
    }

    /// The link from `node` towards `id`.
    fn towards(&self, node: u64, id: u32) -> &AtomicU64 {
        self.word(node, if id < self.id(node) { LEFT } else { RIGHT })
    }

    fn word(&self, node: u64, field: usize) -> &AtomicU64 {
        &self.nodes[node as usize].shape[field]
    }

    pub(super) fn find<'tx>(
        &'tx self,
        words: impl Access<'tx>,
        id: u32,
    ) -> TxResult<Option<&'tx P>> {
        let mut node = words.read(&self.root)?;
        while node != NIL && self.id(node) != id {
            node = words.read(self.towards(node, id))?;
        }
        Ok((node != NIL).then(|| &self.nodes[node as usize].payload))
    }

    pub(super) fn find_directly(&self, id: u32) -> Option<&P> {
        self.find(Direct, id).expect("direct access has no conflicts")
    }

    /// Links the node of an id that is absent.
    pub(super) fn insert<'tx>(&'tx self, words: impl Access<'tx>, id: u32) -> TxResult<()> {
        self.insert_under(words, &self.root, id)
    }

    pub(super) fn remove<'tx>(&'tx self, words: impl Access<'tx>, id: u32) -> TxResult<()> {
        self.remove_under(words, &self.root, id)
    }

    fn insert_under<'tx>(
        &'tx self,
        words: impl Access<'tx>,
        link: &'tx AtomicU64,
        id: u32,
    ) -> TxResult<()> {
        let node = words.read(link)?;
        if node == NIL {
            self.place(words, link, self.number(id), [NIL, NIL, 1])
        } else {
            self.insert_under(words, self.towards(node, id), id)?;
            self.skew(words, link)?;
            self.split(words, link)
        }
    }

    fn remove_under<'tx>(
        &'tx self,
        words: impl Access<'tx>,
        link: &'tx AtomicU64,
        id: u32,
    ) -> TxResult<()> {
        let node = words.read(link)?;
        let read = |node, field| words.read(self.word(node, field));
        match self.id(node) == id {
            _ if node == NIL => return Ok(()),
            // A node without a right child has no left one.
            true if read(node, RIGHT)? == NIL => return words.write(link, NIL),
            true => {
                let mut heir = read(node, RIGHT)?;
                while let next @ 1.. = read(heir, LEFT)? {
                    heir = next;
                }
                self.remove_under(words, self.word(node, RIGHT), self.id(heir))?;
                self.place(
                    words,
                    link,
                    heir,
                    [read(node, LEFT)?, read(node, RIGHT)?, read(node, LEVEL)?],
                )?;
            }
            false => self.remove_under(words, self.towards(node, id), id)?,
        }
        self.rebalance(words, link)
    }

    fn place<'tx>(
        &'tx self,
        words: impl Access<'tx>,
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
    fn rebalance<'tx>(&'tx self, words: impl Access<'tx>, link: &'tx AtomicU64) -> TxResult<()> {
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
    fn skew<'tx>(&'tx self, words: impl Access<'tx>, link: &'tx AtomicU64) -> TxResult<()> {
        let node = words.read(link)?;
        let read = |node, field| words.read(self.word(node, field));
        if node != NIL && read(read(node, LEFT)?, LEVEL)? == read(node, LEVEL)? {
            self.raise(words, link, LEFT)?;
        }
        Ok(())
    }

    /// Lifts the middle one of three nodes on one level.
    fn split<'tx>(&'tx self, words: impl Access<'tx>, link: &'tx AtomicU64) -> TxResult<()> {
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
        words: impl Access<'tx>,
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

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::sync::atomic::Ordering::Relaxed;

    use sto_types::atomically;

    use super::*;
    use crate::harness::Rng;

    /// Lists the ids under `node` in order, and asserts the rules of an AA tree.
    fn walk(tree: &WordTree<()>, node: u64) -> Vec<u32> {
        let load = |node, field| tree.word(node, field).load(Relaxed);
        if node == NIL {
            return Vec::new();
        }
        let [left, right, level] = [LEFT, RIGHT, LEVEL].map(|field| load(node, field));
        assert_eq!(load(left, LEVEL), level - 1);
        assert!((level - 1..=level).contains(&load(right, LEVEL)));
        assert!(load(load(right, RIGHT), LEVEL) < level);
        [walk(tree, left), vec![tree.id(node)], walk(tree, right)].concat()
    }

    #[test]
    fn the_tree_stays_ordered_and_balanced() {
        let (tree, memory) = (WordTree::new((1..63).map(|id| (id * 29 % 63, ()))), TGeneric::new());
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
