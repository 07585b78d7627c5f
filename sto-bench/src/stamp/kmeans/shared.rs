//! The sums on the `sto` engine: a box for each cluster, or an array.

use sto_types::{TArray, TBox, TPlain, TxResult, Txn};

use super::store::{Sums, add_row};
use crate::stamp::memory::Apart;

/// Every cluster's row of sums.
pub(super) trait Rows {
    fn add<'tx>(&'tx self, tx: &Txn<'tx>, cluster: usize, row: &[i64]) -> TxResult<()>;

    /// Copies every row to `rows`, and sets it to zero.
    fn drain<'tx>(&'tx self, tx: &Txn<'tx>, rows: &mut [i64]) -> TxResult<()>;
}

/// A row of more than `WIDTH` numbers takes several boxes.
pub(super) struct Boxes<const WIDTH: usize> {
    boxes: Vec<Apart<TPlain<[i64; WIDTH]>>>,
    row_len: usize,
    at_commit: bool,
}

impl<const WIDTH: usize> Boxes<WIDTH> {
    pub(super) fn new(clusters: usize, row_len: usize, at_commit: bool) -> Self {
        let boxes = (0..clusters * row_len.div_ceil(WIDTH)).map(|_| Apart(TPlain::new([0; WIDTH])));
        Self { boxes: boxes.collect(), row_len, at_commit }
    }
}

impl<const WIDTH: usize> Rows for Boxes<WIDTH> {
    fn add<'tx>(&'tx self, tx: &Txn<'tx>, cluster: usize, row: &[i64]) -> TxResult<()> {
        let boxes = &self.boxes[cluster * row.len().div_ceil(WIDTH)..];
        for (Apart(sums), terms) in boxes.iter().zip(row.chunks(WIDTH)) {
            if self.at_commit {
                let mut kept = [0; WIDTH];
                kept[..terms.len()].copy_from_slice(terms);
                sums.update_at_commit(tx, move |sums| {
                    std::array::from_fn(|at| sums[at] + kept[at])
                })?;
            } else {
                sums.modify(tx, |sums| add_row(sums, terms))?;
            }
        }
        Ok(())
    }

    fn drain<'tx>(&'tx self, tx: &Txn<'tx>, rows: &mut [i64]) -> TxResult<()> {
        let parts = rows.chunks_mut(self.row_len).flat_map(|row| row.chunks_mut(WIDTH));
        for (Apart(sums), part) in self.boxes.iter().zip(parts) {
            part.copy_from_slice(&sums.replace(tx, [0; WIDTH])?[..part.len()]);
        }
        Ok(())
    }
}

/// Each number of a row is tracked on its own, as in STAMP.
pub(super) struct Arrays(Vec<TArray<i64>>);

impl Arrays {
    pub(super) fn new(clusters: usize, row_len: usize) -> Self {
        Self((0..clusters).map(|_| TArray::from_fn(row_len, |_| 0)).collect())
    }
}

impl Rows for Arrays {
    fn add<'tx>(&'tx self, tx: &Txn<'tx>, cluster: usize, row: &[i64]) -> TxResult<()> {
        let sums = &self.0[cluster];
        row.iter().enumerate().try_for_each(|(at, term)| sums.update(tx, at, |sum| sum + term))
    }

    fn drain<'tx>(&'tx self, tx: &Txn<'tx>, rows: &mut [i64]) -> TxResult<()> {
        let places = self.0.iter().flat_map(|sums| (0..sums.len()).map(move |at| (sums, at)));
        for ((sums, at), sum) in places.zip(rows) {
            *sum = sums.replace(tx, at, 0)?;
        }
        Ok(())
    }
}

pub(super) struct SharedSums<R> {
    rows: R,
    chunks: Apart<TBox<usize>>,
    moved: TBox<usize>,
}

impl<R> SharedSums<R> {
    pub(super) fn new(rows: R) -> Self {
        Self { rows, chunks: Apart::default(), moved: TBox::new(0) }
    }
}

impl<'tx, R: Rows> Sums<Txn<'tx>> for &'tx SharedSums<R> {
    fn add(&mut self, tx: &Txn<'tx>, cluster: usize, row: &[i64]) -> TxResult<()> {
        self.rows.add(tx, cluster, row)
    }

    fn next_chunk(&mut self, tx: &Txn<'tx>) -> TxResult<usize> {
        self.chunks.0.modify(tx, |next| std::mem::replace(next, *next + 1))
    }

    fn count_moved(&mut self, tx: &Txn<'tx>, points: usize) -> TxResult<()> {
        self.moved.update(tx, |moved| moved + points)
    }

    fn drain(&mut self, tx: &Txn<'tx>, rows: &mut [i64]) -> TxResult<usize> {
        self.rows.drain(tx, rows)?;
        self.chunks.0.set(tx, 0)?;
        self.moved.replace(tx, 0)
    }
}
