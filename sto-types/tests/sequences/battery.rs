//! The test kit's whole battery.

use sto_types::testkit::{Fragile, check};

use crate::subjects::{PriorityQueue, Queue, Vector, Words};
use crate::support::Natives;

#[test]
fn a_queue_passes() {
    check::<Queue<u64, 0>>();
    check::<Queue<Fragile, 0>>();
}

#[test]
fn a_bounded_queue_passes() {
    check::<Queue<Fragile, 3>>();
}

#[test]
fn a_priority_queue_passes() {
    check::<PriorityQueue<u64>>();
    check::<PriorityQueue<Fragile>>();
}

#[test]
fn a_vector_passes() {
    check::<Vector<u64>>();
    check::<Vector<Fragile>>();
}

#[test]
fn words_pass() {
    check::<Words>();
}

#[test]
fn they_pass_in_transactions_that_mix_them() {
    check::<((PriorityQueue<Fragile>, Vector<Fragile>), (Queue<Fragile, 3>, Natives))>();
}
