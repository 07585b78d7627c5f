//! Callbacks that reach the transaction through a scoped thread-local, or panic in its midst.
#![cfg(not(loom))]

#[path = "support/mischief.rs"]
mod mischief;

use std::panic::{AssertUnwindSafe, catch_unwind};

use mischief::{Census, Value, elsewhere, explode, interrupting, surviving};
use sto_types::protocol::{Check, Commit, TItem, TLight, TObject, Version};
use sto_types::wrap::NonNegativeCounter;
use sto_types::{Options, TBox, TRBTree, TVector, atomically};

/// Runs a value's code when it is checked or widened.
struct Trap(Value, Version);

impl Trap {
    fn new() -> Self {
        Self(Census::default().value(0), Version::new())
    }
}

impl TObject for Trap {
    type Key = ();
    type Write = ();
    type Predicate = ();

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    fn check(&self, _: &TItem<Self>, _: &Check<'_>) -> bool {
        self.0.clone().0 == 0
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}

impl TLight for Trap {
    type Change = ();

    fn version(&self) -> &Version {
        &self.1
    }

    fn widen((): ()) {
        drop(Self::new().0.clone());
    }

    fn apply(&self, (): ()) {}
}

fn letters() -> TVector<String> {
    TVector::from(["a", "b"].map(String::from))
}

#[test]
fn a_check_cannot_make_a_read_that_the_revalidation_forgets() {
    let (vector, trap) = (letters(), Trap::new());
    atomically(|tx| {
        tx.item(&trap, ()).request_check();
        let intrusion = || interrupting(0, &|| _ = vector.swap(tx, 0, 1), || tx.revalidate());
        assert!(catch_unwind(AssertUnwindSafe(intrusion)).is_err());
        elsewhere(|| atomically(|tx| vector.set(tx, 0, "c".into())));
        Ok(())
    });
    assert_eq!(vector.into_inner(), ["c", "b"]);
}

#[test]
fn widening_cannot_give_an_object_two_items() {
    let (vector, trap) = (letters(), Trap::new());
    atomically(|tx| {
        tx.write_light(&trap, &trap, ());
        surviving(|| interrupting(0, &|| _ = vector.pop(tx), || vector.pop(tx).map(drop)))
    });
    assert_eq!(vector.into_inner(), ["a"]);
}

#[test]
fn a_caught_panic_leaves_the_checks_after_it_to_the_next_read() {
    let (map, trap) = (TRBTree::from([(1, 1)]), Trap::new());
    let mut torn = false;
    let outcome = Options::new().max_attempts(1).run(|tx| {
        tx.item(&trap, ()).request_check();
        assert_eq!(map.get(tx, &2)?, None);
        elsewhere(|| atomically(|tx| map.put(tx, 2, 2).and(map.delete(tx, &1)).map(drop)));
        surviving(|| interrupting(0, &explode, || map.get(tx, &1).map(drop)))?;
        torn = map.get(tx, &1).is_ok();
        Ok(())
    });
    assert!(!torn && outcome.is_err());
}

#[test]
fn a_unit_from_a_newer_commit_is_refused_twice() {
    let (count, given) = (NonNegativeCounter::new(0), TBox::new(false));
    let mut answers = Vec::new();
    let outcome = Options::new().max_attempts(1).run(|tx| {
        assert!(!given.get(tx)?);
        elsewhere(|| atomically(|tx| given.set(tx, true).and(count.increment(tx))));
        answers.extend([(); 2].map(|()| count.try_decrement(tx).ok()));
        Ok(())
    });
    assert_eq!((answers, outcome.is_err()), (vec![None, None], true));
}
