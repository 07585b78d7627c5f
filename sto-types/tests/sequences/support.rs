//! What the tests of these types share.

use std::cell::Cell;
use std::thread;

use sto_types::{TBox, TxResult, Txn, atomically};

/// An operation whose result does not matter.
pub type Op<S> = for<'tx> fn(&'tx S, &Txn<'tx>) -> TxResult<()>;

/// Makes an [`Op`] of an expression.
macro_rules! op {
    (|$shared:pat_param, $tx:ident| $body:expr) => {
        |$shared, $tx| $body.map(drop)
    };
}
pub(crate) use op;

/// Runs `mine`, has another thread commit `theirs`, and says whether `mine` had to run again.
pub fn conflicts<S: Sync>(shared: &S, mine: Op<S>, theirs: Op<S>) -> bool {
    let (attempts, witness) = (Cell::new(0), TBox::new(0));
    atomically(|tx| {
        attempts.set(attempts.get() + 1);
        mine(shared, tx)?;
        if attempts.get() == 1 {
            thread::scope(|scope| drop(scope.spawn(|| atomically(|tx| theirs(shared, tx)))));
        }
        // A transaction that wrote nothing would commit in the past.
        witness.set(tx, 1)
    });
    attempts.get() > 1
}

/// Checks each cell of a conflict table on a new object. A row's answers are spelt `y` and `n`.
#[track_caller]
pub fn check_table<S: Sync>(new: impl Fn() -> S, columns: &[Op<S>], rows: &[(&str, Op<S>, &str)]) {
    // A hostile schedule loses attempts for no reason, so there only a `y` can be relied on.
    for &(name, row, expected) in rows {
        assert_eq!(expected.len(), columns.len());
        for (index, (&column, expected)) in columns.iter().zip(expected.chars()).enumerate() {
            if expected == 'y' || !cfg!(sto_hostile) {
                let found = conflicts(&new(), row, column);
                assert_eq!(found, expected == 'y', "{name} against column {index}");
            }
        }
    }
}

/// Runs `work` on this many threads, each with its number, and returns their results.
pub fn on_threads<R: Send>(count: u64, work: impl Fn(u64) -> R + Sync) -> Vec<R> {
    thread::scope(|scope| {
        let work = &work;
        let threads: Vec<_> = (0..count).map(|number| scope.spawn(move || work(number))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// A seeded xorshift generator.
#[derive(Clone)]
pub struct Rng(u64);

impl Rng {
    pub fn new(seed: u64) -> Self {
        Self(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1)
    }

    pub fn below(&mut self, limit: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 >> 16) as usize % limit
    }
}
