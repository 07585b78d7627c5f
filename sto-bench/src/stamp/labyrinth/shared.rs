//! The board on the `sto` engine: a queue, and a grid of words.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use sto_types::{TGeneric, TQueue, TxResult, Txn};

use super::store::{Board, bit};

pub(super) struct SharedBoard {
    jobs: TQueue<usize>,
    words: TGeneric,
    grid: Vec<AtomicU64>,
}

impl SharedBoard {
    pub(super) fn new(grid: Vec<u64>, jobs: Vec<usize>) -> Self {
        let grid = grid.into_iter().map(AtomicU64::new).collect();
        Self { jobs: jobs.into_iter().collect(), words: TGeneric::new(), grid }
    }
}

impl<'tx> Board<Txn<'tx>> for &'tx SharedBoard {
    fn next_job(&mut self, tx: &Txn<'tx>) -> TxResult<Option<usize>> {
        self.jobs.pop(tx)
    }

    fn snapshot(&self, words: &mut Vec<u64>) {
        words.clear();
        // Relaxed: any mix of old and new words will do.
        words.extend(self.grid.iter().map(|word| word.load(Relaxed)));
    }

    fn claim(&mut self, tx: &Txn<'tx>, cells: &[usize]) -> TxResult<bool> {
        for &cell in cells {
            if self.words.get(tx, &self.grid[cell / 64])? & bit(cell) != 0 {
                return Ok(false);
            }
        }
        for &cell in cells {
            let word = &self.grid[cell / 64];
            self.words.set(tx, word, self.words.get(tx, word)? | bit(cell))?;
        }
        Ok(true)
    }
}
