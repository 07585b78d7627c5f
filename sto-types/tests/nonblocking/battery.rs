//! The test kit's checks, on each object alone and mixed with native types.

use sto_types::testkit::{Battery, check};

use crate::subjects::{TestedAtomic, TestedDeque, TestedList, TestedQueue};
use crate::support::Natives;

#[test]
fn queues_pass_the_battery() {
    check::<TestedQueue>();
}

#[test]
fn lists_pass_the_battery() {
    check::<TestedList>();
}

#[test]
fn deques_pass_the_battery() {
    check::<TestedDeque>();
}

#[test]
fn atomics_pass_the_battery() {
    check::<(TestedAtomic, TestedAtomic)>();
}

#[test]
fn all_mix_with_native_types() {
    type All = (((TestedQueue, TestedList), (TestedDeque, TestedAtomic)), Natives);
    check::<All>();
    Battery::new().threads(8).histories::<All>();
}
