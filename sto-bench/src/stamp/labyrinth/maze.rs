//! The maze to route: generated, or read from STAMP's format.

use std::cmp::Reverse;
use std::path::Path;

use crate::harness::{Error, Result, input};
use crate::stamp::lines::{lines, quote};
use crate::stamp::twister::Twister;

pub(super) const MAX_SIDE: usize = 4096;
pub(super) const MAX_CELLS: usize = 1 << 25;
pub(super) const MAX_PATHS: usize = 1 << 20;

/// A position along x, y and z.
pub(super) type Point = [usize; 3];

pub(super) struct Maze {
    pub(super) size: Point,
    pub(super) walls: Vec<Point>,
    /// The source and destination of each path. Paths may share these.
    pub(super) jobs: Vec<[Point; 2]>,
}

/// What became of one job.
#[derive(Clone, Debug)]
pub(super) struct Route {
    pub(super) job: usize,
    /// The path from source to destination, if there was a way.
    pub(super) cells: Option<Vec<Point>>,
}

enum Line {
    Size(Point),
    Job([Point; 2]),
    Wall(Point),
}

impl Maze {
    /// The maze of STAMP's file `random-x{x}-y{y}-z{z}-n{paths}.txt`. The grid needs two cells.
    pub(super) fn generate(size: Point, paths: usize, seed: u64) -> Self {
        let mut twister = Twister::scripted(seed);
        let mut point = || size.map(|side| twister.scaled(side));
        let job = |_| {
            let source = point();
            loop {
                let destination = point();
                if destination != source {
                    return [source, destination];
                }
            }
        };
        Self { size, walls: Vec::new(), jobs: (0..paths).map(job).collect() }
    }

    pub(super) fn read(path: &Path) -> Result<Self> {
        let text = input::text(path, "a maze is a text file")?;
        let (mut size, mut walls, mut jobs) = (None, Vec::new(), Vec::new());
        for (number, line) in lines(&text) {
            let refuse = |message| Err(Error::at_line(path, number, message));
            match (parse_line(line), size) {
                (Err(message), _) => return refuse(message),
                (Ok(Line::Size(_)), Some((first, _))) => {
                    return refuse(format!("line {first} has already given the grid's size"));
                }
                (Ok(Line::Job(_)), _) if jobs.len() == MAX_PATHS => {
                    return refuse(format!("the maze is past the limit of {MAX_PATHS} paths"));
                }
                (Ok(Line::Size(sides)), None) => size = Some((number, sides)),
                (Ok(Line::Job(ends)), _) => jobs.push((number, ends)),
                (Ok(Line::Wall(point)), _) => walls.push((number, point)),
            }
        }
        let missing = |what| Error::in_file(path, format!("the maze has no {what}"));
        let (_, size) = size.ok_or_else(|| missing("size; add a line `d X Y Z`"))?;
        if jobs.is_empty() {
            return Err(missing("paths; add a line `p x y z x y z`"));
        }

        let maze = Self {
            size,
            walls: walls.iter().map(|&(_, point)| point).collect(),
            jobs: jobs.iter().map(|&(_, ends)| ends).collect(),
        };
        let ends = || jobs.iter().flat_map(|&(number, ends)| ends.map(|end| (number, end)));
        let outside = ends().chain(walls).filter(|&(_, point)| !maze.contains(point));
        if let Some((number, point)) = outside.min() {
            let message =
                format!("{point:?} is off the grid of size {size:?}, which counts from 0");
            return Err(Error::at_line(path, number, message));
        }
        let walled = maze.mark(maze.walls.iter().copied());
        if let Some((number, end)) = ends().find(|&(_, end)| walled[maze.index(end)]) {
            return Err(Error::at_line(
                path,
                number,
                format!("the path's end {end:?} is in a wall"),
            ));
        }
        Ok(maze)
    }

    pub(super) fn cells(&self) -> usize {
        self.size.iter().product()
    }

    pub(super) fn contains(&self, point: Point) -> bool {
        point.iter().zip(&self.size).all(|(at, side)| at < side)
    }

