//! The reporter's ordered map on each engine. All are loaded by inserts in the same order.

use std::collections::BTreeMap;

use concread::bptree::BptreeMap;
use parking_lot::RwLock;
use sto_types::{TMasstree, TxResult, Txn, atomically};

use super::Totals;
use crate::harness::{Worker, untimed};
use crate::micro::driver::BATCH;

/// A balance for each key, which starts at zero.
pub(super) trait Books: Sync {
    /// Moves 1 between two keys, as one of the worker's transactions.
    fn transfer(&self, worker: &Worker, from: u64, to: u64);

    /// Reads all the balances at one moment, and also returns how many attempts that took.
    fn scan(&self) -> (Totals, u64);

    fn balance(&self, key: u64) -> Option<i64>;
}

pub(super) struct Transactional {
    tree: TMasstree<u64, i64>,
}

impl Transactional {
    pub(super) fn load(keys: &[u64]) -> Self {
        let tree = TMasstree::new();
        for batch in keys.chunks(BATCH) {
            untimed(|tx| tree.extend(tx, batch.iter().map(|&key| (key, 0))));
        }
        Self { tree }
    }

    fn totals<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Totals> {
        self.tree.values(tx).try_fold(Totals::default(), |totals, value| Ok(totals.with(value?)))
    }
}

impl Books for Transactional {
    #[inline]
    fn transfer(&self, worker: &Worker, from: u64, to: u64) {
        worker.atomically(|tx| {
            self.tree.update(tx, &from, |balance| balance - 1)?;
            self.tree.update(tx, &to, |balance| balance + 1)
        });
    }

    fn scan(&self) -> (Totals, u64) {
        let mut attempts = 0;
        let totals = atomically(|tx| {
            attempts += 1;
            self.totals(tx)
        });
        (totals, attempts)
    }

    fn balance(&self, key: u64) -> Option<i64> {
        self.tree.load(&key)
    }
}

pub(super) struct Locked(RwLock<BTreeMap<u64, i64>>);

impl Locked {
    pub(super) fn load(keys: &[u64]) -> Self {
        let mut tree = BTreeMap::new();
        keys.iter().for_each(|&key| _ = tree.insert(key, 0));
        Self(RwLock::new(tree))
    }
}

impl Books for Locked {
    #[inline]
    fn transfer(&self, worker: &Worker, from: u64, to: u64) {
        worker.call(|| {
            let mut tree = self.0.write();
            for (key, amount) in [(from, -1), (to, 1)] {
                *tree.get_mut(&key).expect("every key was loaded") += amount;
            }
        });
    }

    fn scan(&self) -> (Totals, u64) {
        (self.0.read().values().copied().fold(Totals::default(), Totals::with), 1)
    }

    fn balance(&self, key: u64) -> Option<i64> {
        self.0.read().get(&key).copied()
    }
}

/// A tree whose one writer copies the nodes that it changes, so that readers keep the old ones.
pub(super) struct CopyOnWrite(BptreeMap<u64, i64>);

impl CopyOnWrite {
    pub(super) fn load(keys: &[u64]) -> Self {
        let tree = BptreeMap::new();
        let mut writer = tree.write();
        keys.iter().for_each(|&key| _ = writer.insert(key, 0));
        writer.commit();
        Self(tree)
    }
}

impl Books for CopyOnWrite {
    #[inline]
    fn transfer(&self, worker: &Worker, from: u64, to: u64) {
        worker.call(|| {
            let mut tree = self.0.write();
            for (key, amount) in [(from, -1), (to, 1)] {
                *tree.get_mut(&key).expect("every key was loaded") += amount;
            }
            tree.commit();
        });
    }

    fn scan(&self) -> (Totals, u64) {
        (self.0.read().values().copied().fold(Totals::default(), Totals::with), 1)
    }

    fn balance(&self, key: u64) -> Option<i64> {
        self.0.read().get(&key).copied()
    }
}
