//! Labyrinth: Lee's maze router, which searches a copy of the grid and claims each path in a transaction.

mod check;
mod maze;
mod router;
mod shared;
mod store;

use std::path::PathBuf;

use self::maze::{MAX_CELLS, MAX_PATHS, MAX_SIDE, Maze};
use self::router::{Costs, Layout, solve};
use self::shared::SharedBoard;
use self::store::PlainBoard;
use super::memory::Shared;
use super::{limit_product, prepare};
use crate::harness::limits::{self, within};
use crate::harness::{Context, Engine, Error, Plain, Record, Result};

/// With [`MAX_CELLS`], this keeps the cost of any path in a `u32`.
const MAX_COST: u32 = 100;
/// Each worker searches a grid of its own.
const MAX_CELLS_OF_ALL_WORKERS: u64 = 1 << 30;

/// The flags of `labyrinth`.
#[derive(Debug, clap::Args)]
pub struct Flags {
    /// Read the maze from this file, which may be gzipped, instead of generating it
    #[arg(short, long, value_name = "FILE", conflicts_with_all = ["width", "height", "depth", "paths"])]
    input: Option<PathBuf>,
    /// The cost of a bend, up to 100
    #[arg(short, long, value_name = "COST", default_value_t = 1, value_parser = within(0..=MAX_COST))]
    bend_cost: u32,
    /// The cost of a step along x, from 1 to 100
    #[arg(short, long, value_name = "COST", default_value_t = 1, value_parser = within(1..=MAX_COST))]
    x_cost: u32,
    /// The cost of a step along y
    #[arg(short, long, value_name = "COST", default_value_t = 1, value_parser = within(1..=MAX_COST))]
    y_cost: u32,
    /// The cost of a step along z
    #[arg(short, long, value_name = "COST", default_value_t = 2, value_parser = within(1..=MAX_COST))]
    z_cost: u32,
    /// Add a drawing of the routed maze to the result
    #[arg(short, long)]
    print: bool,
    /// The same as --threads
    #[arg(short, value_name = "N", value_parser = limits::threads)]
    threads: Option<usize>,
    /// The generated grid's size along x, up to 4096; the grid has up to 2^25 cells
    #[arg(long, value_name = "N", default_value_t = 512, value_parser = within(1..=MAX_SIDE))]
    width: usize,
    /// Its size along y
    #[arg(long, value_name = "N", default_value_t = 512, value_parser = within(1..=MAX_SIDE))]
    height: usize,
    /// Its size along z
    #[arg(long, value_name = "N", default_value_t = 7, value_parser = within(1..=MAX_SIDE))]
    depth: usize,
    /// Paths to generate, up to 2^20
    #[arg(long, value_name = "N", default_value_t = 512, value_parser = within(1..=MAX_PATHS))]
    paths: usize,
}

impl Flags {
    pub(super) fn run(&self, context: &Context) -> Result<Record> {
        let context = &prepare(context, self.threads)?;
        let maze = self.load(context.seed())?;
        let copies = [maze.cells(), context.threads()];
        limit_product("the grid's cells times --threads", &copies, MAX_CELLS_OF_ALL_WORKERS)?;
        let costs = Costs { step: [self.x_cost, self.y_cost, self.z_cost], bend: self.bend_cost };

        let (grid, jobs) = (Layout::new(maze.size).initial_grid(&maze), maze.longest_first());
        let (timing, routing) = match context.engine() {
            Engine::Sto => solve(context, &Shared(SharedBoard::new(grid, jobs)), &maze, costs),
            engine => {
                solve(context, &Plain::new(engine, PlainBoard::new(grid, jobs)), &maze, costs)
            }
        }?;

        let mut record = context.record("labyrinth", timing);
        if let Some(path) = &self.input {
            record = record.parameter("input", path.display().to_string());
        }
        let routed = || routing.routes.iter().filter_map(|route| route.cells.as_ref());
        record = record
            .parameter("grid", maze.size.to_vec())
            .parameter("step_costs", costs.step.to_vec())
            .parameter("bend_cost", costs.bend)
            .parameter("paths", maze.jobs.len())
            .result("routed", routed().count())
            .result("path_cells", routed().map(Vec::len).sum::<usize>())
            .checked(check::check(&maze, &routing));
        if self.print && record.verified {
            record = record.result("maze", maze.draw(&routing.routes));
        }
        Ok(record)
    }

    fn load(&self, seed: u64) -> Result<Maze> {
        if let Some(path) = &self.input {
            return Maze::read(path);
        }
        let (size, what) =
            ([self.width, self.height, self.depth], "--width times --height times --depth");
        limit_product(what, &size, MAX_CELLS as u64)?;
        if size == [1; 3] {
            return Err(Error::new(format!("{what} is 1, and a path needs two cells")));
        }
        Ok(Maze::generate(size, self.paths, seed))
    }
}
