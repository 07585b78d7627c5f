//! Where and when the destructors of replaced values run.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{TryRecvError, channel};
use std::sync::{Arc, Mutex};
use std::thread::{self, Builder, scope};
use std::time::Duration;

use sto_types::{
    Options, TBox, THashTable, TxResult, Txn, atomically, fail, reclaim, try_atomically,
};

use crate::script::{Script, Tally, alone, elsewhere, eventually, on_drop};

/// Runs `f` while another thread's open transaction keeps all that is replaced meanwhile alive.
fn under_a_reader<R>(f: impl FnOnce() -> R) -> R {
    let (text, (opened, is_open), (close, closed)) =
        (TBox::new(String::new()), channel(), channel::<()>());
    scope(|scope| {
        let text = &text;
        let reader = scope.spawn(move || {
            atomically(|tx| {
                text.get_ref(tx)?;
                _ = (opened.send(()), closed.recv());
                Ok(())
            });
        });
        is_open.recv().unwrap();
        let result = f();
        drop(close);
        reader.join().unwrap();
        result
    })
}

/// Has a worker remove the only sender from a map while it cannot be dropped, and then idle.
fn with_an_idle_worker(check: impl FnOnce(&dyn Fn() -> bool)) {
    let (sender, receiver) = channel::<()>();
    let (map, (removed, is_removed), (dismiss, dismissed)) =
        (THashTable::from([(1, sender)]), channel(), channel::<()>());
    scope(|scope| {
        let map = &map;
        under_a_reader(|| {
            scope.spawn(move || (removed.send(map.discard(&1)), dismissed.recv()));
            assert_eq!(
                (is_removed.recv(), receiver.try_recv()),
                (Ok(true), Err(TryRecvError::Empty))
            );
        });
        check(&|| receiver.try_recv() == Err(TryRecvError::Disconnected));
        drop(dismiss);
    });
}

#[test]
fn what_an_idle_thread_removed_is_dropped_with_no_call() {
    let _turn = alone();
    with_an_idle_worker(|is_closed| eventually(is_closed));
}

#[test]
fn reclaim_covers_every_thread() {
    let _turn = alone();
    for _ in 0..10 {
        with_an_idle_worker(|is_closed| assert!((reclaim(), is_closed()).1));
    }
}

struct Link(TBox<Option<(u64, Arc<Link>)>>, #[expect(dead_code, reason = "it is counted")] Arc<()>);

#[test]
fn the_textbook_channel_frees_its_links_as_it_goes() {
    const ROUNDS: usize = 10_000;
    let (_turn, alive) = (alone(), Arc::new(()));
    let link = || Arc::new(Link(TBox::new(None), alive.clone()));
    let (front, back) = {
        let first = link();
        (TBox::new(first.clone()), TBox::new(first))
    };
    let exchange = |value| {
        atomically(|tx| {
            let next = link();
            back.get_ref(tx)?.0.set(tx, Some((value, next.clone())))?;
            back.set(tx, next)
        });
        atomically(|tx| match front.get_ref(tx)?.0.get(tx)? {
            Some((value, next)) => front.set(tx, next).map(|()| value),
            None => tx.retry(),
        })
    };
    let received: u64 = scope(|scope| {
        let worker = || (0..ROUNDS).map(|_| exchange(1)).sum::<u64>();
        let workers =
            [(); 8].map(|()| Builder::new().stack_size(1 << 18).spawn_scoped(scope, worker));
        workers.into_iter().map(|worker| worker.unwrap().join().unwrap()).sum()
    });
    assert_eq!(received, 8 * ROUNDS as u64);
    eventually(|| Arc::strong_count(&alive) == 2);
}

#[test]
fn a_chain_of_a_million_boxes_drops_on_a_small_stack() {
    let (_turn, alive) = (alone(), Arc::new(()));
    let link = |next| Arc::new(Link(TBox::new(next), alive.clone()));
    let chain = (0..1_000_000).fold(link(None), |next, value| link(Some((value, next))));
    Builder::new().stack_size(1 << 16).spawn(|| drop(chain)).unwrap().join().unwrap();
    assert_eq!(Arc::strong_count(&alive), 1);
}

#[test]
fn a_call_that_writes_nothing_runs_no_destructor_of_an_earlier_call() {
    let (_turn, dropped_on) = (alone(), Arc::new(Mutex::new(None)));
    let record = dropped_on.clone();
    let value =
        TBox::new(Some(on_drop(move || *record.lock().unwrap() = Some(thread::current().id()))));
    let (number, text, map) =
        (TBox::new(0_u32), TBox::new(String::new()), THashTable::from([(1, 1)]));
    // A destructor that ran on this thread would deadlock here.
    let held = under_a_reader(|| {
        value.store(None);
        dropped_on.lock().unwrap()
    });
    for _ in 0..5_000 {
        atomically(|tx| Ok((number.get(tx)?, text.get(tx)?, map.get(tx, &1)?, map.get(tx, &2)?)));
        _ = (number.load(), text.load(), map.load(&1), sto_types::snapshot(|tx| text.get(tx)));
    }
    drop(held);
    eventually(|| dropped_on.lock().unwrap().is_some());
    assert_ne!(*dropped_on.lock().unwrap(), Some(thread::current().id()));
}

#[test]
fn every_way_out_of_a_transaction_collects_its_garbage() {
    type Body<'a> = &'a dyn for<'tx> Fn(&Txn<'tx>) -> TxResult<()>;
    let _turn = alone();
    let ways_out: [fn(Body); 4] = [
        |put| _ = try_atomically(|tx| fail::<(), _>(put(tx)?)),
        |put| _ = Options::new().max_attempts(1).run(|tx| put(tx).and(tx.retry::<()>())),
        |put| _ = Options::new().timeout(Duration::ZERO).run(|tx| put(tx).and(tx.retry::<()>())),
        |put| {
            let panics = || atomically::<()>(|tx| resume_unwind(Box::new(put(tx))));
            _ = catch_unwind(AssertUnwindSafe(panics));
        },
    ];
    for (way, leave) in ways_out.into_iter().enumerate() {
        let (map, key) = (Arc::new(THashTable::new()), Arc::new(0));
        for _ in 0..5_000 {
            leave(&|tx| tx.keep(map.clone()).insert(tx, key.clone(), 1).map(drop));
        }
        let left = Arc::strong_count(&key) - 1;
        assert!(left < 1_000, "way {way} left {left} keys");
    }
}

