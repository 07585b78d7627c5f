//! A row as a datatype of its own, written on the public protocol as any user could.
//!
//! Two bookings of one item commute while units are left. So a transaction depends only on the
//! answers it got, such as "at least one is free", and its writes are additions.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use sto_types::protocol::{Check, Commit, TItem, TObject, Version};
use sto_types::{TBox, TxResult, Txn};

use super::model::Stock;
use super::store::Row;

/// The free units and the used ones.
type Counts = [i64; 2];

pub(super) struct Reservation {
    version: Version,
    /// Relaxed throughout: the version orders them.
    counts: [AtomicI64; 2],
    /// Apart from the counts, so that asking the price does not conflict with bookings.
    price: TBox<u32>,
}

/// The committed counts that give the answers a transaction has had.
pub(super) struct Bounds {
    least: Counts,
    most: Counts,
}

impl From<Stock> for Reservation {
    fn from(stock: Stock) -> Self {
        let counts = [stock.free, stock.used.into()].map(AtomicI64::new);
        Self { version: Version::new(), counts, price: TBox::new(stock.price) }
    }
}

impl Reservation {
    fn load(&self) -> Counts {
        self.counts.each_ref().map(|count| count.load(Relaxed))
    }

    /// What this transaction has added so far.
    fn pending<'tx>(&'tx self, tx: &Txn<'tx>) -> Counts {
        tx.find(self, &()).and_then(|item| item.write()).unwrap_or_default()
    }
}

impl<'tx> Row<Txn<'tx>> for &'tx Reservation {
    fn stock(&mut self, tx: &Txn<'tx>) -> TxResult<Stock> {
        let ([free, used], _) = tx.read(*self, &self.version, || self.load())?;
        let [more_free, more_used] = self.pending(tx);
        Ok(Stock {
            free: free + more_free,
            used: (used + more_used) as i32,
            price: self.price(tx)?,
        })
    }

    fn price(&mut self, tx: &Txn<'tx>) -> TxResult<u32> {
        self.price.get(tx)
    }

    fn set_price(&mut self, tx: &Txn<'tx>, price: u32) -> TxResult<()> {
        self.price.set(tx, price)
    }

    fn has(&mut self, tx: &Txn<'tx>, free: i64, used: i32) -> TxResult<bool> {
        let [more_free, more_used] = self.pending(tx);
        let needed = [free - more_free, i64::from(used) - more_used];
        let (counts, _) = tx.peek(*self, &self.version, || self.load())?;
        let short = (0..2).find(|&which| counts[which] < needed[which]);
        tx.item(*self, ()).edit_predicate(|bounds| {
            let Bounds { least, most } =
                bounds.get_or_insert(Bounds { least: [0; 2], most: [i64::MAX; 2] });
            match short {
                Some(which) => most[which] = most[which].min(needed[which] - 1),
                None => *least = [least[0].max(needed[0]), least[1].max(needed[1])],
            }
        });
        Ok(short.is_none())
    }

    fn add(&mut self, tx: &Txn<'tx>, free: i64, used: i32) -> TxResult<()> {
        let item = tx.item(*self, ());
        let [more_free, more_used] = item.write().unwrap_or_default();
        item.set_write([more_free + free, more_used + i64::from(used)]);
        Ok(())
    }
}

impl TObject for Reservation {
    type Key = ();
    type Write = Counts;
    type Predicate = Bounds;

    const CLEANS_UP: bool = false;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        commit.lock(&self.version).is_some()
    }

    fn check_predicate<'tx>(&'tx self, item: &TItem<Self>, check: &Check<'tx>) -> bool {
        let read = check.read(&self.version, || self.load());
        read.zip(item.predicate()).is_some_and(|((counts, _), Bounds { least, most })| {
            (0..2).all(|which| (least[which]..=most[which]).contains(&counts[which]))
        })
    }

    fn install<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) {
        for (count, change) in self.counts.iter().zip(item.take_write().unwrap_or_default()) {
            count.store(count.load(Relaxed) + change, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use sto_types::atomically;

    use super::*;

    fn book<'tx>(mut row: &'tx Reservation, tx: &Txn<'tx>) -> TxResult<bool> {
        let available = row.has(tx, 1, 0)?;
        if available {
            row.add(tx, -1, 1)?;
        }
        Ok(available)
    }

    /// Books one of `free` units, while a rival books another in mid-transaction. Returns whether
    /// that worked, the attempts it took, and the counts that were left.
    fn race(free: i64) -> (bool, u32, Counts) {
        let row = Reservation::from(Stock::new(free, 50));
        let mut attempts = 0;
        let booked = atomically(|tx| {
            attempts += 1;
            let booked = book(&row, tx)?;
            if attempts == 1 {
                thread::scope(|scope| drop(scope.spawn(|| atomically(|tx| book(&row, tx)))));
            }
            Ok(booked)
        });
        (booked, attempts, row.load())
    }

    #[test]
    fn two_bookings_do_not_conflict_while_units_are_left() {
        assert_eq!(race(2), (true, 1, [0, 2]));
    }

    #[test]
    fn the_last_unit_is_booked_only_once() {
        assert_eq!(race(1), (false, 2, [0, 1]));
    }

    #[test]
    fn a_transaction_sees_its_own_bookings() {
        let row = Reservation::from(Stock::new(1, 50));
        let seen = atomically(|tx| Ok((book(&row, tx)?, book(&row, tx)?, (&row).stock(tx)?)));
        assert_eq!(seen, (true, false, Stock { free: 0, used: 1, price: 50 }));
    }
}
