//! `or_else` and nested scopes.

use std::cell::RefCell;

use sto_types::{TBox, TCounter, THashTable, TxError, Txn, atomically, fail, try_atomically};

use crate::script::{Script, alone};

#[test]
fn an_abandoned_branchs_writes_and_hooks_vanish_and_earlier_ones_stay() {
    let (_turn, log) = (alone(), &RefCell::new(Vec::new()));
    let (text, count, map) = (TBox::new("old"), TCounter::new(0), THashTable::from([(1, 1)]));
    let seen = atomically(|tx| {
        text.set(tx, "earlier")?;
        count.add(tx, 1)?;
        tx.on_commit(|| log.borrow_mut().push("earlier"));
        tx.or_else(
            |tx| {
                text.set(tx, "abandoned")?;
                count.add(tx, 10)?;
                map.remove(tx, &1)?;
                map.put(tx, 2, 2)?;
                tx.on_commit(|| log.borrow_mut().push("abandoned"));
                tx.retry()
            },
            |tx| Ok((text.get(tx)?, count.get(tx)?, map.get(tx, &1)?, map.get(tx, &2)?)),
        )
    });
    assert_eq!(seen, ("earlier", 1, Some(1), None));
    assert_eq!((text.load(), count.load(), log.take()), ("earlier", 1, vec!["earlier"]));
    assert_eq!(map.into_inner(), [(1, 1)].into());
}

#[test]
fn an_abandoned_branchs_reads_and_predicates_are_validated_at_commit() {
    let _turn = alone();
    for change in 0..3 {
        let (flag, count, map) = (TBox::new(false), TCounter::new(0), THashTable::new());
        let (chosen, script) = (TBox::new(""), Script::default());
        atomically(|tx| {
            let first = |tx: &Txn<'_>| tx.retry();
            let ready =
                |tx: &_| Ok(flag.get(tx)? || count.at_least(tx, 1)? || map.contains_key(tx, &1)?);
            let choice = tx
                .or_else(|tx| if ready(tx)? { Ok("first") } else { first(tx) }, |_| Ok("second"))?;
            script.interrupt(|| match change {
                0 => flag.store(true),
                1 => count.store(1),
                _ => map.store(1, ()),
            });
            chosen.set(tx, choice)
        });
        assert_eq!(chosen.load(), "first");
    }
}

#[test]
fn a_swallowed_retry_still_abandons_the_branch() {
    let (_turn, value) = (alone(), TBox::new(0));
    let chosen = atomically(|tx| {
        let first = |tx: &_| value.set(tx, 1).map(|()| Txn::retry(tx).unwrap_or("first"));
        tx.or_else(first, |_| Ok("second"))
    });
    assert_eq!((chosen, value.load()), ("second", 0));
}

#[test]
fn each_scope_rolls_back_only_its_own_writes_at_any_depth() {
    fn descend<'tx>(tx: &Txn<'tx>, path: &'tx TBox<String>, depth: u32) -> Result<(), TxError<()>> {
        path.modify(tx, |path| path.push('('))?;
        if depth < 200 {
            let before = path.get(tx)?;
            let inner = tx.nested(|tx| descend(tx, path, depth + 1))?;
            assert_eq!(inner.is_err(), path.get(tx)? == before);
        }
        path.modify(tx, |path| path.push(')'))?;
        if depth % 50 == 3 { fail(()) } else { Ok(()) }
    }
    let (_turn, path) = (alone(), TBox::new(String::new()));
    assert_eq!(try_atomically(|tx| descend(tx, &path, 0)), Ok(()));
    assert_eq!(path.load(), "((()))");
}

#[test]
fn a_retry_passes_through_a_nested_scope_and_an_error_through_a_choice() {
    let (_turn, value) = (alone(), TBox::new(0));
    let outcome: Result<(), _> = try_atomically(|tx| {
        let waits = |tx: &Txn<'_>| Ok(tx.nested::<(), ()>(|tx| Ok(tx.retry()?)).map(drop)?);
        tx.try_or_else(waits, |tx| value.set(tx, 1).map_err(TxError::from).and(fail("second")))
    });
    assert_eq!((outcome, value.load()), (Err("second"), 0));
}

#[test]
fn a_first_branch_that_panics_after_it_has_retried_gives_way_to_the_second() {
    let (_turn, value) = (alone(), TBox::new(0));
    let chosen = atomically(|tx| {
        tx.or_else(|tx| Ok(value.set(tx, 1).and(tx.retry::<&str>()).unwrap()), |_| Ok("second"))
    });
    assert_eq!((chosen, value.load()), ("second", 0));
}
