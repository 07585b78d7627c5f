//! The clusters' centres, laid out for the search of the nearest one.

/// Distances to this many centres are summed side by side, which the compiler vectorises.
const LANES: usize = 16;
/// STAMP takes a later centre only if it is nearer by this factor.
const NEARER: f32 = 0.99999;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Centres {
    count: usize,
    dimensions: usize,
    /// For each group of [`LANES`] centres, one row for each dimension.
    rows: Vec<[f32; LANES]>,
}

impl Centres {
    pub(super) fn new(count: usize, dimensions: usize) -> Self {
        // The lanes that pad the last group are infinitely far from every point.
        let rows = vec![[f32::INFINITY; LANES]; count.div_ceil(LANES) * dimensions];
        Self { count, dimensions, rows }
    }

    pub(super) fn len(&self) -> usize {
        self.count
    }

    pub(super) fn get(&self, centre: usize) -> impl Iterator<Item = f32> {
        let rows = &self.rows[centre / LANES * self.dimensions..][..self.dimensions];
        rows.iter().map(move |row| row[centre % LANES])
    }

    pub(super) fn set(&mut self, centre: usize, position: impl IntoIterator<Item = f32>) {
        let rows = &mut self.rows[centre / LANES * self.dimensions..][..self.dimensions];
        for (row, value) in rows.iter_mut().zip(position) {
            row[centre % LANES] = value;
        }
    }

    pub(super) fn nearest(&self, point: &[f32]) -> usize {
        let (mut nearest, mut least) = (0, f32::MAX);
        for (group, rows) in self.rows.chunks_exact(self.dimensions).enumerate() {
            for (lane, &distance) in distances(rows, point).iter().enumerate() {
                if distance < least && distance / least < NEARER {
                    (nearest, least) = (group * LANES + lane, distance);
                }
            }
        }
        nearest
    }
}

// Inlined into the scalar comparisons above, the loop is no longer vectorised whole.
#[inline(never)]
fn distances(rows: &[[f32; LANES]], point: &[f32]) -> [f32; LANES] {
    let mut sums = [0.0; LANES];
    for (row, value) in rows.iter().zip(point) {
        for (sum, centre) in sums.iter_mut().zip(row) {
            *sum += (centre - value) * (centre - value);
        }
    }
    sums
}
