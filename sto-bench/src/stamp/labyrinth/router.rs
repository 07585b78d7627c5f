//! Lee's algorithm and its transactions.

use std::mem;

use super::maze::{Maze, Point, Route};
use super::store::Board;
use crate::harness::{Context, Result, Timing};
use crate::stamp::bits;
use crate::stamp::memory::{Memory, Session, inspect};

/// Labels are costs from the source plus one, so that one comparison finds a cell to improve.
const FULL: u32 = 0;
const SOURCE: u32 = 1;
const UNREACHED: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub(super) struct Costs {
    pub(super) step: [u32; 3],
    pub(super) bend: u32,
}

#[derive(Clone, Debug)]
pub(super) struct Routing {
    pub(super) routes: Vec<Route>,
    /// The cells that the shared grid shows as full at the end.
    pub(super) full: Vec<Point>,
}

/// Numbers the cells, with a border of full ones so that a search needs no test for the edge.
/// The short z axis varies fastest, which keeps a wavefront in few cache lines.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    size: Point,
    strides: [usize; 3],
}

impl Layout {
    pub(super) fn new(size: Point) -> Self {
        let column = size[2] + 1;
        Self { size, strides: [column, column * (size[0] + 1), 1] }
    }

    fn cells(&self) -> usize {
        self.strides[1] * (self.size[1] + 2)
    }

    fn cell(&self, [x, y, z]: Point) -> usize {
        x * self.strides[0] + (y + 1) * self.strides[1] + z
    }

    /// The cell's position, or `None` on the border.
    fn point(&self, cell: usize) -> Option<Point> {
        let [column, row, _] = self.strides;
        let point = [cell % row / column, (cell / row).checked_sub(1)?, cell % column];
        point.iter().zip(&self.size).all(|(at, side)| at < side).then_some(point)
    }

    /// The shared grid before any path: one bit a cell, set at the obstacles.
    pub(super) fn initial_grid(&self, maze: &Maze) -> Vec<u64> {
        let mut words = vec![0; self.cells().div_ceil(64)];
        for cell in maze.obstacles().map(|point| self.cell(point)) {
            words[cell / 64] |= 1 << (cell % 64);
        }
        words
    }
}

fn full_cells(words: &[u64]) -> impl Iterator<Item = usize> {
    let words = words.iter().enumerate();
    words.flat_map(|(index, &word)| bits(word).map(move |bit| index * 64 + bit))
}

/// One worker's private grid and queues.
struct Router {
    layout: Layout,
    costs: Costs,
    snapshot: Vec<u64>,
    labels: Vec<u32>,
    fronts: [Vec<u32>; 2],
}

impl Router {
    fn new(layout: Layout, costs: Costs) -> Self {
        let labels = vec![FULL; layout.cells()];
        Self { layout, costs, snapshot: Vec::new(), labels, fronts: Default::default() }
    }

    /// Finds a path through the snapshot's free cells, and returns it from source to destination.
    fn route(&mut self, ends: [Point; 2]) -> Option<Vec<usize>> {
        let [source, destination] = ends.map(|end| self.layout.cell(end));
        self.reset();
        self.labels[source] = SOURCE;
        self.labels[destination] = UNREACHED;
        self.expand(source, destination).then(|| self.trace_back(destination))
    }

    fn reset(&mut self) {
        let Layout { size, strides: [column, row, _] } = self.layout;
        let first = &mut self.labels[row..][..column * size[0]];
        first.chunks_exact_mut(column).for_each(|cells| cells[..size[2]].fill(UNREACHED));
        for y in 1..size[1] {
            self.labels.copy_within(row..2 * row, (y + 1) * row);
        }
        full_cells(&self.snapshot).for_each(|cell| self.labels[cell] = FULL);
    }

