//! Outside operations against a transaction that is stopped in its closure or in mid-commit.

use std::cell::Cell;
use std::sync::Barrier;
use std::thread;

use sto_types::nonblocking::{Deque, List, Queue, TAtomic};
use sto_types::protocol::{Commit, TItem, TObject};
use sto_types::{Options, TBox};

#[derive(Clone, Copy, PartialEq)]
enum Point {
    Closure,
    BeforeDeciding,
    AfterDeciding,
}

/// Stops a transaction at one point, until the other thread has passed the barrier twice.
struct Stop(Point, Barrier);

impl Stop {
    fn reach(&self, point: Point) {
        if point == self.0 {
            self.1.wait();
            self.1.wait();
        }
    }
}

impl TObject for Stop {
    type Key = ();
    type Write = ();
    type Predicate = ();

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        commit.request_prepare();
        true
    }

    fn prepare<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {
        self.reach(Point::BeforeDeciding);
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {
        self.reach(Point::AfterDeciding);
    }
}

/// Returns whether the stopped attempt committed, having checked that outsiders saw all or none.
fn outsiders_finish(point: Point) -> bool {
    let (queue, deque) = (Queue::from([1, 2]), Deque::from([1]));
    let (list, atomic, native) = (List::from([1]), TAtomic::new(0), TBox::new(0));
    let stop = Stop(point, Barrier::new(2));
    let once = || {
        // Escalated, so that no other test's escalation can cost it its one attempt.
        Options::new().escalate_after(0).max_attempts(1).run(|tx| {
            tx.item(&stop, ()).set_write(());
            queue.pop(tx)?;
            deque.push_back(tx, 2)?;
            list.insert(tx, 2)?;
            atomic.set(tx, 1)?;
            native.set(tx, 1)?;
            stop.reach(Point::Closure);
            Ok(())
        })
    };
    let (seen, committed) = thread::scope(|scope| {
        let stopped = scope.spawn(once);
        stop.1.wait();
        let seen = (atomic.load(), queue.pop_now(), deque.pop_back_now(), list.remove_now(&2));
        stop.1.wait();
        (seen, stopped.join().unwrap().is_ok())
    });
    let done = i32::from(committed);
    assert_eq!((seen, native.load()), ((done, Some(1 + done), Some(1 + done), committed), done));
    assert_eq!((queue.into_iter().len(), deque.into_iter().len()), (1 - done as usize, done as _));
    committed
}

#[test]
fn an_outside_operation_overtakes_a_transaction_stopped_in_its_closure() {
    assert!(!outsiders_finish(Point::Closure));
}

#[test]
fn an_outside_operation_aborts_a_commit_stopped_before_its_commit_point() {
    assert!(!outsiders_finish(Point::BeforeDeciding));
}

#[test]
fn an_outside_operation_finishes_a_commit_stopped_after_its_commit_point() {
    assert!(outsiders_finish(Point::AfterDeciding));
}

#[test]
fn a_doomed_reader_keeps_its_value_and_sees_no_later_write() {
    let (queue, later) = (Queue::from(["first".to_owned()]), TBox::new(false));
    let mut doomed = 0;
    sto_types::atomically(|tx| {
        let Some(value) = queue.pop_ref(tx)? else { return Ok(()) };
        doomed += 1;
        thread::scope(|scope| {
            scope.spawn(|| {
                queue.pop_now().unwrap().clear();
                sto_types::reclaim();
                later.store(true);
            });
        });
        assert_eq!(value, "first");
        assert!(later.get(tx).is_err());
        Ok(())
    });
    assert_eq!(doomed, 1);
}

#[test]
fn an_escalation_that_outsiders_starve_lets_other_writers_finish() {
    let (atomic, written, attempts) = (TAtomic::new(0), TBox::new(false), Cell::new(0));
    thread::scope(|writers| {
        let outcome = Options::new().escalate_after(0).max_attempts(5000).run(|tx| {
            if attempts.replace(attempts.get() + 1) == 0 {
                writers.spawn(|| written.store(true));
            }
            atomic.fetch_add(tx, 1)?;
            if !written.load() {
                thread::scope(|scope| _ = scope.spawn(|| atomic.store(0)));
            }
            Ok(())
        });
        assert_eq!((outcome, atomic.load()), (Ok(()), 1));
    });
}
