//! Long-lived threads and objects, whose contents stay small while their keys are never used again.
//!
//! Histories make new objects and threads all the time, so they cannot show what piles up in one.

use std::thread;
use std::time::{Duration, Instant};

use sto_types::testkit::{Rng, hostile};
use sto_types::wrap::{BoostedHashMap, LazyHashMap, PessimisticHashTable, PredicatedMap};
use sto_types::{
    Options, TBox, TCounter, THashTable, TList, TMasstree, TPriorityQueue, TQueue, TRBTree,
    TVector, TxResult, Txn, atomically, fail, try_atomically,
};

/// How many rounds a key stays for.
const WINDOW: u64 = 16;

/// A collection, as far as churn needs one.
trait Bag: Sync {
    fn add<'tx>(&'tx self, tx: &Txn<'tx>, key: u64) -> TxResult<()>;
    /// Removes the key, or anything if there are no keys, and says whether it could.
    fn take<'tx>(&'tx self, tx: &Txn<'tx>, key: u64) -> TxResult<bool>;
}

macro_rules! bags {
    ($(|$bag:ident: $type:ty, $tx:ident, $key:pat_param| $add:expr, $take:expr;)*) => {
        $(impl Bag for $type {
            fn add<'tx>(&'tx self, $tx: &Txn<'tx>, $key: u64) -> TxResult<()> {
                let $bag = self;
                $add
            }

            #[allow(unused_variables, reason = "some have no keys")]
            fn take<'tx>(&'tx self, $tx: &Txn<'tx>, $key: u64) -> TxResult<bool> {
                let $bag = self;
                $take
            }
        })*

        fn bags() -> Vec<Box<dyn Bag>> {
            vec![$(Box::new(<$type>::default())),*]
        }
    };
}

bags! {
    |count: TCounter, tx, _| count.add(tx, 1), count.add(tx, -1).and(count.at_least(tx, 0));
    |count: TBox<Box<u64>>, tx, _|
        count.update_at_commit(tx, |count| Box::new(**count + 1)),
        count.modify(tx, |count| count.checked_sub(1).map(|less| **count = less).is_some());
    |map: THashTable<u64, String>, tx, key| map.put(tx, key, key.to_string()), map.delete(tx, &key);
    |map: TRBTree<u64, String>, tx, key| map.put(tx, key, key.to_string()), map.delete(tx, &key);
    |list: TList<u64>, tx, key| list.insert(tx, key), list.remove(tx, &key);
    |map: TMasstree<(u64, u64), u64>, tx, key|
        map.put(tx, (key >> 22, key), key),
        map.delete(tx, &(key >> 22, key));
    |queue: TQueue<String>, tx, key| queue.push(tx, key.to_string()), Ok(queue.pop(tx)?.is_some());
    |heap: TPriorityQueue<u64>, tx, key| heap.push(tx, key), Ok(heap.pop(tx)?.is_some());
    |stack: TVector<String>, tx, key| stack.push(tx, key.to_string()), Ok(stack.pop(tx)?.is_some());
    |map: BoostedHashMap<u64, u64>, tx, key| map.put(tx, key, key), map.delete(tx, &key);
    |map: LazyHashMap<u64, u64>, tx, key| map.put(tx, key, key), map.delete(tx, &key);
    |map: PessimisticHashTable<u64, u64>, tx, key| map.put(tx, key, key), map.delete(tx, &key);
    |map: PredicatedMap<u64, u64>, tx, key| map.put(tx, key, key), map.delete(tx, &key);
}

/// Adds a key and takes an old one, and then tries another key, in a transaction that fails.
fn round(bag: &dyn Bag, thread: u64, round: u64) {
    let key = |round| (round << 20 | thread) << 1;
    atomically(|tx| bag.add(tx, key(round)));
    if let Some(old) = round.checked_sub(WINDOW) {
        let taken = Options::new().opaque(round.is_multiple_of(2)).run(|tx| bag.take(tx, key(old)));
        assert_eq!(taken, Ok(true), "what thread {thread} added in round {old} is gone");
    }
    let failed = try_atomically(|tx| {
        bag.add(tx, key(round) + 1)?;
        fail::<(), _>(bag.take(tx, key(round))?)
    });
    assert_eq!(failed, Err(true), "what thread {thread} added in round {round} is gone");
}

pub fn run(threads: usize, duration: Duration) -> u64 {
    let (bags, start) = (bags(), Instant::now());
    let work = |thread| {
        let (mut rng, mut rounds) = (Rng::new(thread), 0);
        while start.elapsed() < duration {
            hostile(rng.next_u64(), || bags.iter().for_each(|bag| round(&**bag, thread, rounds)));
            rounds += 1;
        }
        rounds
    };
    thread::scope(|scope| {
        let spawn = |thread| scope.spawn(move || work(thread));
        let workers: Vec<_> = (0..threads as u64).map(spawn).collect();
        workers.into_iter().map(|worker| worker.join().expect("a thread failed")).sum()
    })
}
