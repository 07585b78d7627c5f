//! Where a transaction may start another.

use std::cell::RefCell;
use std::sync::Arc;

use sto_types::{Options, TBox, TCounter, THashTable, atomically, reclaim};

use crate::script::{OnDrop, alone, elsewhere, on_drop, panic_of};

/// A value whose destructor runs a transaction that retires a value.
fn counting(count: &Arc<(TCounter, TBox<String>)>) -> OnDrop {
    let count = count.clone();
    on_drop(move || atomically(|tx| count.0.add(tx, 1).and(count.1.set(tx, "dropped".into()))))
}

#[test]
fn a_transaction_inside_a_closure_panics_and_says_what_to_do() {
    let (_turn, value) = (alone(), TBox::new(0));
    let message = panic_of(|| atomically(|tx| value.set(tx, 1).map(|()| value.store(2))));
    assert!(message.contains("pass `tx`"), "{message}");
    assert_eq!(atomically(|tx| value.get(tx)), 0);
}

#[test]
fn a_load_or_a_debug_print_inside_a_closure_is_harmless() {
    let (_turn, value, map) = (alone(), TBox::new(String::from("a")), THashTable::from([(1, 2)]));
    let printed = atomically(|tx| {
        value.set(tx, "b".into())?;
        Ok(format!("{} {:?} {value:?} {map:?}", value.load(), map.load(&1)))
    });
    assert_eq!(printed, r#"a Some(2) TBox { .. } THashTable { .. }"#);
    assert_eq!(format!("{:?}", THashTable::from([(0, map)])), "{0: {1: 2}}");
}

#[test]
fn hooks_may_start_transactions_to_any_depth() {
    fn descend(depth: &TCounter) {
        atomically(|tx| {
            if depth.at_most(tx, 8)? {
                tx.on_commit(|| descend(depth));
            }
            depth.add(tx, 1)
        });
    }
    let (_turn, depth) = (alone(), TCounter::new(0));
    descend(&depth);
    assert_eq!(depth.load(), 10);
}

#[test]
fn the_hook_of_an_escalated_attempt_that_lost_may_start_a_transaction() {
    let (_turn, aborts) = (alone(), TCounter::new(0));
    let outcome = Options::new().escalate_after(0).run(|tx| {
        tx.on_abort(|| atomically(|tx| aborts.add(tx, 1)));
        if aborts.load() < 3 { tx.restart() } else { Ok(()) }
    });
    assert_eq!((outcome, aborts.load()), (Ok(()), 3));
}

#[test]
fn every_destructor_that_the_runtime_runs_may_start_a_transaction() {
    let (_turn, count, mut attempts) = (alone(), Arc::default(), 0);
    let value = TBox::new(counting(&count));
    let result = atomically(|tx| {
        attempts += 1;
        value.set(tx, counting(&count))?;
        value.set(tx, counting(&count))?;
        tx.keep(counting(&count));
        let unused = counting(&count);
        tx.on_abort(move || drop(unused));
        if attempts == 1 {
            let _ = tx.restart::<()>();
        }
        Ok(counting(&count))
    });
    drop((result, value));
    reclaim();
    assert_eq!(count.0.load(), 11);
}

#[test]
fn transactions_work_while_the_thread_exits() {
    thread_local! {
        static BEFORE: RefCell<Option<OnDrop>> = const { RefCell::new(None) };
        static AFTER: RefCell<Option<OnDrop>> = const { RefCell::new(None) };
    }
    let (_turn, count) = (alone(), Arc::default());
    elsewhere(|| {
        BEFORE.set(Some(counting(&count)));
        TBox::new(Some(counting(&count))).store(None);
        AFTER.set(Some(counting(&count)));
    });
    assert_eq!(count.0.load(), 3);
}
