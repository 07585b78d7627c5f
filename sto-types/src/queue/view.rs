//! The queue as one transaction sees it: its pushes at the front, the committed values that it has
//! not popped, and then its pushes at the back.

use sto_core::{Tracked, TxResult, Txn};

use super::TQueue;
use super::fifo::{End, Fifo, distance};
use super::object::{Added, Back, Known, Taken};
use crate::cell::{copier, is_inline};
use crate::sequence::{Place, Pursuit, Raw, Splice, Staged, assert_undisturbed};

/// How often a comparison of the length looks at an end, while both keep moving.
const TRIES: usize = 16;

/// A summary of [`Taken`]. A change to the front gives another, unless the change is rolled back.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Progress {
    popped: usize,
    fronts: usize,
    prepended: usize,
    tail: u64,
}

impl Progress {
    #[inline]
    fn of<T>(taken: &Taken<T>) -> Self {
        let Taken { popped, prepended, tail, .. } = *taken;
        Self { popped, fronts: taken.fronts.len(), prepended, tail }
    }
}

/// Where a value came from.
#[derive(Clone, Copy)]
enum Source {
    Front,
    /// The tail has reached this position.
    Committed(u64),
    /// The transaction had popped this many of its pushes.
    Back(usize),
}

impl<T: Send + Sync + 'static> TQueue<T> {
    #[inline]
    fn fifo(&self) -> &Fifo<T> {
        &self.back.0
    }

    #[inline]
    fn front_item<'a, 'tx>(&'tx self, tx: &'a Txn<'tx>) -> Tracked<'a, 'tx, Fifo<T>> {
        tx.item(self.fifo(), ()).part_of(self)
    }

    #[inline]
    fn back_item<'a, 'tx>(&'tx self, tx: &'a Txn<'tx>) -> Tracked<'a, 'tx, Back<T>> {
        tx.item(&self.back, ()).part_of(self)
    }

    #[inline]
    fn taken<'tx, R>(&'tx self, tx: &Txn<'tx>, look: impl FnOnce(&Taken<T>) -> R) -> Option<R> {
        tx.find(self.fifo(), &())?.with(|item| item.write().map(look))
    }

    #[inline]
    fn added<'tx, R>(&'tx self, tx: &Txn<'tx>, look: impl FnOnce(&Added<T>) -> R) -> Option<R> {
        tx.find(&self.back, &())?.with(|item| item.write().map(look))
    }

    #[inline]
    fn known<'tx>(&'tx self, tx: &Txn<'tx>) -> Option<Known> {
        tx.find(self.fifo(), &())?.with(|item| item.predicate().copied())
    }

    #[inline]
    fn learn<'tx>(&'tx self, tx: &Txn<'tx>, edit: impl FnOnce(&mut Known)) {
        self.front_item(tx).edit_predicate(|known| edit(known.get_or_insert_default()));
    }

    #[inline]
    fn progress<'tx>(&'tx self, tx: &Txn<'tx>) -> Progress {
        self.taken(tx, Progress::of).unwrap_or_default()
    }

    /// It stays the same exactly as long as no value is removed, or added at the front.
    pub(super) fn mark<'tx>(&'tx self, tx: &Txn<'tx>) -> (Progress, usize) {
        let progress = Progress { tail: 0, ..self.progress(tx) };
        (progress, self.added(tx, |added| added.consumed).unwrap_or(0))
    }

    /// How many committed values the transaction has removed, and how many of its own it has added.
    #[inline]
    fn changes<'tx>(&'tx self, tx: &Txn<'tx>) -> (usize, usize) {
        let Progress { popped, fronts, .. } = self.progress(tx);
        (popped, fronts + self.added(tx, |added| added.remaining().len()).unwrap_or(0))
    }

    #[inline]
    pub(super) fn append<'tx>(&'tx self, tx: &Txn<'tx>, value: T) {
        if copier(&value).is_some_and(|copy| tx.write_light_if_quick(&self.back, Raw::new(copy())))
        {
            return;
        }
        let value = Staged::new(tx, value);
        self.back_item(tx).edit_write(
            |write| Added::of(write).pushes.push(tx, value),
            |write| _ = Added::of(write).pushes.pop(),
        );
    }

    pub(super) fn prepend<'tx>(&'tx self, tx: &Txn<'tx>, value: Staged<T>) {
        let edit = |write: &mut _| {
            let taken = Taken::of(write);
            taken.fronts.push(tx, value);
            taken.prepended += 1;
        };
        self.front_item(tx).edit_write(edit, |write| {
            let taken = Taken::of(write);
            taken.fronts.pop();
            taken.prepended -= 1;
        });
    }

    /// The value at `index` from the front.
    #[inline]
    fn locate<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        progress: Progress,
        index: usize,
    ) -> TxResult<Option<(Staged<T>, Source)>> {
        let Some(index) = index.checked_sub(progress.fronts) else {
            let own = self.taken(tx, |taken| taken.fronts[progress.fronts - 1 - index]);
            return tx.tick().map(|()| own.map(|value| (value, Source::Front)));
        };
        let offset = progress.popped.saturating_add(index);
        if Pursuit::is_due(offset) {
            let estimate = || self.fifo().estimate_len();
            self.fifo().pursuit.check(tx, self, offset, estimate, || self.committed_len(tx))?;
        }
        Ok(match self.committed(tx, offset, progress.tail)? {
            Ok((value, tail)) => Some((value, Source::Committed(tail))),
            Err(past_the_end) => self.pushed(tx, past_the_end),
        })
    }

    #[inline(never)]
    fn pushed<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> Option<(Staged<T>, Source)> {
        self.added(tx, |added| {
            Some((*added.remaining().get(index)?, Source::Back(added.consumed)))
        })?
    }

    /// The committed value at `offset` from the head and a position that the tail has reached, or
    /// else how far past the last value the offset is.
    ///
    /// `tail` is a position that the tail is known to have reached. The transaction comes to depend
    /// on the tail only if there is no such value.
    #[inline]
    fn committed<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        offset: usize,
        mut tail: u64,
    ) -> TxResult<Result<(Staged<T>, u64), usize>> {
        let Fifo { head, ring, .. } = self.fifo();
        let wanted = || head.position().saturating_add(offset as u64);
        Raw::<T>::protect(tx);
        // This guess saves reading the head twice when the tail has to be looked at.
        if wanted() >= tail.max(head.other()) {
            tail = self.glance(tx, &self.fifo().tail)?;
        }
        loop {
            let ((position, reached, raw), _) = tx.read(
                self,
                &head.version,
                #[inline(always)]
                || {
                    let (position, reached) = (wanted(), head.other());
                    let slot = ring.slots(|| tx.guard()).get(head.slot(position));
                    (position, reached, slot.map(Place::load))
                },
            )?;
            tail = reached.max(tail);
            if let Some(raw) = raw.filter(|_| position < tail) {
                // SAFETY: the slot was loaded after the tail passed it and before the head did, so
                // the value was in the queue while the attempt was protected.
                return Ok(Ok((unsafe { Staged::shared(raw) }, tail)));
            }
            tail = self.tail_past(tx, position)?;
            if tail <= position {
                return Ok(Err(distance(tail, position)));
            }
        }
    }

    /// The tail's position. The transaction depends on it unless it is past `position`.
    #[inline(never)]
    fn tail_past<'tx>(&'tx self, tx: &Txn<'tx>, position: u64) -> TxResult<u64> {
        let tail = self.glance(tx, &self.fifo().tail)?;
        if tail > position { Ok(tail) } else { self.observe(tx, &self.fifo().tail) }
    }

    /// An end's position, on which the transaction does not come to depend.
    #[inline]
    fn glance<'tx>(&'tx self, tx: &Txn<'tx>, end: &'tx End) -> TxResult<u64> {
        Ok(tx.peek(self, &end.version, || end.position())?.0)
    }

    #[inline]
    fn observe<'tx>(&'tx self, tx: &Txn<'tx>, end: &'tx End) -> TxResult<u64> {
        Ok(tx.read(self, &end.version, || end.position())?.0)
    }

    #[inline]
    pub(super) fn at<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<Option<Staged<T>>> {
        if tx.is_snapshot() {
            return self.at_then(tx, index);
        }
        let mut progress = self.progress(tx);
        progress.tail = progress.tail.max(self.known(tx).map_or(0, |known| known.tail));
        let found = self.locate(tx, progress, index)?;
        // A look at the front alone makes no item, so that a pop after it needs none.
        if let Some((_, Source::Committed(tail))) = found
            && index > 0
            && tail > progress.tail
        {
            self.learn(tx, |known| {
                known.lengths.record(1, true);
                known.tail = tail;
            });
        }
        Ok(found.map(|(value, _)| value))
    }

    /// Waits in turn with others if the queue is empty and the transaction has not changed it.
    #[inline]
    #[track_caller]
    pub(super) fn queue_up_if_empty<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
        let Fifo { head, tail, .. } = self.fifo();
        if head.position() < head.other()
            || self.fifo().estimate_len() > 0
            || !self.is_untouched(tx)
        {
            return Ok(());
        }
        // The head only moves on, and never past the tail. So the queue is empty while the tail stays.
        let first = self.glance(tx, head)?;
        let (end, stamp) = tx.peek(self, &tail.version, || tail.position())?;
        if end <= first { tx.retry_in_turn(&tail.version, stamp) } else { Ok(()) }
    }

    /// Does the same if it holds `capacity` values.
    #[track_caller]
    pub(super) fn queue_up_if_full<'tx>(&'tx self, tx: &Txn<'tx>, capacity: usize) -> TxResult<()> {
        let Fifo { head, tail, .. } = self.fifo();
        if self.fifo().estimate_len() < capacity || !self.is_untouched(tx) {
            return Ok(());
        }
        let end = self.glance(tx, tail)?;
        let (first, stamp) = tx.peek(self, &head.version, || head.position())?;
        if distance(first, end) >= capacity {
            tx.retry_in_turn(&head.version, stamp)
        } else {
            Ok(())
        }
    }

    fn is_untouched<'tx>(&'tx self, tx: &Txn<'tx>) -> bool {
        self.changes(tx) == (0, 0) && !tx.is_snapshot()
    }

    /// Pops the front value once `give` has made the result of it, which may panic.
    #[inline]
    pub(super) fn take<'tx, R>(
        &'tx self,
        tx: &Txn<'tx>,
        give: impl FnOnce(Staged<T>) -> R,
    ) -> TxResult<Option<R>> {
        let before = self.taken(tx, Progress::of);
        let Some((value, source)) = self.locate(tx, before.unwrap_or_default(), 0)? else {
            return Ok(None);
        };
        let result = give(value);
        match (before, source) {
            // A `Clone` that had the transaction at hand may have popped meanwhile.
            (None, Source::Committed(tail))
                if is_inline::<T>() || tx.find(self.fifo(), &()).is_none() =>
            {
                tx.write_light(self, self.fifo(), tail);
            }
            _ => self.remove_front(tx, before.unwrap_or_default(), value, source),
        }
        Ok(Some(result))
    }

    /// Removes `value`, which was at the front when the transaction had made that progress.
    #[inline]
    fn remove_front<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        before: Progress,
        value: Staged<T>,
        source: Source,
    ) {
        if let Source::Back(consumed) = source {
            let edit = |write: &mut _| {
                let added = Added::<T>::of(write);
                assert_undisturbed::<T>(|| added.consumed == consumed);
                added.consumed += 1;
            };
            return self.back_item(tx).edit_write(edit, |write| Added::of(write).consumed -= 1);
        }
        let edit = |write: &mut _| {
            let taken = Taken::<T>::of(write);
            assert_undisturbed::<T>(|| Progress::of(taken) == before);
            match source {
                Source::Committed(tail) => (taken.popped, taken.tail) = (taken.popped + 1, tail),
                _ => _ = taken.fronts.pop(),
            }
        };
        self.front_item(tx).edit_write(edit, move |write| {
            let taken = Taken::of(write);
            match source {
                Source::Committed(_) => (taken.popped, taken.tail) = (before.popped, before.tail),
                _ => taken.fronts.restore(value),
            }
        });
    }

    /// Replaces the first `count` values, which the transaction has seen to be there, with
    /// `survivors`, which are some of those.
    pub(super) fn replace_front<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        count: usize,
        survivors: Vec<Staged<T>>,
        mark: (Progress, usize),
    ) -> TxResult<()> {
        let before = self.progress(tx);
        let fronts = count.min(before.fronts);
        // If the last of the values is a committed one, the length stays unread.
        let tail = before.tail.max(self.known(tx).map_or(0, |known| known.tail));
        let last = || self.locate(tx, Progress { tail, ..before }, count - 1);
        let committed = match (count > fronts).then(last) {
            None => 0,
            Some(last) => match last? {
                Some((_, Source::Committed(_))) => count - fronts,
                _ => self.committed_len(tx)?.saturating_sub(before.popped).min(count - fronts),
            },
        };
        let pushed = count - fronts - committed;
        // An attempt without opacity can see lengths that disagree, and a read can run foreign code.
        if self.mark(tx) != mark || pushed > self.changes(tx).1 - before.fronts {
            return Err(tx.conflict(self));
        }
        if pushed > 0 {
            self.back_item(tx).edit_write(
                |write| Added::of(write).consumed += pushed,
                move |write| Added::of(write).consumed -= pushed,
            );
        }
        let (mut survivors, range) = (survivors, before.fronts - fronts..before.fronts);
        survivors.reverse();
        let splice = |list: &[_]| Splice::new(list, range.clone(), survivors.len());
        let splice = self.taken(tx, |taken| splice(&taken.fronts)).unwrap_or_else(|| splice(&[]));
        let edit = |write: &mut _| {
            let taken = Taken::of(write);
            taken.fronts.splice(tx, range, &survivors);
            taken.popped += committed;
            taken.prepended += survivors.len();
        };
        self.front_item(tx).edit_write(edit, move |write| {
            let taken = Taken::of(write);
            taken.fronts.undo(&splice);
            (taken.popped, taken.prepended) = (before.popped, before.prepended);
        });
        Ok(())
    }

    #[inline]
    fn committed_len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        if tx.is_snapshot() {
            return self.len_then(tx);
        }
        Ok(distance(self.observe(tx, &self.fifo().head)?, self.observe(tx, &self.fifo().tail)?))
    }

    #[inline]
    pub(super) fn count<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        let (removed, added) = self.changes(tx);
        Ok(self.committed_len(tx)?.saturating_sub(removed) + added)
    }

    /// Whether the length is `n` or more. The transaction depends on the answer alone.
    #[inline]
    pub(super) fn reaches<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
        let (removed, added) = self.changes(tx);
        if added >= n {
            return tx.tick().map(|()| true);
        } else if tx.is_snapshot() {
            return Ok(self.len_then(tx)? >= n);
        }
        let needed = (n - added).saturating_add(removed);
        let (head, tail) = self.compare(tx, needed)?;
        let reached = distance(head, tail) >= needed;
        self.learn(tx, |known| {
            known.lengths.record(needed, reached);
            (known.head, known.tail) = (head, tail);
        });
        Ok(reached)
    }

    /// Positions of the head and the tail that are `needed` apart exactly if the present ones are.
    ///
    /// One of them may be stale. A stale tail gives a length that is too small and a stale head one
    /// that is too large, so only the end that could overturn the answer has to be looked at.
    #[inline]
    fn compare<'tx>(&'tx self, tx: &Txn<'tx>, needed: usize) -> TxResult<(u64, u64)> {
        let (mut head, mut tail) = match self.known(tx) {
            Some(known) => (known.head, known.tail),
            None => (self.glance(tx, &self.fifo().head)?, 0),
        };
        for _ in 0..TRIES {
            let reached = distance(head, tail) >= needed;
            if reached {
                head = self.glance(tx, &self.fifo().head)?;
            } else {
                tail = self.glance(tx, &self.fifo().tail)?;
            }
            if reached == (distance(head, tail) >= needed) {
                return Ok((head, tail));
            }
        }
        Err(tx.conflict(self))
    }
}
