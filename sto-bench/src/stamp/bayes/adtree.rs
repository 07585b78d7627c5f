//! An all-dimensions tree (Moore and Lee, 1998), which counts the records that match a query.
//!
//! A node stands for the records that match its path. For each later variable it has a child only
//! for the rarer value: counts for the commoner one follow by subtraction. A node with few records
//! lists them instead. So that counting does not explode, large families bypass the tree.

use crate::stamp::bits;

/// The most nodes and listed records in a tree. Past it, the leaves are made larger.
const MAX_SIZE: usize = 1 << 24;

#[derive(Clone, Copy, Default)]
struct Node {
    count: u32,
    /// Where the node's children start, or for a leaf its records.
    first: u32,
    /// The value that its records have for the variable that its parent split on.
    value: bool,
}

pub(super) struct AdTree {
    variables: usize,
    leaf_size: u32,
    root: Node,
    nodes: Vec<Node>,
    /// All the records, and then those of each leaf.
    listed: Vec<u64>,
}

impl AdTree {
    pub(super) fn new(records: &[u64], variables: usize) -> Self {
        let mut leaf_size = (records.len() as u32 / 512).max(8);
        loop {
            let (root, nodes, listed) = (Node::default(), Vec::new(), records.to_vec());
            let mut tree = Self { variables, leaf_size, root, nodes, listed };
            match tree.build(records, 0, false) {
                Some(root) => return Self { root, ..tree },
                None => leaf_size *= 4,
            }
        }
    }

    /// Builds the node for `records`, with children for the variables from `next` on.
    fn build(&mut self, records: &[u64], next: usize, value: bool) -> Option<Node> {
        if self.nodes.len() + self.listed.len() > MAX_SIZE {
            return None;
        }
        let count = records.len() as u32;
        if count <= self.leaf_size {
            let first = self.listed.len() as u32;
            self.listed.extend_from_slice(records);
            return Some(Node { count, first, value });
        }
        let first = self.nodes.len();
        self.nodes.resize(first + self.variables - next, Node::default());
        let mut subset = Vec::with_capacity(records.len() / 2);
        for variable in next..self.variables {
            let is_set = |record: &&u64| *record >> variable & 1 == 1;
            let rarer = records.iter().filter(is_set).count() * 2 <= records.len();
            subset.clear();
            subset.extend(records.iter().filter(|record| is_set(record) == rarer));
            self.nodes[first + variable - next] = self.build(&subset, variable + 1, rarer)?;
        }
        Some(Node { count, first: first as u32, value })
    }

    pub(super) fn records(&self) -> f64 {
        self.root.count.into()
    }

    /// Counts the records that agree with `values` on the variables of `asked`.
    fn count(&self, asked: u64, values: u64) -> u32 {
        self.count_under(self.root, 0, asked, values)
    }

    fn count_under(&self, node: Node, next: usize, asked: u64, values: u64) -> u32 {
        if asked == 0 {
            return node.count;
        }
        if node.count <= self.leaf_size {
            let records = &self.listed[node.first as usize..][..node.count as usize];
            return records.iter().filter(|&record| (record ^ values) & asked == 0).count() as u32;
        }
        let (variable, rest) = (asked.trailing_zeros() as usize, asked & (asked - 1));
        let child = self.nodes[node.first as usize + variable - next];
        let rarer = self.count_under(child, variable + 1, rest, values);
        if (values >> variable & 1 == 1) == child.value {
            rarer
        } else {
            self.count_under(node, next, rest, values) - rarer
        }
    }

    /// The log-likelihood of all records' values of `variable`, given their values of `parents`.
    pub(super) fn likelihood(&self, variable: usize, parents: u64) -> f64 {
        // The tree's work triples with each parent, and passes that of a sort of the records.
        if 3_u64.saturating_pow(parents.count_ones()) > self.root.count.into() {
            self.likelihood_by_sorting(variable, parents)
        } else {
            self.likelihood_within(1 << variable, parents, 0, 0, self.root.count)
        }
    }

    fn likelihood_by_sorting(&self, variable: usize, parents: u64) -> f64 {
        let mut records = self.listed[..self.root.count as usize].to_vec();
        records.sort_unstable_by_key(|record| record & parents);
        let ones =
            |group: &[u64]| group.iter().filter(|&record| record >> variable & 1 == 1).count();
        let groups = records.chunk_by(|a, b| (a ^ b) & parents == 0);
        groups.map(|group| split_likelihood(ones(group) as u32, group.len() as u32)).sum()
    }

    /// The part of the likelihood from the `count` records that have `values` for the parents in
    /// `fixed`. The parents in `open` are still to be set.
    fn likelihood_within(
        &self,
        variable: u64,
        open: u64,
        fixed: u64,
        values: u64,
        count: u32,
    ) -> f64 {
        if count <= 1 {
            return 0.0;
        }
        let Some(parent) = bits(open).next().map(|parent| 1 << parent) else {
            return split_likelihood(self.count(fixed | variable, values | variable), count);
        };
        let (open, fixed) = (open & !parent, fixed | parent);
        let ones = self.count(fixed, values | parent);
        self.likelihood_within(variable, open, fixed, values, count - ones)
            + self.likelihood_within(variable, open, fixed, values | parent, ones)
    }
}

/// The log-likelihood of `ones` ones among `count` values, at their own frequency.
fn split_likelihood(ones: u32, count: u32) -> f64 {
    if ones == 0 || ones == count {
        return 0.0;
    }
    let term = |part: u32| f64::from(part) * (f64::from(part) / f64::from(count)).ln();
    term(ones) + term(count - ones)
}

#[cfg(test)]
mod tests {
    use super::super::data::Data;
    use super::*;
    use crate::harness::Rng;

    #[test]
    fn the_tree_counts_what_a_scan_counts() {
        let records = Data::generate(14, 700, 3, 50, 1).records;
        let tree = AdTree::new(&records, 14);
        let mut rng = Rng::new(1);
        for _ in 0..500 {
            let (asked, values) = (rng.below(1 << 14) & rng.next_u64(), rng.next_u64());
            let matching = records.iter().filter(|&record| (record ^ values) & asked == 0);
            assert_eq!(tree.count(asked, values) as usize, matching.count());
            let walked = tree.likelihood_within(1, asked & !1, 0, 0, 700);
            assert!((walked - tree.likelihood_by_sorting(0, asked & !1)).abs() < 1e-9);
        }
    }
}
