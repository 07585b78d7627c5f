//! Genome: rebuilds a gene from overlapping segments.

mod check;
mod sample;
mod sequencer;
mod shared;
mod store;

use self::sample::Sample;
use self::sequencer::{hash_segment, sequence};
use self::shared::SharedAssembly;
use self::store::PlainAssembly;
use super::memory::Shared;
use super::{limit_product, prepare};
use crate::harness::limits::{self, within};
use crate::harness::{Context, Engine, Error, Plain, Record, Result};

/// The flags of `genome`.
#[derive(Debug, clap::Args)]
pub struct Flags {
    /// The gene's length, up to 2^20; times -s, up to 2^24
    #[arg(short, long, value_name = "N", default_value_t = 1 << 14, value_parser = within(2_usize..=1 << 20))]
    gene_length: usize,
    /// Each segment's length, from 2 to 1024
    #[arg(short, long, value_name = "N", default_value_t = 64, value_parser = within(2_usize..=1024))]
    segment_length: usize,
    /// Segments to draw, with more added if they leave a gap; times -s, up to 2^31
    #[arg(short = 'n', long, value_name = "N", default_value_t = 1 << 22, value_parser = within(1_usize..=1 << 30))]
    segments: usize,
    /// The same as --threads
    #[arg(short, value_name = "N", value_parser = limits::threads)]
    threads: Option<usize>,
}

impl Flags {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let context = &prepare(context, self.threads)?;
        let (gene, length) = (self.gene_length, self.segment_length);
        if length > gene {
            return Err(Error::new(format!(
                "--segment-length (-s) is {length}, more than the {gene} of --gene-length (-g)"
            )));
        }
        limit_product("--gene-length (-g) times --segment-length (-s)", &[gene, length], 1 << 24)?;
        limit_product(
            "--segments (-n) times --segment-length (-s)",
            &[self.segments, length],
            1 << 31,
        )?;
        let Sample { gene: original, segments } =
            Sample::generate(gene, length, self.segments, context.seed())?;

        let (timing, rebuilt) = match context.engine() {
            Engine::Sto => sequence(context, &Shared(SharedAssembly::new(gene, length)), &segments),
            engine => {
                sequence(context, &Plain::new(engine, PlainAssembly::new(gene, length)), &segments)
            }
        }?;
        Ok(context
            .record("genome", timing)
            .parameter("gene_length", gene)
            .parameter("segment_length", length)
            .parameter("segments", segments.len())
            .result("unique_segments", rebuilt.unique)
            .result("checksum", hash_segment(&rebuilt.chains.concat()) as u32)
            .checked(check::check(&original, &rebuilt.chains)))
    }
}
