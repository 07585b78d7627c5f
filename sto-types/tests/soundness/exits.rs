//! Destructors that run while their thread exits.

use std::cell::RefCell;
use std::sync::{Arc, Barrier, mpsc};

use sto_types::protocol::pinned;
use sto_types::{TBox, atomically, reclaim};

use crate::script::{OnDrop, Tally, alone, elsewhere, on_drop};

/// A node that lets go of the next in a transaction, so that dropping a chain does not recurse.
struct Node(TBox<Option<Node>>, Tally);

impl Drop for Node {
    fn drop(&mut self) {
        self.1.bump();
        self.0.store(None);
    }
}

const LENGTH: usize = 20_000;

fn chain(drops: &Tally) -> Option<Node> {
    (0..LENGTH).fold(None, |next, _| Some(Node(TBox::new(next), drops.clone())))
}

#[test]
fn destructors_that_each_retire_the_next_value_need_no_stack_at_thread_exit() {
    let (_turn, drops) = (alone(), Tally::default());
    elsewhere(|| drop(chain(&drops)));
    assert_eq!(drops.get(), LENGTH);
}

#[test]
fn they_need_none_after_the_runtimes_own_thread_locals_are_gone_either() {
    thread_local! {
        static FIRST: RefCell<Option<Node>> = const { RefCell::new(None) };
    }
    let (_turn, drops) = (alone(), Tally::default());
    elsewhere(|| {
        FIRST.set(chain(&drops));
        atomically(|_| Ok(()));
    });
    assert_eq!(drops.get(), LENGTH);
}

#[test]
fn destructors_that_panic_at_thread_exit_stop_neither_the_process_nor_the_rest() {
    let (_turn, drops, step) = (alone(), Tally::default(), Barrier::new(2));
    let retire = || {
        let value = || (drops.token(), on_drop(|| panic!("late")));
        pinned(|guard| (0..5).for_each(|_| guard.drop_later(value())));
        step.wait();
        step.wait();
    };
    std::thread::scope(|scope| {
        // This pin keeps the values from being dropped before the exit.
        let thread = pinned(|_| (scope.spawn(retire), step.wait()).0);
        step.wait();
        thread.join().unwrap();
    });
    assert_eq!(drops.get(), 5);
}

#[test]
fn what_an_exited_thread_replaced_outlives_a_reader_and_is_then_dropped() {
    let (_turn, drops) = (alone(), Tally::default());
    let value = TBox::new(Some((String::from("old"), drops.token())));
    atomically(|tx| {
        let seen = value.get_ref(tx)?.as_ref().unwrap();
        elsewhere(|| value.store(None));
        elsewhere(reclaim);
        assert_eq!((seen.0.as_str(), drops.get()), ("old", 0));
        Ok(())
    });
    reclaim();
    assert_eq!(drops.get(), 1);
}

#[test]
fn a_thread_locals_destructor_may_sleep_in_a_transaction() {
    thread_local! {
        static LAST: RefCell<Option<OnDrop>> = const { RefCell::new(None) };
    }
    let (_turn, text) = (alone(), Arc::new(TBox::new(String::new())));
    let ((tried, tries), shared) = (mpsc::channel(), text.clone());
    let thread = std::thread::spawn(move || {
        LAST.set(Some(on_drop(move || {
            atomically(|tx| {
                tx.on_abort(|| _ = tried.send(()));
                tx.wait_until(!shared.get_ref(tx)?.is_empty())?;
                shared.modify(tx, |text| text.push('!'))
            });
        })));
        atomically(|_| Ok(()));
    });
    tries.recv().unwrap();
    text.store("awake".into());
    thread.join().unwrap();
    assert_eq!(text.load(), "awake!");
}
