//! What an attempt is shown after it has ignored a conflict.

use sto_types::protocol::{Check, Commit, TItem, TObject, Version};
use sto_types::{TBox, THashTable, TMasstree, TRBTree, Txn, atomically};

use crate::script::{Script, alone};

/// The key is in the map exactly while the box says so.
macro_rules! asking_again_shows_no_torn_view {
    ($($test:ident: $map:ident,)*) => {$(
        #[test]
        fn $test() {
            let (_turn, script) = (alone(), Script::default());
            let (listed, map) = (TBox::new(true), $map::from([(1_u64, ())]));
            atomically(|tx| {
                let expected = listed.get(tx)?;
                script.interrupt(|| atomically(|tx| map.delete(tx, &1).and(listed.set(tx, false))));
                for found in [map.contains_key(tx, &1), map.contains_key(tx, &1)] {
                    let torn = found.is_ok_and(|found| found != expected);
                    // A doomed attempt's own panic would be discarded.
                    tx.on_abort(move || assert!(!torn));
                }
                Ok(())
            });
            assert_eq!(script.attempts(), 2);
        }
    )*};
}

asking_again_shows_no_torn_view! {
    a_hash_table_refuses_a_lookup_that_it_has_refused_before: THashTable,
    a_red_black_tree_refuses_a_lookup_that_it_has_refused_before: TRBTree,
    a_masstree_refuses_a_lookup_that_it_has_refused_before: TMasstree,
}

#[derive(Default)]
struct Observed(Version);

impl TObject for Observed {
    type Key = ();
    type Write = ();
    type Predicate = ();

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    fn check(&self, item: &TItem<Self>, check: &Check<'_>) -> bool {
        check.stamp(&self.0) == item.read()
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}

#[test]
fn an_item_refuses_a_stamp_that_it_has_refused_before() {
    let (_turn, script, mut accepted) = (alone(), Script::default(), Vec::new());
    let (value, object) = (TBox::new(0), Observed::default());
    atomically(|tx| {
        value.get(tx)?;
        script.interrupt(|| {
            value.store(1);
            object.0.lock().advance(0);
        });
        accepted.push([(); 2].map(|()| tx.item(&object, ()).observe(object.0.stamp()).is_ok()));
        Ok(())
    });
    assert_eq!(accepted, [[false; 2], [true; 2]]);
}

#[test]
fn a_conflict_in_the_destructor_of_an_abandoned_branchs_result_dooms_the_attempt() {
    struct Restarts<'a, 'tx>(&'a Txn<'tx>);
    impl Drop for Restarts<'_, '_> {
        fn drop(&mut self) {
            let _ = self.0.restart::<()>();
        }
    }

    let (_turn, mut attempts) = (alone(), 0);
    atomically(|tx| {
        attempts += 1;
        let first = |_: &Txn<'_>| {
            let _ = tx.retry::<()>();
            Ok((attempts == 1).then(|| Restarts(tx)))
        };
        tx.or_else(first, |_| Ok(None)).map(drop)
    });
    assert_eq!(attempts, 2);
}
