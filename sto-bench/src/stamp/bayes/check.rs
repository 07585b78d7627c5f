//! Checks a learned network, scoring it from the records and not from the tree of counts.

use hashbrown::HashMap;

use super::learner::Learned;
use crate::harness::{Verdict, ensure};
use crate::stamp::bits;

fn local_likelihood(records: &[u64], variable: usize, parents: u64) -> f64 {
    let mut table = HashMap::<u64, [f64; 2]>::new();
    for record in records {
        table.entry(record & parents).or_default()[(record >> variable & 1) as usize] += 1.0;
    }
    let mut rows: Vec<_> = table.into_iter().collect();
    // A fixed order of addition gives the same score in every run.
    rows.sort_unstable_by_key(|&(setting, _)| setting);
    let cells = rows.into_iter().flat_map(|(_, [no, yes])| [(no, no + yes), (yes, no + yes)]);
    cells.filter(|&(part, _)| part > 0.0).map(|(part, all)| part * (part / all).ln()).sum()
}

fn likelihood(records: &[u64], parents: &[u64]) -> f64 {
    let families = parents.iter().enumerate();
    families.map(|(variable, &set)| local_likelihood(records, variable, set)).sum()
}

fn edges(parents: &[u64]) -> u32 {
    parents.iter().map(|set| set.count_ones()).sum()
}

fn edge_cost(records: &[u64]) -> f64 {
    (records.len() as f64).ln() / 2.0
}

/// STAMP's score: the log-likelihood of the records, less a cost for each edge.
pub(super) fn score(records: &[u64], parents: &[u64]) -> f64 {
    likelihood(records, parents) - f64::from(edges(parents)) * edge_cost(records)
}

fn is_acyclic(parents: &[u64]) -> bool {
    let mut placed = 0_u64;
    while let Some(next) =
        (0..parents.len()).find(|&at| placed >> at & 1 == 0 && parents[at] & !placed == 0)
    {
        placed |= 1 << next;
    }
    placed.count_ones() as usize == parents.len()
}

pub(super) fn check(records: &[u64], learned: &Learned, insert_penalty: u32) -> Verdict {
    let parents = &learned.parents[..];
    ensure(is_acyclic(parents), || "the network has a cycle".to_owned())?;
    let mut children = vec![0; parents.len()];
    for (child, &set) in parents.iter().enumerate() {
        bits(set).for_each(|parent| children[parent] |= 1 << child);
    }
    ensure(children == learned.children, || {
        "the lists of parents and of children disagree".to_owned()
    })?;

    if edges(parents) == 0 {
        no_edge_pays(records, parents.len(), insert_penalty)?;
    } else {
        let (found, empty) = (score(records, parents), score(records, &vec![0; parents.len()]));
        ensure(found > empty, || format!("the network scores {found}, and the empty one {empty}"))?;
    }

    ensure(i64::from(edges(parents)) == learned.edges, || {
        format!("the workers counted {} edges of {}", learned.edges, edges(parents))
    })?;
    let (kept, actual) = (learned.likelihood, likelihood(records, parents));
    ensure((kept - actual).abs() <= 1e-9 * (1.0 + actual.abs()), || {
        format!("the workers' likelihood is {kept}, but the network's is {actual}")
    })
}

/// The empty network is the right answer only for records that show no dependence.
fn no_edge_pays(records: &[u64], variables: usize, insert_penalty: u32) -> Verdict {
    for to in 0..variables {
        let bar = local_likelihood(records, to, 0) + f64::from(insert_penalty) * edge_cost(records);
        let pays =
            |&from: &usize| from != to && local_likelihood(records, to, 1 << from) > bar + 1e-3;
        if let Some(from) = (0..variables).find(pays) {
            return Err(format!(
                "the network is empty, but an edge from {from} to {to} scores better"
            ));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stamp::assert_fault;

    /// Checks a network against records where variable 1 copies variable 0 and 2 is independent.
    fn check_network(parents: [u64; 3], children: [u64; 3], corrupt: fn(&mut Learned)) -> Verdict {
        let records = [0b000, 0b011, 0b100, 0b111].repeat(10);
        let mut learned = Learned {
            parents: parents.to_vec(),
            children: children.to_vec(),
            edges: edges(&parents).into(),
            likelihood: likelihood(&records, &parents),
        };
        corrupt(&mut learned);
        check(&records, &learned, 1)
    }

    #[test]
    fn the_check_passes_the_true_network_and_fails_each_corrupted_one() {
        let (parents, children) = ([0, 0b001, 0], [0b010, 0, 0]);
        assert_eq!(check_network(parents, children, |_| ()), Ok(()));
        assert_fault(check_network([0b100, 0b001, 0b010], [0b010, 0b100, 0b001], |_| ()), "cycle");
        assert_fault(check_network(parents, [0; 3], |_| ()), "disagree");
        assert_fault(check_network([0, 0, 0b001], [0b100, 0, 0], |_| ()), "the empty one");
        assert_fault(check_network([0; 3], [0; 3], |_| ()), "is empty");
        assert_fault(check_network(parents, children, |all| all.edges += 1), "counted 2 edges");
        assert_fault(check_network(parents, children, |all| all.likelihood += 0.01), "likelihood");
    }
}
