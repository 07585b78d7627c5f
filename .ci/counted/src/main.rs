//! Runs one row of the instruction table, for `.ci/instructions` to count under callgrind.
//!
//! It uses only the API of release 0.1, so that it can also count that release. Each row checks its
//! result afterwards, so a transaction cannot become cheap by doing nothing.

#![forbid(unsafe_code)]

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::hint::black_box;
use std::process::ExitCode;

use sto_types::{TBox, TCounter, THashTable, TMasstree, TQueue, TxResult, Txn, atomically};

/// The elements of each structure, few enough to stay in the cache.
const SIZE: usize = 1024;
/// Steps before the count, which fill the runtime's buffers and pools.
const WARM_UP: usize = 8 * SIZE;
/// Steps that are counted, enough to include the work that is done in batches.
const COUNTED: usize = 32 * SIZE;
/// How often the steps come to each element.
const ROUNDS: i64 = ((WARM_UP + COUNTED) / SIZE) as i64;

const ROWS: [(&str, fn()); 10] = [
    ("empty", empty),
    ("transfer", transfer),
    ("transfer-counter", transfer_counter),
    ("pair-update", pair_update),
    ("hash-hit", hash_hit),
    ("hash-miss", hash_miss),
    ("hash-update", hash_update),
    ("hash-put-delete", hash_put_delete),
    ("masstree-put-delete", masstree_put_delete),
    ("queue-push-pop", queue_push_pop),
];

fn main() -> ExitCode {
    let wanted = std::env::args().nth(1).unwrap_or_default();
    if wanted == "--list" {
        ROWS.iter().for_each(|(name, _)| println!("{name}"));
    } else if let Some((_, row)) = ROWS.iter().find(|(name, _)| *name == wanted) {
        row();
        println!("{COUNTED}");
    } else {
        eprintln!("usage: sto-counted ROW, or sto-counted --list");
        return ExitCode::from(2);
    }
    ExitCode::SUCCESS
}

/// Calls `step` with each index below [`SIZE`] in turn, first to warm up and then to be counted.
///
/// Each round starts one index later. In a fixed order, an element would come up after the same power
/// of two of transactions every time, in step with counters of the runtime that wrap around.
fn run(mut step: impl FnMut(usize)) {
    let mut steps = |from, to| (from..to).for_each(|n: usize| step((n + n / SIZE) % SIZE));
    let steps: &mut dyn FnMut(usize, usize) = black_box(&mut steps);
    steps(0, WARM_UP);
    counted(steps);
}

/// Callgrind finds this function by its name, and counts from its call to its return.
#[inline(never)]
fn counted(steps: &mut dyn FnMut(usize, usize)) {
    steps(WARM_UP, WARM_UP + COUNTED);
    // This keeps the call above from becoming a jump.
    black_box(());
}

fn empty() {
    run(|_| atomically(|_| Ok(())));
}

struct Accounts([TBox<i64>; SIZE]);

impl Accounts {
    fn new() -> Self {
        Self(std::array::from_fn(|_| TBox::new(0)))
    }

    /// Whom an account pays: one so far away that neither was written lately.
    fn payee(from: usize) -> usize {
        (from + SIZE / 2 - 3) % SIZE
    }

    /// The amount is the payer's index, so that the balances do not cancel out.
    #[inline]
    fn transfer<'tx>(&'tx self, tx: &Txn<'tx>, from: usize) -> TxResult<()> {
        self.0[from].update(tx, |balance| balance - from as i64)?;
        self.0[Self::payee(from)].update(tx, |balance| balance + from as i64)
    }

    fn check(&self) {
        for (from, to) in (0..SIZE).map(|from| (from, Self::payee(from))) {
            assert_eq!(self.0[to].load(), ROUNDS * (from as i64 - to as i64));
        }
    }
}

fn transfer() {
    let accounts = Accounts::new();
    run(|index| atomically(|tx| accounts.transfer(tx, index)));
    accounts.check();
}

fn transfer_counter() {
    let (accounts, transfers) = (Accounts::new(), TCounter::new(0));
    run(|index| {
        atomically(|tx| {
            accounts.transfer(tx, index)?;
            transfers.add(tx, 1)
        });
    });
    accounts.check();
    assert_eq!(transfers.load(), ROUNDS * SIZE as i64);
}

fn pair_update() {
    let pairs: [TBox<(i64, i32)>; SIZE] = std::array::from_fn(|_| TBox::new((0, 0)));
    run(|index| atomically(|tx| pairs[index].update(tx, |&(a, b)| (a + 1, b + 1))));
    assert!(pairs.iter().all(|pair| pair.load() == (ROUNDS, ROUNDS as i32)));
}

/// A table, the keys that it holds, and as many that it does not.
///
/// A table seeds its hash function at random, and the count must not depend on the seed. So the keys
/// are scattered, since some seeds crowd consecutive keys into a few buckets. And the table has room
/// for all of them, since the seed decides how often a nearly full one is rebuilt.
fn table() -> (THashTable<u64, i64>, [u64; SIZE], [u64; SIZE]) {
    let scattered = |number| BuildHasherDefault::<DefaultHasher>::new().hash_one(number);
    let present = std::array::from_fn(scattered);
    let absent = std::array::from_fn(|index| scattered(SIZE + index));
    let table = THashTable::with_capacity(2 * SIZE);
    present.iter().for_each(|&key| table.store(key, 0));
    (table, present, absent)
}

fn hash_hit() {
    let (table, present, _) = table();
    run(|index| assert!(atomically(|tx| table.get(tx, &present[index])).is_some()));
}

fn hash_miss() {
    let (table, _, absent) = table();
    run(|index| assert!(atomically(|tx| table.get(tx, &absent[index])).is_none()));
}

fn hash_update() {
    let (table, present, _) = table();
    run(|index| _ = atomically(|tx| table.update(tx, &present[index], |value| value + 1)));
    assert!(present.iter().all(|key| table.load(key) == Some(ROUNDS)));
}

fn hash_put_delete() {
    let (table, _, absent) = table();
    run(|index| {
        atomically(|tx| table.put(tx, absent[index], 1));
        assert!(atomically(|tx| table.delete(tx, &absent[index])));
    });
    assert_eq!(atomically(|tx| table.len(tx)), SIZE);
}

fn masstree_put_delete() {
    let tree = TMasstree::from_iter((0..SIZE as u64).map(|key| (key, 0_i64)));
    run(|index| {
        let key = (SIZE + index) as u64;
        atomically(|tx| tree.put(tx, key, 1));
        assert!(atomically(|tx| tree.delete(tx, &key)));
    });
    assert_eq!(atomically(|tx| tree.len(tx)), SIZE);
}

fn queue_push_pop() {
    let queue = TQueue::new();
    run(|index| {
        atomically(|tx| queue.push(tx, index));
        assert!(atomically(|tx| queue.pop(tx)) == Some(index));
    });
}
