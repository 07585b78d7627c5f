//! A client, and its three transactions. Each returns what it changed in the tables' totals.

use sto_types::TxResult;

use super::model::{BATCH, Booking, FLIGHT, Item, KINDS, Ledger, Stock, draw_price};
use super::store::{Row, Tables};
use crate::stamp::memory::{Memory, Session};
use crate::stamp::twister::Twister;

/// How clients choose their transactions.
#[derive(Clone, Copy)]
pub(super) struct Mix {
    pub(super) queries: u32,
    /// Clients use the ids from 1 to this.
    pub(super) range: u32,
    pub(super) user: u32,
}

pub(super) struct Client {
    mix: Mix,
    twister: Twister,
    wishes: Vec<Item>,
    /// Items to restock at a new price, or with `None` to withdraw.
    updates: Vec<(Item, Option<u32>)>,
    bookings: Vec<Booking>,
}

impl Mix {
    pub(super) fn client(self, number: usize, seed: u64) -> Client {
        Client {
            mix: self,
            twister: Twister::new(number as u32, seed),
            wishes: Vec::new(),
            updates: Vec::new(),
            bookings: Vec::new(),
        }
    }
}

impl Client {
    /// Draws one transaction, in STAMP's order of draws, and runs it.
    pub(super) fn step<M: Memory>(&mut self, session: &mut Session<'_, M>) -> Ledger
    where
        for<'tx> M::Data<'tx>: Tables<M::Tx<'tx>>,
    {
        let Self { mix, twister, wishes, updates, bookings } = self;
        let id = |twister: &mut Twister| 1 + twister.below(mix.range);
        let item = |twister: &mut Twister| Item { kind: twister.index(KINDS), id: id(twister) };
        let action = twister.below(100);
        if action < mix.user {
            let (count, customer) = (1 + twister.below(mix.queries), id(twister));
            wishes.clear();
            wishes.extend((0..count).map(|_| item(twister)));
            session.transact(|tables, tx| reserve(tables, tx, customer, wishes))
        } else if action % 2 == 1 {
            let customer = id(twister);
            session.transact(|tables, tx| delete_customer(tables, tx, customer, bookings))
        } else {
            updates.clear();
            for _ in 0..=twister.below(mix.queries) {
                updates.push((item(twister), (twister.below(2) == 1).then(|| draw_price(twister))));
            }
            session.transact(|tables, tx| update_tables(tables, tx, updates))
        }
    }
}

/// Books the dearest of `wishes` in each kind of goods.
fn reserve<Tx>(
    mut tables: impl Tables<Tx>,
    tx: &Tx,
    customer: u32,
    wishes: &[Item],
) -> TxResult<Ledger> {
    let mut offers = [None::<Booking>; KINDS];
    for &item in wishes {
        if let Some(mut row) = tables.find(tx, item)? {
            let price = row.price(tx)?;
            if offers[item.kind].is_none_or(|dearest| price > dearest.price) {
                offers[item.kind] = Some(Booking::new(item, price));
            }
        }
    }
    let mut ledger = Ledger::default();
    if offers.iter().all(Option::is_none) {
        return Ok(ledger);
    }
    for offer in &mut offers {
        if let Some(booking) = *offer
            && !shift(&mut tables, tx, booking, 1, &mut ledger)?
        {
            *offer = None;
        }
    }
    ledger.customers += i64::from(tables.book(tx, customer, &mut offers)?);
    for duplicate in offers.into_iter().flatten() {
        shift(&mut tables, tx, duplicate, -1, &mut ledger)?;
    }
    Ok(ledger)
}

/// Moves one unit from free to used (`count` 1) or back (-1), if there is one to move.
fn shift<Tx>(
    tables: &mut impl Tables<Tx>,
    tx: &Tx,
    booking: Booking,
    count: i32,
    ledger: &mut Ledger,
) -> TxResult<bool> {
    let Some(mut row) = tables.find(tx, booking.item())? else {
        return Ok(false);
    };
    let possible = row.has(tx, count.into(), -count)?;
    if possible {
        row.add(tx, (-count).into(), count)?;
        ledger.bookings += i64::from(count);
        ledger.billed += i64::from(count) * i64::from(booking.price);
    }
    Ok(possible)
}

/// Settles the customer's bill and cancels their bookings.
fn delete_customer<Tx>(
    mut tables: impl Tables<Tx>,
    tx: &Tx,
    customer: u32,
    bookings: &mut Vec<Booking>,
) -> TxResult<Ledger> {
    let mut ledger = Ledger::default();
    bookings.clear();
    if tables.bookings(tx, customer, bookings)? {
        for &booking in bookings.iter() {
            shift(&mut tables, tx, booking, -1, &mut ledger)?;
        }
        tables.remove_customer(tx, customer)?;
        ledger.customers = -1;
    }
    Ok(ledger)
}

fn update_tables<Tx>(
    mut tables: impl Tables<Tx>,
    tx: &Tx,
    updates: &[(Item, Option<u32>)],
) -> TxResult<Ledger> {
    let mut ledger = Ledger::default();
    for &(item, price) in updates {
        ledger.units += match price {
            Some(price) => restock(&mut tables, tx, item, price)?,
            None => -withdraw(&mut tables, tx, item)?,
        };
    }
    Ok(ledger)
}

/// Adds a batch at a new price, and returns the units added.
fn restock<Tx>(tables: &mut impl Tables<Tx>, tx: &Tx, item: Item, price: u32) -> TxResult<i64> {
    if let Some(mut row) = tables.find(tx, item)? {
        row.add(tx, BATCH, 0)?;
        row.set_price(tx, price)?;
        return Ok(BATCH);
    }
    tables.open(tx, item, Stock::new(BATCH, price))?;
    Ok(BATCH)
}

/// Withdraws a flight that nobody has booked, or a batch of free cars or rooms, and returns the
/// units withdrawn. A row with no units left is removed.
fn withdraw<Tx>(tables: &mut impl Tables<Tx>, tx: &Tx, item: Item) -> TxResult<i64> {
    let (units, emptied) = {
        let Some(mut row) = tables.find(tx, item)? else {
            return Ok(0);
        };
        if item.kind == FLIGHT && !row.has(tx, 0, 1)? {
            (row.stock(tx)?.units(), true)
        } else if item.kind != FLIGHT && row.has(tx, BATCH, 0)? {
            row.add(tx, -BATCH, 0)?;
            (BATCH, !row.has(tx, 1, 0)? && !row.has(tx, 0, 1)?)
        } else {
            (0, false)
        }
    };
    if emptied {
        tables.close(tx, item)?;
    }
    Ok(units)
}
