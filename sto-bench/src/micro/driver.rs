//! Loads, runs and checks a workload on each engine.

use std::cell::Cell;
use std::convert::Infallible;
use std::ops::Range;

use sto_types::{Abort, Txn};

use super::foreign::Foreign;
use super::ledger::Ledger;
use crate::harness::{Context, Length, Plain, Record, Result, Rng, Timing, Worker, untimed};

/// Elements that one transaction loads or counts, outside the timed part.
pub(super) const BATCH: usize = 64;

/// A structure as one transaction of some engine sees it.
pub(super) trait View {
    /// What ends an attempt early.
    type Error;
}

/// The result of an operation through the view `V`.
pub(super) type Step<T, V> = Result<T, <V as View>::Error>;

/// A store inside one of sto's transactions.
pub(super) struct InTx<'a, 'tx, S> {
    pub(super) tx: &'a Txn<'tx>,
    pub(super) store: &'tx S,
}

impl<S> View for InTx<'_, '_, S> {
    type Error = Abort;
}

/// Plain data, held exclusively.
pub(super) struct Direct<S>(pub(super) S);

impl<S> View for Direct<S> {
    type Error = Infallible;
}

/// A store that is shared between threads, and does its own locking.
pub(super) struct Concurrent<'a, S>(pub(super) &'a S);

impl<S> View for Concurrent<'_, S> {
    type Error = Infallible;
}

/// A store inside another library's transaction.
pub(super) struct InForeign<'a, F: Foreign, S> {
    pub(super) tx: &'a mut F::Transaction,
    pub(super) store: &'a S,
}

impl<F: Foreign, S> View for InForeign<'_, F, S> {
    type Error = F::Error;
}

/// The part of a workload that is the same on every engine.
pub(super) trait Workload: Sync {
    /// One transaction's choices. A worker draws over its last request, so buffers are reused.
    type Request: Default;

    /// Makes the next request. This happens outside the transaction, and outside any lock.
    fn draw(&self, worker: &Worker, rng: &mut Rng, request: &mut Self::Request);

    /// How many times [`Logic::load`] is called before the run.
    fn preloaded(&self) -> usize {
        0
    }
}

/// A workload's transactions, on any view that has the operations they need.
pub(super) trait Logic<V: View>: Workload {
    /// Puts in the `index`th initial element.
    fn load(&self, _view: &mut V, _index: usize) -> Step<Ledger, V> {
        Ok(Ledger::default())
    }

    /// Carries out one request and returns its change.
    fn apply(&self, view: &mut V, request: &Self::Request) -> Step<Ledger, V>;

    /// Counts the part of the contents that follows `resume`.
    fn census(&self, view: &mut V, resume: Option<u64>) -> Step<Census, V>;
}

/// Part of a structure's contents, and where the next part starts if there is one.
pub(super) type Census = (Ledger, Option<u64>);

/// One step of the census of a structure whose contents lie at the places `0..places`.
pub(super) fn census_by_place<E>(
    places: usize,
    resume: Option<u64>,
    mut amount_at: impl FnMut(usize) -> Result<i64, E>,
) -> Result<Census, E> {
    let start = resume.unwrap_or(0) as usize;
    let end = places.min(start + BATCH);
    let found = sum(start..end, |at| Ok(Ledger::entry(at as u64, amount_at(at)?)))?;
    Ok((found, (end < places).then_some(end as u64)))
}

fn sum<E>(
    range: Range<usize>,
    mut part: impl FnMut(usize) -> Result<Ledger, E>,
) -> Result<Ledger, E> {
    let mut total = Ledger::default();
    for index in range {
        total += part(index)?;
    }
    Ok(total)
}

/// A run of one workload, waiting for an engine and a store.
pub(super) struct Driver<'a, W> {
    pub(super) context: &'a Context,
    name: &'a str,
    length: Length,
    workload: &'a W,
}

impl<'d, W: Workload> Driver<'d, W> {
    pub(super) fn new(
        context: &'d Context,
        name: &'d str,
        length: Length,
        workload: &'d W,
    ) -> Self {
        Self { context, name, length, workload }
    }

    pub(super) fn sto<S: Sync + 'static>(&self, store: S) -> Result<Record>
    where
        W: for<'a, 'tx> Logic<InTx<'a, 'tx, S>>,
    {
        let (workload, store) = (self.workload, &Aligned(store).0);
        let loaded = self.load(|batch| {
            untimed(|tx| sum(batch.clone(), |i| workload.load(&mut InTx { tx, store }, i)))
        });
        let ran = self.context.run_for(self.length, |worker| {
            self.serve(worker, |request| {
                worker.atomically(|tx| workload.apply(&mut InTx { tx, store }, request))
            })
        })?;
        Ok(self.finish(loaded, ran, |resume| {
            untimed(|tx| workload.census(&mut InTx { tx, store }, resume))
        }))
    }

