//! MT19937, seeded and drawn as STAMP does, so that generated inputs equal STAMP's.

use std::f64::consts::TAU;

const WORDS: usize = 624;
const SHIFT: usize = 397;

pub(super) struct Twister {
    state: [u32; WORDS],
    next: usize,
}

/// The seed that stands in for STAMP's `fixed` one. The default `--seed` of 1 leaves it as it is.
fn offset(fixed: u32, seed: u64) -> u32 {
    fixed.wrapping_add(seed as u32).wrapping_sub(1)
}

fn spread(word: u32) -> u32 {
    word ^ (word >> 30)
}

impl Twister {
    /// The generator that STAMP's C programs seed with `fixed`.
    pub(super) fn new(fixed: u32, seed: u64) -> Self {
        let mut state = [offset(fixed, seed); WORDS];
        for at in 1..WORDS {
            let mixed = spread(state[at - 1]).wrapping_mul(1_812_433_253);
            state[at] = mixed.wrapping_add(at as u32);
        }
        Self { state, next: WORDS }
    }

    /// The generator of the Python scripts that made STAMP's input files.
    pub(super) fn scripted(seed: u64) -> Self {
        let Self { mut state, next } = Self::new(19_650_218, 1);
        for (round, at) in (1..WORDS).cycle().take(2 * WORDS - 1).enumerate() {
            let (factor, addend) = if round < WORDS {
                (1_664_525, offset(0, seed))
            } else {
                (1_566_083_941, (at as u32).wrapping_neg())
            };
            let mixed = spread(state[at - 1]).wrapping_mul(factor);
            state[at] = (state[at] ^ mixed).wrapping_add(addend);
            if at == WORDS - 1 {
                state[0] = state[at];
            }
        }
        state[0] = 1 << 31;
        Self { state, next }
    }

    #[cold]
    fn refill(&mut self) {
        let state = &mut self.state;
        for at in 0..WORDS {
            let joined = (state[at] & (1 << 31)) | (state[(at + 1) % WORDS] & !(1 << 31));
            state[at] = state[(at + SHIFT) % WORDS] ^ (joined >> 1) ^ ((joined & 1) * 0x9908_b0df);
        }
        self.next = 0;
    }

    #[inline]
    fn word(&mut self) -> u32 {
        if self.next >= WORDS {
            self.refill();
        }
        let mut word = self.state[self.next];
        self.next += 1;
        word ^= word >> 11;
        word ^= (word << 7) & 0x9d2c_5680;
        word ^= (word << 15) & 0xefc6_0000;
        word ^ (word >> 18)
    }

    /// A number in `0..bound`, by remainder.
    #[inline]
    pub(super) fn below(&mut self, bound: u32) -> u32 {
        self.word() % bound
    }

    /// An index in `0..len`, by remainder.
    #[inline]
    pub(super) fn index(&mut self, len: usize) -> usize {
        self.word() as usize % len
    }

    /// STAMP's shuffle: as many random swaps as there are items.
    pub(super) fn shuffle<T>(&mut self, items: &mut [T]) {
        for _ in 0..items.len() {
            items.swap(self.index(items.len()), self.index(items.len()));
        }
    }

    /// A number in `[0, 1)` with 53 random bits.
    pub(super) fn unit(&mut self) -> f64 {
        let bits = (u64::from(self.word() >> 5) << 26) | u64::from(self.word() >> 6);
        bits as f64 / (1_u64 << 53) as f64
    }

    /// An index in `0..len`, by scaling, as Python 2 draws it.
    pub(super) fn scaled(&mut self, len: usize) -> usize {
        (self.unit() * len as f64) as usize
    }

    /// Two independent standard normal numbers.
    pub(super) fn normal_pair(&mut self) -> (f64, f64) {
        let (sine, cosine) = (self.unit() * TAU).sin_cos();
        let radius = (-2.0 * (1.0 - self.unit()).ln()).sqrt();
        (cosine * radius, sine * radius)
    }
}

#[cfg(test)]
mod tests {
    use super::Twister;

    #[test]
    fn the_ten_thousandth_word_is_the_one_the_cpp_standard_requires() {
        let mut twister = Twister::new(5489, 1);
        let word = std::iter::repeat_with(|| twister.word()).nth(9_999);
        assert_eq!(word, Some(4_123_659_995));
    }

    #[test]
    fn the_scripted_generator_starts_as_pythons_does() {
        assert_eq!(Twister::scripted(1).unit(), 0.844_421_851_525_048_1);
    }
}
