//! Room for the nodes of a structure that is laid over words.

use std::ops::Index;
use std::sync::OnceLock;

/// An array that grows when it is indexed, in segments that double and never move.
pub(crate) struct Growing<T> {
    segments: [OnceLock<Box<[T]>>; 32],
    zero: fn() -> T,
}

impl<T> Growing<T> {
    const FIRST_SEGMENT: usize = 1024;

    pub(crate) fn new(zero: fn() -> T) -> Self {
        let segments = std::array::from_fn(|_| OnceLock::new());
        Self { segments, zero }
    }
}

impl<T> Index<usize> for Growing<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        let shifted = index + Self::FIRST_SEGMENT;
        let len = 1 << shifted.ilog2();
        let segment = &self.segments[(shifted.ilog2() - Self::FIRST_SEGMENT.ilog2()) as usize];
        &segment.get_or_init(|| (0..len).map(|_| (self.zero)()).collect())[shifted - len]
    }
}
