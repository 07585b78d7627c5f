//! The points to cluster: generated, or read from STAMP's text and binary formats.

use std::path::Path;
use std::slice::ChunksExact;

use super::text;
use crate::harness::{Error, Result, input};
use crate::stamp::twister::Twister;

pub(super) const MAX_DIMENSIONS: usize = 4096;
pub(super) const MAX_VALUES: usize = 1 << 26;
/// Keeps every squared distance finite in an `f32`.
pub(super) const MAX_MAGNITUDE: f32 = 1e15;

/// At least one point, with at least one dimension.
pub(super) struct Points {
    dimensions: usize,
    values: Vec<f32>,
}

impl Points {
    /// The points of STAMP's file `random-n{count}-d{dimensions}-c{centres}.txt`.
    pub(super) fn generate(count: usize, dimensions: usize, centres: usize, seed: u64) -> Self {
        let mut twister = Twister::scripted(seed);
        let means: Vec<f64> = (0..centres * dimensions).map(|_| twister.unit()).collect();
        let deviation = (centres as f64).powi(-3);
        let mut spare = None;
        let mut values = Vec::with_capacity(count * dimensions);
        for _ in 0..count {
            for mean in &means[twister.scaled(centres) * dimensions..][..dimensions] {
                let noise = spare.take().unwrap_or_else(|| {
                    let (first, second) = twister.normal_pair();
                    spare = Some(second);
                    first
                });
                values.push((mean + noise * deviation) as f32);
            }
        }
        Self { dimensions, values }
    }

    /// Reads one point a line: an id and then its coordinates.
    pub(super) fn read_text(path: &Path) -> Result<Self> {
        text::read(path).map(|(dimensions, values)| Self { dimensions, values })
    }

    /// Reads two little-endian 32-bit integers (points, dimensions) and then 32-bit floats.
    pub(super) fn read_binary(path: &Path) -> Result<Self> {
        // A count of points can look like gzip's signature, so the stored form is tried first.
        let stored = input::stored(path)?;
        parse_binary(&stored).or_else(|_| {
            parse_binary(&input::unzipped(path, stored)?).map_err(|why| Error::in_file(path, why))
        })
    }

    pub(super) fn len(&self) -> usize {
        self.values.len() / self.dimensions
    }

    pub(super) fn dimensions(&self) -> usize {
        self.dimensions
    }

    pub(super) fn get(&self, index: usize) -> &[f32] {
        &self.values[index * self.dimensions..][..self.dimensions]
    }

    pub(super) fn iter(&self) -> ChunksExact<'_, f32> {
        self.values.chunks_exact(self.dimensions)
    }

    /// Folds each dimension's coordinates into one number, starting from 0.
    pub(super) fn fold(&self, step: impl Fn(usize, f64, f64) -> f64) -> Vec<f64> {
        let mut totals = vec![0.0; self.dimensions];
        for point in self.iter() {
            for (axis, (total, &value)) in totals.iter_mut().zip(point).enumerate() {
                *total = step(axis, *total, f64::from(value));
            }
        }
        totals
    }

    /// Scales each dimension to mean 0 and deviation 1. A constant dimension becomes 0.
    pub(super) fn standardise(&mut self) {
        let count = self.len() as f64;
        let sums = self.fold(|_, sum, value| sum + value);
        let squares = self.fold(|axis, sum, value| sum + (value - sums[axis] / count).powi(2));
        for point in self.values.chunks_exact_mut(self.dimensions) {
            for ((value, sum), square) in point.iter_mut().zip(&sums).zip(&squares) {
                let deviation = (square / count).sqrt().max(f64::MIN_POSITIVE);
                *value = ((f64::from(*value) - sum / count) / deviation) as f32;
            }
        }
    }
}

pub(super) fn in_range(value: f32) -> bool {
    value.abs() <= MAX_MAGNITUDE
}

fn parse_binary(bytes: &[u8]) -> Result<Points, String> {
    let ([count, dimensions, floats @ ..], rest) = bytes.as_chunks::<4>() else {
        return Err("the file is shorter than the binary format's 8-byte header".to_owned());
    };
    let [count, dimensions] = [count, dimensions].map(|&word| i64::from(i32::from_le_bytes(word)));
    let header = format!("the header gives {count} points of {dimensions} dimensions");
    if count < 1 || !(1..=MAX_DIMENSIONS as i64).contains(&dimensions) {
        return Err(format!(
            "{header}, but there must be a point, with 1 to {MAX_DIMENSIONS} dimensions; omit -b if the file is text"
        ));
    }
    if count * dimensions != floats.len() as i64 || !rest.is_empty() {
        let (needed, found) = (8 + 4 * count * dimensions, bytes.len());
        return Err(format!("{header}, which take {needed} bytes, but the file has {found}"));
    }
    let dimensions = dimensions as usize;
    let values: Vec<f32> = floats.iter().map(|&word| f32::from_le_bytes(word)).collect();
    match values.iter().position(|&value| !in_range(value)) {
        None => Ok(Points { dimensions, values }),
        Some(at) => Err(format!(
            "point {} has {:e}, which is not a number within ±{MAX_MAGNITUDE:e}",
            at / dimensions + 1,
            values[at]
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::Points;

    #[test]
    fn generated_points_are_those_of_stamps_files() {
        let points = Points::generate(2048, 16, 16, 1);
        assert_eq!(points.get(0)[..2], [0.352118266675_f64 as f32, 0.287538096169_f64 as f32]);
        assert_eq!(points.get(1)[..2], [0.844778169022_f64 as f32, 0.758547175696_f64 as f32]);
    }
}
