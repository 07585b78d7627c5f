//! Replaced values are dropped, soon and not too soon.

use std::thread::scope;

use sto_types::{TArray, TBox, THashTable, atomically, reclaim};

use crate::script::{Script, Tally, alone, eventually};

#[test]
fn wide_commits_do_not_outrun_reclamation() {
    let (_turn, drops) = (alone(), Tally::default());
    let array = TArray::from_fn(5_000, |_| drops.token());
    for round in 1..=5 {
        atomically(|tx| (0..array.len()).try_for_each(|i| array.set(tx, i, drops.token())));
        assert_eq!(drops.get(), round * array.len());
    }
}

#[test]
fn a_lone_replaced_value_is_dropped_after_a_few_more_transactions() {
    let (_turn, drops) = (alone(), Tally::default());
    TBox::new(Some(drops.token())).store(None);
    (0..200).for_each(|_| atomically(|_| Ok(())));
    assert_eq!(drops.get(), 1);
}

#[test]
fn a_value_is_not_dropped_while_a_transaction_can_see_it() {
    let (_turn, drops, script) = (alone(), Tally::default(), Script::default());
    let value = TBox::new(Some(drops.token()));
    atomically(|tx| {
        value.get_ref(tx)?;
        script.interrupt(|| {
            value.store(None);
            reclaim();
        });
        assert_eq!(drops.get(), 0);
        Ok(())
    });
    reclaim();
    assert_eq!(drops.get(), 1);
}

#[test]
fn a_sleeper_does_not_hold_reclamation_up() {
    let (_turn, drops, looked) = (alone(), Tally::default(), Tally::default());
    let (gate, value) = (TBox::new(String::new()), TBox::new(Some(drops.token())));
    scope(|scope| {
        scope.spawn(|| {
            atomically(|tx| {
                let closed = gate.get_ref(tx)?.is_empty();
                looked.bump();
                tx.wait_until(!closed)
            })
        });
        eventually(|| looked.get() > 0);
        value.store(None);
        eventually(|| (reclaim(), drops.get()).1 == 1);
        gate.store("open".into());
    });
}

#[test]
fn dropping_a_container_drops_its_live_values_at_once() {
    let (_turn, drops, map) = (alone(), Tally::default(), THashTable::new());
    (0..100).for_each(|key| map.store(key, drops.token()));
    drop((map, TBox::new(drops.token()), TArray::from_fn(10, |_| drops.token())));
    assert_eq!(drops.get(), 111);
}
