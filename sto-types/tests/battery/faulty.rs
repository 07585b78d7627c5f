//! The kit fails datatypes that are wrong on purpose, and passes the same one without its fault.

use std::mem::{ManuallyDrop, forget};
use std::panic::catch_unwind;
use std::time::Duration;

use sto_core::sync::Mutex;
use sto_core::sync::atomic::AtomicU64;
use sto_core::sync::atomic::Ordering::SeqCst;
use sto_types::protocol::{Check, Commit, Stamp, TItem, TObject, Version};
use sto_types::testkit::{Battery, Fragile, Rng, Subject, check};
use sto_types::{TxResult, Txn};

const NONE: u8 = 0;
const WRITES_IN_PLACE: u8 = 1;
const NEVER_VALIDATES: u8 = 2;
const VALIDATES_ONLY_AT_COMMIT: u8 = 3;
const LOADS_AFTER_THE_VERSION_CHECK: u8 = 4;
const STORES_WITHOUT_THE_VERSION: u8 = 5;
const CLONES_IN_INSTALL: u8 = 6;
const LEAKS: u8 = 7;
const DROPS_TWICE: u8 = 8;
const KEEPS_THE_NEW_VALUE: u8 = 9;
const KEEPS_NO_HISTORY: u8 = 10;

/// Three registers, with one fault.
#[derive(Default)]
struct Registers<const FAULT: u8> {
    versions: [Version; 3],
    values: [AtomicU64; 3],
    last_written: Mutex<Option<Fragile>>,
}

impl<const FAULT: u8> Registers<FAULT> {
    fn get<'tx>(&'tx self, tx: &Txn<'tx>, at: usize) -> TxResult<u64> {
        let item = tx.item(self, at);
        if let Some(pending) = item.with(|item| item.write().map(Fragile::get)) {
            return Ok(pending);
        }
        let (version, load) = (&self.versions[at], || self.values[at].load(SeqCst));
        match FAULT {
            NEVER_VALIDATES => Ok(tx.peek(self, version, load)?.0),
            LOADS_AFTER_THE_VERSION_CHECK => tx.read(self, version, || ()).map(|_| load()),
            VALIDATES_ONLY_AT_COMMIT => {
                let (value, stamp) = version.read(load);
                item.edit_predicate(|seen| seen.get_or_insert_default().push(stamp));
                Ok(value)
            }
            _ => tx.read_or_old(self, version, load, |old| old.copied()),
        }
    }
}

impl<const FAULT: u8> TObject for Registers<FAULT> {
    type Key = usize;
    type Write = Fragile;
    type Predicate = Vec<Stamp>;

    fn lock<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        commit.lock(&self.versions[*item.key()]).is_some()
    }

    fn check_predicate<'tx>(&'tx self, item: &TItem<Self>, check: &Check<'tx>) -> bool {
        let now = check.read(&self.versions[*item.key()], || ()).map(|((), stamp)| stamp);
        item.predicate().unwrap().iter().all(|&seen| Some(seen) == now)
    }

    fn install<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        let value = match FAULT {
            CLONES_IN_INSTALL => item.write().cloned(),
            _ => item.take_write(),
        };
        let (at, new) = (*item.key(), value.as_ref().unwrap().get());
        let before = self.values[at].swap(new, SeqCst);
        if FAULT != KEEPS_NO_HISTORY {
            commit.keep_old(&self.versions[at], || {
                if FAULT == KEEPS_THE_NEW_VALUE { new } else { before }
            });
        }
        let old = std::mem::replace(&mut *self.last_written.lock(), value);
        match FAULT {
            LEAKS => forget(old),
            DROPS_TWICE => {
                let old = ManuallyDrop::new(old);
                // SAFETY: a `Fragile` owns no memory, and its second drop only reports itself.
                (0..2).for_each(|_| commit.drop_later(unsafe { std::ptr::read(&*old) }));
            }
            _ => commit.drop_later(old),
        }
    }
}

impl<const FAULT: u8> Subject for Registers<FAULT> {
    type Model = [u64; 3];
    /// A register, and the value to write to it if it is not to be read.
    type Op = (usize, Option<u64>);
    type Output = u64;

