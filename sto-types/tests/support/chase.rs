//! A scan beside a thread that inserts two keys ahead of it for each that it passes.

use std::sync::mpsc;
use std::thread;

use sto_types::{Options, TBox, TxResult, Txn};

/// The number of keys, from zero up, that the collection starts with.
pub const START: u64 = 300;

/// Asserts that `scan` ends, with and without opacity. It must call its last argument at each key.
pub fn ends<T: Sync>(
    make: impl Fn() -> T,
    insert: impl for<'tx> Fn(&'tx T, &Txn<'tx>, u64) -> TxResult<()> + Sync,
    scan: impl for<'tx> Fn(&'tx T, &Txn<'tx>, &mut dyn FnMut()) -> TxResult<()>,
) {
    for opaque in [true, false] {
        let (subject, insert, done) = (&make(), &insert, TBox::new(false));
        let ((ask, asked), (answer, answered)) = (mpsc::channel(), mpsc::channel());
        thread::scope(|scope| {
            scope.spawn(move || {
                // It gives up on keys that it is held back from, since the scan is waiting for it.
                let (once, mut key) = (Options::new().max_attempts(1), START);
                for () in asked {
                    key += 2;
                    _ = once.run(|tx| insert(subject, tx, key).and(insert(subject, tx, key + 1)));
                    answer.send(()).unwrap();
                }
            });
            let (ask, mut steps) = (ask, 0);
            let outcome = Options::new().opaque(opaque).escalate_after(6).run(|tx| {
                done.set(tx, true)?;
                scan(subject, tx, &mut || {
                    steps += 1;
                    assert!(steps < 40 * START, "the scan goes on and on");
                    ask.send(()).unwrap();
                    answered.recv().unwrap();
                })
            });
            assert_eq!(outcome, Ok(()));
        });
    }
}
