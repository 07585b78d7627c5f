//! A vector of integers, on every engine.

use sto_types::{TVector, TxResult};

use super::cells::Memory;
use super::driver::{Direct, InTx, Step, View};

pub(super) trait Sequence: View {
    fn len(&mut self) -> Step<usize, Self>;

    fn get(&mut self, index: usize) -> Step<Option<i64>, Self>;

    /// Overwrites an element that this transaction has seen to exist.
    fn set(&mut self, index: usize, value: i64) -> Step<(), Self>;

    fn push(&mut self, value: i64) -> Step<(), Self>;

    fn pop(&mut self) -> Step<Option<i64>, Self>;

    #[inline]
    fn len_at_least(&mut self, len: usize) -> Step<bool, Self> {
        Ok(self.len()? >= len)
    }

    fn position(&mut self, value: i64) -> Step<Option<usize>, Self> {
        let mut index = 0;
        while let Some(element) = self.get(index)? {
            if element == value {
                return Ok(Some(index));
            }
            index += 1;
        }
        Ok(None)
    }
}

impl Sequence for Direct<Vec<i64>> {
    #[inline]
    fn len(&mut self) -> Step<usize, Self> {
        Ok(self.0.len())
    }

    #[inline]
    fn get(&mut self, index: usize) -> Step<Option<i64>, Self> {
        Ok(self.0.get(index).copied())
    }

    #[inline]
    fn set(&mut self, index: usize, value: i64) -> Step<(), Self> {
        self.0[index] = value;
        Ok(())
    }

    #[inline]
    fn push(&mut self, value: i64) -> Step<(), Self> {
        self.0.push(value);
        Ok(())
    }

    #[inline]
    fn pop(&mut self) -> Step<Option<i64>, Self> {
        Ok(self.0.pop())
    }
}

/// A `TVector`. Without `PREDICATES`, every operation first observes the exact length.
#[derive(Default)]
pub(super) struct StoVector<const PREDICATES: bool>(TVector<i64>);

impl<'tx, const PREDICATES: bool> InTx<'_, 'tx, StoVector<PREDICATES>> {
    #[inline]
    fn vector(&self) -> TxResult<&'tx TVector<i64>> {
        if !PREDICATES {
            self.store.0.len(self.tx)?;
        }
        Ok(&self.store.0)
    }
}

impl<const PREDICATES: bool> Sequence for InTx<'_, '_, StoVector<PREDICATES>> {
    #[inline]
    fn len(&mut self) -> Step<usize, Self> {
        self.store.0.len(self.tx)
    }

    #[inline]
    fn get(&mut self, index: usize) -> Step<Option<i64>, Self> {
        self.vector()?.get(self.tx, index)
    }

    #[inline]
    fn set(&mut self, index: usize, value: i64) -> Step<(), Self> {
        self.vector()?.set(self.tx, index, value)
    }

    #[inline]
    fn push(&mut self, value: i64) -> Step<(), Self> {
        self.vector()?.push(self.tx, value)
    }

    #[inline]
    fn pop(&mut self) -> Step<Option<i64>, Self> {
        self.vector()?.pop(self.tx)
    }

    #[inline]
    fn len_at_least(&mut self, len: usize) -> Step<bool, Self> {
        self.vector()?.len_at_least(self.tx, len)
    }

    fn position(&mut self, value: i64) -> Step<Option<usize>, Self> {
        for (index, element) in self.vector()?.iter(self.tx).enumerate() {
            if element? == value {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }
}

/// Word by word: the length is cell 0, and the elements follow it.
impl<V: Memory> Sequence for V {
    #[inline]
    fn len(&mut self) -> Step<usize, Self> {
        Ok(self.read(0)? as usize)
    }

    #[inline]
    fn get(&mut self, index: usize) -> Step<Option<i64>, Self> {
        let inside = index < self.len()?;
        inside.then(|| self.read(index + 1)).transpose()
    }

    #[inline]
    fn set(&mut self, index: usize, value: i64) -> Step<(), Self> {
        self.write(index + 1, value)
    }

    fn push(&mut self, value: i64) -> Step<(), Self> {
        let len = self.len()? + 1;
        self.write(0, len as i64)?;
        self.write(len, value)
    }

    fn pop(&mut self) -> Step<Option<i64>, Self> {
        let len = self.len()?;
        if len == 0 {
            return Ok(None);
        }
        self.write(0, len as i64 - 1)?;
        self.read(len).map(Some)
    }

    fn position(&mut self, value: i64) -> Step<Option<usize>, Self> {
        for index in 0..self.len()? {
            if self.read(index + 1)? == value {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }
}