    fn make(_: &mut Rng) -> (Self, Self::Model) {
        (Self::default(), [0; 3])
    }

    fn draw(rng: &mut Rng) -> Self::Op {
        (rng.below(3) as usize, rng.one_in(3).then(|| rng.below(1000)))
    }

    fn apply<'tx>(&'tx self, tx: &Txn<'tx>, &(at, value): &Self::Op) -> TxResult<u64> {
        let Some(value) = value else { return self.get(tx, at) };
        match FAULT {
            WRITES_IN_PLACE => self.values[at].store(value, SeqCst),
            _ => tx.item(self, at).set_write(Fragile::new(value)),
        }
        Ok(value)
    }

    fn expect(model: &mut Self::Model, &(at, value): &Self::Op) -> u64 {
        model[at] = value.unwrap_or(model[at]);
        model[at]
    }

    fn only_reads((_, value): &Self::Op) -> bool {
        value.is_none()
    }

    fn apply_outside(&self, &(at, value): &Self::Op) -> Option<u64> {
        let store = |&value: &u64| self.values[at].store(value, SeqCst);
        value.filter(|_| FAULT == STORES_WITHOUT_THE_VERSION).inspect(store)
    }
}

#[track_caller]
pub fn assert_fails(check: fn(&Battery) -> u64, battery: Battery, verdict: &str) {
    let panic = catch_unwind(|| check(&battery)).expect_err("the fault was not found");
    let message = panic.downcast_ref::<String>().unwrap();
    assert!(message.contains(verdict) && message.contains("STO_SEED="), "{message}");
}

/// Checks that a fault is invisible on one thread, and found on several, however long that takes.
#[track_caller]
fn assert_race_is_found<const FAULT: u8>() {
    Battery::new().compare::<Registers<FAULT>>();
    let patient = Battery::new().duration(Duration::from_secs(120));
    assert_fails(Battery::histories::<Registers<FAULT>>, patient, "the history is not");
}

#[test]
fn the_registers_pass_without_a_fault() {
    check::<Registers<NONE>>();
}

#[test]
fn a_write_that_cannot_be_rolled_back_is_found() {
    assert_fails(Battery::compare::<Registers<WRITES_IN_PLACE>>, Battery::new(), "model refuses");
}

#[test]
fn a_read_that_is_never_validated_is_found() {
    assert_race_is_found::<NEVER_VALIDATES>();
}

#[test]
fn a_read_that_is_validated_only_at_commit_is_found() {
    assert_race_is_found::<VALIDATES_ONLY_AT_COMMIT>();
}

#[test]
fn an_outside_store_that_leaves_the_version_is_found() {
    assert_race_is_found::<STORES_WITHOUT_THE_VERSION>();
}

#[test]
#[cfg(sto_hostile)]
fn a_window_of_one_instruction_is_hit() {
    assert_race_is_found::<LOADS_AFTER_THE_VERSION_CHECK>();
}

#[test]
fn user_code_after_the_commit_point_is_found() {
    Battery::new().compare::<Registers<CLONES_IN_INSTALL>>();
    assert_fails(Battery::panics::<Registers<CLONES_IN_INSTALL>>, Battery::new(), "after a panic");
}

#[test]
fn a_leak_is_found() {
    assert_fails(Battery::compare::<Registers<LEAKS>>, Battery::new(), "leaked");
}

#[test]
fn a_double_drop_is_found() {
    assert_fails(Battery::compare::<Registers<DROPS_TWICE>>, Battery::new(), "dropped twice");
}

#[test]
fn a_change_that_wakes_no_sleeper_is_found() {
    assert_fails(
        Battery::wake_ups::<Registers<NEVER_VALIDATES>>,
        Battery::new(),
        "a wake-up was lost",
    );
}

#[test]
fn a_snapshot_that_sees_the_present_or_must_start_again_is_found() {
    assert_fails(
        Battery::snapshots::<Registers<KEEPS_THE_NEW_VALUE>>,
        Battery::new(),
        "a snapshot of",
    );
    assert_fails(
        Battery::snapshots::<Registers<KEEPS_NO_HISTORY>>,
        Battery::new(),
        "started again",
    );
}
