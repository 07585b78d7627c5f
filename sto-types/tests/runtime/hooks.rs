//! `on_commit` and `on_abort`.

use std::cell::RefCell;

use sto_types::{Options, TBox, atomically, fail};

use crate::script::{alone, elsewhere, panic_of};

#[test]
fn each_attempt_runs_the_hooks_for_its_own_ending_once_and_in_order() {
    let (_turn, log, mut attempt) = (alone(), &RefCell::new(String::new()), 0);
    atomically(|tx| {
        attempt += 1;
        for name in ['a', 'b'] {
            tx.on_commit(move || log.borrow_mut().push_str(&format!("+{name}{attempt} ")));
            tx.on_abort(move || log.borrow_mut().push_str(&format!("-{name}{attempt} ")));
        }
        let _ = tx.nested(|tx| {
            tx.on_abort(|| log.borrow_mut().push_str("rolled back"));
            fail::<(), ()>(())
        })?;
        if attempt == 1 { tx.restart() } else { Ok(()) }
    });
    assert_eq!(log.take(), "-a1 -b1 +a2 +b2 ");
}

#[test]
fn a_hook_runs_after_the_locks_and_the_escalation_are_released() {
    let (_turn, value) = (alone(), TBox::new(0));
    let outcome = Options::new().escalate_after(0).run(|tx| {
        tx.on_commit(|| elsewhere(|| atomically(|tx| value.update(tx, |n| n * 10))));
        value.set(tx, 4)
    });
    assert_eq!((outcome, value.load()), (Ok(()), 40));
}

#[test]
fn a_panicking_hook_neither_undoes_the_commit_nor_stops_later_hooks() {
    let (_turn, value) = (alone(), TBox::new(0));
    let message = panic_of(|| {
        atomically(|tx| {
            tx.on_commit(|| panic!("hook"));
            tx.on_commit(|| value.store(value.load() + 1));
            value.set(tx, 1)
        })
    });
    assert_eq!((message.as_str(), value.load()), ("hook", 2));
}

#[test]
fn inverses_run_newest_first_and_before_cleanups() {
    let (_turn, log) = (alone(), &RefCell::new(String::new()));
    let note = |text: &'static str| move || log.borrow_mut().push_str(text);
    panic_of(|| {
        atomically::<()>(|tx| {
            tx.on_abort(note("hook"));
            tx.on_rollback(note("1 "));
            let _ = tx.nested(|tx| {
                tx.on_cleanup(move |committed| note(if committed { "?" } else { "cleanup " })());
                tx.on_rollback(note("2 "));
                tx.on_rollback(note("3 "));
                fail::<(), ()>(())
            })?;
            tx.on_rollback(note("4 "));
            panic!("end")
        })
    });
    assert_eq!(log.take(), "3 2 4 1 cleanup hook");
}
