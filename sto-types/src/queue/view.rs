//! The queue as one transaction sees it: the committed values that it has not popped, then its own.

use sto_core::{Tracked, TxResult, Txn};

use super::TQueue;
use super::fifo::{End, Fifo, Pending, Progress, distance};
use crate::sequence::{Place, Raw, Staged, Value, assert_undisturbed};

/// How often a comparison of the length starts over because both ends keep moving.
const TRIES: usize = 8;

impl<T: Send + Sync + 'static> TQueue<T> {
    #[inline(always)]
    fn item<'a, 'tx>(&'tx self, tx: &'a Txn<'tx>) -> Tracked<'a, 'tx, Fifo<T>> {
        tx.item(&self.fifo, ()).part_of(self)
    }

    #[inline(always)]
    fn pending<'tx, R: Default>(
        &'tx self,
        tx: &Txn<'tx>,
        look: impl FnOnce(&Pending<T>) -> R,
    ) -> R {
        let item = tx.find(&self.fifo, &());
        item.and_then(|item| item.with(|item| item.write().map(look))).unwrap_or_default()
    }

    /// How many committed values the transaction has removed, and how many of its own it has added.
    #[inline(always)]
    fn changes<'tx>(&'tx self, tx: &Txn<'tx>) -> (usize, usize) {
        self.pending(tx, |pending| (pending.progress.popped, pending.remaining().len()))
    }

    #[inline(always)]
    pub(super) fn append<'tx>(&'tx self, tx: &Txn<'tx>, value: T) {
        let value = Staged::new(tx, value);
        self.item(tx).edit_write(
            |write| Pending::of(write).pushes.push(tx, value),
            |write| _ = Pending::of(write).pushes.pop(),
        );
    }

    /// The value at `index` from the front, and what popping it would make of the progress.
    #[inline(always)]
    fn locate<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        mut progress: Progress,
        mut index: usize,
    ) -> TxResult<Option<(Value<'tx, T>, Progress)>> {
        if progress.consumed == 0 {
            match self.committed(tx, progress.popped + index, &mut progress.tail)? {
                Ok(value) => {
                    progress.popped += 1;
                    return Ok(Some((value, progress)));
                }
                Err(past_the_end) => index = past_the_end,
            }
        }
        progress.consumed += 1;
        let own = self.pending(tx, |pending| pending.remaining().get(index).copied());
        Ok(own.map(|value| (value.value(tx), progress)))
    }

    /// The committed value at `offset` from the head, or else how far past the last one that is.
    ///
    /// `tail` is a position that the tail is known to have reached. The transaction comes to depend
    /// on the tail only if there is no such value.
    #[inline(always)]
    fn committed<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        offset: usize,
        tail: &mut u64,
    ) -> TxResult<Result<Value<'tx, T>, usize>> {
        let Fifo { head, ring, .. } = &self.fifo;
        Raw::<T>::protect(tx);
        loop {
            let ((position, reached, raw), _) = tx.read(self, &head.version, || {
                let (position, reached) = (head.position() + offset as u64, head.other());
                (position, reached, ring.slots().get(position).map(Place::load))
            })?;
            *tail = reached.max(*tail);
            if let Some(raw) = raw.filter(|_| position < *tail) {
                // SAFETY: the slot was loaded after the tail passed it and before the head did, so
                // the value was in the queue while the attempt was protected.
                return Ok(Ok(unsafe { raw.value() }));
            }
            *tail = self.glance(tx, &self.fifo.tail)?;
            if *tail <= position {
                *tail = self.observe(tx, &self.fifo.tail)?;
            }
            if *tail <= position {
                return Ok(Err(distance(*tail, position)));
            }
        }
    }

    /// An end's position, on which the transaction does not come to depend.
    #[inline(always)]
    fn glance<'tx>(&'tx self, tx: &Txn<'tx>, end: &'tx End) -> TxResult<u64> {
        Ok(tx.peek(self, &end.version, || end.position())?.0)
    }

    #[inline]
    fn observe<'tx>(&'tx self, tx: &Txn<'tx>, end: &'tx End) -> TxResult<u64> {
        Ok(tx.read(self, &end.version, || end.position())?.0)
    }

    #[inline(always)]
    pub(super) fn at<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        index: usize,
    ) -> TxResult<Option<Value<'tx, T>>> {
        let progress = self.pending(tx, |pending| pending.progress);
        Ok(self.locate(tx, progress, index)?.map(|(value, _)| value))
    }

    /// Pops the front value once `give` has made the result of it, which may panic.
    #[inline(always)]
    pub(super) fn take<'tx, R>(
        &'tx self,
        tx: &Txn<'tx>,
        give: impl FnOnce(Value<'tx, T>) -> R,
    ) -> TxResult<Option<R>> {
        let before = self.pending(tx, |pending| pending.progress);
        let Some((value, after)) = self.locate(tx, before, 0)? else { return Ok(None) };
        let result = give(value);
        let advance = |write: &mut _| {
            let progress = &mut Pending::of(write).progress;
            assert_undisturbed::<T>(|| *progress == before);
            *progress = after;
        };
        self.item(tx).edit_write(advance, move |write| Pending::of(write).progress = before);
        Ok(Some(result))
    }

    #[inline]
    pub(super) fn count<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        let (removed, added) = self.changes(tx);
        let (head, tail) = (self.observe(tx, &self.fifo.head)?, self.observe(tx, &self.fifo.tail)?);
        Ok(distance(head, tail).saturating_sub(removed) + added)
    }

    /// Whether the length is `n` or more. The transaction depends on the answer alone.
    #[inline]
    pub(super) fn reaches<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
        let (removed, added) = self.changes(tx);
        if added >= n {
            return Ok(true);
        }
        let needed = (n - added).saturating_add(removed);
        let reached = self.compare(tx, needed)?;
        self.item(tx).edit_predicate(|lengths| {
            lengths.get_or_insert_default().record(needed, reached);
        });
        Ok(reached)
    }

    /// Each glance may move the snapshot, and leave the one before it stale. A stale tail gives a
    /// length that is too small and a stale head one that is too large, so either can decide.
    #[inline]
    fn compare<'tx>(&'tx self, tx: &Txn<'tx>, needed: usize) -> TxResult<bool> {
        let mut head = self.glance(tx, &self.fifo.head)?;
        for _ in 0..TRIES {
            let tail = self.glance(tx, &self.fifo.tail)?;
            if distance(head, tail) < needed {
                return Ok(false);
            }
            head = self.glance(tx, &self.fifo.head)?;
            if distance(head, tail) >= needed {
                return Ok(true);
            }
        }
        Err(tx.conflict(self))
    }
}
