//! A panic leaves all or nothing, and no lock.

use std::cell::Cell;

use sto_types::protocol::{Commit, TItem, TObject};
use sto_types::{Options, TBox, atomically, reclaim};

use crate::script::{Tally, Twins, alone, elsewhere, on_drop, panic_of};

#[test]
fn a_panic_in_the_closure_writes_nothing_and_drops_the_pending_values() {
    let (_turn, drops, value) = (alone(), Tally::default(), TBox::new(None));
    let message = panic_of(|| {
        atomically::<()>(|tx| {
            value.set(tx, Some(drops.token()))?;
            panic!("boom")
        })
    });
    assert_eq!((message.as_str(), drops.get()), ("boom", 1));
    assert!(atomically(|tx| Ok(value.get_ref(tx)?.is_none())));
}

#[test]
fn a_panic_in_a_callback_leaves_all_or_nothing() {
    struct Bomb(&'static str);
    impl TObject for Bomb {
        type Key = ();
        type Write = ();
        type Predicate = ();

        fn lock<'tx>(&'tx self, _: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
            commit.request_prepare();
            assert_ne!(self.0, "lock");
            true
        }
        fn prepare<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {
            assert_ne!(self.0, "prepare");
        }
        fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {
            assert_ne!(self.0, "install");
        }
        fn unlock(&self, _: &mut TItem<Self>) {
            assert_ne!(self.0, "unlock");
        }
        fn cleanup(&self, _: &mut TItem<Self>, _: bool) {
            assert_ne!(self.0, "cleanup");
        }
    }

    let _turn = alone();
    for (step, written) in
        [("lock", 0), ("prepare", 0), ("install", 1), ("unlock", 1), ("cleanup", 1)]
    {
        let (twins, bomb) = (Twins::default(), Bomb(step));
        let message = panic_of(|| {
            Options::new().escalate_after(0).run(|tx| {
                twins.0.set(tx, 1)?;
                tx.item(&bomb, ()).set_write(());
                twins.1.set(tx, 1)
            })
        });
        assert!(message.contains(step), "{message}");
        elsewhere(|| twins.advance());
        assert_eq!((twins.0.load(), twins.1.load()), (written + 1, written + 1));
    }
}

#[test]
fn a_panicking_destructor_does_not_stop_the_others() {
    let (_turn, drops, value) = (alone(), Tally::default(), TBox::new(0));
    let message = panic_of(|| {
        atomically(|tx| {
            tx.keep(drops.token());
            tx.keep(on_drop(|| panic!("first")));
            tx.keep(on_drop(|| panic!("first")));
            tx.keep(drops.token());
            value.set(tx, 1)
        })
    });
    assert_eq!((message.as_str(), drops.get(), value.load()), ("first", 2, 1));
}

#[test]
fn a_reclaimed_value_that_panics_leaves_the_rest_to_be_reclaimed() {
    let (_turn, drops) = (alone(), Tally::default());
    let values =
        [drops.token(), on_drop(|| panic!("late")), drops.token()].map(Some).map(TBox::new);
    let replace = || {
        atomically(|tx| values.iter().try_for_each(|value| value.set(tx, None)));
        reclaim();
    };
    assert_eq!(panic_of(replace), "late");
    reclaim();
    assert_eq!(drops.get(), 2);
}

#[test]
fn a_panic_caught_inside_the_closure_rolls_its_scope_back() {
    let (_turn, value, hooked) = (alone(), TBox::new(0), Cell::new(false));
    atomically(|tx| {
        value.set(tx, 1)?;
        panic_of(|| {
            tx.nested::<(), ()>(|tx| {
                value.set(tx, 2)?;
                tx.on_commit(|| hooked.set(true));
                panic!("inner")
            })
        });
        Ok(())
    });
    assert_eq!((value.load(), hooked.get()), (1, false));
}
