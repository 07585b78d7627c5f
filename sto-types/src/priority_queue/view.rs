//! The priority queue as one transaction sees it: the committed values that it has not popped,
//! merged with its own pushes.

use sto_core::{Stamp, Tracked, TxResult, Txn};

use super::object::{Knowledge, Pending, Push, UNRANKED};
use super::ranking::Ranking;
use super::{TPriorityQueue, heap};
use crate::sequence::{Pursuit, Raw, Splice, Staged, assert_unchanged, assert_undisturbed};

/// How often a reader refills the front, only to find that others have emptied it again.
const TRIES: usize = 8;

pub(super) struct View<'a, 'tx, T: Ord + Send + Sync + 'static> {
    tx: &'a Txn<'tx>,
    queue: &'tx TPriorityQueue<T>,
    item: Tracked<'a, 'tx, Ranking<T>>,
}

/// Where the greatest value came from.
#[derive(Clone, Copy)]
pub(super) enum Source {
    Committed,
    Own,
}

/// What an operation reads of the queue.
struct Survey<T> {
    pops: u64,
    len: usize,
    /// The value at the rank that it asked for and its ticket, if the front reaches that far.
    entry: Option<(Raw<T>, u64)>,
}

#[inline(always)]
fn less<T: Ord + Send + Sync + 'static>(a: &Push<T>, b: &Push<T>) -> bool {
    *a.0.get() < *b.0.get()
}

