//! Checks clusters against their own points, and against a run without threads or transactions.

use super::lloyd::{Clustering, Problem, UNASSIGNED};
use super::points::Points;
use super::store::add_row;
use crate::harness::{Verdict, ensure};

pub(super) fn check(problem: &Problem, found: &Clustering) -> Verdict {
    centres_are_means(problem.points, found)?;
    let expected = sequential(problem);
    let mut pairs = found.membership.iter().zip(&expected.membership);
    if let Some(point) = pairs.position(|(found, expected)| found != expected) {
        return Err(format!("point {point} is in another cluster than in the sequential run"));
    }
    ensure(found.iterations == expected.iterations, || {
        let (found, expected) = (found.iterations, expected.iterations);
        format!("the run took {found} iterations and the sequential run {expected}")
    })?;
    ensure(found.centres == expected.centres, || {
        "the centres differ from those of the sequential run".to_owned()
    })
}

/// Recomputes the means in floating point, sharing none of the run's arithmetic.
fn centres_are_means(points: &Points, found: &Clustering) -> Verdict {
    let mut clusters = vec![(0_u32, vec![0.0; points.dimensions()]); found.centres.len()];
    for (index, (point, &cluster)) in points.iter().zip(&found.membership).enumerate() {
        let (count, sums) = (clusters.get_mut(cluster as usize))
            .ok_or_else(|| format!("point {index} is in no cluster"))?;
        *count += 1;
        for (sum, &value) in sums.iter_mut().zip(point) {
            *sum += f64::from(value);
        }
    }
    let largest = points.fold(|_, largest, value| largest.max(value.abs()));
    for (cluster, (count, sums)) in clusters.iter().enumerate() {
        let mut axes = found.centres.get(cluster).zip(sums).zip(&largest);
        let agrees = axes.all(|((centre, sum), largest)| {
            let error = (f64::from(centre) - sum / f64::from(*count)).abs();
            error <= 1e-6 * largest + f64::from(f32::MIN_POSITIVE)
        });
        ensure(*count == 0 || agrees, || {
            format!("centre {cluster} is not the mean of its {count} points")
        })?;
    }
    Ok(())
}

fn sequential(problem: &Problem) -> Clustering {
    let mut progress = problem.begin();
    let mut membership = vec![UNASSIGNED; problem.points.len()];
    let mut row = vec![0; problem.row_len()];
    while !progress.finished {
        let mut rows = vec![0; problem.start.len() * row.len()];
        let mut moved = 0;
        for (point, member) in problem.points.iter().zip(&mut membership) {
            let cluster = progress.centres.nearest(point);
            moved += usize::from(*member != cluster as u32);
            *member = cluster as u32;
            problem.contribution(point, &mut row);
            add_row(&mut rows[cluster * row.len()..], &row);
        }
        problem.advance(&mut progress, &rows, moved);
    }
    progress.with(membership)
}

/// The mean squared distance from a point to its cluster's centre.
pub(super) fn spread(points: &Points, found: &Clustering) -> f64 {
    let members = points.iter().zip(&found.membership);
    let squares = members
        .filter(|&(_, &cluster)| cluster != UNASSIGNED)
        .flat_map(|(point, &cluster)| point.iter().zip(found.centres.get(cluster as usize)))
        .map(|(value, centre)| f64::from(value - centre).powi(2));
    squares.sum::<f64>() / points.len() as f64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stamp::assert_fault;

    fn check_after(corrupt: impl FnOnce(&Points, &mut Clustering)) -> Verdict {
        let points = Points::generate(200, 5, 3, 1);
        let problem = Problem::new(&points, 4, 0.0, 1);
        let mut found = sequential(&problem);
        corrupt(&points, &mut found);
        check(&problem, &found)
    }

    #[test]
    fn the_check_passes_a_sound_clustering_and_fails_each_corrupted_one() {
        assert_eq!(check_after(|_, _| ()), Ok(()));
        assert_fault(check_after(|_, found| found.membership[9] = UNASSIGNED), "in no cluster");
        assert_fault(check_after(|_, found| found.centres.set(0, [9.0])), "not the mean");
        assert_fault(check_after(|_, found| found.iterations += 1), "iterations");
        let other_start = |points: &Points, found: &mut Clustering| {
            *found = sequential(&Problem::new(points, 4, 0.0, 2));
        };
        assert_fault(check_after(other_start), "another cluster");
        let last_bit = |_: &Points, found: &mut Clustering| {
            let nudged: Vec<_> = found.centres.get(0).map(f32::next_up).collect();
            found.centres.set(0, nudged);
        };
        assert_fault(check_after(last_bit), "centres differ");
    }

    #[test]
    fn a_converged_run_leaves_each_point_with_its_nearest_centre() {
        let points = Points::generate(300, 7, 2, 1);
        let found = sequential(&Problem::new(&points, 21, 0.0, 1));
        for (point, &own) in points.iter().zip(&found.membership) {
            let distance = |cluster| -> f32 {
                let axes = point.iter().zip(found.centres.get(cluster));
                axes.map(|(value, centre)| (value - centre).powi(2)).sum()
            };
            assert!((0..21).all(|other| distance(own as usize) <= distance(other) * 1.0001));
        }
    }
}
