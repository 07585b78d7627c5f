//! Kmeans: Lloyd's algorithm, with one transaction to add each point to its cluster's sums.

mod centres;
mod check;
mod lloyd;
mod points;
mod shared;
mod store;
mod text;

use std::path::PathBuf;

use self::lloyd::{Clustering, Problem};
use self::points::{MAX_DIMENSIONS, MAX_VALUES, Points};
use self::shared::{Arrays, Boxes, SharedSums};
use self::store::PlainSums;
use super::memory::Shared;
use super::{limit_product, only_on_sto, prepare};
use crate::harness::limits::{self, within};
use crate::harness::{Context, Engine, Error, Plain, Record, Result, Timing};

const MAX_CLUSTERS: usize = 4096;

/// The flags of `kmeans`.
#[derive(Debug, clap::Args)]
pub struct Flags {
    /// Read the points from this file, which may be gzipped, instead of generating them
    #[arg(short, long, value_name = "FILE", conflicts_with_all = ["points", "dimensions", "centres"])]
    input: Option<PathBuf>,
    /// The file is in STAMP's binary format
    #[arg(short, long, requires = "input")]
    binary: bool,
    /// The most clusters to try, up to 4096
    #[arg(short, long, value_name = "N", default_value_t = 13, value_parser = within(1..=MAX_CLUSTERS))]
    max_clusters: usize,
    /// The fewest clusters to try
    #[arg(short = 'n', long, value_name = "N", default_value_t = 4, value_parser = within(1..=MAX_CLUSTERS))]
    min_clusters: usize,
    /// Stop when no more than this share of the points changes cluster
    #[arg(short, long, value_name = "SHARE", default_value_t = 0.001, value_parser = within(0.0..=1.0))]
    threshold: f64,
    /// Do not scale each dimension to mean 0 and deviation 1
    #[arg(short = 'z', long)]
    no_zscore: bool,
    /// The same as --threads
    #[arg(short = 'p', value_name = "N", value_parser = limits::threads)]
    threads: Option<usize>,
    /// Add points to clusters with commit-time updates, which read nothing and so cannot conflict
    #[arg(long)]
    at_commit: bool,
    /// Keep each cluster's sums in a TArray, as STAMP's form does, instead of in one box
    #[arg(long, conflicts_with = "at_commit")]
    arrays: bool,
    /// Points to generate; times --dimensions, up to 2^26
    #[arg(long, value_name = "N", default_value_t = 65_536, value_parser = within(1..=MAX_VALUES))]
    points: usize,
    /// Coordinates of each generated point, up to 4096
    #[arg(long, value_name = "N", default_value_t = 32, value_parser = within(1..=MAX_DIMENSIONS))]
    dimensions: usize,
    /// Centres that the generated points lie around, up to 4096
    #[arg(long, value_name = "N", default_value_t = 16, value_parser = within(1..=MAX_CLUSTERS))]
    centres: usize,
}

impl Flags {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let context = &prepare(context, self.threads)?;
        only_on_sto(context, "at-commit", self.at_commit)?;
        only_on_sto(context, "arrays", self.arrays)?;
        let (fewest, most) = (self.min_clusters, self.max_clusters);
        if fewest > most {
            return Err(Error::new(format!(
                "--min-clusters (-n) is {fewest}, more than the {most} of --max-clusters (-m)"
            )));
        }
        let points = self.load(context.seed())?;

        let (mut timing, mut verdict) = (Timing::default(), Ok(()));
        let (mut iterations, mut spread) = (0, 0.0);
        for clusters in fewest..=most {
            let problem = Problem::new(&points, clusters, self.threshold, context.seed());
            let (time, found) = self.solve(context, &problem)?;
            timing += time;
            iterations += found.iterations;
            spread = check::spread(&points, &found);
            verdict = verdict.and_then(|()| check::check(&problem, &found));
        }

        let mut record = context.record("kmeans", timing);
        if let Some(path) = &self.input {
            record = record.parameter("input", path.display().to_string());
        }
        Ok(record
            .parameter("points", points.len())
            .parameter("dimensions", points.dimensions())
            .parameter("min_clusters", fewest)
            .parameter("max_clusters", most)
            .parameter("threshold", self.threshold)
            .parameter("zscore", !self.no_zscore)
            .parameter("at_commit", self.at_commit)
            .parameter("arrays", self.arrays)
            .result("iterations", iterations)
            .result("mean_squared_distance", spread)
            .checked(verdict))
    }

    fn solve(&self, context: &Context, problem: &Problem) -> Result<(Timing, Clustering)> {
        let (clusters, row) = (problem.start.len(), problem.row_len());
        match context.engine() {
            _ if self.arrays => {
                problem.solve(context, &Shared(SharedSums::new(Arrays::new(clusters, row))))
            }
            // A box is copied whole, so narrow points get a narrow one.
            Engine::Sto if row <= 17 => problem.solve(
                context,
                &Shared(SharedSums::new(Boxes::<17>::new(clusters, row, self.at_commit))),
            ),
            Engine::Sto => problem.solve(
                context,
                &Shared(SharedSums::new(Boxes::<33>::new(clusters, row, self.at_commit))),
            ),
            engine => problem.solve(context, &Plain::new(engine, PlainSums::new(clusters, row))),
        }
    }

    fn load(&self, seed: u64) -> Result<Points> {
        let mut points = match &self.input {
            Some(path) if self.binary => Points::read_binary(path)?,
            Some(path) => Points::read_text(path)?,
            None => {
                let sizes = [self.points, self.dimensions];
                limit_product("--points times --dimensions", &sizes, MAX_VALUES as u64)?;
                Points::generate(self.points, self.dimensions, self.centres, seed)
            }
        };
        if !self.no_zscore {
            points.standardise();
        }
        Ok(points)
    }
}
