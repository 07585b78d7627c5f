//! An order book. One transaction reserves an order's funds, matches it across price levels, settles
//! each trade and rests what is left, while an auditor checks that nothing is ever created or lost.

use std::thread;

use sto_types::{
    TBox, TCounter, TQueue, TRBTree, TxError, TxResult, Txn, atomically, fail, try_atomically,
};

const TRADERS: usize = 4;
const ORDERS_EACH: i64 = 1_000;
const CASH_EACH: i64 = 20_000;
const SHARES_EACH: i64 = 200;

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Buy,
    Sell,
}

#[derive(Debug, PartialEq)]
enum Refused {
    NoCash,
    NoShares,
}

/// What a trader has, apart from what resting orders reserve. Payments to one do not conflict.
struct Account {
    cash: TCounter,
    shares: TCounter,
}

struct Order {
    trader: usize,
    unfilled: TBox<i64>,
}

/// For each price, the orders that rest at it, oldest first. No level is empty.
type Levels = TRBTree<i64, TQueue<Order>>;

struct Exchange {
    accounts: Vec<Account>,
    bids: Levels,
    asks: Levels,
    volume: TCounter,
}

impl Exchange {
    /// Places a limit order, and returns how many shares it traded at once.
    fn place<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        trader: usize,
        side: Side,
        limit: i64,
        size: i64,
    ) -> Result<i64, TxError<Refused>> {
        let account = &self.accounts[trader];
        let (funds, needed, refusal, own, other) = match side {
            Side::Buy => (&account.cash, limit * size, Refused::NoCash, &self.bids, &self.asks),
            Side::Sell => (&account.shares, size, Refused::NoShares, &self.asks, &self.bids),
        };
        if !funds.at_least(tx, needed)? {
            return fail(refusal);
        }
        funds.add(tx, -needed)?;

        let mut left = size;
        while left > 0 {
            let best = match side {
                Side::Buy => other.range_ref(tx, ..=limit).next(),
                Side::Sell => other.range_ref(tx, limit..).next_back(),
            };
            let Some((&price, level)) = best.transpose()? else { break };
            let resting = level.peek_ref(tx)?.expect("no level is empty");
            let traded = left.min(resting.unfilled.get(tx)?);
            let (buyer, reserved_at, seller) = match side {
                Side::Buy => (trader, limit, resting.trader),
                Side::Sell => (resting.trader, price, trader),
            };
            self.accounts[buyer].shares.add(tx, traded)?;
            self.accounts[buyer].cash.add(tx, (reserved_at - price) * traded)?;
            self.accounts[seller].cash.add(tx, price * traded)?;
            self.volume.add(tx, traded)?;

            left -= traded;
            resting.unfilled.update(tx, |unfilled| unfilled - traded)?;
            if resting.unfilled.get(tx)? == 0 {
                level.pop_ref(tx)?;
                if level.is_empty(tx)? {
                    other.delete(tx, &price)?;
                }
            }
        }
        if left > 0 {
            let level = own.get_or_insert_with(tx, limit, TQueue::new)?;
            level.push(tx, Order { trader, unfilled: TBox::new(left) })?;
        }
        Ok(size - left)
    }

    /// Cancels all of a trader's orders, and gives back what they reserved.
    fn cancel_all<'tx>(&'tx self, tx: &Txn<'tx>, trader: usize) -> TxResult<()> {
        let account = &self.accounts[trader];
        for (side, levels) in [(Side::Buy, &self.bids), (Side::Sell, &self.asks)] {
            for level in levels.iter_ref(tx) {
                let (price, level) = level?;
                for _ in 0..level.len(tx)? {
                    let order = level.pop_ref(tx)?.expect("it was counted");
                    let unfilled = order.unfilled.get(tx)?;
                    match side {
                        _ if order.trader != trader => level.push(
                            tx,
                            Order { trader: order.trader, unfilled: TBox::new(unfilled) },
                        )?,
                        Side::Buy => account.cash.add(tx, price * unfilled)?,
                        Side::Sell => account.shares.add(tx, unfilled)?,
                    }
                }
                if level.is_empty(tx)? {
                    levels.delete(tx, price)?;
                }
            }
        }
        Ok(())
    }

    /// Panics if the book is crossed, or cash or shares have appeared or vanished.
    fn audit<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
        if let (Some((bid, _)), Some((ask, _))) =
            (self.bids.last_key_value_ref(tx)?, self.asks.first_key_value_ref(tx)?)
        {
            assert!(bid < ask, "a bid of {bid} rests beside an ask of {ask}");
        }
        let (mut cash, mut shares) = (0, 0);
        for account in &self.accounts {
            assert!(account.cash.at_least(tx, 0)? && account.shares.at_least(tx, 0)?);
            cash += account.cash.get(tx)?;
            shares += account.shares.get(tx)?;
        }
        for level in self.bids.iter_ref(tx) {
            let (price, level) = level?;
            cash += price * depth(tx, level)?;
        }
        for level in self.asks.iter_ref(tx) {
            shares += depth(tx, level?.1)?;
        }
        assert_eq!((cash, shares), (TRADERS as i64 * CASH_EACH, TRADERS as i64 * SHARES_EACH));
        Ok(())
    }
}

/// The shares that a level's orders still want to trade.
fn depth<'tx>(tx: &Txn<'tx>, level: &'tx TQueue<Order>) -> TxResult<i64> {
    level.iter_ref(tx).map(|order| order?.unfilled.get(tx)).sum()
}

/// Places one trader's orders, and returns the shares that they traded at once.
fn trade(exchange: &Exchange, trader: usize) -> i64 {
    let mut state = trader as u64;
    let mut below = |bound: u64| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        ((state >> 33) % bound) as i64
    };
    let mut traded = 0;
    for _ in 0..ORDERS_EACH {
        // Drawn outside the closure, so that each attempt places the same order.
        let side = if below(2) == 0 { Side::Buy } else { Side::Sell };
        let (limit, size) = (95 + below(11), 1 + below(20));
        match try_atomically(|tx| exchange.place(tx, trader, side, limit, size)) {
            Ok(shares) => traded += shares,
            Err(Refused::NoCash | Refused::NoShares) => {
                atomically(|tx| exchange.cancel_all(tx, trader))
            }
        }
    }
    traded
}

fn main() {
    let account = |_| Account { cash: CASH_EACH.into(), shares: SHARES_EACH.into() };
    let exchange = &Exchange {
        accounts: (0..TRADERS).map(account).collect(),
        bids: Levels::new(),
        asks: Levels::new(),
        volume: TCounter::new(0),
    };

    let traded: i64 = thread::scope(|scope| {
        let traders: Vec<_> =
            (0..TRADERS).map(|trader| scope.spawn(move || trade(exchange, trader))).collect();
        while !traders.iter().all(|trader| trader.is_finished()) {
            atomically(|tx| exchange.audit(tx));
            thread::sleep(std::time::Duration::from_millis(1));
        }
        traders.into_iter().map(|trader| trader.join().unwrap()).sum()
    });

    atomically(|tx| (0..TRADERS).try_for_each(|trader| exchange.cancel_all(tx, trader)));
    atomically(|tx| exchange.audit(tx));
    assert!(atomically(|tx| Ok(exchange.bids.is_empty(tx)? && exchange.asks.is_empty(tx)?)));
    assert_eq!(exchange.volume.load(), traded);
    println!("{traded} shares changed hands, and every audit balanced");
}
