//! `structs`: change two structs that a hash table holds under `String` keys.

use sto_types::{DefaultHashBuilder, THashTable};

use super::MAX_SIZE;
use super::driver::{Census, Direct, Driver, InTx, Logic, Step, View, Workload, census_by_place};
use super::ledger::Ledger;
use crate::harness::{Context, Engine, Length, Record, Result, Rng, Worker, limits};

#[derive(Debug, clap::Args)]
pub struct Structs {
    /// Structs, loaded in random order
    #[arg(long, default_value_t = 100_000, value_parser = limits::within(1..=MAX_SIZE))]
    size: usize,
    #[command(flatten)]
    length: Length,
}

impl Structs {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let engine = context.require(Engine::BASIC)?;
        let mut keys = Vec::from_iter((0..self.size).map(|number| format!("account-{number:08}")));
        context.rng().shuffle(&mut keys);
        let payments = Payments { keys };
        let driver = Driver::new(context, "structs", self.length, &payments);
        let record = match engine {
            Engine::Sto => driver.sto(THashTable::new()),
            _ => driver.plain(PlainTable::default()),
        }?;
        Ok(record.parameter("size", self.size))
    }
}

/// An ordinary struct: it is not `Copy`, and is too large for one atomic word.
#[derive(Clone, Default)]
struct Account {
    balance: i64,
    received: i64,
    paid: i64,
}

type PlainTable = hashbrown::HashMap<String, Account, DefaultHashBuilder>;

trait Accounts: View {
    fn open(&mut self, key: String) -> Step<(), Self>;

    fn modify<R>(&mut self, key: &str, f: impl FnOnce(&mut Account) -> R) -> Step<Option<R>, Self>;
}

impl Accounts for InTx<'_, '_, THashTable<String, Account>> {
    fn open(&mut self, key: String) -> Step<(), Self> {
        self.store.put(self.tx, key, Account::default())
    }

    #[inline]
    fn modify<R>(&mut self, key: &str, f: impl FnOnce(&mut Account) -> R) -> Step<Option<R>, Self> {
        self.store.modify(self.tx, key, f)
    }
}

impl Accounts for Direct<PlainTable> {
    fn open(&mut self, key: String) -> Step<(), Self> {
        self.0.insert(key, Account::default());
        Ok(())
    }

    #[inline]
    fn modify<R>(&mut self, key: &str, f: impl FnOnce(&mut Account) -> R) -> Step<Option<R>, Self> {
        Ok(self.0.get_mut(key).map(f))
    }
}

struct Payments {
    keys: Vec<String>,
}

impl Workload for Payments {
    /// The places of the payer's and the payee's keys.
    type Request = (usize, usize);

    #[inline]
    fn draw(&self, _: &Worker, rng: &mut Rng, request: &mut Self::Request) {
        *request = (rng.index(self.keys.len()), rng.index(self.keys.len()));
    }

    fn preloaded(&self) -> usize {
        self.keys.len()
    }
}

impl<V: Accounts> Logic<V> for Payments {
    fn load(&self, accounts: &mut V, index: usize) -> Step<Ledger, V> {
        accounts.open(self.keys[index].clone()).map(|()| Ledger::default())
    }

    #[inline]
    fn apply(&self, accounts: &mut V, &(from, to): &Self::Request) -> Step<Ledger, V> {
        let payer = accounts.modify(&self.keys[from], |account| {
            account.balance -= 1;
            account.paid += 1;
        })?;
        let payee = accounts.modify(&self.keys[to], |account| {
            account.balance += 1;
            account.received += 1;
        })?;
        let mut change = Ledger::transfer(from as u64, to as u64);
        change.expect(payer.and(payee).is_some());
        Ok(change)
    }

    fn census(&self, accounts: &mut V, resume: Option<u64>) -> Step<Census, V> {
        let mut sound = true;
        let (mut found, next) = census_by_place(self.keys.len(), resume, |index| {
            let account = accounts.modify(&self.keys[index], |account| account.clone())?;
            sound &= account.as_ref().is_some_and(|it| it.balance == it.received - it.paid);
            Ok(account.map_or(0, |account| account.balance))
        })?;
        found.expect(sound);
        Ok((found, next))
    }
}
