//! The protocol as a datatype sees it.

use std::sync::Mutex;

use sto_types::protocol::{Check, Commit, Stamp, TItem, TObject, Version};
use sto_types::{GaveUp, Options, TArray, TxResult, atomically};

use crate::script::{Script, Twins, alone};

/// Logs its callbacks, and fails the one it is told to.
#[derive(Default)]
struct Probe {
    version: Version,
    fails: &'static str,
    calls: Mutex<Vec<String>>,
}

impl Probe {
    fn call(&self, name: &str, item: &TItem<Self>) -> bool {
        let call = format!("{name} {}", item.key());
        self.calls.lock().unwrap().push(call.clone());
        call != self.fails
    }

    /// One attempt with a write, a predicate, a read, and another write.
    fn attempt(fails: &'static str) -> (Result<(), GaveUp>, String) {
        let probe = Probe { fails, ..Probe::default() };
        let outcome = Options::new().max_attempts(1).run(|tx| {
            tx.item(&probe, 'a').set_write(());
            tx.item(&probe, 'b').edit_predicate(|predicate| *predicate = Some(()));
            tx.item(&probe, 'c').observe(Stamp::INITIAL)?;
            tx.item(&probe, 'd').set_write(());
            Ok(())
        });
        let changed = probe.version.try_stamp().expect("it is unlocked") != Stamp::INITIAL;
        assert_eq!(changed, outcome.is_ok());
        (outcome, probe.calls.into_inner().unwrap().join(", "))
    }
}

impl TObject for Probe {
    type Key = char;
    type Write = ();
    type Predicate = ();

    fn lock<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        commit.lock(&self.version).is_some() && self.call("lock", item)
    }

    fn check_predicate<'tx>(&'tx self, item: &TItem<Self>, _: &Check<'tx>) -> bool {
        self.call("predicate", item)
    }

    fn check(&self, item: &TItem<Self>, check: &Check<'_>) -> bool {
        check.is_unchanged(&self.version, Stamp::INITIAL) && self.call("check", item)
    }

    fn install<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) {
        assert_eq!(self.version.try_stamp(), None, "the value goes in before the version");
        self.call("install", item);
    }

    fn unlock(&self, item: &mut TItem<Self>) {
        self.call("unlock", item);
    }

    fn cleanup(&self, item: &mut TItem<Self>, committed: bool) {
        self.call(if committed { "done" } else { "undone" }, item);
    }
}

#[test]
fn the_callbacks_run_in_the_papers_order_and_see_past_their_own_locks() {
    let _turn = alone();
    let calls = "lock a, lock d, predicate b, check c, install a, install d, unlock a, unlock d, \
                 done a, done b, done c, done d";
    assert_eq!(Probe::attempt(""), (Ok(()), calls.to_owned()));
}

#[test]
fn a_failed_step_releases_the_earlier_locks_and_installs_nothing() {
    let _turn = alone();
    for (fails, calls) in [
        ("lock d", "lock a, lock d, unlock a"),
        ("predicate b", "lock a, lock d, predicate b, unlock a, unlock d"),
        ("check c", "lock a, lock d, predicate b, check c, unlock a, unlock d"),
    ] {
        let calls = format!("{calls}, undone a, undone b, undone c, undone d");
        assert_eq!(Probe::attempt(fails), (Err(GaveUp::AttemptLimit), calls));
    }
}

#[test]
fn a_struct_and_its_first_field_have_separate_items() {
    #[repr(transparent)]
    struct Outer(Inner);
    struct Inner(#[allow(dead_code)] u64);
    macro_rules! inert {
        ($($type:ty: $write:ty),*) => {$(
            impl TObject for $type {
                type Key = ();
                type Write = $write;
                type Predicate = ();
                fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool { true }
                fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
            }
        )*};
    }
    inert!(Outer: String, Inner: u8);

    let (_turn, outer) = (alone(), Outer(Inner(0)));
    let writes = atomically(|tx| {
        tx.item(&outer, ()).set_write("outer".to_owned());
        tx.item(&outer.0, ()).set_write(7);
        Ok((tx.item(&outer, ()).write(), tx.item(&outer.0, ()).write()))
    });
    assert_eq!(writes, (Some("outer".to_owned()), Some(7)));
}

#[test]
fn write_skew_is_refused() {
    let (_turn, twins, script) = (alone(), Twins::default(), Script::default());
    atomically(|tx| {
        let other = twins.1.get(tx)?;
        script.interrupt(|| atomically(|tx| twins.1.set(tx, twins.0.get(tx)? + 1)));
        twins.0.set(tx, other + 1)
    });
    assert_eq!((twins.0.load(), twins.1.load()), (2, 1));
}

#[test]
fn a_transaction_has_no_limit_on_its_size() {
    let (_turn, array) = (alone(), TArray::from_fn(200_000, |index| index));
    for _ in 0..2 {
        let sum: usize = atomically(|tx| {
            (0..array.len()).rev().try_for_each(|index| array.update(tx, index, |n| n + 1))?;
            array.iter(tx).sum::<TxResult<_>>()
        });
        assert_eq!(sum, (0..array.len()).map(|index| array.load(index)).sum());
    }
    assert_eq!(array.load(7), 9);
}

#[test]
fn concurrent_transfers_keep_the_total() {
    let (_turn, accounts) = (alone(), &TArray::from_fn(4, |_| 0_i64));
    std::thread::scope(|scope| {
        for thread in 0..8 {
            scope.spawn(move || {
                for step in 0..2_000 {
                    atomically(|tx| {
                        assert_eq!(accounts.iter(tx).sum::<TxResult<i64>>()?, 0);
                        accounts.update(tx, (thread + step) % 4, |n| n - 1)?;
                        accounts.update(tx, step * 7 % 3, |n| n + 1)
                    });
                }
            });
        }
    });
    assert_eq!(accounts.load(3), -4_000);
}
