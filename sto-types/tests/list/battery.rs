//! The test kit's checks, and contended runs that end with a check of the structure.

use std::thread;

use sto_types::testkit::{Battery, Rng, check, hostile};
use sto_types::{TList, TListSet, TxResult, atomically};

use crate::subjects::{List, ListSet};
use crate::support::Natives;

#[test]
fn lists_pass_the_battery() {
    check::<List>();
}

#[test]
fn list_sets_pass_the_battery() {
    check::<ListSet>();
}

#[test]
fn lists_mix_with_other_types_on_many_threads() {
    Battery::new().threads(8).histories::<((List, ListSet), Natives)>();
}

#[test]
fn elements_that_move_between_lists_are_seen_exactly_once() {
    const LEN: u64 = 12;
    // A hostile schedule stalls at every step.
    const ROUNDS: u64 = if cfg!(sto_hostile) { 400 } else { 4000 };
    let (set, list) = (TListSet::from_iter(0..LEN), TList::new());
    let work = |seed| {
        let mut rng = Rng::new(seed);
        for _ in 0..ROUNDS {
            let (element, audit) = (rng.below(LEN), rng.one_in(4));
            atomically(|tx| {
                if audit {
                    let mut all =
                        set.iter(tx).chain(list.iter(tx)).collect::<TxResult<Vec<_>>>()?;
                    all.sort_unstable();
                    assert!(all.into_iter().eq(0..LEN));
                } else if set.insert(tx, element)? {
                    assert!(list.remove(tx, &element)?);
                } else {
                    assert!(set.remove(tx, &element)? && !list.contains(tx, &element)?);
                    list.insert(tx, element)?;
                }
                Ok(())
            });
        }
    };
    thread::scope(|scope| {
        (0..4).for_each(|seed| _ = scope.spawn(move || hostile(seed, || work(seed))));
    });
    set.check_invariants();
    list.check_invariants();
    assert_eq!(set.into_inner().len() + list.into_inner().len(), LEN as usize);
}