impl<'a, 'tx, T: Ord + Send + Sync + 'static> View<'a, 'tx, T> {
    #[inline(always)]
    pub(super) fn new(queue: &'tx TPriorityQueue<T>, tx: &'a Txn<'tx>) -> Self {
        Self { tx, queue, item: tx.item(&queue.0, ()).part_of(queue) }
    }

    #[inline(always)]
    fn pending<R: Default>(&self, look: impl FnOnce(&Pending<T>) -> R) -> R {
        self.item.with(|item| item.write().map(look)).unwrap_or_default()
    }

    /// How many committed values the transaction has removed, and how many of its own it has added.
    #[inline(always)]
    pub(super) fn changes(&self) -> (usize, usize) {
        self.pending(|pending| (pending.popped, pending.pushes.len()))
    }

    /// It stays the same exactly as long as the transaction does not change the queue.
    pub(super) fn mark(&self) -> (usize, usize, usize) {
        self.pending(|pending| (pending.popped, pending.pushes.len(), pending.pushed))
    }

    #[inline(always)]
    pub(super) fn push(&self, value: T) {
        let value = (Staged::new(self.tx, value), UNRANKED);
        let place = self.pending(|pending| heap::place_from_below(&pending.pushes, &value, less));
        let edit = |write: &mut _| {
            let Pending { pushes, pushed, .. } = Pending::of(write);
            *pushed += 1;
            let end = pushes.len();
            pushes.push(self.tx, value);
            heap::lift(pushes, end, place);
        };
        self.item.edit_write(edit, move |write| {
            let Pending { pushes, pushed, .. } = Pending::of(write);
            *pushed -= 1;
            let end = pushes.len() - 1;
            heap::lower(pushes, place, end);
            pushes.pop();
        });
    }

    /// Reads the queue in a state that fits what the transaction knows.
    #[inline(always)]
    fn survey(&self, rank: usize) -> TxResult<Survey<T>> {
        let ranking = &self.queue.0;
        let load = || Survey {
            pops: ranking.pops(),
            len: ranking.len(),
            entry: ranking.read_front(|| self.tx.guard()).get(rank),
        };
        let Some(stamp) = self.item.with(|item| item.predicate().map(|known| known.stamp)) else {
            let (survey, stamp) = self.tx.peek(self.queue, &ranking.version, load)?;
            self.item.edit_predicate(|known| *known = Some(Knowledge::none(stamp)));
            return Ok(survey);
        };
        // State that has not changed since it fitted the snapshot still does, however new it is.
        self.tx.cover(Stamp::INITIAL)?;
        let survey = load();
        if ranking.version.is_still(stamp) { Ok(survey) } else { self.survey_anew(load) }
    }

    #[cold]
    fn survey_anew(&self, load: impl Fn() -> Survey<T>) -> TxResult<Survey<T>> {
        let (ranking, known) = (&self.queue.0, self.learn(|known| *known));
        let ((survey, sight), stamp) = self.tx.peek(self.queue, &ranking.version, || {
            (load(), known.look(ranking, || self.tx.guard()))
        })?;
        // Without opacity nothing has checked this, and what is learned next builds on it.
        // SAFETY: the read is validated, and the operation that set a ceiling pinned.
        if !unsafe { known.holds(&sight) } {
            return Err(self.tx.conflict(self.queue));
        }
        self.learn(|known| known.stamp = stamp);
        Ok(survey)
    }

    #[inline(always)]
    fn learn<R>(&self, edit: impl FnOnce(&mut Knowledge<T>) -> R) -> R {
        self.item.edit_predicate(|known| edit(known.as_mut().expect("a survey came first")))
    }

    /// Surveys a rank that is in the queue but not in its front.
    #[cold]
    fn survey_deeper(&self, rank: usize) -> TxResult<Survey<T>> {
        for _ in 0..TRIES {
            // A refill changes the version, which could cost an escalated transaction its commit.
            self.tx.give_way_on(&self.queue.0.version, 0)?;
            self.queue.0.refill(self.tx, rank)?;
            let survey = self.survey(rank)?;
            if survey.entry.is_some() || rank >= survey.len {
                return Ok(survey);
            }
        }
        Err(self.tx.conflict(self.queue))
    }

    /// The greater of `own` and the committed value at `rank`, all above which have been seen.
    #[inline(always)]
    pub(super) fn greater(
        &self,
        rank: usize,
        own: Option<Staged<T>>,
    ) -> TxResult<Option<(Staged<T>, Source)>> {
        if self.tx.is_snapshot() {
            return Ok(self
                .queue
                .ranked_then(self.tx, rank)?
                .map(|value| (value, Source::Committed)));
        } else if Pursuit::is_due(rank) {
            let ranking = &self.queue.0;
            let fix = || self.committed_len();
            ranking.pursuit.check(self.tx, self.queue, rank, || ranking.len(), fix)?;
        }
        Raw::<T>::protect(self.tx);
        let mut survey = self.survey(rank)?;
        if survey.entry.is_none() && rank < survey.len {
            survey = self.survey_deeper(rank)?;
        }
        if let Some((raw, ticket)) = survey.entry {
            // SAFETY: the read is validated, so it was in the queue while the attempt was protected.
            let value = unsafe { Staged::shared(raw) };
            if own.is_none_or(|own| *own.get() < *value.get()) {
                self.learn(|known| known.see(rank, survey.pops, ticket));
                return Ok(Some((value, Source::Committed)));
            }
        }
        self.learn(|known| match own {
            Some(own) => known.cap(rank, own),
            None => known.lengths.record(rank + 1, false),
        });
        Ok(own.map(|own| (own, Source::Own)))
    }

    #[inline(always)]
    pub(super) fn greatest(&self) -> TxResult<Option<(Staged<T>, Source)>> {
        let (rank, own) =
            self.pending(|pending| (pending.popped, pending.pushes.first().map(|push| push.0)));
        self.greater(rank, own)
    }

    /// Pops the greatest value once `give` has made the result of it, which may panic.
    #[inline(always)]
    pub(super) fn take<R>(&self, give: impl FnOnce(Staged<T>) -> R) -> TxResult<Option<R>> {
        let changes = self.changes();
        let Some((value, source)) = self.greatest()? else { return Ok(None) };
        let result = give(value);
        assert_undisturbed::<T>(|| self.changes() == changes);
        match source {
            Source::Committed => self.item.edit_write(
                |write| Pending::of(write).popped += 1,
                |write| Pending::of(write).popped -= 1,
            ),
            Source::Own => self.take_own(),
        }
        Ok(Some(result))
    }

    fn take_own(&self) {
        let (greatest, place) = self.pending(|pending| {
            (pending.pushes.first().copied(), heap::place_from_above(&pending.pushes, less))
        });
        let Some(greatest) = greatest else { return };
        let edit = |write: &mut _| {
            let pushes = &mut Pending::<T>::of(write).pushes;
            heap::extract(pushes, place);
            pushes.pop();
        };
        self.item.edit_write(edit, move |write| {
            let pushes = &mut Pending::of(write).pushes;
            pushes.restore(greatest);
            heap::reinstate(pushes, place);
        });
    }

    /// Removes the values that `keep` rejects.
    ///
    /// It pops the committed values down to the last that is rejected, and pushes the others among
    /// those again. All that can fail or panic comes before the one change.
    #[track_caller]
    pub(super) fn retain(&self, mut keep: impl FnMut(&T) -> bool) -> TxResult<()> {
        let before @ (popped, own, pushed) = self.mark();
        let mut pushes = self.pending(|own| own.pushes.to_vec());
        pushes.retain(|push| keep(&push.0.get()));
        let (mut end, mut needed) = (popped, pushes.len());
        for rank in popped..self.committed_len()? {
            let (value, _) =
                self.greater(rank, None)?.ok_or_else(|| self.tx.conflict(self.queue))?;
            if keep(&value.get()) {
                pushes.push((value, UNRANKED));
            } else {
                (end, needed) = (rank + 1, pushes.len());
            }
        }
        pushes.truncate(needed);
        // A sorted list is a heap.
        pushes.sort_unstable_by(|a, b| T::cmp(&b.0.get(), &a.0.get()));
        assert_unchanged("retain", self.mark() == before);
        if (end, needed) == (popped, own) {
            return Ok(());
        }
        let splice = |list: &[_]| Splice::new(list, 0..own, needed);
        let splice = self.pending(|own| Some(splice(&own.pushes))).unwrap_or_else(|| splice(&[]));
        let edit = |write: &mut _| {
            let pending = Pending::of(write);
            pending.pushes.splice(self.tx, 0..own, &pushes);
            (pending.popped, pending.pushed, pending.moves) = (end, pushed + needed, true);
        };
        self.item.edit_write(edit, move |write| {
            let pending = Pending::of(write);
            pending.pushes.undo(&splice);
            (pending.popped, pending.pushed) = (popped, pushed);
        });
        Ok(())
    }

    fn committed_len(&self) -> TxResult<usize> {
        if self.tx.is_snapshot() {
            return self.queue.len_then(self.tx);
        }
        let len = self.survey(0)?.len;
        self.learn(|known| {
            known.lengths.record(len, true);
            known.lengths.record(len + 1, false);
        });
        Ok(len)
    }

    pub(super) fn len(&self) -> TxResult<usize> {
        let (popped, pushed) = self.changes();
        Ok(self.committed_len()?.saturating_sub(popped) + pushed)
    }

    /// Whether the length is `n` or more. The transaction depends on the answer alone.
    pub(super) fn reaches(&self, n: usize) -> TxResult<bool> {
        let (popped, pushed) = self.changes();
        if pushed >= n {
            return self.tx.tick().map(|()| true);
        } else if self.tx.is_snapshot() {
            return Ok(self.committed_len()? >= n);
        }
        let needed = (n - pushed).saturating_add(popped);
        let reached = self.survey(0)?.len >= needed;
        self.learn(|known| known.lengths.record(needed, reached));
        Ok(reached)
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::sync::mpsc;
    use std::thread;
    use std::time::Duration;

    use sto_core::{GaveUp, Options};

    use super::*;

    /// No user's code runs between a survey and its refill, so only here can the lock be taken then.
    #[test]
    fn a_refill_that_finds_the_queue_locked_keeps_the_deadline() {
        let queue = &TPriorityQueue::from([1, 2, 3]);
        let (lock, (done, outcome)) = (queue.0.version.lock(), mpsc::channel());
        thread::scope(|scope| {
            scope.spawn(move || {
                let hurried = Options::new().timeout(Duration::from_millis(10));
                done.send(hurried.run(|tx| View::new(queue, tx).survey_deeper(0).map(drop)))
            });
            let while_locked = outcome.recv_timeout(Duration::from_secs(10));
            drop(lock);
            assert_eq!(while_locked, Ok(Err(GaveUp::Deadline)));
        });
    }
}
