//! What `get_ref` and `keep` lend stays in place for the whole attempt.

use sto_types::{TBox, TCounter, THashTable, atomically, fail, reclaim};

use crate::script::{Script, Tally, alone, elsewhere};

#[test]
fn a_pending_value_outlives_its_overwrite_and_its_rollback() {
    let (_turn, drops) = (alone(), &Tally::default());
    let value = TBox::new((0, drops.token()));
    atomically(|tx| {
        value.set(tx, (1, drops.token()))?;
        let overwritten = value.get_ref(tx)?;
        value.set(tx, (2, drops.token()))?;
        let rolled_back = tx.nested(|tx| {
            value.set(tx, (3, drops.token()))?;
            fail::<(), _>(value.get_ref(tx)?)
        })?;
        let lent = [overwritten, value.get_ref(tx)?, rolled_back.unwrap_err()];
        tx.on_commit(move || assert_eq!((lent.map(|lent| lent.0), drops.get()), ([1, 2, 3], 0)));
        Ok(())
    });
    reclaim();
    assert_eq!(drops.get(), 3);
}

#[test]
fn a_committed_value_outlives_a_replacement_that_comes_before_the_hooks() {
    let (_turn, drops) = (alone(), &Tally::default());
    let value = &TBox::new(None);
    atomically(|tx| {
        value.set(tx, Some(drops.token()))?;
        let lent = value.get_ref(tx)?;
        tx.on_commit(move || {
            elsewhere(|| value.store(None));
            assert!(lent.is_some() && drops.get() == 0);
        });
        Ok(())
    });
    reclaim();
    assert_eq!(drops.get(), 1);
}

#[test]
fn objects_inside_a_pending_value_take_part_in_the_commit() {
    let (_turn, accounts) = (alone(), THashTable::new());
    atomically(|tx| {
        for opening in [100, 10] {
            accounts.put(tx, "ada", (TBox::new(opening), TCounter::new(0)))?;
            let (balance, visits) = accounts.get_ref(tx, "ada")?.unwrap();
            balance.update(tx, |n| n + 1)?;
            visits.add(tx, 1)?;
        }
        Ok(())
    });
    let (balance, visits) = accounts.into_inner().remove("ada").unwrap();
    assert_eq!((balance.load(), visits.load()), (11, 1));
}

#[test]
fn an_object_inside_a_value_that_another_thread_removed_is_still_usable() {
    let (_turn, script) = (alone(), Script::default());
    let outer = TBox::new(TBox::new(String::from("old")));
    atomically(|tx| {
        let inner = outer.get_ref(tx)?;
        script.interrupt(|| outer.store(TBox::new(String::from("new"))));
        inner.update(tx, |text| format!("{text}!"))
    });
    assert_eq!(outer.into_inner().into_inner(), "new!");
}

#[test]
fn kept_values_are_aligned_and_dropped_once_for_each_attempt() {
    #[repr(align(4096))]
    struct Page([u8; 4096]);

    let (_turn, drops, mut attempts) = (alone(), Tally::default(), 0);
    atomically(|tx| {
        attempts += 1;
        let pages: Vec<_> =
            (0..100).map(|n| &tx.keep((Page([n; 4096]), drops.token())).0).collect();
        for (n, page) in (0..).zip(pages) {
            assert_eq!((page.0.as_ptr().addr() % 4096, page.0[4095]), (0, n));
        }
        if attempts == 1 { tx.restart() } else { Ok(()) }
    });
    assert_eq!(drops.get(), 200);
}
