//! Functions that are applied at commit.

use sto_types::{TBox, THashTable, atomically, fail, reclaim};

use crate::script::{Script, Tally, Twins, alone, panic_of};

#[test]
fn updates_apply_in_order_to_the_value_at_commit() {
    let (_turn, text, script) = (alone(), TBox::new(String::from("old")), Script::default());
    let suffix = String::from("b");
    atomically(|tx| {
        text.update_at_commit(tx, |text| format!("{text} a"))?;
        text.update_at_commit(tx, |text| format!("{text} {suffix}"))?;
        script.interrupt(|| text.store("new".into()));
        Ok(())
    });
    assert_eq!((text.load().as_str(), script.attempts()), ("new a b", 1));
}

#[test]
fn a_later_read_sees_the_result_and_a_rollback_brings_the_function_back() {
    let (_turn, value) = (alone(), TBox::new(1));
    let seen = atomically(|tx| {
        value.update_at_commit(tx, |n| n + 1)?;
        let inner = tx.nested(|tx| {
            value.update_at_commit(tx, |n| n * 10)?;
            fail::<(), _>(value.get(tx)?)
        })?;
        value.update_at_commit(tx, |n| n * 3).map(|()| inner)
    });
    assert_eq!((seen, value.load()), (Err(20), 6));
    atomically(|tx| value.set(tx, 7).and(value.update_at_commit(tx, |n| n + 1)));
    assert_eq!(value.load(), 8);
}

#[test]
fn a_panic_in_the_function_aborts_cleanly() {
    let (_turn, drops, other) = (alone(), Tally::default(), TBox::new(0));
    let value = TBox::new(None);
    let message = panic_of(|| {
        atomically(|tx| {
            other.set(tx, 1)?;
            value.update_at_commit(tx, |_| Some(drops.token()))?;
            value.update_at_commit(tx, |_| panic!("update"))
        })
    });
    reclaim();
    assert_eq!((message.as_str(), other.load(), drops.get()), ("update", 0, 1));
    assert!(value.into_inner().is_none());
}

#[test]
fn the_function_never_sees_a_value_that_contradicts_the_reads() {
    let (_turn, twins, script) = (alone(), Twins::default(), Script::default());
    atomically(|tx| {
        let first = twins.0.get(tx)?;
        script.interrupt(|| twins.advance());
        twins
            .1
            .update_at_commit(tx, move |&second| if second == first { 9 } else { panic!("torn") })
    });
    assert_eq!((twins.1.load(), script.attempts()), (9, 2));
}

#[test]
fn map_updates_skip_a_missing_key_and_upserts_make_it() {
    let (_turn, map, script) = (alone(), THashTable::from([(1, 10)]), Script::default());
    atomically(|tx| {
        map.update_at_commit(tx, &1, |n| n + 1)?;
        map.update_at_commit(tx, &2, |n| n + 1)?;
        map.upsert_at_commit(tx, 3, |n| n.map_or(0, |n| n + 1))?;
        map.upsert_at_commit(tx, 4, |n| n.map_or(0, |n| n + 1))?;
        script.interrupt(|| [1, 3].into_iter().for_each(|key| map.store(key, 20)));
        Ok(())
    });
    assert_eq!((script.attempts(), atomically(|tx| map.len(tx))), (1, 3));
    assert_eq!(map.into_inner(), [(1, 21), (3, 21), (4, 0)].into());
}
