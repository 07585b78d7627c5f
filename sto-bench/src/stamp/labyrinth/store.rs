//! The queue of jobs and the grid, and their plain form. The grid has one bit a cell, set when it is full.

use std::collections::VecDeque;

use sto_types::TxResult;

pub(super) trait Board<Tx> {
    fn next_job(&mut self, tx: &Tx) -> TxResult<Option<usize>>;

    /// Copies the grid without observing it. Cells only ever fill, so a stale copy is safe: a path
    /// that it lacks does not exist, and a path that it has is checked by [`claim`](Self::claim).
    fn snapshot(&self, words: &mut Vec<u64>);

    /// Fills all of `cells`, or none if one is full already.
    fn claim(&mut self, tx: &Tx, cells: &[usize]) -> TxResult<bool>;
}

pub(super) fn bit(cell: usize) -> u64 {
    1 << (cell % 64)
}

pub(super) struct PlainBoard {
    jobs: VecDeque<usize>,
    grid: Vec<u64>,
}

impl PlainBoard {
    pub(super) fn new(grid: Vec<u64>, jobs: Vec<usize>) -> Self {
        Self { jobs: jobs.into(), grid }
    }
}

impl Board<()> for &mut PlainBoard {
    fn next_job(&mut self, _: &()) -> TxResult<Option<usize>> {
        Ok(self.jobs.pop_front())
    }

    fn snapshot(&self, words: &mut Vec<u64>) {
        words.clone_from(&self.grid);
    }

    fn claim(&mut self, _: &(), cells: &[usize]) -> TxResult<bool> {
        let free = cells.iter().all(|&cell| self.grid[cell / 64] & bit(cell) == 0);
        if free {
            cells.iter().for_each(|&cell| self.grid[cell / 64] |= bit(cell));
        }
        Ok(free)
    }
}
