//! An encoded key, cut into slices.

use super::link::LONG;

/// A string of bytes, as big-endian words padded with zeros. The derived order is that of the bytes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Code<'a> {
    pub(crate) head: u64,
    /// Exactly as many words as the bytes after the first eight need.
    pub(crate) tail: &'a [u64],
    pub(crate) len: usize,
}

/// A key's position in one layer: its slice there, and how many bytes it has left, up to [`LONG`].
///
/// The rank is what tells `a` from `a\0`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub(super) struct Step {
    pub(super) slice: u64,
    pub(super) rank: usize,
}

impl Code<'_> {
    /// Whether the top layer's slice holds all of it.
    #[inline(always)]
    pub(crate) fn is_short(self) -> bool {
        self.len <= 8
    }

    #[inline(always)]
    pub(crate) fn slice(self, depth: usize) -> u64 {
        if depth == 0 { self.head } else { self.tail[depth - 1] }
    }

    /// The depth at which two different codes part, given that they agree at those less than `from`.
    pub(super) fn parting(self, other: Self, from: usize) -> usize {
        (from..).find(|&depth| self.step(depth) != other.step(depth)).expect("the range has no end")
    }

    #[inline(always)]
    pub(super) fn step(self, depth: usize) -> Step {
        Step { slice: self.slice(depth), rank: (self.len - 8 * depth).min(LONG) }
    }
}
