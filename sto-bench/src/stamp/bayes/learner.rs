//! The workers' loop: take the best task, apply it, rescore, and look for the variable's next task.

use sto_types::TxResult;

use super::search::{Operation, Search, Task, has_detour, reach};
use super::store::{Network, PlainNetwork, Total};
use crate::harness::{Context, Result, Timing};
use crate::stamp::memory::{Memory, Session, inspect};

/// The network, and the totals that the workers kept beside it.
#[derive(Clone)]
pub(super) struct Learned {
    pub(super) parents: Vec<u64>,
    pub(super) children: Vec<u64>,
    pub(super) edges: i64,
    pub(super) likelihood: f64,
}

pub(super) fn learn<M: Memory>(
    context: &Context,
    memory: &M,
    search: &Search,
) -> Result<(Timing, Learned)>
where
    for<'tx> M::Data<'tx>: Network<M::Tx<'tx>>,
{
    let (timing, _) = context.run(|worker| {
        let mut session = Session::new(memory, worker);
        let own = worker.share(search.variables);
        rescore(&mut session, search, own.clone());
        worker.barrier();
        let base = rescore(&mut session, search, 0..0);
        for to in own {
            if let Some(task) = find_task(&mut session, search, Operation::Insert, to, base) {
                session.transact(|mut network, tx| network.push_task(tx, task));
            }
        }
        worker.barrier();
        while let Some(task) = session.transact(|mut network, tx| network.pop_task(tx)) {
            if let Some(next) = perform(&mut session, search, task) {
                session.transact(|mut network, tx| network.push_task(tx, next));
            }
        }
    })?;

    let learned = inspect(memory, |session| {
        session.transact(|mut network, tx| {
            let all = 0..search.variables;
            Ok(Learned {
                parents: all.clone().map(|of| network.parents(tx, of)).collect::<TxResult<_>>()?,
                children: all.map(|of| network.children(tx, of)).collect::<TxResult<_>>()?,
                edges: network.total(tx, Total::Edges)? as i64,
                likelihood: network.total(tx, Total::Likelihood)?,
            })
        })
    })?;
    Ok((timing, learned))
}

/// Applies `task` if it still holds, and returns the next task for its variable.
fn perform<M: Memory>(session: &mut Session<'_, M>, search: &Search, task: Task) -> Option<Task>
where
    for<'tx> M::Data<'tx>: Network<M::Tx<'tx>>,
{
    let applied = session.transact(|network, tx| apply(network, tx, task));
    let (changed, edges): (&[usize], _) = match task.operation {
        _ if !applied => (&[], 0.0),
        Operation::Insert => (&[task.to], 1.0),
        Operation::Remove => (&[task.to], -1.0),
        Operation::Reverse => (&[task.from, task.to], 0.0),
    };
    if edges != 0.0 {
        session.transact(|mut network, tx| add(&mut network, tx, Total::Edges, edges));
    }
    let base = rescore(session, search, changed.iter().copied());

    let mut best: Option<Task> = None;
    for operation in [Operation::Insert, Operation::Remove, Operation::Reverse] {
        let found = find_task(session, search, operation, task.to, base);
        // Scores are negative, so a quality factor above 1 raises the bar.
        let bar = best.map_or(base, |best| best.score) / search.quality;
        best = found.filter(|found| found.score > bar).or(best);
    }
    best
}

/// Runs one search as one transaction. Under a lock it searches a copy of the edges instead, so that
/// searches overlap there too. That is safe because [`apply`] checks a task again.
fn find_task<M: Memory>(
    session: &mut Session<'_, M>,
    search: &Search,
    operation: Operation,
    to: usize,
    base: f64,
) -> Option<Task>
where
    for<'tx> M::Data<'tx>: Network<M::Tx<'tx>>,
{
    if !M::LOCKS {
        return session
            .transact(|mut network, tx| search.best(&mut network, tx, operation, to, base));
    }
    let mut copy =
        session.transact(|network, tx| PlainNetwork::with_edges_of(network, tx, search.variables));
    search.best(&mut &mut copy, &(), operation, to, base).expect("plain data has no conflicts")
}

/// Changes the edge, unless that makes a cycle or the parents that were scored have changed. Every
/// change therefore raises the score, and learning ends.
fn apply<Tx>(mut network: impl Network<Tx>, tx: &Tx, task: Task) -> TxResult<bool> {
    let Task { operation, from, to, .. } = task;
    let valid = network.parents(tx, to)? == task.to_parents
        && match operation {
            Operation::Insert => reach(&mut network, tx, 1 << to)? >> from & 1 == 0,
            Operation::Remove => true,
            Operation::Reverse => {
                Some(network.parents(tx, from)?) == task.from_parents
                    && !has_detour(&mut network, tx, from, to)?
            }
        };
    if valid {
        network.set_edge(tx, from, to, operation == Operation::Insert)?;
        if operation == Operation::Reverse {
            network.set_edge(tx, to, from, true)?;
        }
    }
    Ok(valid)
}

/// Brings the likelihoods of `variables` and then their total up to date, and returns the score.
fn rescore<M: Memory>(
    session: &mut Session<'_, M>,
    search: &Search,
    variables: impl Iterator<Item = usize>,
) -> f64
where
    for<'tx> M::Data<'tx>: Network<M::Tx<'tx>>,
{
    let mut change = 0.0;
    for variable in variables {
        // The likelihood is computed between two transactions, so that no lock is held for it.
        change += loop {
            let parents = session.transact(|mut network, tx| network.parents(tx, variable));
            let likelihood = search.tree.likelihood(variable, parents);
            let before = session.transact(|mut network, tx| {
                if network.parents(tx, variable)? != parents {
                    return Ok(None);
                }
                let before = network.total(tx, Total::Local(variable))?;
                network.set_total(tx, Total::Local(variable), likelihood).map(|()| Some(before))
            });
            if let Some(before) = before {
                break likelihood - before;
            }
        };
    }
    session.transact(|mut network, tx| {
        let likelihood = add(&mut network, tx, Total::Likelihood, change)?;
        Ok(likelihood - network.total(tx, Total::Edges)? * search.edge_cost())
    })
}

fn add<Tx>(network: &mut impl Network<Tx>, tx: &Tx, total: Total, change: f64) -> TxResult<f64> {
    let sum = network.total(tx, total)? + change;
    network.set_total(tx, total, sum)?;
    Ok(sum)
}
