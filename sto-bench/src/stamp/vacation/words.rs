//! The tables as a word-based memory keeps them: trees and linked lists of words under `TGeneric`.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use sto_types::{TGeneric, TxResult, Txn};

use super::model::{Booking, Item, KINDS, Population, Stock};
use super::store::{Row, Tables, WholeRow, accept};
use crate::stamp::memory::Apart;
use crate::stamp::word_tree::{Access, WordTree, Words};

/// An item's row: its free units, its used ones and its price.
pub(super) type StockWords = [AtomicU64; 3];
type Lists = [AtomicU64; 2];

/// A node of a customer's sorted list. Nodes are numbered from 1, and 0 ends a list.
#[derive(Default)]
struct Link {
    next: AtomicU64,
    booking: AtomicU64,
}

/// A customer's first word starts their list of bookings, and the second a list of nodes to use again.
const HELD: usize = 0;
const SPARE: usize = 1;

pub(super) struct WordTables {
    memory: TGeneric,
    goods: [WordTree<StockWords>; KINDS],
    customers: WordTree<Lists>,
    /// Block `n` has the nodes numbered from `2^n`.
    blocks: [OnceLock<Vec<Link>>; 64],
    allocated: Apart<AtomicU64>,
}

pub(super) fn encode(stock: Stock) -> [u64; 3] {
    [stock.free as u64, stock.used as u64, stock.price.into()]
}

pub(super) fn decode([free, used, price]: [u64; 3]) -> Stock {
    Stock { free: free as i64, used: used as i32, price: price as u32 }
}

fn write_stock<'tx>(words: Words<'_, 'tx>, payload: &'tx StockWords, stock: Stock) -> TxResult<()> {
    payload.iter().zip(encode(stock)).try_for_each(|(word, value)| words.write(word, value))
}

impl WordTables {
    pub(super) fn new(rows: &Population) -> Self {
        let table = |rows: &Vec<(u32, Stock)>| {
            WordTree::new(rows.iter().map(|&(id, stock)| (id, encode(stock).map(AtomicU64::new))))
        };
        Self {
            memory: TGeneric::with_versions(1 << 20),
            goods: rows.goods.each_ref().map(table),
            customers: WordTree::new(rows.customers.iter().map(|&id| (id, Lists::default()))),
            blocks: [const { OnceLock::new() }; 64],
            allocated: Apart::default(),
        }
    }

    fn words<'a, 'tx>(&'tx self, tx: &'a Txn<'tx>) -> Words<'a, 'tx> {
        Words { memory: &self.memory, tx }
    }

    fn link(&self, number: u64) -> &Link {
        let first = 1 << number.ilog2();
        let block = &self.blocks[number.ilog2() as usize];
        &block.get_or_init(|| (0..first).map(|_| Link::default()).collect())
            [(number - first) as usize]
    }

    fn insert<'tx>(
        &'tx self,
        words: Words<'_, 'tx>,
        lists: &'tx Lists,
        booking: Booking,
    ) -> TxResult<bool> {
        let mut place = &lists[HELD];
        while let next @ 1.. = words.read(place)? {
            match Booking::from_bits(words.read(&self.link(next).booking)?) {
                held if held == booking => return Ok(false),
                held if held > booking => break,
                _ => place = &self.link(next).next,
            }
        }
        let number = match words.read(&lists[SPARE])? {
            // Relaxed: the count only has to give each caller a number of its own.
            0 => self.allocated.0.fetch_add(1, Relaxed) + 1,
            spare => {
                words.write(&lists[SPARE], words.read(&self.link(spare).next)?).map(|()| spare)?
            }
        };
        words.write(&self.link(number).booking, booking.to_bits())?;
        words.write(&self.link(number).next, words.read(place)?)?;
        words.write(place, number).map(|()| true)
    }
}

impl<'tx> Tables<Txn<'tx>> for &'tx WordTables {
    fn find(&mut self, tx: &Txn<'tx>, item: Item) -> TxResult<Option<impl Row<Txn<'tx>>>> {
        let (tables, words) = (*self, self.words(tx));
        let Some(payload @ [free, used, price]) = tables.goods[item.kind].find(words, item.id)?
        else {
            return Ok(None);
        };
        let stock = decode([words.read(free)?, words.read(used)?, words.read(price)?]);
        let write = move |tx: &Txn<'tx>, stock| write_stock(tables.words(tx), payload, stock);
        Ok(Some(WholeRow { stock, write }))
    }

    fn open(&mut self, tx: &Txn<'tx>, item: Item, stock: Stock) -> TxResult<()> {
        let table = &self.goods[item.kind];
        table.insert(self.words(tx), item.id)?;
        write_stock(self.words(tx), table.payload(item.id), stock)
    }

    fn close(&mut self, tx: &Txn<'tx>, item: Item) -> TxResult<()> {
        self.goods[item.kind].remove(self.words(tx), item.id)
    }

    fn book(
        &mut self,
        tx: &Txn<'tx>,
        customer: u32,
        offers: &mut [Option<Booking>],
    ) -> TxResult<bool> {
        let words = self.words(tx);
        let created = self.customers.find(words, customer)?.is_none();
        if created {
            self.customers.insert(words, customer)?;
        }
        accept(offers, |booking| self.insert(words, self.customers.payload(customer), booking))?;
        Ok(created)
    }

    fn bookings(
        &mut self,
        tx: &Txn<'tx>,
        customer: u32,
        bookings: &mut Vec<Booking>,
    ) -> TxResult<bool> {
        let words = self.words(tx);
        let Some(lists) = self.customers.find(words, customer)? else {
            return Ok(false);
        };
        let mut place = &lists[HELD];
        while let next @ 1.. = words.read(place)? {
            bookings.push(Booking::from_bits(words.read(&self.link(next).booking)?));
            place = &self.link(next).next;
        }
        Ok(true)
    }

    fn remove_customer(&mut self, tx: &Txn<'tx>, customer: u32) -> TxResult<()> {
        let (words, lists) = (self.words(tx), self.customers.payload(customer));
        while let first @ 1.. = words.read(&lists[HELD])? {
            let next = &self.link(first).next;
            words.write(&lists[HELD], words.read(next)?)?;
            words.write(next, words.read(&lists[SPARE])?)?;
            words.write(&lists[SPARE], first)?;
        }
        self.customers.remove(words, customer)
    }
}
