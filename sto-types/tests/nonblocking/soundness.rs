//! Safe programs that try to break the nonblocking objects.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;

use sto_types::nonblocking::{Deque, List, Queue, TAtomic};
use sto_types::{TxResult, Txn, atomically, reclaim};

use crate::mischief::{Census, StaysPut, elsewhere, holder, interrupting, trials};

holder!(Queue, |it, tx, value| it.push(tx, value), it.peek_ref(tx), it.pop(tx));
holder!(Deque, |it, tx, value| it.push_back(tx, value), it.back_ref(tx), it.pop_back(tx));
holder!(
    List,
    |it, tx, value| it.insert(tx, value),
    Ok(tx.keep(it.to_vec(tx)?).first()),
    it.to_vec(tx)?.into_iter().next().map(|least| it.remove(tx, &least).map(|_| least)).transpose()
);

trials!(queue: Queue);
trials!(deque: Deque);
trials!(list: List);

#[test]
fn an_outside_lookup_finds_a_value_that_a_transaction_removes_and_inserts_again() {
    let census = Census::default();
    let list = List::from([0, 5].map(|number| census.value(number)));
    let renew = || {
        let five = || census.value(5);
        elsewhere(|| {
            assert!(atomically(|tx| list.remove(tx, &five()).and(list.insert(tx, five()))))
        });
    };
    assert!(interrupting(0, &renew, || list.contains_now(&census.value(5))));
}

#[test]
fn an_atomic_drops_each_value_of_size_zero_once() {
    static ALIVE: AtomicIsize = AtomicIsize::new(0);
    struct Unit;
    impl Drop for Unit {
        fn drop(&mut self) {
            assert!(ALIVE.fetch_sub(1, Relaxed) > 0);
        }
    }
    let unit = || {
        ALIVE.fetch_add(1, Relaxed);
        Unit
    };

    let (atomic, mut first) = (TAtomic::new(unit()), true);
    atomically(|tx| {
        atomic.set(tx, unit())?;
        if std::mem::take(&mut first) {
            elsewhere(|| atomic.store(unit()));
        }
        tx.or_else(|tx| atomic.set(tx, unit()).and(tx.retry()), |tx| atomic.set(tx, unit()))
    });
    drop(atomic);
    while ALIVE.load(Relaxed) > 0 {
        reclaim();
        std::thread::yield_now();
    }
    assert_eq!(ALIVE.load(Relaxed), 0);
}

#[test]
fn an_atomic_crosses_threads_only_if_its_value_is_send_and_sync() {
    assert!(TAtomic::<std::cell::Cell<u8>>::stays_put());
    assert!(TAtomic::<std::sync::MutexGuard<'static, u8>>::stays_put());
}

#[test]
fn a_commit_time_load_of_an_object_that_the_transaction_wrote_says_what_to_do() {
    let (atomic, list, total) = (TAtomic::new(5), List::new(), sto_types::TBox::new(0));
    let loads: [&dyn Fn() -> u64; 2] = [&|| atomic.load(), &|| list.contains_now(&1).into()];
    for load in loads {
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            sto_types::Options::new().max_attempts(200).run(|tx| {
                atomic.set(tx, 1).and(list.insert(tx, 1))?;
                total.update_at_commit(tx, |n| n + load())
            })
        }));
        let message = outcome.unwrap_err().downcast::<&str>().unwrap();
        assert!(message.contains("read the object with `tx` in the closure"), "{message}");
        assert_eq!((atomic.load(), list.contains_now(&1), total.load()), (5, false, 0));
    }
    atomically(|tx| total.update_at_commit(tx, |n| n + atomic.load()));
    assert_eq!(total.load(), 5);
}
