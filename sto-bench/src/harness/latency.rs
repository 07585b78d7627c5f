//! What `--latency` measures: the time from a transaction's call to its return, with all its attempts.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

/// Each power of two is split into this many buckets, so a percentile is at most 1.6% too high.
const SPLIT: u64 = 64;

/// A histogram of durations in nanoseconds.
#[derive(Debug, Default)]
pub(super) struct Latencies {
    counts: Vec<u64>,
    worst: u64,
}

impl Latencies {
    /// The low bits that a duration of this size loses in its bucket.
    fn dropped_bits(nanoseconds: u64) -> u32 {
        (nanoseconds | SPLIT).ilog2() - SPLIT.ilog2()
    }

    fn bucket(nanoseconds: u64) -> usize {
        let dropped = Self::dropped_bits(nanoseconds);
        (u64::from(dropped) * SPLIT + (nanoseconds >> dropped)) as usize
    }

    /// The longest duration that falls in `bucket`.
    fn top(bucket: usize) -> u64 {
        let dropped = (bucket as u64 / SPLIT).saturating_sub(1);
        (bucket as u64 - dropped * SPLIT) << dropped | ((1 << dropped) - 1)
    }

    fn add(&mut self, bucket: usize, count: u64) {
        if bucket >= self.counts.len() {
            self.counts.resize(bucket + 1, 0);
        }
        self.counts[bucket] += count;
    }

    fn note(&mut self, duration: Duration) {
        let nanoseconds = duration.as_nanos().try_into().unwrap_or(u64::MAX);
        self.add(Self::bucket(nanoseconds), 1);
        self.worst = self.worst.max(nanoseconds);
    }

    pub(super) fn merge(&mut self, other: &Self) {
        other.counts.iter().enumerate().for_each(|(bucket, &count)| self.add(bucket, count));
        self.worst = self.worst.max(other.worst);
    }

    fn len(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// The duration that this many in a thousand do not exceed, or 0 if there are none.
    fn within(&self, per_thousand: u64) -> u64 {
        let (rank, mut seen) = ((self.len() * per_thousand).div_ceil(1000), 0);
        let bucket = self.counts.iter().position(|count| {
            seen += count;
            seen >= rank
        });
        bucket.map_or(0, Self::top).min(self.worst)
    }

    pub(super) fn to_json(&self) -> Value {
        json!({
            "samples": self.len(),
            "median_ns": self.within(500),
            "p999_ns": self.within(999),
            "worst_ns": self.worst,
        })
    }
}

/// Times one worker's transactions, one after another.
pub(super) struct Stopwatch {
    began: Instant,
    pub(super) latencies: Latencies,
}

impl Stopwatch {
    pub(super) fn new() -> Self {
        Self { began: Instant::now(), latencies: Latencies::default() }
    }

    pub(super) fn start(&mut self) {
        self.began = Instant::now();
    }

    pub(super) fn stop(&mut self) {
        self.latencies.note(self.began.elapsed());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_ends_at_most_a_sixty_fourth_above_each_of_its_durations() {
        let near_powers =
            (1..64).flat_map(|power| [(1 << power) - 1, 1 << power, (1 << power) + 1]);
        for nanoseconds in (0..5000).chain(near_powers).chain([u64::MAX]) {
            let top = Latencies::top(Latencies::bucket(nanoseconds));
            assert!(top >= nanoseconds && top - nanoseconds <= nanoseconds / 64, "{nanoseconds}");
        }
    }

    #[test]
    fn percentiles_come_from_every_workers_durations() {
        let (mut all, mut slow) = (Latencies::default(), Latencies::default());
        assert_eq!(all.to_json()["median_ns"], 0);
        (0..998).for_each(|n| all.note(Duration::from_nanos(if n < 500 { 40 } else { 50 })));
        [127, 1_000_001].into_iter().for_each(|n| slow.note(Duration::from_nanos(n)));
        all.merge(&slow);
        let expected =
            json!({ "samples": 1000, "median_ns": 40, "p999_ns": 127, "worst_ns": 1_000_001 });
        assert_eq!(all.to_json(), expected);
    }
}
