//! Vacation: a travel agency's tables of cars, flights, rooms and customers.

mod boosted;
mod check;
mod client;
mod inline;
mod model;
mod plain;
mod reservation;
mod shared;
mod store;
mod words;

use std::collections::BTreeMap;

use clap::ValueEnum;
use hashbrown::HashMap;
use sto_types::wrap::{BoostedHashMap, BoostedSkipMap};
use sto_types::{THashTable, TMasstree, TPlain, TRBTree};

use self::boosted::BoostedTables;
use self::client::Mix;
use self::inline::InlineTables;
use self::model::{Population, Stock};
use self::plain::PlainTables;
use self::reservation::Reservation;
use self::shared::{Bookings, SharedRow, SharedTables};
use self::store::Tables;
use self::words::WordTables;
use super::memory::{Memory, Session, Shared, inspect};
use super::{only_on_sto, prepare};
use crate::harness::limits::{self, within};
use crate::harness::{Context, Engine, Error, Plain, Record, Result};

/// The kind of map that holds each table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum MapKind {
    /// TRBTree; BTreeMap on seq and mutex
    Rbtree,
    /// THashTable; hashbrown on seq and mutex
    Hash,
    /// TMasstree; BTreeMap on seq and mutex
    Masstree,
}

/// The flags of `vacation`.
#[derive(Debug, clap::Args)]
pub struct Flags {
    /// The most items that one transaction looks at, up to 1024
    #[arg(short = 'n', long, value_name = "N", default_value_t = 2,
          default_value_if("stamp_defaults", "true", "10"), value_parser = within(1_u32..=1024))]
    queries: u32,
    /// The percentage of each table that clients use
    #[arg(short = 'q', long, value_name = "PERCENT", default_value_t = 90, value_parser = within(1_u32..=100))]
    queried: u32,
    /// Rows in each table, up to 2^22
    #[arg(short, long, value_name = "N", default_value_t = 1 << 16, value_parser = within(1_u32..=1 << 22))]
    relations: u32,
    /// Transactions of all clients together, up to 2^28
    #[arg(short, long, value_name = "N", default_value_t = 1 << 21,
          default_value_if("stamp_defaults", "true", "67108864"), value_parser = within(1_usize..=1 << 28))]
    transactions: usize,
    /// The percentage of transactions that book; the rest delete customers and update tables
    #[arg(short, long, value_name = "PERCENT", default_value_t = 98,
          default_value_if("stamp_defaults", "true", "80"), value_parser = limits::percent)]
    user: u32,
    /// The same as --threads
    #[arg(short = 'c', value_name = "N", value_parser = limits::threads)]
    clients: Option<usize>,
    /// Give the flags that are left out STAMP's defaults: -n10 -u80 -t67108864
    #[arg(long)]
    stamp_defaults: bool,
    /// The kind of map that holds each table
    #[arg(long, default_value = "rbtree")]
    map: MapKind,
    /// Hold each row in a datatype with predicates, so that bookings of one item do not conflict
    #[arg(long, group = "variant")]
    predicates: bool,
    /// Hold rows and bookings as plain values in the maps, instead of in boxes and lists
    #[arg(long, group = "variant")]
    inline: bool,
    /// Use boosted maps, with two-phase locking: red-black trees, or DashMap for --map hash and a skip list for masstree
    #[arg(long, group = "variant")]
    boosted: bool,
    /// Build the tables from words under TGeneric, as a word-based memory does
    #[arg(long, group = "variant", conflicts_with = "map")]
    words: bool,
}

impl Flags {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let context = &prepare(context, self.clients)?;
        if self.mix().range == 0 {
            return Err(Error::new(format!(
                "--queried (-q) {}% of --relations (-r) {} leaves no row to query",
                self.queried, self.relations
            )));
        }
        let variant = self.variant();
        only_on_sto(context, variant, variant != "plain")?;
        let rows = &Population::generate(self.relations, context.seed());
        macro_rules! inline {
            ($map:ident) => {{
                let tables = InlineTables::<$map<u32, _>, $map<u32, _>>::new(rows);
                self.measure(context, rows, Shared(tables))
            }};
        }
        match (context.engine(), self.map) {
            (_, MapKind::Hash) if self.boosted => inline!(BoostedHashMap),
            (_, MapKind::Rbtree) if self.boosted => {
                self.measure(context, rows, Shared(BoostedTables::new(rows)))
            }
            _ if self.boosted => inline!(BoostedSkipMap),
            (_, MapKind::Rbtree) if self.inline => inline!(TRBTree),
            (_, MapKind::Hash) if self.inline => inline!(THashTable),
            (_, MapKind::Masstree) if self.inline => inline!(TMasstree),
            _ if self.words => self.measure(context, rows, Shared(WordTables::new(rows))),
            _ if self.predicates => self.measure_typed::<Reservation>(context, rows),
            (Engine::Sto, _) => self.measure_typed::<TPlain<Stock>>(context, rows),
            (engine, MapKind::Hash) => {
                let tables = PlainTables::<HashMap<_, _>, HashMap<_, _>>::new(rows);
                self.measure(context, rows, Plain::new(engine, tables))
            }
            (engine, MapKind::Rbtree | MapKind::Masstree) => {
                let tables = PlainTables::<BTreeMap<_, _>, BTreeMap<_, _>>::new(rows);
                self.measure(context, rows, Plain::new(engine, tables))
            }
        }
    }

    fn variant(&self) -> &'static str {
        let flags = [
            (self.predicates, "predicates"),
            (self.boosted, "boosted"),
            (self.inline, "inline"),
            (self.words, "words"),
        ];
        flags.into_iter().find(|&(given, _)| given).map_or("plain", |(_, name)| name)
    }

    /// Runs on sto's maps, with an `R` for each row of goods.
    fn measure_typed<R: SharedRow + Send + Sync + 'static>(
        &self,
        context: &Context,
        rows: &Population,
    ) -> Result<Record> {
        macro_rules! on {
            ($map:ident) => {{
                let tables = SharedTables::<$map<u32, R>, $map<u32, Bookings>>::new(rows);
                self.measure(context, rows, Shared(tables))
            }};
        }
        match self.map {
            MapKind::Rbtree => on!(TRBTree),
            MapKind::Hash => on!(THashTable),
            MapKind::Masstree => on!(TMasstree),
        }
    }

    fn mix(&self) -> Mix {
        let range = (self.queried * self.relations + 50) / 100;
        Mix { queries: self.queries, range, user: self.user }
    }

    fn measure<M: Memory>(&self, context: &Context, rows: &Population, memory: M) -> Result<Record>
    where
        for<'tx> M::Data<'tx>: Tables<M::Tx<'tx>>,
    {
        let (timing, ledgers) = context.run(|worker| {
            let mut client = self.mix().client(worker.index(), context.seed());
            let mut session = Session::new(&memory, worker);
            worker.share(self.transactions).map(|_| client.step(&mut session)).sum()
        })?;
        let ledger = ledgers.into_iter().chain([rows.ledger()]).sum();
        let contents = inspect(&memory, |session| check::contents(session, self.relations))?;
        Ok(context
            .record("vacation", timing)
            .parameter("queries", self.queries)
            .parameter("queried", self.queried)
            .parameter("relations", self.relations)
            .parameter("transactions", self.transactions)
            .parameter("user", self.user)
            .parameter("map", super::name(&self.map))
            .parameter("variant", self.variant())
            .result("customers", contents.customers)
            .result("bookings", contents.bookings.len())
            .result("billed", contents.ledger().billed)
            .result("units", contents.ledger().units)
            .checked(check::check(&contents, ledger)))
    }
}
