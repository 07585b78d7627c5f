//! References that last for `'tx`, used as late as the types allow.

use std::sync::{Arc, Mutex, OnceLock, Weak};

use sto_types::{TBox, THashTable, atomically, fail, reclaim, try_atomically};

use crate::script::{Tally, alone, elsewhere};

/// Copies what it borrows when it is dropped.
struct LastLook<'a>(Vec<&'a String>, &'a Mutex<Vec<String>>);

impl Drop for LastLook<'_> {
    fn drop(&mut self) {
        reclaim();
        self.1.lock().unwrap().push(self.0.iter().map(|text| text.as_str()).collect());
    }
}

#[test]
fn the_destructor_of_any_closure_may_use_all_that_the_attempt_lent_out() {
    let _turn = alone();
    for commits in [true, false] {
        let (value, other) = (TBox::new(String::from("a")), TBox::new(0));
        let (map, seen) = (THashTable::from([(String::from("d"), ())]), Mutex::new(Vec::new()));
        let _ = try_atomically(|tx| {
            let mut lent = vec![value.get_ref(tx)?];
            for text in ["b", "c"] {
                value.set(tx, text.into())?;
                lent.push(value.get_ref(tx)?);
            }
            lent.push(map.iter_ref(tx).next().unwrap()?.0);
            lent.push(tx.keep(String::from("e")));
            map.clear(tx)?;
            for keeps in [true, false] {
                let _ = tx.nested(|tx| {
                    let [a, b, c, d] = [(); 4].map(|()| LastLook(lent.clone(), &seen));
                    tx.on_commit(move || drop(a));
                    tx.on_abort(move || drop(b));
                    tx.on_cleanup(move |_| drop(c));
                    other.update_at_commit(tx, move |_| d.0.len() + d.1.lock().unwrap().len())?;
                    if keeps { Ok(()) } else { fail(()) }
                })?;
            }
            if commits { Ok(()) } else { fail(()) }
        });
        assert_eq!(seen.into_inner().unwrap(), ["abcde"; 8]);
    }
}

#[test]
fn a_hook_that_replaces_and_reclaims_frees_nothing_that_a_later_hook_uses() {
    let (_turn, outer) = (alone(), &TBox::new(TBox::new(String::from("old"))));
    atomically(|tx| {
        let old = outer.get_ref(tx)?.get_ref(tx)?;
        outer.set(tx, TBox::new("pending".into()))?;
        let inner = outer.get_ref(tx)?;
        let pending = inner.get_ref(tx)?;
        tx.on_commit(move || {
            for n in 0..300 {
                inner.store(n.to_string());
                outer.store(TBox::default());
                reclaim();
            }
            elsewhere(reclaim);
        });
        tx.on_commit(move || assert_eq!([old, pending, &inner.load()], ["old", "pending", "299"]));
        Ok(())
    });
}

#[test]
fn a_table_that_was_made_and_discarded_in_the_attempt_takes_part_in_its_commit() {
    let (_turn, drops, holder) = (alone(), Tally::default(), TBox::new(None));
    atomically(|tx| {
        holder.set(tx, Some(THashTable::new()))?;
        for map in [holder.get_ref(tx)?.as_ref().unwrap(), tx.keep(THashTable::new())] {
            (0..100).try_for_each(|n| map.put(tx, n, drops.token()))?;
            map.retain(tx, |key, _| key % 2 == 0)?;
            assert_eq!((map.len(tx)?, map.contains_key(tx, &100)?), (50, false));
        }
        holder.set(tx, None)
    });
    assert_eq!(drops.get(), 200);
}

#[test]
fn a_clone_may_replace_and_reclaim_the_value_that_it_is_copying() {
    struct Restless(String, Arc<OnceLock<Weak<TBox<Restless>>>>);
    impl Clone for Restless {
        fn clone(&self) -> Self {
            let home = self.1.get().and_then(Weak::upgrade).unwrap();
            home.store(Self("new".into(), self.1.clone()));
            reclaim();
            Self(self.0.clone(), self.1.clone())
        }
    }

    let (_turn, home) = (alone(), Arc::new(OnceLock::new()));
    let value = Arc::new(TBox::new(Restless("old".into(), home.clone())));
    home.set(Arc::downgrade(&value)).unwrap();
    assert_eq!([value.load().0, value.load().0], ["old", "new"]);
}

#[test]
fn an_update_may_overwrite_the_pending_value_that_it_is_looking_at() {
    let (_turn, value, map) = (alone(), TBox::new(String::new()), THashTable::new());
    atomically(|tx| {
        value.set(tx, "a".into()).and(map.put(tx, 0, String::from("a")))?;
        value.update(tx, |old| value.set(tx, "b".into()).map(|()| old.repeat(2)).unwrap())?;
        map.update(tx, &0, |old| map.delete(tx, &0).map(|_| old.repeat(2)).unwrap())
    });
    assert_eq!((value.load(), map.load(&0)), ("aa".into(), Some("aa".into())));
    assert_eq!(atomically(|tx| map.len(tx)), 1);
}
