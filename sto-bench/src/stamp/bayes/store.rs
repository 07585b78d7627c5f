//! The network, its totals and the list of tasks, and their plain form.

use std::collections::BTreeSet;

use sto_types::TxResult;

use super::search::Task;

/// A number that the workers keep beside the network.
#[derive(Clone, Copy)]
pub(super) enum Total {
    Edges,
    /// The sum of the local likelihoods.
    Likelihood,
    /// One variable's likelihood, given its parents.
    Local(usize),
}

impl Total {
    pub(super) fn index(self) -> usize {
        match self {
            Self::Edges => 0,
            Self::Likelihood => 1,
            Self::Local(variable) => 2 + variable,
        }
    }
}

pub(super) trait Network<Tx> {
    fn parents(&mut self, tx: &Tx, variable: usize) -> TxResult<u64>;

    fn children(&mut self, tx: &Tx, variable: usize) -> TxResult<u64>;

    fn set_edge(&mut self, tx: &Tx, from: usize, to: usize, present: bool) -> TxResult<()>;

    fn total(&mut self, tx: &Tx, total: Total) -> TxResult<f64>;

    fn set_total(&mut self, tx: &Tx, total: Total, value: f64) -> TxResult<()>;

    fn push_task(&mut self, tx: &Tx, task: Task) -> TxResult<()>;

    /// Takes the best task.
    fn pop_task(&mut self, tx: &Tx) -> TxResult<Option<Task>>;
}

pub(super) struct PlainNetwork {
    parents: Vec<u64>,
    children: Vec<u64>,
    totals: Vec<f64>,
    tasks: BTreeSet<Task>,
}

impl PlainNetwork {
    pub(super) fn new(variables: usize) -> Self {
        Self {
            parents: vec![0; variables],
            children: vec![0; variables],
            totals: vec![0.0; Total::Local(variables).index()],
            tasks: BTreeSet::new(),
        }
    }

    /// A network with the edges of `other`, and nothing else of it.
    pub(super) fn with_edges_of<Tx>(
        mut other: impl Network<Tx>,
        tx: &Tx,
        variables: usize,
    ) -> TxResult<Self> {
        let mut copy = Self::new(variables);
        for variable in 0..variables {
            copy.parents[variable] = other.parents(tx, variable)?;
            copy.children[variable] = other.children(tx, variable)?;
        }
        Ok(copy)
    }
}

impl Network<()> for &mut PlainNetwork {
    fn parents(&mut self, _: &(), variable: usize) -> TxResult<u64> {
        Ok(self.parents[variable])
    }

    fn children(&mut self, _: &(), variable: usize) -> TxResult<u64> {
        Ok(self.children[variable])
    }

    fn set_edge(&mut self, _: &(), from: usize, to: usize, present: bool) -> TxResult<()> {
        for (set, member) in [(&mut self.parents[to], from), (&mut self.children[from], to)] {
            *set = *set & !(1 << member) | u64::from(present) << member;
        }
        Ok(())
    }

    fn total(&mut self, _: &(), total: Total) -> TxResult<f64> {
        Ok(self.totals[total.index()])
    }

    fn set_total(&mut self, _: &(), total: Total, value: f64) -> TxResult<()> {
        self.totals[total.index()] = value;
        Ok(())
    }

    fn push_task(&mut self, _: &(), task: Task) -> TxResult<()> {
        self.tasks.insert(task);
        Ok(())
    }

    fn pop_task(&mut self, _: &()) -> TxResult<Option<Task>> {
        Ok(self.tasks.pop_first())
    }
}