    /// The point's place in a plain array of the grid's cells.
    pub(super) fn index(&self, [x, y, z]: Point) -> usize {
        (z * self.size[1] + y) * self.size[0] + x
    }

    /// A plain array of the grid's cells, true at `points`.
    pub(super) fn mark(&self, points: impl Iterator<Item = Point>) -> Vec<bool> {
        let mut marked = vec![false; self.cells()];
        points.for_each(|point| marked[self.index(point)] = true);
        marked
    }

    /// The cells that no path may pass through: walls, sources and destinations.
    pub(super) fn obstacles(&self) -> impl Iterator<Item = Point> {
        self.walls.iter().chain(self.jobs.as_flattened()).copied()
    }

    /// The jobs in STAMP's order: longest first, and the later of two equals first.
    pub(super) fn longest_first(&self) -> Vec<usize> {
        let mut order: Vec<_> = (0..self.jobs.len()).collect();
        order.sort_by_key(|&job| {
            let [from, to] = self.jobs[job];
            let squares = from.iter().zip(to).map(|(from, to)| from.abs_diff(to).pow(2));
            Reverse((squares.sum::<usize>(), job))
        });
        order
    }

    /// Each layer as rows of cells: a path's number from 1, `#` for a wall, or `.`.
    pub(super) fn draw(&self, routes: &[Route]) -> String {
        let mut owners = vec![0; self.cells()];
        for route in routes {
            for &cell in route.cells.iter().flatten() {
                owners[self.index(cell)] = route.job + 1;
            }
        }
        let walled = self.mark(self.walls.iter().copied());
        let [row, layer] = [self.size[0], self.size[0] * self.size[1]];
        let width = self.jobs.len().to_string().len() + 1;
        let mut drawing = String::new();
        for (index, (owner, wall)) in owners.into_iter().zip(walled).enumerate() {
            if index % layer == 0 {
                drawing += &format!("\nz = {}", index / layer);
            }
            if index % row == 0 {
                drawing.push('\n');
            }
            drawing += &match owner {
                0 => format!("{:>width$}", if wall { '#' } else { '.' }),
                _ => format!("{owner:>width$}"),
            };
        }
        drawing
    }
}

fn parse_line(line: &str) -> Result<Line, String> {
    let mut fields = line.split_whitespace();
    let code = fields.next().unwrap_or_default();
    let form = match code {
        "d" => "d X Y Z",
        "p" => "p x y z x y z",
        "w" => "w x y z",
        _ => {
            return Err(format!("a line starts with d, p, w or #, not {}", quote(code)));
        }
    };
    let number = |field: &str| {
        let refusal = |_| format!("{} is not a whole number from 0 to {MAX_SIDE}", quote(field));
        field.parse().map_err(refusal)
    };
    let numbers = fields.map(number).collect::<Result<Vec<usize>, _>>()?;
    match (code, numbers.as_chunks()) {
        ("d", (&[size], [])) => {
            let sides_fit = size.iter().all(|side| (1..=MAX_SIDE).contains(side));
            if sides_fit
                && size.iter().map(|&side| side as u64).product::<u64>() <= MAX_CELLS as u64
            {
                Ok(Line::Size(size))
            } else {
                Err(format!(
                    "a grid of size {size:?} is outside the limits: sides of 1 to {MAX_SIDE}, and {MAX_CELLS} cells"
                ))
            }
        }
        ("p", (&[from, to], [])) if from == to => {
            Err(format!("the path starts and ends at {from:?}"))
        }
        ("p", (&[from, to], [])) => Ok(Line::Job([from, to])),
        ("w", (&[point], [])) => Ok(Line::Wall(point)),
        _ => Err(format!("expected `{form}`, but found {} numbers", numbers.len())),
    }
}

#[cfg(test)]
mod tests {
    use super::Maze;

    #[test]
    fn generated_mazes_are_those_of_stamps_files() {
        let maze = Maze::generate([32, 32, 3], 96, 1);
        assert_eq!(maze.jobs[0], [[27, 24, 1], [8, 16, 1]]);
        assert_eq!(maze.jobs[7], [[27, 7, 0], [27, 6, 1]]);
    }
}
