//! The operations that each form of the tables provides.

use sto_types::TxResult;

use super::model::{Booking, Item, Stock};

pub(super) trait Tables<Tx> {
    fn find(&mut self, tx: &Tx, item: Item) -> TxResult<Option<impl Row<Tx>>>;

    /// Adds the row of an item that has none.
    fn open(&mut self, tx: &Tx, item: Item, stock: Stock) -> TxResult<()>;

    fn close(&mut self, tx: &Tx, item: Item) -> TxResult<()>;

    /// Gives the customer each of `offers` that they do not hold yet, and takes those out of
    /// `offers`. Creates the customer if need be, and returns whether it did.
    fn book(&mut self, tx: &Tx, customer: u32, offers: &mut [Option<Booking>]) -> TxResult<bool>;

    /// Appends the customer's bookings to `bookings`, and returns whether the customer exists.
    fn bookings(&mut self, tx: &Tx, customer: u32, bookings: &mut Vec<Booking>) -> TxResult<bool>;

    fn remove_customer(&mut self, tx: &Tx, customer: u32) -> TxResult<()>;
}

/// An item's row. The questions are narrow, so that a datatype can answer them with predicates.
pub(super) trait Row<Tx> {
    fn stock(&mut self, tx: &Tx) -> TxResult<Stock>;

    fn price(&mut self, tx: &Tx) -> TxResult<u32>;

    fn set_price(&mut self, tx: &Tx, price: u32) -> TxResult<()>;

    /// Whether there are at least this many free units and this many used ones.
    fn has(&mut self, tx: &Tx, free: i64, used: i32) -> TxResult<bool>;

    fn add(&mut self, tx: &Tx, free: i64, used: i32) -> TxResult<()>;
}

/// A row that is read whole, and written whole through `write`.
pub(super) struct WholeRow<W> {
    pub(super) stock: Stock,
    pub(super) write: W,
}

impl<Tx, W: FnMut(&Tx, Stock) -> TxResult<()>> Row<Tx> for WholeRow<W> {
    fn stock(&mut self, _: &Tx) -> TxResult<Stock> {
        Ok(self.stock)
    }

    fn price(&mut self, _: &Tx) -> TxResult<u32> {
        Ok(self.stock.price)
    }

    fn set_price(&mut self, tx: &Tx, price: u32) -> TxResult<()> {
        self.stock.price = price;
        (self.write)(tx, self.stock)
    }

    fn has(&mut self, _: &Tx, free: i64, used: i32) -> TxResult<bool> {
        Ok(self.stock.free >= free && self.stock.used >= used)
    }

    fn add(&mut self, tx: &Tx, free: i64, used: i32) -> TxResult<()> {
        self.stock.free += free;
        self.stock.used += used;
        (self.write)(tx, self.stock)
    }
}

/// Takes out of `offers` each booking that `insert` accepts.
pub(super) fn accept(
    offers: &mut [Option<Booking>],
    mut insert: impl FnMut(Booking) -> TxResult<bool>,
) -> TxResult<()> {
    for offer in offers {
        if let Some(booking) = *offer
            && insert(booking)?
        {
            *offer = None;
        }
    }
    Ok(())
}

/// Adds `booking` to a customer's vector, unless that has one for the same item.
pub(super) fn insert_new(held: &mut Vec<Booking>, booking: Booking) -> bool {
    let new = !held.contains(&booking);
    if new {
        held.push(booking);
    }
    new
}