    /// Labels cells in first-in, first-out order, until the destination's turn comes.
    fn expand(&mut self, source: usize, destination: usize) -> bool {
        let (labels, [front, next]) = (&mut self.labels[..], &mut self.fronts);
        let (strides, steps) = (self.layout.strides, self.costs.step);
        front.clear();
        front.push(source as u32);
        while !front.is_empty() {
            next.clear();
            for &cell in front.iter() {
                let cell = cell as usize;
                if cell == destination {
                    return true;
                }
                let here = labels[cell];
                for axis in 0..3 {
                    let label = here + steps[axis];
                    for neighbour in [cell + strides[axis], cell - strides[axis]] {
                        if label < labels[neighbour] {
                            labels[neighbour] = label;
                            next.push(neighbour as u32);
                        }
                    }
                }
            }
            mem::swap(front, next);
        }
        false
    }

    fn trace_back(&mut self, destination: usize) -> Vec<usize> {
        let mut path = vec![destination];
        let (mut cell, mut heading) = (destination, 0);
        loop {
            let label = mem::replace(&mut self.labels[cell], FULL);
            if label == SOURCE {
                path.reverse();
                return path;
            }
            heading = (self.downhill(cell, label, heading, self.costs.bend))
                .or_else(|| self.downhill(cell, label, heading, 0))
                .expect("a labelled cell has a neighbour with a lower label");
            cell = cell.wrapping_add_signed(heading);
            path.push(cell);
        }
    }

    /// The step to the lowest neighbour, counting `bend` against a change of heading. The order of
    /// the steps and the last of equals winning are STAMP's, and decide which paths fit later.
    fn downhill(&self, cell: usize, mut lowest: u32, heading: isize, bend: u32) -> Option<isize> {
        let [x, y, z] = self.layout.strides.map(|stride| stride as isize);
        let mut best = None;
        for step in [x, y, z, -x, -y, -z] {
            let label = self.labels[cell.wrapping_add_signed(step)];
            let toll = if step == heading { 0 } else { bend };
            if label != FULL && label != UNREACHED && label + toll <= lowest {
                (best, lowest) = (Some(step), label);
            }
        }
        best
    }
}

pub(super) fn solve<M: Memory>(
    context: &Context,
    memory: &M,
    maze: &Maze,
    costs: Costs,
) -> Result<(Timing, Routing)>
where
    for<'tx> M::Data<'tx>: Board<M::Tx<'tx>>,
{
    let layout = Layout::new(maze.size);
    let points =
        |cells: Vec<usize>| cells.into_iter().filter_map(|cell| layout.point(cell)).collect();
    let (mut timing, outputs) = context.run(|worker| {
        let mut session = Session::new(memory, worker);
        let mut router = Router::new(layout, costs);
        let (mut routes, mut restarts) = (Vec::new(), 0);
        while let Some(job) = session.transact(|mut board, tx| board.next_job(tx)) {
            let cells = loop {
                // Only the copy and the claim use the shared grid, so no lock is held for the search.
                session.transact(|board, _| {
                    board.snapshot(&mut router.snapshot);
                    Ok(())
                });
                let Some(path) = router.route(maze.jobs[job]) else { break None };
                if session.transact(|mut board, tx| board.claim(tx, &path[1..path.len() - 1])) {
                    break Some(points(path));
                }
                restarts += 1;
            };
            routes.push(Route { job, cells });
        }
        (routes, restarts)
    })?;

    // If another worker took one of a path's cells first, the copy and the claim were made in vain.
    // That is what STAMP counts as one abort.
    let restarts: u64 = outputs.iter().map(|(_, restarts)| restarts).sum();
    timing.commits -= 2 * restarts;
    timing.aborts += restarts;
    let routes = outputs.into_iter().flat_map(|(routes, _)| routes).collect();
    let full = inspect(memory, |session| {
        let mut words = Vec::new();
        session.transact(|board, _| {
            board.snapshot(&mut words);
            Ok(())
        });
        points(full_cells(&words).collect())
    })?;
    Ok((timing, Routing { routes, full }))
}
