//! Scans beside a producer that is faster than they are.

use std::cell::Cell;
use std::sync::mpsc;
use std::thread;

use sto_types::{Options, TBox, TPriorityQueue, TQueue, TVector, TxResult, Txn};

/// Calls its last argument for each value that it finds.
type Scan<C> = for<'tx> fn(&'tx C, &Txn<'tx>, &dyn Fn()) -> TxResult<()>;
type Produce<C> = for<'tx> fn(&'tx C, &Txn<'tx>) -> TxResult<()>;

/// After every 16 values that the scan finds, another thread makes one attempt to `produce` 32.
fn ends_and_commits<C: FromIterator<u32> + Sync>(produce: Produce<C>, scan: Scan<C>) {
    for (opaque, writes) in [(true, true), (true, false), (false, true)] {
        let (collection, total) = (&C::from_iter(0..100), TBox::new(0));
        let ((ask, asked), (answer, answered)) = (mpsc::channel(), mpsc::channel());
        let steps = Cell::new(0);
        thread::scope(|scope| {
            scope.spawn(move || {
                for () in asked {
                    let _ = Options::new().max_attempts(1).run(|tx| produce(collection, tx));
                    answer.send(()).unwrap();
                }
            });
            let work = || {
                steps.set(steps.get() + 1);
                assert!(steps.get() < 20_000, "the scan does not end");
                if steps.get() % 16 == 0 {
                    ask.send(()).unwrap();
                    answered.recv().unwrap();
                }
            };
            let outcome = Options::new().opaque(opaque).run(|tx| {
                let before = steps.get();
                scan(collection, tx, &work)?;
                if writes { total.set(tx, steps.get() - before) } else { Ok(()) }
            });
            drop(ask);
            assert_eq!(outcome, Ok(()));
        });
        assert!(steps.get() >= 100 && (!writes || total.load() >= 100));
    }
}

fn each<T>(mut next: impl FnMut() -> TxResult<Option<T>>, work: &dyn Fn()) -> TxResult<()> {
    while next()?.is_some() {
        work();
    }
    Ok(())
}

#[test]
fn popping_a_queue_until_it_is_empty_ends_and_commits() {
    let produce: Produce<TQueue<u32>> = |queue, tx| queue.extend(tx, 0..32);
    ends_and_commits(produce, |queue, tx, work| each(|| queue.pop(tx), work));
    ends_and_commits(produce, |queue, tx, work| {
        each(|| tx.or_else(|tx| queue.pop_wait(tx).map(Some), |_| Ok(None)), work)
    });
}

#[test]
fn iterating_a_growing_queue_ends_and_commits() {
    ends_and_commits::<TQueue<u32>>(
        |queue, tx| queue.extend(tx, 0..32),
        |queue, tx, work| queue.iter(tx).try_for_each(|value| value.map(|_| work())),
    );
}

#[test]
fn iterating_or_indexing_a_growing_vector_ends_and_commits() {
    let produce: Produce<TVector<u32>> = |vector, tx| vector.extend(tx, 0..32);
    ends_and_commits(produce, |vector, tx, work| {
        vector.iter(tx).try_for_each(|value| value.map(|_| work()))
    });
    ends_and_commits(produce, |vector, tx, work| {
        let mut indices = 0..;
        each(|| vector.get(tx, indices.next().unwrap()), work)
    });
    ends_and_commits(produce, |vector, tx, work| {
        let mut index = 0;
        while vector.len_at_least(tx, index + 1)? {
            vector.set(tx, index, 0)?;
            index += 1;
            work();
        }
        Ok(())
    });
}

#[test]
fn popping_a_priority_queue_beside_pushes_of_lesser_values_ends_and_commits() {
    ends_and_commits::<TPriorityQueue<u32>>(
        |queue, tx| queue.extend(tx, [0; 32]),
        |queue, tx, work| each(|| queue.pop(tx), work),
    );
}
