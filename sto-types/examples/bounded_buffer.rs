//! A bounded buffer from an array and two boxes. Waiting needs no condition variable, and composes:
//! the consumer takes from whichever of two buffers has something.

use std::thread;

use sto_types::{TArray, TBox, TxResult, Txn, atomically};

struct Buffer {
    slots: TArray<u64>,
    pushed: TBox<usize>,
    popped: TBox<usize>,
}

impl Buffer {
    fn new(capacity: usize) -> Self {
        Self { slots: TArray::from_fn(capacity, |_| 0), pushed: TBox::new(0), popped: TBox::new(0) }
    }

    fn push<'tx>(&'tx self, tx: &Txn<'tx>, value: u64) -> TxResult<()> {
        let pushed = self.pushed.get(tx)?;
        tx.wait_until(pushed - self.popped.get(tx)? < self.slots.len())?;
        self.slots.set(tx, pushed % self.slots.len(), value)?;
        self.pushed.set(tx, pushed + 1)
    }

    fn pop<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<u64> {
        let popped = self.popped.get(tx)?;
        tx.wait_until(popped < self.pushed.get(tx)?)?;
        self.popped.set(tx, popped + 1)?;
        self.slots.get(tx, popped % self.slots.len())
    }
}

fn main() {
    const EACH: u64 = 5_000;
    let buffers = [Buffer::new(4), Buffer::new(4)];
    let [left, right] = &buffers;

    let sum: u64 = thread::scope(|scope| {
        for buffer in &buffers {
            scope.spawn(|| (1..=EACH).for_each(|n| atomically(|tx| buffer.push(tx, n))));
        }
        (0..2 * EACH)
            .map(|_| atomically(|tx| tx.or_else(|tx| left.pop(tx), |tx| right.pop(tx))))
            .sum()
    });

    assert_eq!(sum, EACH * (EACH + 1));
    println!("{} values passed through 8 slots, and add up to {sum}", 2 * EACH);
}
