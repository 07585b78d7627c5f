//! TPC-C, revision 5.11, without terminals' keying and thinking times. Clause numbers are the
//! specification's.
//!
//! `schema` has the rows and keys, `storage` the tables of each engine, and `transactions` the
//! five transactions, written once for all of them.

mod check;
mod input;
mod populate;
mod random;
mod schema;
mod storage;
#[cfg(test)]
mod tests;
mod transactions;

use std::hint::black_box;

use crate::harness::{
    Context, Engine, Entry, Error, Length, Plain, Plan, Record, Result, Timing, Verdict, Worker,
    limits,
};
use input::{Request, Terminals};
use random::NuRand;
use schema::{Database, Scale};
use storage::{Direct, Hashed, Ordered, Sto, Stop, Storage};
use transactions::Tally;

/// The flags of `tpcc`.
#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub struct Command {
    /// Warehouses, about 100 MB each [default: one for each thread]
    #[arg(long, value_name = "N", value_parser = limits::within(1..=1024_u64))]
    warehouses: Option<u64>,
    /// What sto uses for the tables that no transaction scans [default: hash]
    #[arg(long)]
    tables: Option<Tables>,
    /// Items, and stock rows in each warehouse; fewer makes a scaled-down database
    #[arg(long, value_name = "N", default_value_t = 100_000, value_parser = limits::within(1..=100_000_u64))]
    items: u64,
    /// Customers, and initial orders, in each district; fewer makes a scaled-down database
    #[arg(long, value_name = "N", default_value_t = 3000, value_parser = limits::within(1..=3000_u64))]
    customers: u64,
    #[command(flatten)]
    length: Length,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Tables {
    /// THashTable
    Hash,
    /// TMasstree, so that every table is one
    Masstree,
}

impl Command {
    /// Populates the database, runs the standard mix and checks the consistency conditions.
    pub fn run(&self, context: &Context) -> Result<Record> {
        let record = match (context.require(Engine::BASIC)?, self.tables) {
            (Engine::Sto, None | Some(Tables::Hash)) => {
                self.on_sto::<Hashed>(context)?.parameter("tables", "hash")
            }
            (Engine::Sto, Some(Tables::Masstree)) => {
                self.on_sto::<Ordered>(context)?.parameter("tables", "masstree")
            }
            (_, None) => self.on_plain(context)?,
            (engine, Some(_)) => {
                return Err(Error::new(format!(
                    "--engine {engine} does not take --tables, which applies to sto"
                )));
            }
        };
        Ok(record)
    }

    fn populate<S: Storage>(&self, context: &Context) -> (Database<S>, Scale, NuRand) {
        let scale = Scale {
            warehouses: self.warehouses.unwrap_or(context.threads() as u64),
            items: self.items,
            customers: self.customers,
        };
        let mut rng = context.rng();
        let (for_load, for_run) = NuRand::for_load_and_run(&mut rng, scale);
        (populate::database(scale, &for_load, &mut rng), scale, for_run)
    }

    fn on_sto<P: storage::Points>(&self, context: &Context) -> Result<Record> {
        let (db, scale, nurand) = self.populate::<Sto<P>>(context);
        let ran = context.run_for(self.length, |worker| {
            serve(worker, scale, &nurand, |request| {
                worker.try_atomically(|tx| db.execute(tx, request))
            })
        })?;
        Ok(conclude(context, &db, ran))
    }

    fn on_plain(&self, context: &Context) -> Result<Record> {
        let (db, scale, nurand) = self.populate::<Direct>(context);
        let db = Plain::new(context.engine(), db);
        let ran = context.run_for(self.length, |worker| {
            let mut session = db.session(worker);
            serve(worker, scale, &nurand, |request| session.transact(|db| db.execute(&(), request)))
        })?;
        Ok(conclude(context, &db.into_inner(), ran))
    }
}

/// The timed loop of one worker.
fn serve(
    worker: &Worker,
    scale: Scale,
    nurand: &NuRand,
    mut transact: impl FnMut(&Request) -> Result<i64, Stop>,
) -> Tally {
    let mut terminals = Terminals::new(worker, scale, nurand);
    let mut tally = Tally::default();
    worker.repeat(|| {
        let request = terminals.next();
        tally.note(&request, black_box(transact(&request)));
    });
    tally
}

fn conclude<S: Storage>(context: &Context, db: &Database<S>, ran: (Timing, Vec<Tally>)) -> Record {
    let tally = ran.1.into_iter().fold(Tally::default(), Tally::merge);
    context
        .record("tpcc", ran.0)
        .parameter("warehouses", db.scale.warehouses)
        .parameter("items", db.scale.items)
        .parameter("customers", db.scale.customers)
        .result("new_order", tally.new_orders)
        .result("rolled_back", tally.rolled_back)
        .result("payment", tally.payments)
        .result("order_status", tally.order_statuses)
        .result("delivery", tally.deliveries)
        .result("stock_level", tally.stock_levels)
        .checked(verdict(db, &tally))
}

fn verdict<S: Storage>(db: &Database<S>, tally: &Tally) -> Verdict {
    if let Some(fault) = &tally.fault {
        return Err(fault.clone());
    }
    let broken = check::violations(db, tally).map_err(|stop| stop.to_string())?;
    let broken: Vec<_> = broken.iter().map(|(rule, at)| format!("{rule}: {at}")).collect();
    crate::harness::ensure(broken.is_empty(), || broken.join("; "))
}

/// This module's runs in `plan`.
pub fn entries(plan: Plan) -> Vec<Entry> {
    let (experiment, command) = match plan {
        Plan::Quick => ("tpcc-small", "tpcc --items 10000 --customers 300"),
        Plan::Paper => ("tpcc", "tpcc"),
        Plan::Tiny => ("tpcc", "tpcc --warehouses 2 --items 50 --customers 10"),
    };
    let entry = |flags: &str| Entry::new(experiment, format!("{command} {flags}")).timed();
    if plan == Plan::Quick {
        return vec![entry("").engines(Engine::BASIC)];
    }
    vec![
        entry("--tables hash").variant("hash"),
        entry("--tables hash --no-opacity").variant("hash, not opaque"),
        entry("--tables masstree").variant("masstree"),
        entry("--tables masstree --no-opacity").variant("masstree, not opaque"),
        entry("").engines(&[Engine::Seq, Engine::Mutex]),
    ]
}
