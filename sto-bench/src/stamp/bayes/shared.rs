//! The network on the `sto` engine: sorted lists of parents, children and tasks, and totals in words.

use std::sync::atomic::AtomicU64;

use sto_types::{TGeneric, TListSet, TxResult, Txn};

use super::search::Task;
use super::store::{Network, Total};

pub(super) struct SharedNetwork {
    parents: Vec<TListSet<usize>>,
    children: Vec<TListSet<usize>>,
    words: TGeneric,
    /// The bits of an `f64` each.
    totals: Vec<AtomicU64>,
    tasks: TListSet<Task>,
}

impl SharedNetwork {
    pub(super) fn new(variables: usize) -> Self {
        let lists = || (0..variables).map(|_| TListSet::new()).collect();
        Self {
            parents: lists(),
            children: lists(),
            words: TGeneric::new(),
            totals: (0..Total::Local(variables).index()).map(|_| AtomicU64::new(0)).collect(),
            tasks: TListSet::new(),
        }
    }
}

fn members<'tx>(list: &'tx TListSet<usize>, tx: &Txn<'tx>) -> TxResult<u64> {
    list.iter(tx).try_fold(0, |set, member| Ok(set | 1 << member?))
}

impl<'tx> Network<Txn<'tx>> for &'tx SharedNetwork {
    fn parents(&mut self, tx: &Txn<'tx>, variable: usize) -> TxResult<u64> {
        members(&self.parents[variable], tx)
    }

    fn children(&mut self, tx: &Txn<'tx>, variable: usize) -> TxResult<u64> {
        members(&self.children[variable], tx)
    }

    fn set_edge(&mut self, tx: &Txn<'tx>, from: usize, to: usize, present: bool) -> TxResult<()> {
        for (list, member) in [(&self.parents[to], from), (&self.children[from], to)] {
            if present { list.insert(tx, member) } else { list.remove(tx, &member) }?;
        }
        Ok(())
    }

    fn total(&mut self, tx: &Txn<'tx>, total: Total) -> TxResult<f64> {
        self.words.get(tx, &self.totals[total.index()]).map(f64::from_bits)
    }

    fn set_total(&mut self, tx: &Txn<'tx>, total: Total, value: f64) -> TxResult<()> {
        self.words.set(tx, &self.totals[total.index()], value.to_bits())
    }

    fn push_task(&mut self, tx: &Txn<'tx>, task: Task) -> TxResult<()> {
        self.tasks.insert(tx, task).map(drop)
    }

    fn pop_task(&mut self, tx: &Txn<'tx>) -> TxResult<Option<Task>> {
        self.tasks.pop_first(tx)
    }
}
