//! Boosts an unmodified `DashMap` into a transactional stockroom, where deliveries never conflict.

use dashmap::DashMap;
use sto_types::wrap::{Claims, Eager};
use sto_types::{TCounter, TxResult, Txn, atomically};

/// A `DashMap` hashes its stored keys as it grows, and is left broken if that panics. This key's `Hash`
/// cannot panic. For keys that others define, use `wrap::BoostedHashMap`, which guards against it.
type Item = &'static str;

#[derive(Default)]
struct Stockroom(Eager<DashMap<Item, u32>>);

impl Stockroom {
    /// Deliveries commute, so they only update the item.
    fn deliver<'tx>(&'tx self, tx: &Txn<'tx>, item: Item) -> TxResult<()> {
        self.0.write(
            tx,
            |_| Claims::new().update(item),
            |shelves| *shelves.entry(item).or_default() += 1,
            move |shelves, ()| shelves.alter(item, |_, count| count - 1),
        )
    }

    /// The result depends on the count, so this takes the item for itself.
    fn take<'tx>(&'tx self, tx: &Txn<'tx>, item: Item) -> TxResult<bool> {
        self.0.write(
            tx,
            |_| Claims::new().write(item),
            |shelves| shelves.get_mut(item).filter(|n| **n > 0).map(|mut n| *n -= 1).is_some(),
            move |shelves, took| shelves.alter(item, |_, count| count + u32::from(took)),
        )
    }
}

fn main() {
    let (stockroom, sold) = (Stockroom::default(), TCounter::new(0));
    std::thread::scope(|scope| {
        for part in ["nut", "bolt"] {
            let stockroom = &stockroom;
            scope
                .spawn(move || (0..100).for_each(|_| atomically(|tx| stockroom.deliver(tx, part))));
        }
        for _ in 0..100 {
            // If there is no bolt, the nut goes back, and the thread sleeps until a delivery.
            atomically(|tx| {
                tx.wait_until(stockroom.take(tx, "nut")? && stockroom.take(tx, "bolt")?)?;
                sold.add(tx, 1)
            });
        }
    });
    assert!(stockroom.0.into_inner().iter().all(|shelf| *shelf == 0));
    println!("sold {} pairs", sold.load());
}
