//! The map workload on a `BTreeMap` under a readers-writer lock.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::ops::Range;

use parking_lot::RwLock;

use super::{Map, Mix, Op, Request};
use crate::micro::driver::{Census, Concurrent, Direct, Logic, Step};
use crate::micro::ledger::Ledger;

type Tree = BTreeMap<u64, i64>;
type Locked<'a> = Concurrent<'a, RwLock<Direct<Tree>>>;

impl Logic<Locked<'_>> for Mix<'_> {
    fn load(&self, tree: &mut Locked, index: usize) -> Result<Ledger, Infallible> {
        self.load(&mut *tree.0.write(), index)
    }

    /// A transaction that only reads shares the lock.
    #[inline]
    fn apply(&self, tree: &mut Locked, request: &Request) -> Result<Ledger, Infallible> {
        if request.ops.iter().all(|(op, _)| matches!(op, Op::Get | Op::Scan)) {
            self.apply(&mut Direct(&tree.0.read().0), request)
        } else {
            self.apply(&mut *tree.0.write(), request)
        }
    }

    fn census(&self, tree: &mut Locked, resume: Option<u64>) -> Result<Census, Infallible> {
        self.census(&mut Direct(&tree.0.read().0), resume)
    }
}

/// The tree under the shared lock.
impl Map for Direct<&Tree> {
    #[inline]
    fn get(&mut self, key: u64) -> Step<Option<i64>, Self> {
        Ok(self.0.get(&key).copied())
    }

    fn scan(&mut self, keys: Range<u64>, mut visit: impl FnMut(u64)) -> Step<(), Self> {
        self.0.range(keys).for_each(|(&key, _)| visit(key));
        Ok(())
    }

    fn increment(&mut self, _: u64) -> Step<bool, Self> {
        unreachable!("a request that increments takes the exclusive lock")
    }

    fn insert(&mut self, _: u64) -> Step<bool, Self> {
        unreachable!("a request that inserts takes the exclusive lock")
    }

    fn remove(&mut self, _: u64) -> Step<Option<i64>, Self> {
        unreachable!("a request that removes takes the exclusive lock")
    }
}
