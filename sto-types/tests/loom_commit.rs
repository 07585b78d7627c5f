//! Loom models of the commit protocol.
#![cfg(loom)]

#[path = "support/model.rs"]
mod model;

use std::sync::Arc;

use model::{explore, race};
use sto_types::{TBox, atomically};

#[test]
fn no_increment_is_lost() {
    explore(3, || {
        let count = Arc::new(TBox::new(0));
        let increment = |count: &TBox<i32>| atomically(|tx| count.update(tx, |n| n + 1));
        race(&count, increment, increment);
        assert_eq!(count.load(), 2);
    });
}

#[test]
fn a_reader_never_sees_half_of_a_commit() {
    explore(2, || {
        let pair = Arc::new([TBox::new("old".to_owned()), TBox::new("old".to_owned())]);
        race(
            &pair,
            |pair| atomically(|tx| pair.iter().try_for_each(|half| half.set(tx, "new".to_owned()))),
            |[a, b]| {
                atomically(|tx| {
                    assert_eq!(a.get_ref(tx)?, b.get_ref(tx)?);
                    Ok(())
                })
            },
        );
    });
}
