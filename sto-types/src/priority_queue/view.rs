//! The priority queue as one transaction sees it: the committed values that it has not popped,
//! merged with its own pushes.

use sto_core::{Tracked, TxResult, Txn};

use super::object::{Knowledge, Pending, Sight};
use super::ranking::Ranking;
use super::{TPriorityQueue, heap};
use crate::sequence::{Raw, Staged, Value};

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

#[inline(always)]
fn less<T: Ord + Send + Sync + 'static>(a: &Staged<T>, b: &Staged<T>) -> bool {
    *a.get() < *b.get()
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

    #[inline(always)]
    pub(super) fn push(&self, value: T) {
        let value = Staged::new(self.tx, value);
        let place = self.pending(|pending| heap::place_from_below(&pending.pushes, &value, less));
        let edit = |write: &mut _| {
            let pending = Pending::of(write);
            let end = pending.pushes.len();
            pending.pushes.push(self.tx, value);
            heap::lift(&mut pending.pushes, end, place);
            if pending.needs_rank() {
                pending.ranks.push(self.tx, 0);
            }
        };
        self.item.edit_write(edit, move |write| {
            let pushes = &mut Pending::of(write).pushes;
            let end = pushes.len() - 1;
            heap::lower(pushes, place, end);
            pushes.pop();
        });
    }

    /// What the transaction knows, checked against the queue, and the entry at `rank` in the front.
    #[inline(always)]
    #[allow(clippy::type_complexity, reason = "the parts are taken apart at once")]
    fn survey(&self, rank: usize) -> TxResult<(Knowledge<T>, Sight<T>, Option<(Raw<T>, u64)>)> {
        let ranking = &self.queue.0;
        let earlier = self.item.with(|item| item.predicate().copied());
        let mut known = earlier.unwrap_or_else(Knowledge::none);
        let load = || (known.look(ranking), ranking.front().get(rank));
        // State that has not changed since it fitted the snapshot still does, however new it is.
        if earlier.is_some() {
            let (sight, entry) = load();
            if ranking.version.is_still(known.stamp) {
                return Ok((known, sight, entry));
            }
        }
        let ((sight, entry), stamp) = self.tx.peek(self.queue, &ranking.version, load)?;
        // Without opacity nothing has checked this, and what is learned next builds on it.
        // SAFETY: the read is validated, and the operation that set a ceiling pinned.
        if earlier.is_some() && !unsafe { known.holds(&sight) } {
            return Err(self.tx.conflict(self.queue));
        }
        known.stamp = stamp;
        Ok((known, sight, entry))
    }

    #[inline(always)]
    fn learn(&self, known: Knowledge<T>) {
        self.item.edit_predicate(|predicate| *predicate = Some(known));
    }

    /// The greater of `own` and the committed value at `rank`, all above which have been seen.
    #[inline(always)]
    pub(super) fn greater(
        &self,
        rank: usize,
        own: Option<Staged<T>>,
    ) -> TxResult<Option<(Value<'tx, T>, Source)>> {
        Raw::<T>::protect(self.tx);
        for _ in 0..TRIES {
            let (mut known, sight, entry) = self.survey(rank)?;
            if entry.is_none() && rank < sight.len {
                // It changes the version, which could cost an escalated transaction its commit.
                self.tx.give_way()?;
                self.queue.0.refill(rank);
                continue;
            }
            // SAFETY: the read is validated, so it was in the queue while the attempt was protected.
            let committed = entry.map(|(raw, ticket)| (unsafe { raw.value() }, ticket));
            let found = match (committed, own) {
                (Some((value, ticket)), _) if own.is_none_or(|own| *own.get() < *value) => {
                    if rank == known.depth {
                        (known.pops, known.ticket) = (sight.pops, ticket);
                        (known.depth, known.ceiling) = (rank + 1, None);
                    }
                    Some((value, Source::Committed))
                }
                (_, Some(own)) => {
                    if rank == known.depth && known.ceiling.is_none_or(|old| less(&own, &old)) {
                        known.ceiling = Some(own);
                    }
                    Some((own.value(self.tx), Source::Own))
                }
                (_, None) => {
                    known.lengths.record(rank + 1, false);
                    None
                }
            };
            self.learn(known);
            return Ok(found);
        }
        Err(self.tx.conflict(self.queue))
    }

    #[inline(always)]
    pub(super) fn greatest(&self) -> TxResult<Option<(Value<'tx, T>, Source)>> {
        let (rank, own) = self.pending(|pending| (pending.popped, pending.pushes.first().copied()));
        self.greater(rank, own)
    }

    /// Pops the greatest value once `give` has made the result of it, which may panic.
    #[inline(always)]
    pub(super) fn take<R>(&self, give: impl FnOnce(Value<'tx, T>) -> R) -> TxResult<Option<R>> {
        let Some((value, source)) = self.greatest()? else { return Ok(None) };
        let result = give(value);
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

    pub(super) fn len(&self) -> TxResult<usize> {
        let (popped, pushed) = self.pending(|pending| (pending.popped, pending.pushes.len()));
        let (mut known, Sight { len, .. }, _) = self.survey(0)?;
        known.lengths.record(len, true);
        known.lengths.record(len + 1, false);
        self.learn(known);
        Ok(len - popped + pushed)
    }

    pub(super) fn is_empty(&self) -> TxResult<bool> {
        let (popped, pushed) = self.pending(|pending| (pending.popped, pending.pushes.len()));
        if pushed > 0 {
            return Ok(false);
        }
        let (mut known, Sight { len, .. }, _) = self.survey(0)?;
        known.lengths.record(popped + 1, len > popped);
        self.learn(known);
        Ok(len <= popped)
    }
}