#[test]
fn replacing_a_large_value_keeps_few_copies_alive() {
    let (_turn, alive) = (alone(), Arc::new(()));
    let buffer = TBox::new((vec![0_u8; 2 << 20], alive.clone()));
    for round in 0..300 {
        buffer.store((vec![round as u8; 2 << 20], alive.clone()));
        assert!(Arc::strong_count(&alive) - 1 <= 8, "{} copies", Arc::strong_count(&alive) - 1);
    }
}

#[test]
fn destructors_that_use_thread_locals_finish_although_their_thread_exits() {
    thread_local! {
        static LOG: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
    }
    let (_turn, finished) = (alone(), Tally::default());
    let value = || {
        let finished = finished.clone();
        Some(on_drop(move || (LOG.with_borrow_mut(|log| log.push(1)), _ = finished.bump()).0))
    };
    let map = THashTable::<u32, _>::from_iter((0..2_000).map(|key| (key, value())));
    // The thread-local is made after the runtime's own, and so is destroyed before it.
    let work = || (0..2_000).for_each(|key| (map.discard(&key), LOG.with_borrow_mut(Vec::clear)).1);
    elsewhere(work);
    assert_eq!(finished.get(), 2_000);
}

#[test]
fn the_garbage_of_exited_threads_waits_for_a_reader_and_then_goes() {
    let (_turn, drops) = (alone(), Tally::default());
    let value = TBox::new(drops.token());
    under_a_reader(|| {
        (0..500).for_each(|_| elsewhere(|| value.store(drops.token())));
        assert_eq!(drops.get(), 0);
    });
    eventually(|| drops.get() == 500);
    // Nothing of them is left to delay a collection, so the next value goes at once.
    elsewhere(|| {
        value.store(drops.token());
        eventually(|| drops.get() == 501);
    });
}

#[test]
fn a_panic_in_an_old_destructor_cancels_no_transaction_and_does_not_stop_the_helper() {
    let (_turn, drops, script) = (alone(), Tally::default(), Script::default());
    let bomb = || {
        let token = drops.token();
        Some(on_drop(move || {
            drop(token);
            resume_unwind(Box::new(()))
        }))
    };
    let (value, open, done) = (TBox::new(bomb()), TBox::new(false), TBox::new(String::new()));
    under_a_reader(|| value.store(bomb()));
    atomically(|tx| {
        let is_open = open.get(tx)?;
        script.interrupt(|| open.store(true));
        tx.wait_until(is_open)?;
        done.set(tx, "yes".into())
    });
    assert_eq!(done.load(), "yes");
    eventually(|| drops.get() == 1);
    for round in 2..=3 {
        under_a_reader(|| value.store(if round < 3 { bomb() } else { None }));
        eventually(|| drops.get() == round);
    }
}
