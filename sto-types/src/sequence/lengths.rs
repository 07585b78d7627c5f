//! A predicate on a length.

/// The committed lengths that give the answers a transaction has had.
#[derive(Clone, Copy)]
pub(crate) struct Lengths {
    pub(crate) least: usize,
    pub(crate) most: usize,
}

impl Default for Lengths {
    #[inline(always)]
    fn default() -> Self {
        Self { least: 0, most: usize::MAX }
    }
}

impl Lengths {
    /// Records whether the length was `n` or more. It always is if `n` is zero.
    #[inline(always)]
    pub(crate) fn record(&mut self, n: usize, reached: bool) {
        if reached {
            self.least = self.least.max(n);
        } else {
            self.most = self.most.min(n - 1);
        }
    }

    #[inline(always)]
    pub(crate) fn contains(self, len: usize) -> bool {
        self.least <= len && len <= self.most
    }
}
