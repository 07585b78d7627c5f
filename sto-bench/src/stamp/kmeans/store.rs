//! The sums that the workers share, and their plain form.

use std::mem;

use sto_types::TxResult;

pub(super) trait Sums<Tx> {
    /// Adds `row` to the cluster's row, term by term.
    fn add(&mut self, tx: &Tx, cluster: usize, row: &[i64]) -> TxResult<()>;

    /// Counts up from 0 in each iteration.
    fn next_chunk(&mut self, tx: &Tx) -> TxResult<usize>;

    fn count_moved(&mut self, tx: &Tx, points: usize) -> TxResult<()>;

    /// Copies every row to `rows`, returns the count of moved points, and resets everything.
    fn drain(&mut self, tx: &Tx, rows: &mut [i64]) -> TxResult<usize>;
}

pub(super) fn add_row(sums: &mut [i64], row: &[i64]) {
    for (sum, term) in sums.iter_mut().zip(row) {
        *sum += term;
    }
}

pub(super) struct PlainSums {
    rows: Vec<i64>,
    chunks: usize,
    moved: usize,
}

impl PlainSums {
    pub(super) fn new(clusters: usize, row_len: usize) -> Self {
        Self { rows: vec![0; clusters * row_len], chunks: 0, moved: 0 }
    }
}

impl Sums<()> for &mut PlainSums {
    fn add(&mut self, _: &(), cluster: usize, row: &[i64]) -> TxResult<()> {
        add_row(&mut self.rows[cluster * row.len()..], row);
        Ok(())
    }

    fn next_chunk(&mut self, _: &()) -> TxResult<usize> {
        self.chunks += 1;
        Ok(self.chunks - 1)
    }

    fn count_moved(&mut self, _: &(), points: usize) -> TxResult<()> {
        self.moved += points;
        Ok(())
    }

    fn drain(&mut self, _: &(), rows: &mut [i64]) -> TxResult<usize> {
        rows.copy_from_slice(&self.rows);
        self.rows.fill(0);
        self.chunks = 0;
        Ok(mem::take(&mut self.moved))
    }
}
