//! Intruder: reassembles flows from shuffled packets, and scans them for signatures of attacks.

mod check;
mod monitor;
mod shared;
mod store;
mod traffic;
mod words;

use self::monitor::monitor;
use self::shared::SharedDecoder;
use self::store::PlainDecoder;
use self::traffic::Traffic;
use self::words::WordDecoder;
use super::memory::Shared;
use super::{limit_product, only_on_sto, prepare};
use crate::harness::limits::{self, within};
use crate::harness::{Context, Engine, Plain, Record, Result};

/// The flags of `intruder`.
#[derive(Debug, clap::Args)]
pub struct Flags {
    /// The percentage of flows with a planted attack
    #[arg(short, long, value_name = "PERCENT", default_value_t = 10, value_parser = limits::percent)]
    attacks: u32,
    /// The most bytes in a flow, up to 65536; times -n, up to 2^27
    #[arg(short, long, value_name = "N", default_value_t = 16, value_parser = within(1_usize..=1 << 16))]
    length: usize,
    /// The number of flows, up to 2^24
    #[arg(short = 'n', long, value_name = "N", default_value_t = 1 << 18,
          default_value_if("stamp_defaults", "true", "1048576"), value_parser = within(1_usize..=1 << 24))]
    flows: usize,
    /// Give the flags that are left out STAMP's defaults: -n1048576
    #[arg(long)]
    stamp_defaults: bool,
    /// Build the queues, the tree and the lists from words under TGeneric, as a word-based memory does
    #[arg(long)]
    words: bool,
    /// The same as --seed
    #[arg(short, value_name = "S", conflicts_with = "common-seed")]
    seed: Option<u64>,
    /// The same as --threads
    #[arg(short, value_name = "N", value_parser = limits::threads)]
    threads: Option<usize>,
}

impl Flags {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let context = &prepare(context, self.threads)?.with_seed(self.seed);
        only_on_sto(context, "words", self.words)?;
        limit_product("--flows (-n) times --length (-l)", &[self.flows, self.length], 1 << 27)?;
        let traffic = Traffic::generate(self.flows, self.length, self.attacks, context.seed());

        let packets = traffic.packets.len();
        let (timing, reports) = match context.engine() {
            _ if self.words => monitor(context, &Shared(WordDecoder::new(&traffic)), &traffic),
            Engine::Sto => monitor(context, &Shared(SharedDecoder::new(packets)), &traffic),
            engine => monitor(context, &Plain::new(engine, PlainDecoder::new(packets)), &traffic),
        }?;
        Ok(context
            .record("intruder", timing)
            .parameter("attacks", self.attacks)
            .parameter("length", self.length)
            .parameter("flows", self.flows)
            .parameter("words", self.words)
            .result("packets", packets)
            .result("found", reports.iter().filter(|report| report.attack).count())
            .checked(check::check(&traffic, &reports)))
    }
}
