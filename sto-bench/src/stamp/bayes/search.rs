//! The searches for the best change to one variable's parents. Each is one transaction.

use std::cmp::Ordering;

use sto_types::TxResult;

use super::adtree::AdTree;
use super::store::Network;
use crate::stamp::bits;

/// A smaller gain is rounding error, as when an edge's direction makes no difference.
const MIN_GAIN: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Operation {
    Insert,
    Remove,
    Reverse,
}

/// A change to the edge from `from` to `to`. A variable is the `to` of at most one task at a time.
#[derive(Clone, Copy)]
pub(super) struct Task {
    pub(super) operation: Operation,
    pub(super) from: usize,
    pub(super) to: usize,
    /// The parents of `to` that the score was computed from.
    pub(super) to_parents: u64,
    /// The same for `from`, where they matter.
    pub(super) from_parents: Option<u64>,
    /// The network's expected score after the change.
    pub(super) score: f64,
}

/// The best task is the least.
impl Ord for Task {
    fn cmp(&self, other: &Self) -> Ordering {
        other.score.total_cmp(&self.score).then(self.to.cmp(&other.to))
    }
}

impl PartialOrd for Task {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Task {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Task {}

pub(super) struct Search {
    pub(super) tree: AdTree,
    pub(super) variables: usize,
    pub(super) insert_penalty: u32,
    pub(super) max_parents: u32,
    pub(super) quality: f64,
}

/// `variables`, and all that can be reached from them.
pub(super) fn reach<Tx>(network: &mut impl Network<Tx>, tx: &Tx, variables: u64) -> TxResult<u64> {
    let (mut reached, mut expanded) = (variables, 0);
    while let Some(variable) = bits(reached & !expanded).next() {
        expanded |= 1 << variable;
        reached |= network.children(tx, variable)?;
    }
    Ok(reached)
}

/// Whether `to` can be reached from `from` other than by the edge between them.
pub(super) fn has_detour<Tx>(
    network: &mut impl Network<Tx>,
    tx: &Tx,
    from: usize,
    to: usize,
) -> TxResult<bool> {
    let others = network.children(tx, from)? & !(1 << to);
    Ok(reach(network, tx, others)? >> to & 1 == 1)
}

impl Search {
    /// What each edge takes off the score.
    pub(super) fn edge_cost(&self) -> f64 {
        0.5 * self.tree.records().ln()
    }

    /// The best `operation` on an edge into `to`, if one raises the network's score of `base`.
    pub(super) fn best<Tx>(
        &self,
        network: &mut impl Network<Tx>,
        tx: &Tx,
        operation: Operation,
        to: usize,
        base: f64,
    ) -> TxResult<Option<Task>> {
        let to_parents = network.parents(tx, to)?;
        let (candidates, cost) = match operation {
            Operation::Insert if to_parents.count_ones() >= self.max_parents => return Ok(None),
            Operation::Insert => {
                let all = u64::MAX >> (64 - self.variables);
                let weight = (to_parents.count_ones() + 1) * self.insert_penalty;
                (all & !to_parents & !reach(network, tx, 1 << to)?, f64::from(weight))
            }
            Operation::Remove => (to_parents, -1.0),
            Operation::Reverse => (to_parents, 0.0),
        };
        let to_beat = self.tree.likelihood(to, to_parents) + cost * self.edge_cost();
        let (mut best, mut best_gain) = (None, MIN_GAIN);
        for from in bits(candidates) {
            let mut gain = self.tree.likelihood(to, to_parents ^ (1 << from)) - to_beat;
            let mut from_parents = None;
            if operation == Operation::Reverse {
                let parents = *from_parents.insert(network.parents(tx, from)?);
                if parents.count_ones() >= self.max_parents {
                    continue;
                }
                gain += self.tree.likelihood(from, parents | 1 << to)
                    - self.tree.likelihood(from, parents);
            }
            if gain > best_gain
                && !(operation == Operation::Reverse && has_detour(network, tx, from, to)?)
            {
                let score = base + gain;
                best = Some(Task { operation, from, to, to_parents, from_parents, score });
                best_gain = gain;
            }
        }
        Ok(best)
    }
}
