//! Ways for a test to choose a hash table's segments, and to act in the middle of a validation.

use std::cell::Cell;
use std::convert::Infallible;
use std::hash::{BuildHasherDefault, Hasher};

use sto_core::{Check, Commit, TItem, TObject, Txn};

/// A table in which each key is its own hash.
pub type Placed = sto_types::THashTable<u64, u64, BuildHasherDefault<Identity>>;

#[derive(Default)]
pub struct Identity(u64);

impl Hasher for Identity {
    fn write(&mut self, _: &[u8]) {
        unreachable!("the keys are `u64`s");
    }

    fn write_u64(&mut self, key: u64) {
        self.0 = key;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// Calls a function in each commit, after the predicates that came earlier have had their first pass
/// and before any has its second.
pub struct Probe {
    between: Box<dyn Fn(u32)>,
    commits: Cell<u32>,
}

impl Probe {
    /// The function is told how many commits came before.
    pub fn new(between: impl Fn(u32) + 'static) -> Self {
        Self { between: Box::new(between), commits: Cell::new(0) }
    }

    pub fn join<'tx>(&'tx self, tx: &Txn<'tx>) {
        tx.item(self, ()).edit_predicate(|predicate| *predicate = Some(()));
    }
}

impl TObject for Probe {
    type Key = ();
    type Write = Infallible;
    type Predicate = ();

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    fn check_predicate<'tx>(&'tx self, _: &TItem<Self>, check: &Check<'tx>) -> bool {
        if check.is_committing() {
            (self.between)(self.commits.replace(self.commits.get() + 1));
        }
        true
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}
