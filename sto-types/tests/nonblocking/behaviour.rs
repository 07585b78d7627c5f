//! Sleeping, misuse, and the standard traits.

use std::thread;
use std::time::Duration;

use sto_types::nonblocking::{Deque, List, Queue, TAtomic};
use sto_types::{Options, atomically};

#[test]
fn outside_changes_wake_a_choice_among_all_the_objects() {
    let (queue, deque, list, atomic) = (Queue::new(), Deque::new(), List::new(), TAtomic::new(0));
    let changes: [&(dyn Fn() + Sync); 4] = [
        &|| queue.push_now(0),
        &|| deque.push_back_now(1),
        &|| assert!(list.insert_now(2)),
        &|| atomic.store(3),
    ];
    for (expected, change) in changes.into_iter().enumerate() {
        let woken = thread::scope(|scope| {
            scope.spawn(|| {
                thread::sleep(Duration::from_millis(20));
                change();
            });
            Options::new().timeout(Duration::from_secs(60)).run(|tx| {
                if list.remove(tx, &2)? {
                    return Ok(2);
                }
                let popped = tx.or_else(
                    |tx| queue.pop_wait(tx),
                    |tx| {
                        tx.or_else(
                            |tx| deque.pop_front_wait(tx),
                            |tx| atomic.get(tx).map(|n| n + 10),
                        )
                    },
                )?;
                tx.wait_until(popped != 10).map(|()| popped % 10)
            })
        });
        assert_eq!(woken, Ok(expected));
    }
}

#[test]
#[should_panic = "an outside operation was started inside a transaction"]
fn an_outside_write_in_a_closure_is_refused() {
    let queue = Queue::new();
    atomically(|_| {
        queue.push_now(1);
        Ok(())
    });
}

#[test]
fn containers_print_and_give_up_their_values_in_order() {
    let all = (Queue::from([2, 1]), Deque::from([2, 1]), List::from([2, 1, 2]), TAtomic::new(7));
    assert_eq!(format!("{all:?}"), "([2, 1], [2, 1], {1, 2}, TAtomic(7))");
    let values = all.0.into_iter().chain(all.1).chain(all.2).chain([all.3.into_inner()]);
    assert_eq!(Vec::from_iter(values), [2, 1, 2, 1, 1, 2, 7]);
}