    pub(super) fn plain<S: Send>(&self, data: S) -> Result<Record>
    where
        W: Logic<Direct<S>>,
    {
        let (workload, mut data) = (self.workload, Direct(data));
        let loaded = self.load(|batch| sure(sum(batch, |i| workload.load(&mut data, i))));
        let shared = Plain::new(self.context.engine(), data);
        let ran = self.context.run_for(self.length, |worker| {
            let mut session = shared.session(worker);
            self.serve(worker, |request| {
                sure(session.transact(|data| workload.apply(data, request)))
            })
        })?;
        let mut data = shared.into_inner();
        Ok(self.finish(loaded, ran, |resume| sure(workload.census(&mut data, resume))))
    }

    pub(super) fn concurrent<S: Sync + 'static>(&self, store: S) -> Result<Record>
    where
        W: for<'a> Logic<Concurrent<'a, S>>,
    {
        let (workload, store) = (self.workload, &Aligned(store).0);
        let view = || Concurrent(store);
        let loaded = self.load(|batch| sure(sum(batch, |i| workload.load(&mut view(), i))));
        let ran = self.context.run_for(self.length, |worker| {
            self.serve(worker, |request| sure(worker.call(|| workload.apply(&mut view(), request))))
        })?;
        Ok(self.finish(loaded, ran, |resume| sure(workload.census(&mut view(), resume))))
    }

    pub(super) fn foreign<F: Foreign, S: Sync + 'static>(&self, store: S) -> Result<Record>
    where
        W: for<'a> Logic<InForeign<'a, F, S>>,
    {
        let (workload, store) = (self.workload, &Aligned(store).0);
        let loaded = self.load(|batch| {
            F::atomically(|tx| {
                let mut view = InForeign { tx, store };
                sum(batch.clone(), |i| workload.load(&mut view, i))
            })
        });
        let ran = self.context.run_for(self.length, |worker| {
            self.serve(worker, |request| {
                let attempts = Cell::new(0);
                let change = worker.call(|| {
                    F::atomically(|tx| {
                        attempts.set(attempts.get() + 1);
                        workload.apply(&mut InForeign { tx, store }, request)
                    })
                });
                worker.count_aborts(attempts.get() - 1);
                change
            })
        })?;
        Ok(self.finish(loaded, ran, |resume| {
            F::atomically(|tx| workload.census(&mut InForeign { tx, store }, resume))
        }))
    }

    fn load(&self, mut batch: impl FnMut(Range<usize>) -> Ledger) -> Ledger {
        let (mut loaded, total) = (Ledger::default(), self.workload.preloaded());
        for start in (0..total).step_by(BATCH) {
            loaded += batch(start..total.min(start + BATCH));
        }
        loaded
    }

    /// The timed loop of one worker.
    #[inline]
    fn serve(&self, worker: &Worker, mut transact: impl FnMut(&W::Request) -> Ledger) -> Ledger {
        let (mut rng, mut request) = (worker.rng(), W::Request::default());
        let mut changes = Ledger::default();
        worker.repeat(|| {
            self.workload.draw(worker, &mut rng, &mut request);
            changes += transact(&request);
        });
        changes
    }

    fn finish(
        &self,
        mut changes: Ledger,
        (timing, by_worker): (Timing, Vec<Ledger>),
        mut census: impl FnMut(Option<u64>) -> Census,
    ) -> Record {
        by_worker.into_iter().for_each(|change| changes += change);
        let (mut contents, mut resume) = census(None);
        while resume.is_some() {
            let (part, next) = census(resume);
            contents += part;
            resume = next;
        }
        let record = self.context.record(self.name, timing);
        record.checked(changes.audit(contents))
    }
}

/// Keeps a store's hot words off the lines of the flags that workers read from the same stack.
#[repr(align(128))]
pub(super) struct Aligned<S>(pub(super) S);

#[inline]
fn sure<T>(result: Result<T, Infallible>) -> T {
    let Ok(value) = result;
    value
}

/// Picks `percent` of a stream of operations, evenly spaced: 10 means every tenth.
#[derive(Default)]
pub(super) struct Cadence(u32);

impl Cadence {
    #[inline]
    pub(super) fn next(&mut self, percent: u32) -> bool {
        self.0 += percent;
        let due = self.0 >= 100;
        self.0 -= 100 * u32::from(due);
        due
    }
}

#[cfg(test)]
mod tests;
