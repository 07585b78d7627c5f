//! The sums on the `sto` engine: a box for each cluster.

use sto_types::{TBox, TPlain, TxResult, Txn};

use super::store::{Sums, add_row};
use crate::stamp::memory::Apart;

/// A row of more than `WIDTH` numbers takes several boxes.
pub(super) struct SharedSums<const WIDTH: usize> {
    boxes: Vec<Apart<TPlain<[i64; WIDTH]>>>,
    row_len: usize,
    at_commit: bool,
    chunks: Apart<TBox<usize>>,
    moved: TBox<usize>,
}

impl<const WIDTH: usize> SharedSums<WIDTH> {
    pub(super) fn new(clusters: usize, row_len: usize, at_commit: bool) -> Self {
        let boxes = (0..clusters * row_len.div_ceil(WIDTH)).map(|_| Apart(TPlain::new([0; WIDTH])));
        Self {
            boxes: boxes.collect(),
            row_len,
            at_commit,
            chunks: Apart::default(),
            moved: TBox::new(0),
        }
    }
}

impl<'tx, const WIDTH: usize> Sums<Txn<'tx>> for &'tx SharedSums<WIDTH> {
    fn add(&mut self, tx: &Txn<'tx>, cluster: usize, row: &[i64]) -> TxResult<()> {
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

    fn next_chunk(&mut self, tx: &Txn<'tx>) -> TxResult<usize> {
        self.chunks.0.modify(tx, |next| std::mem::replace(next, *next + 1))
    }

    fn count_moved(&mut self, tx: &Txn<'tx>, points: usize) -> TxResult<()> {
        self.moved.update(tx, |moved| moved + points)
    }

    fn drain(&mut self, tx: &Txn<'tx>, rows: &mut [i64]) -> TxResult<usize> {
        let parts = rows.chunks_mut(self.row_len).flat_map(|row| row.chunks_mut(WIDTH));
        for (Apart(sums), part) in self.boxes.iter().zip(parts) {
            part.copy_from_slice(&sums.replace(tx, [0; WIDTH])?[..part.len()]);
        }
        self.chunks.0.set(tx, 0)?;
        self.moved.replace(tx, 0)
    }
}
