//! Generates a random network, and records that follow it.

use crate::stamp::bits;
use crate::stamp::twister::Twister;

pub(super) struct Data {
    /// Each variable's parents in the generating network.
    pub(super) parents: Vec<u64>,
    pub(super) records: Vec<u64>,
}

impl Data {
    pub(super) fn generate(
        variables: usize,
        records: usize,
        tries: u32,
        chance: u32,
        seed: u64,
    ) -> Self {
        let mut twister = Twister::new(1, seed);
        let mut parents = vec![0; variables];
        for child in 0..variables {
            for _ in 0..tries {
                if twister.below(100) < chance {
                    let parent = twister.index(variables);
                    if !generations(&parents, parent).contains(&child) {
                        parents[child] |= 1 << parent;
                    }
                }
            }
        }
        // For each setting of a variable's parents, the percentage chance that it is 1.
        let chances: Vec<Vec<u32>> = (parents.iter())
            .map(|set| (0..1 << set.count_ones()).map(|_| twister.below(101)).collect())
            .collect();

        let order = ancestors_first(&parents);
        let record = |_| {
            order.iter().fold(0, |record: u64, &variable| {
                let setting = bits(parents[variable])
                    .fold(0, |setting, parent| setting << 1 | (record >> parent & 1));
                let value = twister.below(100) < chances[variable][setting as usize];
                record | u64::from(value) << variable
            })
        };
        Self { records: (0..records).map(record).collect(), parents }
    }
}

/// `variable`, its parents, their parents and so on. One generation lists a variable only once, at
/// the last place where a breadth-first walk meets it.
fn generations(parents: &[u64], variable: usize) -> Vec<usize> {
    let mut listed = vec![variable];
    let mut start = 0;
    while start < listed.len() {
        let met: Vec<_> = listed[start..].iter().flat_map(|&child| bits(parents[child])).collect();
        start = listed.len();
        listed.extend(first_of_each(met.into_iter().rev()).into_iter().rev());
    }
    listed
}

fn first_of_each(variables: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut seen = [false; 64];
    variables.filter(|&variable| !std::mem::replace(&mut seen[variable], true)).collect()
}

/// The order in which STAMP draws a record's variables.
fn ancestors_first(parents: &[u64]) -> Vec<usize> {
    let with_children = parents.iter().fold(0, |all, set| all | set);
    let childless = (0..parents.len()).filter(|variable| with_children >> variable & 1 == 0);
    first_of_each(childless.flat_map(|variable| generations(parents, variable).into_iter().rev()))
}
