//! What histories leave out: sleeping, wide transactions, nested objects and starvation.

use std::thread;
use std::time::Duration;

use sto_types::testkit::{Fragile, Rng, hostile};
use sto_types::{Options, TArray, TBox, TCounter, THashTable, TxResult, Txn, atomically};

/// A lost wake-up or a livelock ends as an error, and not as a hang.
const PATIENT: Options = Options::new().timeout(Duration::from_secs(60));

/// Calls `step` this often on each of `threads` disturbed threads, with the thread's number.
fn hammer(threads: u64, steps: u64, step: impl Fn(u64, &mut Rng) + Sync) {
    let work = |thread| {
        let mut rng = Rng::new(thread);
        (0..steps).for_each(|_| hostile(rng.next_u64(), || step(thread, &mut rng)));
    };
    thread::scope(|scope| (0..threads).for_each(|thread| _ = scope.spawn(move || work(thread))));
}

#[test]
fn a_token_goes_round_sleeping_threads_without_a_lost_wake_up() {
    let (turn, passes) = (TBox::new(0), TBox::new(Fragile::new(0)));
    hammer(4, 150, |thread, rng| {
        let options = PATIENT.opaque(rng.one_in(2)).escalate_after(rng.below(8) as u32);
        let pass = options.run(|tx| {
            tx.wait_until(turn.get(tx)? == thread)?;
            passes.update_at_commit(tx, |passes| Fragile::new(passes.get() + 1))?;
            turn.set(tx, (thread + 1) % 4)
        });
        pass.unwrap();
    });
    assert_eq!(passes.load().get(), 600);
}

fn take<'tx>(tx: &Txn<'tx>, stock: &'tx TCounter) -> TxResult<()> {
    tx.wait_until(stock.at_least(tx, 1)?)?;
    stock.add(tx, -1)
}

#[test]
fn sleepers_on_the_predicates_of_either_branch_are_woken() {
    let (room, stocks) = (TCounter::new(1), [0; 2].map(TCounter::new));
    hammer(4, 150, |thread, rng| {
        let shelf = &stocks[rng.below(2) as usize];
        let trade = PATIENT.opaque(rng.one_in(2)).run(|tx| {
            if thread % 2 == 0 {
                take(tx, &room).and_then(|()| shelf.add(tx, 1))
            } else {
                room.add(tx, 1)?;
                tx.or_else(|tx| take(tx, &stocks[0]), |tx| take(tx, &stocks[1]))
            }
        });
        trade.unwrap();
        assert!(room.load() >= 0 && shelf.load() >= 0);
    });
    assert_eq!((room.load(), stocks.map(TCounter::into_inner)), (1, [0, 0]));
}

#[test]
fn wide_transactions_finish_among_narrow_ones_and_see_a_constant_sum() {
    const LEN: usize = 200;
    let accounts = TArray::from_fn(LEN, |_| Fragile::new(1000));
    hammer(3, 30, |thread, rng| {
        if thread == 0 {
            let rotation = PATIENT.run(|tx| {
                let mut all = accounts.iter(tx).collect::<TxResult<Vec<_>>>()?;
                assert_eq!(all.iter().map(Fragile::get).sum::<u64>(), 1000 * LEN as u64);
                all.rotate_left(1);
                all.into_iter().enumerate().try_for_each(|(at, value)| accounts.set(tx, at, value))
            });
            return rotation.unwrap();
        }
        for _ in 0..10 {
            let [from, to] = [(); 2].map(|()| rng.below(LEN as u64) as usize);
            atomically(|tx| {
                accounts.update(tx, from, |old| Fragile::new(old.get() - 1))?;
                accounts.update_at_commit(tx, to, |old| Fragile::new(old.get() + 1))
            });
        }
    });
    assert_eq!(accounts.into_inner().iter().map(Fragile::get).sum::<u64>(), 1000 * LEN as u64);
}

#[test]
fn objects_inside_a_value_stay_usable_while_the_value_is_replaced() {
    let inner = |count| (TBox::new(Fragile::new(count)), TCounter::new(count as i64));
    let outer = TBox::new(inner(0));
    hammer(3, 300, |_, rng| {
        let (replaces, opaque) = (rng.one_in(2), rng.one_in(2));
        let increment = PATIENT.opaque(opaque).run(|tx| {
            if replaces {
                outer.set(tx, inner(outer.get_ref(tx)?.0.get_ref(tx)?.get()))?;
            }
            let (boxed, counter) = outer.get_ref(tx)?;
            let before = boxed.get_ref(tx)?;
            let count = before.get();
            assert!(counter.at_least(tx, count as i64)?);
            boxed.set(tx, Fragile::new(count + 1))?;
            let after = boxed.get_ref(tx)?;
            tx.on_commit(move || {
                thread::yield_now();
                assert_eq!((before.get(), after.get()), (count, count + 1));
                assert!(counter.load() > count as i64);
            });
            counter.add(tx, 1)
        });
        increment.unwrap();
    });
    let (boxed, counter) = outer.into_inner();
    assert_eq!((boxed.load().get(), counter.load()), (900, 900));
}

#[test]
fn hooks_and_late_destructors_start_transactions_under_contention() {
    static DROPS: TCounter = TCounter::new(0);
    struct Counted;
    impl Drop for Counted {
        fn drop(&mut self) {
            atomically(|tx| DROPS.add(tx, 1));
        }
    }

    let (slot, made) = (TBox::new(None), TCounter::new(0));
    hammer(3, 200, |_, rng| {
        let replacement = PATIENT.escalate_after(rng.below(4) as u32).run(|tx| {
            let count = || atomically(|tx| made.add(tx, 1));
            tx.on_commit(count);
            tx.on_abort(count);
            slot.set(tx, Some(Counted))?;
            made.get(tx)
        });
        replacement.unwrap();
    });
    drop(slot);
    let all_dropped = Options::new().timeout(Duration::from_millis(10));
    let dropped = (0..6000).any(|_| {
        sto_types::reclaim();
        all_dropped.run(|tx| tx.wait_until(DROPS.get(tx)? == made.get(tx)?)).is_ok()
    });
    assert!(dropped && made.load() >= 600, "{DROPS:?} of {made:?}");
}

/// A commit releases its versions one by one, so the table's size can be newer than an entry's flags.
#[test]
fn an_iteration_sees_every_insert_of_a_commit_that_is_still_unlocking() {
    let table = THashTable::from([(0, ()), (1, ()), (2, ())]);
    hammer(3, 400, |thread, _| {
        let step = PATIENT.run(|tx| {
            let keys = table.keys(tx).collect::<TxResult<Vec<u64>>>()?;
            assert_eq!(keys.len(), 3, "{keys:?}");
            if thread == 0 {
                keys.iter().try_for_each(|key| table.delete(tx, key).map(drop))?;
                keys.iter().try_for_each(|key| table.put(tx, key + 3, ()))?;
            }
            Ok(())
        });
        step.unwrap();
    });
}
