//! Skewed keys.

use crate::harness::Rng;

/// Zipf's distribution over `0..len`, by the method of Gray et al. (SIGMOD 1994) that YCSB uses.
pub(super) struct Zipf {
    len: u64,
    /// The summed weights of all the ranks, and of the first two.
    total: f64,
    first_two: f64,
    alpha: f64,
    eta: f64,
}

impl Zipf {
    /// A prime above every size, so multiplying by it permutes the keys.
    const SCATTER: u64 = 2_654_435_761;

    /// Rank `r`, counted from 1, has weight `r^-theta`, where `0 < theta < 1`.
    pub(super) fn new(len: u64, theta: f64) -> Self {
        let weights = |ranks| (1..=ranks).map(|r| (r as f64).powf(-theta)).sum::<f64>();
        let (total, first_two) = (weights(len), weights(2));
        Self {
            len,
            total,
            first_two,
            alpha: 1.0 / (1.0 - theta),
            eta: (1.0 - (2.0 / len as f64).powf(1.0 - theta)) / (1.0 - first_two / total),
        }
    }

    /// A key. The popular ones are scattered, so that they do not share a leaf.
    pub(super) fn key(&self, rng: &mut Rng) -> u64 {
        self.rank(rng) * Self::SCATTER % self.len
    }

    fn rank(&self, rng: &mut Rng) -> u64 {
        let unit = rng.unit();
        let weight = unit * self.total;
        if weight < self.first_two {
            return u64::from(weight >= 1.0);
        }
        let rank = self.len as f64 * (self.eta * unit - self.eta + 1.0).powf(self.alpha);
        (rank as u64).min(self.len - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_are_drawn_in_proportion_to_their_weights() {
        let (zipf, mut rng, draws) = (Zipf::new(1000, 0.9), Rng::new(1), 100_000);
        let ranks: Vec<_> = (0..draws).map(|_| zipf.rank(&mut rng)).collect();
        for top in [1, 2, 10, 100] {
            let drawn = ranks.iter().filter(|&&rank| rank < top).count() as f64 / draws as f64;
            let exact = Zipf::new(top, 0.9).total / zipf.total;
            assert!((drawn - exact).abs() < 0.02, "{top}: {drawn} for {exact}");
        }
    }

    #[test]
    fn every_key_of_a_tiny_range_is_drawn() {
        for len in 1..=4 {
            let (zipf, mut rng) = (Zipf::new(len, 0.99), Rng::new(len));
            let keys: std::collections::BTreeSet<_> =
                (0..500).map(|_| zipf.key(&mut rng)).collect();
            assert!(keys.into_iter().eq(0..len));
        }
    }
}
