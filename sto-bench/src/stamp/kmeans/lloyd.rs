//! Lloyd's algorithm and its transactions.
//!
//! Sums are kept in fixed point. Integer addition does not depend on order, so every engine and
//! thread count does the same iterations and must reach exactly the same clusters.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use parking_lot::RwLock;

use super::centres::Centres;
use super::points::Points;
use super::store::Sums;
use crate::harness::{Context, Result, Timing};
use crate::stamp::memory::{Memory, Session};
use crate::stamp::twister::Twister;

/// Points that a worker takes at a time.
const CHUNK: usize = 3;
const MAX_ITERATIONS: usize = 501;
pub(super) const UNASSIGNED: u32 = u32::MAX;

pub(super) struct Problem<'a> {
    pub(super) points: &'a Points,
    pub(super) start: Centres,
    threshold: f64,
    /// For each dimension, the largest power of two that keeps the sum of all points in an `i64`.
    scales: Vec<f64>,
}

#[derive(Clone, Debug)]
pub(super) struct Clustering {
    pub(super) centres: Centres,
    pub(super) membership: Vec<u32>,
    pub(super) iterations: usize,
}

/// What changes only between iterations.
pub(super) struct Progress {
    pub(super) centres: Centres,
    pub(super) iterations: usize,
    pub(super) finished: bool,
}

impl Progress {
    pub(super) fn with(self, membership: Vec<u32>) -> Clustering {
        Clustering { centres: self.centres, membership, iterations: self.iterations }
    }
}

impl<'a> Problem<'a> {
    pub(super) fn new(points: &'a Points, clusters: usize, threshold: f64, seed: u64) -> Self {
        let mut twister = Twister::new(7, seed);
        let mut start = Centres::new(clusters, points.dimensions());
        for centre in 0..clusters {
            start.set(centre, points.get(twister.index(points.len())).iter().copied());
        }
        let largest = points.fold(|_, largest, value| largest.max(value.abs()));
        let bound = |largest: f64| (largest * points.len() as f64).max(1e-60);
        let scales = (largest.into_iter())
            .map(|largest| 2_f64.powi(62 - bound(largest).log2().ceil() as i32))
            .collect();
        Self { points, start, threshold, scales }
    }

    pub(super) fn begin(&self) -> Progress {
        Progress { centres: self.start.clone(), iterations: 0, finished: false }
    }

    /// The length of a cluster's row of sums: a count of points, then one sum for each dimension.
    pub(super) fn row_len(&self) -> usize {
        1 + self.points.dimensions()
    }

    /// Fills `row` with what `point` adds to its cluster's row.
    pub(super) fn contribution(&self, point: &[f32], row: &mut [i64]) {
        row[0] = 1;
        for ((term, &value), scale) in row[1..].iter_mut().zip(point).zip(&self.scales) {
            *term = (f64::from(value) * scale) as i64;
        }
    }

    /// Ends an iteration: moves each centre to the mean of its row, unless its cluster is empty.
    pub(super) fn advance(&self, progress: &mut Progress, rows: &[i64], moved: usize) {
        for (centre, row) in rows.chunks_exact(self.row_len()).enumerate() {
            if row[0] > 0 {
                let sums = row[1..].iter().zip(&self.scales);
                let mean = sums.map(|(&sum, scale)| (sum as f64 / scale / row[0] as f64) as f32);
                progress.centres.set(centre, mean);
            }
        }
        progress.iterations += 1;
        progress.finished = moved as f64 / self.points.len() as f64 <= self.threshold
            || progress.iterations == MAX_ITERATIONS;
    }

    pub(super) fn solve<M: Memory>(
        &self,
        context: &Context,
        memory: &M,
    ) -> Result<(Timing, Clustering)>
    where
        for<'tx> M::Data<'tx>: Sums<M::Tx<'tx>>,
    {
        let progress = RwLock::new(self.begin());
        let membership: Vec<_> = self.points.iter().map(|_| AtomicU32::new(UNASSIGNED)).collect();
        let (timing, _) = context.run(|worker| {
            let mut session = Session::new(memory, worker);
            let mut rows = vec![0; self.start.len() * self.row_len()];
            while !progress.read().finished {
                let chunks = (worker.index(), worker.threads());
                self.assign(&mut session, &progress.read().centres, &membership, chunks);
                if worker.barrier() {
                    let moved = session.transact(|mut sums, tx| sums.drain(tx, &mut rows));
                    self.advance(&mut progress.write(), &rows, moved);
                }
                worker.barrier();
            }
        })?;
        let membership = membership.into_iter().map(AtomicU32::into_inner).collect();
        Ok((timing, progress.into_inner().with(membership)))
    }

    /// One worker's part of an iteration. It starts on the chunk of its own number, and the shared
    /// counter hands out the chunks after the workers' first ones.
    fn assign<M: Memory>(
        &self,
        session: &mut Session<'_, M>,
        centres: &Centres,
        membership: &[AtomicU32],
        (mut chunk, workers): (usize, usize),
    ) where
        for<'tx> M::Data<'tx>: Sums<M::Tx<'tx>>,
    {
        let mut row = vec![0; self.row_len()];
        let mut moved = 0;
        while chunk * CHUNK < membership.len() {
            for (index, member) in membership.iter().enumerate().skip(chunk * CHUNK).take(CHUNK) {
                let point = self.points.get(index);
                let cluster = centres.nearest(point);
                // Relaxed: one worker has the point in an iteration, and barriers order iterations.
                if member.load(Relaxed) != cluster as u32 {
                    member.store(cluster as u32, Relaxed);
                    moved += 1;
                }
                self.contribution(point, &mut row);
                session.transact(|mut sums, tx| sums.add(tx, cluster, &row));
            }
            chunk = workers + session.transact(|mut sums, tx| sums.next_chunk(tx));
        }
        session.transact(|mut sums, tx| sums.count_moved(tx, moved));
    }
}
