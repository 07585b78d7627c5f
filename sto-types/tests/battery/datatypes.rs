//! Each basic datatype, and their mixes, against their models.

use sto_types::testkit::{Battery, Fragile, check};

use crate::subjects::{CollidingTable, GrowingTable, Set, Table};
use crate::support::{Array, Boxed, Counter, Natives, Plain, PlainArray};

#[test]
fn inline_boxes_pass_the_battery() {
    check::<Boxed<u64>>();
}

#[test]
fn boxes_behind_pointers_pass_the_battery() {
    check::<Boxed<Fragile>>();
}

#[test]
fn plain_boxes_and_arrays_pass_the_battery() {
    check::<(Plain, PlainArray)>();
}

#[test]
fn arrays_pass_the_battery() {
    check::<(Array<u64>, Array<Fragile>)>();
}

#[test]
fn counters_pass_the_battery() {
    check::<(Counter, Counter)>();
}

#[test]
fn hash_tables_pass_the_battery() {
    check::<Table>();
}

#[test]
fn hash_tables_that_grow_pass_the_battery() {
    check::<GrowingTable>();
}

#[test]
fn hash_tables_whose_keys_all_collide_pass_the_battery() {
    check::<CollidingTable>();
}

#[test]
fn hash_sets_pass_the_battery() {
    check::<Set>();
}

#[test]
fn a_mix_of_types_passes_the_battery() {
    check::<((Table, Set), (Natives, Plain))>();
}

#[test]
fn histories_of_many_threads_are_opaque() {
    for threads in [2, 8, 64] {
        Battery::new().threads(threads).histories::<(Table, Natives)>();
    }
}
