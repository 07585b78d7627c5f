//! The test kit's checks, and contended runs that end with a check of the structure.

use std::thread;

use sto_types::testkit::{Battery, Rng, check, hostile};
use sto_types::{TRBTree, TxResult, atomically};

use crate::subjects::{Set, TinyTree, Tree, WideTree};
use crate::support::Natives;

#[test]
fn trees_pass_the_battery() {
    check::<Tree>();
}

#[test]
fn trees_that_keep_becoming_empty_pass_the_battery() {
    check::<TinyTree>();
}

#[test]
fn trees_with_pooled_nodes_pass_the_battery() {
    check::<WideTree>();
}

#[test]
fn ordered_sets_pass_the_battery() {
    check::<Set>();
}

#[test]
fn trees_mix_with_other_types_on_many_threads() {
    Battery::new().threads(8).histories::<(Tree, Natives)>();
}

fn on_threads(threads: u64, rounds: u64, round: impl Fn(&mut Rng) + Sync) {
    // A hostile schedule stalls at every step.
    let rounds = if cfg!(sto_hostile) { rounds / 10 } else { rounds };
    let run = &|seed| {
        let mut rng = Rng::new(seed);
        hostile(seed, || (0..rounds).for_each(|_| round(&mut rng)));
    };
    thread::scope(|scope| (0..threads).for_each(|seed| _ = scope.spawn(move || run(seed))));
}

#[test]
fn lookups_are_right_while_others_reshape_the_tree() {
    // Of every four keys, the first stays, the second never comes, and the others come and go.
    let tree = TRBTree::from_iter((0..60).map(|n| (4 * n, n)));
    on_threads(4, 8000, |rng| {
        let n = rng.below(60);
        assert_eq!((tree.load(&(4 * n)), tree.load(&(4 * n + 1))), (Some(n), None));
        let key = 4 * rng.below(60) + 2 + rng.below(2);
        if !tree.discard(&key) {
            tree.store(key, 0);
        }
    });
    tree.check_invariants();
}

#[test]
fn scans_see_each_moving_value_exactly_once() {
    const LEN: u64 = 16;
    let tree = TRBTree::from_iter((0..LEN).map(|n| (n, n)));
    on_threads(4, 3000, |rng| {
        let (action, key) = (rng.below(6), rng.below(200));
        atomically(|tx| {
            if action < 2 {
                let (low, high) = (tree.range(tx, ..key).rev(), tree.range(tx, key..));
                let bits = low.chain(high).map(|pair| Ok(1 << pair?.1)).sum::<TxResult<u64>>()?;
                assert_eq!(bits, (1 << LEN) - 1);
            } else if !tree.contains_key(tx, &key)? {
                let popped = if action < 4 { tree.pop_first(tx)? } else { tree.pop_last(tx)? };
                tree.put(tx, key, popped.expect("the tree is never empty").1)?;
            }
            Ok(())
        });
    });
    tree.check_invariants();
    assert_eq!(tree.into_iter().len(), LEN as usize);
}
