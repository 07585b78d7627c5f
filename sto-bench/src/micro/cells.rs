//! Numbered integer cells, on every engine.

use std::ops::Index;
use std::sync::atomic::AtomicU64;

use sto_types::{TArray, TBox, TGeneric};

use super::driver::{Direct, Driver, InForeign, InTx, Logic, Step, View, Workload};
use super::foreign::{FastStm, Foreign, Stm};
use crate::harness::{Engine, Growing, Record, Result};

/// Integers that start at zero.
pub(super) trait Cells: View {
    fn read(&mut self, index: usize) -> Step<i64, Self>;

    fn write(&mut self, index: usize, value: i64) -> Step<(), Self>;

    #[inline(always)]
    fn add(&mut self, index: usize, delta: i64) -> Step<(), Self> {
        let value = self.read(index)?;
        self.write(index, value + delta)
    }
}

/// Cells without end, over which a word-based structure can be laid.
pub(super) trait Memory: Cells {}

impl Memory for InTx<'_, '_, Words<Growing<AtomicU64>>> {}
impl<F: Foreign> Memory for InForeign<'_, F, Growing<F::Var<i64>>> {}

impl Cells for Direct<Vec<i64>> {
    #[inline]
    fn read(&mut self, index: usize) -> Step<i64, Self> {
        Ok(self.0[index])
    }

    #[inline]
    fn write(&mut self, index: usize, value: i64) -> Step<(), Self> {
        self.0[index] = value;
        Ok(())
    }
}

impl Cells for InTx<'_, '_, Vec<TBox<i64>>> {
    #[inline]
    fn read(&mut self, index: usize) -> Step<i64, Self> {
        self.store[index].get(self.tx)
    }

    #[inline]
    fn write(&mut self, index: usize, value: i64) -> Step<(), Self> {
        self.store[index].set(self.tx, value)
    }

    #[inline(always)]
    fn add(&mut self, index: usize, delta: i64) -> Step<(), Self> {
        self.store[index].update(self.tx, |value| value + delta)
    }
}

impl Cells for InTx<'_, '_, TArray<i64>> {
    #[inline]
    fn read(&mut self, index: usize) -> Step<i64, Self> {
        self.store.get(self.tx, index)
    }

    #[inline]
    fn write(&mut self, index: usize, value: i64) -> Step<(), Self> {
        self.store.set(self.tx, index, value)
    }

    #[inline(always)]
    fn add(&mut self, index: usize, delta: i64) -> Step<(), Self> {
        self.store.update(self.tx, index, |value| value + delta)
    }
}

/// Atomic words under sto's word-based STM.
pub(super) struct Words<S> {
    stm: TGeneric,
    words: S,
}

impl<S> Words<S> {
    pub(super) fn new(words: S) -> Self {
        let stm = TGeneric::new();
        Self { stm, words }
    }
}

impl Words<Growing<AtomicU64>> {
    pub(super) fn growing() -> Self {
        Self::new(Growing::new(AtomicU64::default))
    }
}

impl<S: Index<usize, Output = AtomicU64>> Cells for InTx<'_, '_, Words<S>> {
    #[inline]
    fn read(&mut self, index: usize) -> Step<i64, Self> {
        let Words { stm, words } = self.store;
        Ok(stm.get(self.tx, &words[index])? as i64)
    }

    #[inline]
    fn write(&mut self, index: usize, value: i64) -> Step<(), Self> {
        let Words { stm, words } = self.store;
        stm.set(self.tx, &words[index], value as u64)
    }
}

impl<F: Foreign, S: Index<usize, Output = F::Var<i64>>> Cells for InForeign<'_, F, S> {
    #[inline]
    fn read(&mut self, index: usize) -> Step<i64, Self> {
        F::read(self.tx, &self.store[index])
    }

    #[inline]
    fn write(&mut self, index: usize, value: i64) -> Step<(), Self> {
        F::write(self.tx, &self.store[index], value)
    }

    #[inline(always)]
    fn add(&mut self, index: usize, delta: i64) -> Step<(), Self> {
        F::add(self.tx, &self.store[index], delta)
    }
}

impl<W: Workload> Driver<'_, W> {
    /// Runs on `stm` or `fast-stm`, whichever was asked for, with a variable for each of `len` cells.
    pub(super) fn foreign_cells(&self, len: usize) -> Result<Record>
    where
        W: for<'a> Logic<InForeign<'a, Stm, Vec<stm::TVar<i64>>>>,
        W: for<'a> Logic<InForeign<'a, FastStm, Vec<fast_stm::TVar<i64>>>>,
    {
        match self.context.engine() {
            Engine::Stm => self.foreign::<Stm, Vec<_>>((0..len).map(|_| Stm::var(0)).collect()),
            _ => self.foreign::<FastStm, Vec<_>>((0..len).map(|_| FastStm::var(0)).collect()),
        }
    }

    /// Runs on `stm` or `fast-stm`, with the structure laid over a variable for each word.
    pub(super) fn foreign_memory(&self) -> Result<Record>
    where
        W: for<'a> Logic<InForeign<'a, Stm, Growing<stm::TVar<i64>>>>,
        W: for<'a> Logic<InForeign<'a, FastStm, Growing<fast_stm::TVar<i64>>>>,
    {
        match self.context.engine() {
            Engine::Stm => self.foreign::<Stm, _>(Growing::new(|| Stm::var(0))),
            _ => self.foreign::<FastStm, _>(Growing::new(|| FastStm::var(0))),
        }
    }
}
