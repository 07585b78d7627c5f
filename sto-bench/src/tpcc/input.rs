//! The terminals' input for each transaction (clauses 2.4.1 to 2.8.1) and the mix (5.2.3).

use std::iter::Cycle;
use std::ops::Range;

use super::populate::LOAD_DATE;
use super::random::{self, NuRand};
use super::schema::{DISTRICTS, MAX_LINES, Scale, Text, key};
use crate::harness::{Rng, Worker};

pub(super) enum Request {
    NewOrder(NewOrder),
    Payment(Payment),
    OrderStatus(Who),
    Delivery(Delivery),
    StockLevel { district: u64, threshold: u32 },
}

pub(super) struct NewOrder {
    pub(super) district: u64,
    pub(super) customer: u64,
    pub(super) date: u64,
    /// Whether the last line names an unused item. Only the tally looks at this.
    pub(super) rolls_back: bool,
    lines: [Line; MAX_LINES],
    len: usize,
}

impl NewOrder {
    pub(super) fn lines(&self) -> &[Line] {
        &self.lines[..self.len]
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Line {
    pub(super) item: u32,
    pub(super) supplier: u16,
    pub(super) quantity: u8,
}

pub(super) struct Payment {
    pub(super) district: u64,
    pub(super) who: Who,
    pub(super) amount: i64,
    pub(super) date: u64,
    /// The key of its row in the history.
    pub(super) receipt: u64,
}

pub(super) struct Delivery {
    pub(super) warehouse: u64,
    pub(super) carrier: u8,
    pub(super) date: u64,
}

/// How a customer is identified.
#[derive(Clone, Copy)]
pub(super) enum Who {
    Key(u64),
    Name { district: u64, last_name: Text<16> },
}

/// The terminals that one worker serves, in turn.
///
/// Each warehouse has ten. A terminal is known by the district whose stock level it asks for, and
/// keeps that district and its warehouse for the whole run (clauses 2.4.1.1 and 2.8.1.1).
pub(super) struct Terminals {
    rng: Rng,
    scale: Scale,
    nurand: NuRand,
    turns: Cycle<Range<u64>>,
    writer: u64,
    /// Counts requests, and stands in for the clock.
    date: u64,
}

impl Terminals {
    /// Workers divide the terminals among them, and share one only if there are too few.
    pub(super) fn new(worker: &Worker, scale: Scale, nurand: &NuRand) -> Self {
        let share = worker.share(scale.districts() as usize);
        Self {
            rng: worker.rng(),
            scale,
            nurand: *nurand,
            turns: (share.start as u64..share.end.max(share.start + 1) as u64).cycle(),
            writer: worker.index() as u64 + 1,
            date: LOAD_DATE,
        }
    }

    pub(super) fn next(&mut self) -> Request {
        self.date += 1;
        let terminal = self.turns.next().expect("a worker has a terminal");
        let warehouse = terminal / DISTRICTS;
        let district = self.district_of(warehouse);
        match self.rng.below(100) {
            0..45 => Request::NewOrder(self.new_order(warehouse, district)),
            45..88 => Request::Payment(self.payment(warehouse, district)),
            88..92 => Request::OrderStatus(self.who(district)),
            92..96 => Request::Delivery(Delivery {
                warehouse,
                carrier: self.rng.between(1, 10) as u8,
                date: self.date,
            }),
            _ => Request::StockLevel {
                district: terminal,
                threshold: self.rng.between(10, 20) as u32,
            },
        }
    }

    fn new_order(&mut self, warehouse: u64, district: u64) -> NewOrder {
        let mut lines = [Line::default(); MAX_LINES];
        let len = self.rng.between(5, 15) as usize;
        lines[..len].fill_with(|| Line {
            item: self.nurand.item(&mut self.rng) as u32,
            supplier: self.remote(1, warehouse).unwrap_or(warehouse) as u16,
            quantity: self.rng.between(1, 10) as u8,
        });
        let rolls_back = self.rng.percent(1);
        if rolls_back {
            lines[len - 1].item = self.scale.items as u32;
        }
        NewOrder {
            district,
            customer: key::customer(district, self.nurand.customer(&mut self.rng)),
            date: self.date,
            rolls_back,
            lines,
            len,
        }
    }

    fn payment(&mut self, warehouse: u64, district: u64) -> Payment {
        let remote = self.remote(15, warehouse);
        let home = remote.map_or(district, |remote| self.district_of(remote));
        Payment {
            district,
            who: self.who(home),
            amount: self.rng.between(100, 500_000) as i64,
            date: self.date,
            receipt: key::history(self.writer, self.date),
        }
    }

    fn who(&mut self, district: u64) -> Who {
        if self.rng.percent(60) {
            let last_name = random::last_name(self.nurand.last_name(&mut self.rng));
            Who::Name { district, last_name }
        } else {
            Who::Key(key::customer(district, self.nurand.customer(&mut self.rng)))
        }
    }

    fn district_of(&mut self, warehouse: u64) -> u64 {
        warehouse * DISTRICTS + self.rng.below(DISTRICTS)
    }

    /// Another warehouse than `home`, `chance` times in a hundred if there is one.
    fn remote(&mut self, chance: u32, home: u64) -> Option<u64> {
        let all = self.scale.warehouses;
        (all > 1 && self.rng.percent(chance)).then(|| (home + self.rng.between(1, all - 1)) % all)
    }
}
