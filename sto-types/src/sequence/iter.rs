//! Iteration by index.

use std::fmt;
use std::iter::FusedIterator;

use sto_core::TxResult;

use super::Staged;

/// Yields what `get` finds at each index until it finds nothing, and ends after an error.
///
/// It asks for the length only to start from the back.
pub(crate) struct Walk<G, L> {
    get: G,
    len: L,
    front: usize,
    /// One past the last index to yield, or `UNKNOWN`.
    back: usize,
}

const UNKNOWN: usize = usize::MAX;

impl<R, G: FnMut(usize) -> TxResult<Option<R>>, L: FnMut() -> TxResult<usize>> Walk<G, L> {
    #[inline(always)]
    pub(crate) fn new(get: G, len: L) -> Self {
        Self { get, len, front: 0, back: UNKNOWN }
    }

    fn step_back(&mut self) -> TxResult<Option<R>> {
        // The loop's body may have shortened the sequence since the last step.
        self.back = self.back.min((self.len)()?);
        if self.front >= self.back {
            return Ok(None);
        }
        self.back -= 1;
        (self.get)(self.back)
    }

    #[inline(always)]
    fn end_unless_found(&mut self, step: TxResult<Option<R>>) -> Option<TxResult<R>> {
        if !matches!(step, Ok(Some(_))) {
            self.back = 0;
        }
        step.transpose()
    }
}

impl<T, G, L> Walk<G, L>
where
    T: PartialEq + Send + Sync + 'static,
    G: FnMut(usize) -> TxResult<Option<Staged<T>>>,
    L: FnMut() -> TxResult<usize>,
{
    /// Whether some value equals `wanted`. It stops at the first that does.
    pub(crate) fn finds(self, wanted: &T) -> TxResult<bool> {
        for value in self {
            if *value?.get() == *wanted {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl<R, G, L> Iterator for Walk<G, L>
where
    G: FnMut(usize) -> TxResult<Option<R>>,
    L: FnMut() -> TxResult<usize>,
{
    type Item = TxResult<R>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if self.front >= self.back {
            return None;
        }
        let step = (self.get)(self.front);
        self.front += 1;
        self.end_unless_found(step)
    }
}

impl<R, G, L> DoubleEndedIterator for Walk<G, L>
where
    G: FnMut(usize) -> TxResult<Option<R>>,
    L: FnMut() -> TxResult<usize>,
{
    fn next_back(&mut self) -> Option<Self::Item> {
        if self.front >= self.back {
            return None;
        }
        let step = self.step_back();
        self.end_unless_found(step)
    }
}

impl<G, L> FusedIterator for Walk<G, L> where Self: Iterator {}

impl<G, L> fmt::Debug for Walk<G, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Walk").field("front", &self.front).finish_non_exhaustive()
    }
}
