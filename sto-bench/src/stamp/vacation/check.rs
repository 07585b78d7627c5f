//! Balances the goods against the customers' bookings, and both against the clients' ledgers.

use super::model::{BATCH, Booking, Item, KINDS, Ledger, Stock};
use super::store::{Row, Tables};
use crate::harness::{Verdict, ensure};
use crate::stamp::memory::{Memory, Session};

/// Everything in the tables.
#[derive(Default)]
pub(super) struct Contents {
    /// In the order of the items.
    goods: Vec<(Item, Stock)>,
    pub(super) customers: usize,
    /// Each booking with its customer.
    pub(super) bookings: Vec<(u32, Booking)>,
}

impl Contents {
    pub(super) fn ledger(&self) -> Ledger {
        Ledger {
            customers: self.customers as i64,
            bookings: self.bookings.len() as i64,
            billed: self.bookings.iter().map(|(_, booking)| i64::from(booking.price)).sum(),
            units: self.goods.iter().map(|(_, stock)| stock.units()).sum(),
        }
    }
}

pub(super) fn contents<M: Memory>(session: &mut Session<'_, M>, relations: u32) -> Contents
where
    for<'tx> M::Data<'tx>: Tables<M::Tx<'tx>>,
{
    let mut contents = Contents::default();
    for item in (0..KINDS).flat_map(|kind| (1..=relations).map(move |id| Item { kind, id })) {
        let stock = session.transact(|mut tables, tx| {
            tables.find(tx, item)?.map(|mut row| row.stock(tx)).transpose()
        });
        contents.goods.extend(stock.map(|stock| (item, stock)));
    }
    let mut held = Vec::new();
    for customer in 1..=relations {
        contents.customers += usize::from(session.transact(|mut tables, tx| {
            held.clear();
            tables.bookings(tx, customer, &mut held)
        }));
        contents.bookings.extend(held.iter().map(|&booking| (customer, booking)));
    }
    contents
}

fn describe(item: Item) -> String {
    format!("{} {}", ["car", "flight", "room"][item.kind], item.id)
}

/// `expected` is the first totals plus every change that the clients committed.
pub(super) fn check(contents: &Contents, expected: Ledger) -> Verdict {
    let mut held: Vec<_> =
        (contents.bookings.iter()).map(|&(customer, booking)| (booking.item(), customer)).collect();
    held.sort_unstable();
    if let Some(&[(item, customer), _]) = held.windows(2).find(|pair| pair[0] == pair[1]) {
        return Err(format!("customer {customer} has booked {} twice", describe(item)));
    }
    let mut holders = held.chunk_by(|a, b| a.0 == b.0).peekable();
    for &(item, stock) in &contents.goods {
        let booked = holders.next_if(|group| group[0].0 <= item).unwrap_or_default();
        if let Some(&(lost, _)) = booked.first().filter(|first| first.0 != item) {
            return Err(format!("{} is booked but has no row", describe(lost)));
        }
        ensure(stock.used as usize == booked.len(), || {
            format!(
                "{} has {} units in use and {} bookings",
                describe(item),
                stock.used,
                booked.len()
            )
        })?;
        ensure(stock.free >= 0 && stock.units() > 0 && stock.units() % BATCH == 0, || {
            format!("{} has the impossible row {stock:?}", describe(item))
        })?;
    }
    if let Some(group) = holders.next() {
        return Err(format!("{} is booked but has no row", describe(group[0].0)));
    }
    let found = contents.ledger();
    ensure(found == expected, || {
        format!("the tables hold {found:?}, but the clients committed {expected:?}")
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stamp::assert_fault;

    fn check_after(corrupt: fn(&mut Contents)) -> Verdict {
        let [car, room] = [0, 2].map(|kind| Item { kind, id: 7 });
        let stock = Stock { free: 199, used: 1, price: 60 };
        let mut contents = Contents {
            goods: vec![(car, stock), (room, stock)],
            customers: 2,
            bookings: vec![(1, Booking::new(car, 60)), (2, Booking::new(room, 50))],
        };
        corrupt(&mut contents);
        check(&contents, Ledger { customers: 2, bookings: 2, billed: 110, units: 400 })
    }

    #[test]
    fn the_check_passes_balanced_tables_and_fails_each_corrupted_one() {
        assert_eq!(check_after(|_| ()), Ok(()));
        assert_fault(check_after(|all| all.bookings.truncate(1)), "1 units in use and 0 bookings");
        assert_fault(check_after(|all| all.bookings.push(all.bookings[0])), "car 7 twice");
        assert_fault(check_after(|all| all.goods.truncate(1)), "room 7 is booked but has no row");
        assert_fault(check_after(|all| all.goods[0].0.id = 8), "car 7 is booked but has no row");
        assert_fault(check_after(|all| all.goods[0].1.free -= 1), "impossible row");
        assert_fault(check_after(|all| all.goods[0].1.free += BATCH), "clients committed");
        assert_fault(check_after(|all| all.bookings[0].1.price = 70), "clients committed");
        assert_fault(check_after(|all| all.customers += 1), "clients committed");
    }
}
