//! The three structures written wholly in a word-based transactional memory: ordinary sequential
//! linked lists, each of whose words is read and written through `TGeneric`.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use sto_types::{TGeneric, TxResult, Txn};

use super::Call;
use crate::harness::Growing;

const FRONT: usize = 0;
const BACK: usize = 1;
/// The number of no node.
const NONE: u64 = 0;

#[derive(Default)]
struct Node {
    /// The neighbour towards each end. The queue and the list use only that towards the back.
    links: [AtomicU64; 2],
    value: AtomicU64,
}

#[derive(Default)]
#[repr(align(128))]
struct Apart(AtomicU64);

pub(super) struct Chain {
    memory: TGeneric,
    ends: [Apart; 2],
    nodes: Growing<Node>,
    allocated: Apart,
}

/// The value that a call added or removed, and its node.
pub(super) type Change = Option<(u64, u64)>;

impl Chain {
    pub(super) fn new() -> Self {
        let nodes = Growing::new(Node::default);
        Self {
            memory: TGeneric::new(),
            ends: Default::default(),
            nodes,
            allocated: Apart::default(),
        }
    }

    /// Makes `call` by running `transact`, which is given a free node. `spare` has the free nodes of
    /// this thread, and keeps the one that a removal frees.
    #[inline]
    pub(super) fn with_node(
        &self,
        spare: &mut Vec<u64>,
        call: Call,
        transact: impl FnOnce(u64) -> Change,
    ) -> Option<u64> {
        if spare.is_empty() {
            // Relaxed: the count only has to give each caller a number of its own.
            spare.push(self.allocated.0.fetch_add(1, Relaxed) + 1);
        }
        let (value, node) = transact(spare[spare.len() - 1])?;
        if call.adds {
            spare.pop();
        } else {
            spare.push(node);
        }
        Some(value)
    }

    /// The values from the front. No transaction may be running.
    pub(super) fn values(&self) -> Vec<u64> {
        let node = |link| Some(self.memory.load(link)).filter(|&node| node != NONE);
        let nodes =
            std::iter::successors(node(&self.ends[FRONT].0), |&at| node(self.link(at, BACK)));
        nodes.map(|at| self.memory.load(self.value(at))).collect()
    }

    fn value(&self, node: u64) -> &AtomicU64 {
        &self.nodes[node as usize].value
    }

    fn link(&self, node: u64, towards: usize) -> &AtomicU64 {
        &self.nodes[node as usize].links[towards]
    }

    /// The link from `node` towards an end. For no node it is the link from the opposite end.
    fn link_from(&self, node: u64, towards: usize) -> &AtomicU64 {
        if node == NONE { &self.ends[towards ^ 1].0 } else { self.link(node, towards) }
    }

    #[inline]
    pub(super) fn queue<'tx>(&'tx self, tx: &Txn<'tx>, call: Call, free: u64) -> TxResult<Change> {
        let (memory, [Apart(front), Apart(back)]) = (&self.memory, &self.ends);
        if call.adds {
            memory.set(tx, self.value(free), call.value)?;
            memory.set(tx, self.link(free, BACK), NONE)?;
            memory.set(tx, self.link_from(memory.get(tx, back)?, BACK), free)?;
            return memory.set(tx, back, free).map(|()| Some((call.value, free)));
        }
        let first @ 1.. = memory.get(tx, front)? else { return Ok(None) };
        let second = memory.get(tx, self.link(first, BACK))?;
        memory.set(tx, front, second)?;
        if second == NONE {
            memory.set(tx, back, NONE)?;
        }
        Ok(Some((memory.get(tx, self.value(first))?, first)))
    }

    #[inline]
    pub(super) fn deque<'tx>(&'tx self, tx: &Txn<'tx>, call: Call, free: u64) -> TxResult<Change> {
        let (memory, end) = (&self.memory, if call.adds == call.reversed { FRONT } else { BACK });
        let outer = memory.get(tx, &self.ends[end].0)?;
        if call.adds {
            memory.set(tx, self.value(free), call.value)?;
            memory.set(tx, self.link(free, end), NONE)?;
            memory.set(tx, self.link(free, end ^ 1), outer)?;
            memory.set(tx, self.link_from(outer, end), free)?;
            return memory.set(tx, &self.ends[end].0, free).map(|()| Some((call.value, free)));
        }
        if outer == NONE {
            return Ok(None);
        }
        let inner = memory.get(tx, self.link(outer, end ^ 1))?;
        memory.set(tx, self.link_from(inner, end), NONE)?;
        memory.set(tx, &self.ends[end].0, inner)?;
        Ok(Some((memory.get(tx, self.value(outer))?, outer)))
    }

    #[inline]
    pub(super) fn list<'tx>(&'tx self, tx: &Txn<'tx>, call: Call, free: u64) -> TxResult<Change> {
        let (memory, mut link) = (&self.memory, &self.ends[FRONT].0);
        let (node, present) = loop {
            let node @ 1.. = memory.get(tx, link)? else { break (NONE, false) };
            match memory.get(tx, self.value(node))? {
                value if value < call.value => link = self.link(node, BACK),
                value => break (node, value == call.value),
            }
        };
        match (call.adds, present) {
            (true, false) => {
                memory.set(tx, self.value(free), call.value)?;
                memory.set(tx, self.link(free, BACK), node)?;
                memory.set(tx, link, free).map(|()| Some((call.value, free)))
            }
            (false, true) => {
                let next = memory.get(tx, self.link(node, BACK))?;
                memory.set(tx, link, next).map(|()| Some((call.value, node)))
            }
            _ => Ok(None),
        }
    }
}
