//! Light writes behave as items do, whatever widens them.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use sto_types::protocol::{Commit, TItem, TLight, TObject, Version};
use sto_types::{TArray, TBox, TCounter, TxResult, Txn, atomically, fail, try_atomically};

use crate::script::{Script, alone, panic_of};

const REFUSED: u64 = 100;
const PANICS_BEFORE: u64 = 101;
const PANICS_AFTER: u64 = 102;
const PANICS_WIDENED: u64 = 103;

/// Counts the writes that reach it through the callbacks.
#[derive(Default)]
struct Register {
    version: Version,
    value: AtomicU64,
    installs: AtomicU64,
}

impl Register {
    fn set<'tx>(&'tx self, tx: &Txn<'tx>, value: u64) -> TxResult<()> {
        tx.write_light(self, self, value);
        Ok(())
    }

    fn state(&self) -> (u64, u64) {
        assert!(self.version.try_stamp().is_some(), "the version is still locked");
        (self.value.load(Relaxed), self.installs.load(Relaxed))
    }
}

impl TObject for Register {
    type Key = ();
    type Write = u64;
    type Predicate = ();

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        commit.lock(&self.version).is_some()
    }

    fn install<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) {
        self.installs.fetch_add(1, Relaxed);
        self.value.store(item.take_write().unwrap(), Relaxed);
    }
}

impl TLight for Register {
    type Change = u64;

    fn version(&self) -> &Version {
        &self.version
    }

    fn widen(value: u64) -> u64 {
        assert_ne!(value, PANICS_WIDENED);
        value
    }

    fn admits(&self, value: u64) -> bool {
        assert_ne!(value, PANICS_BEFORE);
        value != REFUSED && value != PANICS_WIDENED
    }

    fn apply(&self, value: u64) {
        assert_ne!(value, PANICS_AFTER);
        self.value.store(value, Relaxed);
    }
}

#[test]
fn light_writes_alone_commit_without_the_callbacks() {
    let _alone = alone();
    let [a, b] = <[Register; 2]>::default();
    atomically(|tx| a.set(tx, 1).and(b.set(tx, 2)));
    assert_eq!((a.state(), b.state()), ((1, 0), (2, 0)));
}

#[test]
fn only_a_second_use_widens_one_and_none_is_lost() {
    type Step = for<'tx> fn(&Txn<'tx>, &'tx Register, &'tx TBox<u64>) -> TxResult<()>;
    let _alone = alone();
    let steps: [Step; 6] = [
        |tx, _, other| other.set(tx, 1),
        |tx, _, other| other.update_at_commit(tx, |n| n + 1),
        |tx, register, _| register.set(tx, 7),
        |tx, register, _| {
            tx.nested(|tx| register.set(tx, 8).map(|()| fail::<(), _>(()))?).map(drop)
        },
        |tx, register, _| {
            assert_eq!(tx.find(register, &()).and_then(|item| item.write()), Some(7));
            Ok(())
        },
        |tx, _, _| {
            assert_eq!(tx.items::<Register>().count(), 1);
            Ok(())
        },
    ];
    for (step, installs) in steps.into_iter().zip([0, 0, 1, 1, 1, 1]) {
        let (register, other) = (Register::default(), TBox::new(0));
        atomically(|tx| register.set(tx, 7).and_then(|()| step(tx, &register, &other)));
        assert_eq!(register.state(), (7, installs));
    }
}

#[test]
fn a_change_that_is_not_admitted_goes_to_the_callbacks_alone() {
    let _alone = alone();
    let [a, b] = <[Register; 2]>::default();
    atomically(|tx| a.set(tx, 1).and(b.set(tx, REFUSED)));
    assert_eq!((a.state(), b.state()), ((1, 0), (REFUSED, 1)));
}

#[test]
fn a_panic_under_the_locks_releases_them() {
    let _alone = alone();
    for (value, first) in [(PANICS_BEFORE, 0), (PANICS_AFTER, 1)] {
        let [a, b] = <[Register; 2]>::default();
        let message = panic_of(|| atomically(|tx| a.set(tx, 1).and(b.set(tx, value))));
        assert!(message.contains("left != right"), "{message}");
        assert_eq!((a.state(), b.state()), ((first, 0), (0, 0)));
    }
}

#[test]
fn a_panic_in_widening_commits_none_of_the_writes() {
    let _alone = alone();
    let [a, b, c] = <[Register; 3]>::default();
    let caught_in_the_closure = panic_of(|| {
        atomically(|tx| {
            a.set(tx, 1).and(b.set(tx, PANICS_WIDENED))?;
            _ = catch_unwind(AssertUnwindSafe(|| tx.items::<Register>().count()));
            Ok(())
        })
    });
    // It is refused as well, and so is widened under the lock.
    let in_the_commit = panic_of(|| {
        atomically(|tx| a.set(tx, REFUSED).and(b.set(tx, PANICS_WIDENED)).and(c.set(tx, 1)))
    });
    for message in [caught_in_the_closure, in_the_commit] {
        assert!(message.contains("left != right"), "{message}");
    }
    assert_eq!([a, b, c].each_ref().map(Register::state), [(0, 0); 3]);
}

#[test]
fn any_number_of_writes_are_read_back_and_committed_or_discarded() {
    let _alone = alone();
    for len in 1..=140 {
        let array = TArray::from_fn(len, |_| 0);
        for (reads_back, commits) in [(false, false), (true, false), (false, true), (true, true)] {
            let before = atomically(|tx| array.get(tx, 0));
            let _ = try_atomically(|tx| {
                (0..len).try_for_each(|index| array.update(tx, index, |n| n + 1))?;
                if reads_back {
                    assert_eq!(array.get(tx, len / 2)?, before + 1);
                }
                if commits { Ok(()) } else { fail(()) }
            });
            let after = atomically(|tx| array.iter(tx).collect::<TxResult<Vec<_>>>());
            assert_eq!(after, vec![before + i32::from(commits); len]);
        }
    }
}

#[test]
fn a_stale_read_fails_a_light_commit() {
    let _alone = alone();
    let (rate, total, script) = (TBox::new(1), TCounter::new(0), Script::default());
    atomically(|tx| {
        total.add(tx, rate.get(tx)?)?;
        script.interrupt(|| rate.store(5));
        Ok(())
    });
    assert_eq!((total.load(), script.attempts()), (5, 2));
}
