//! Checks a routing on a grid of its own, sharing none of the router's code.

use std::mem;

use super::maze::{Maze, Point};
use super::router::Routing;
use crate::harness::{Verdict, ensure};

pub(super) fn check(maze: &Maze, routing: &Routing) -> Verdict {
    let mut jobs: Vec<_> = routing.routes.iter().map(|route| route.job).collect();
    jobs.sort_unstable();
    ensure(jobs.into_iter().eq(0..maze.jobs.len()), || {
        "the workers did not take each path exactly once".to_owned()
    })?;

    let mut full = maze.mark(maze.obstacles());
    let mut unrouted = Vec::new();
    for route in &routing.routes {
        match &route.cells {
            Some(cells) => lay(maze, maze.jobs[route.job], cells, &mut full)
                .map_err(|fault| format!("path {} {fault}", route.job + 1))?,
            None => unrouted.push(route.job),
        }
    }
    ensure(maze.mark(routing.full.iter().copied()) == full, || {
        "the shared grid does not match the paths".to_owned()
    })?;

    // Cells only ever fill, so a way that is open now was open when the router gave up.
    let mut regions = Regions { maze, full, names: vec![0; maze.cells()], count: 0 };
    match unrouted.into_iter().find(|&job| regions.join(maze.jobs[job])) {
        Some(job) => Err(format!("path {} was left out but has a way through", job + 1)),
        None => Ok(()),
    }
}

fn adjacent(from: Point, to: Point) -> bool {
    from.iter().zip(to).map(|(from, to)| from.abs_diff(to)).sum::<usize>() == 1
}

fn lay(
    maze: &Maze,
    [source, destination]: [Point; 2],
    cells: &[Point],
    full: &mut [bool],
) -> Verdict {
    let inner = match cells {
        [first, inner @ .., last] if (*first, *last) == (source, destination) => inner,
        _ => return Err("does not run from its source to its destination".to_owned()),
    };
    if let Some(pair) = cells.windows(2).find(|pair| !adjacent(pair[0], pair[1])) {
        return Err(format!("jumps from {:?} to {:?}", pair[0], pair[1]));
    }
    inner.iter().try_for_each(|&cell| {
        let free = maze.contains(cell) && !mem::replace(&mut full[maze.index(cell)], true);
        ensure(free, || format!("runs through {cell:?}, which is not free"))
    })
}

/// The connected regions of free cells, named from 1 as they are first visited.
struct Regions<'a> {
    maze: &'a Maze,
    full: Vec<bool>,
    names: Vec<u32>,
    count: u32,
}

impl Regions<'_> {
    fn join(&mut self, [source, destination]: [Point; 2]) -> bool {
        let (near, far) = (self.around(source), self.around(destination));
        adjacent(source, destination) || near.iter().any(|name| far.contains(name))
    }

    fn free_neighbours(&self, point: Point) -> [Option<Point>; 6] {
        std::array::from_fn(|side| {
            let mut next = point;
            next[side / 2] = next[side / 2].checked_add_signed([-1, 1][side % 2])?;
            (self.maze.contains(next) && !self.full[self.maze.index(next)]).then_some(next)
        })
    }

    fn around(&mut self, point: Point) -> Vec<u32> {
        let neighbours = self.free_neighbours(point).into_iter().flatten();
        neighbours.map(|neighbour| self.name(neighbour)).collect()
    }

    fn name(&mut self, start: Point) -> u32 {
        if self.names[self.maze.index(start)] == 0 {
            self.count += 1;
            self.names[self.maze.index(start)] = self.count;
            let mut pending = std::collections::VecDeque::from([start]);
            while let Some(point) = pending.pop_front() {
                for next in self.free_neighbours(point).into_iter().flatten() {
                    if mem::replace(&mut self.names[self.maze.index(next)], self.count) == 0 {
                        pending.push_back(next);
                    }
                }
            }
        }
        self.names[self.maze.index(start)]
    }
}

#[cfg(test)]
mod tests {
    use super::super::maze::Route;
    use super::*;
    use crate::stamp::assert_fault;

    /// Checks two paths that must cross a 3 by 3 grid, one along x and one along y.
    fn check_paths(depth: usize, paths: [&[Point]; 2], corrupt: fn(&mut Routing)) -> Verdict {
        let jobs = vec![[[0, 1, 0], [2, 1, 0]], [[1, 0, 0], [1, 2, 0]]];
        let maze = Maze { size: [3, 3, depth], walls: Vec::new(), jobs };
        let route = |job: usize| Route {
            job,
            cells: (!paths[job].is_empty()).then(|| paths[job].to_vec()),
        };
        let full = maze.obstacles().chain(paths.concat()).collect();
        let mut routing = Routing { routes: vec![route(0), route(1)], full };
        corrupt(&mut routing);
        check(&maze, &routing)
    }

    const ACROSS: &[Point] = &[[0, 1, 0], [1, 1, 0], [2, 1, 0]];
    const THROUGH: &[Point] = &[[1, 0, 0], [1, 1, 0], [1, 2, 0]];
    const OVER: &[Point] = &[[1, 0, 0], [1, 0, 1], [1, 1, 1], [1, 2, 1], [1, 2, 0]];

    #[test]
    fn the_check_passes_disjoint_paths_and_a_path_with_no_way() {
        assert_eq!(check_paths(2, [ACROSS, OVER], |_| ()), Ok(()));
        assert_eq!(check_paths(1, [ACROSS, &[]], |_| ()), Ok(()));
    }

    #[test]
    fn the_check_fails_each_corrupted_routing() {
        let broken = [OVER[0], OVER[1], OVER[3], OVER[4]];
        assert_fault(check_paths(2, [ACROSS, THROUGH], |_| ()), "not free");
        assert_fault(check_paths(2, [ACROSS, &broken], |_| ()), "jumps");
        assert_fault(check_paths(2, [ACROSS, &OVER[..4]], |_| ()), "its destination");
        assert_fault(check_paths(2, [ACROSS, &[]], |_| ()), "has a way through");
        assert_fault(check_paths(2, [ACROSS, OVER], |all| all.routes[1].job = 0), "exactly once");
        assert_fault(check_paths(2, [ACROSS, OVER], |all| all.full.truncate(4)), "shared grid");
    }
}
