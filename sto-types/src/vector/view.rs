//! The vector as one transaction sees it: the committed elements that it keeps, then its pushes.

use sto_core::{Tracked, TxResult, Txn};

use super::TVector;
use super::elements::{Element, Elements, PRESENT};
use super::object::Pending;
use crate::sequence::{Raw, Staged, assert_undisturbed};

/// Where the value at an index is.
enum Location<'tx, T> {
    Committed(&'tx Element<T>),
    /// An offset in the transaction's pushes, which may be past their end.
    Pushed(usize),
}

impl<T: Send + Sync + 'static> TVector<T> {
    #[inline(always)]
    pub(super) fn item<'a, 'tx>(&'tx self, tx: &'a Txn<'tx>) -> Tracked<'a, 'tx, Elements<T>> {
        tx.item(&self.0, ()).part_of(self)
    }

    #[inline(always)]
    fn pending<'tx, R: Default>(
        &'tx self,
        tx: &Txn<'tx>,
        look: impl FnOnce(&Pending<T>) -> R,
    ) -> R {
        let item = tx.find(&self.0, &());
        item.and_then(|item| item.with(|item| item.write().map(look))).unwrap_or_default()
    }

    /// How many committed elements the transaction keeps, unless that is all, and how many it adds.
    #[inline(always)]
    pub(super) fn shape<'tx>(&'tx self, tx: &Txn<'tx>) -> (Option<usize>, usize) {
        self.pending(tx, |pending| (pending.kept, pending.pushes.len()))
    }

    /// Makes `kept` a number, for which it may have to read the length.
    #[inline(always)]
    fn exactly<'tx>(&'tx self, tx: &Txn<'tx>, kept: Option<usize>) -> TxResult<usize> {
        match kept {
            Some(kept) => Ok(kept),
            None => Ok(tx.read(self, &self.0.version, || self.0.len())?.0),
        }
    }

    #[inline(always)]
    pub(super) fn count<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        let (kept, pushed) = self.shape(tx);
        Ok(self.exactly(tx, kept)? + pushed)
    }

    /// Whether the length is `n` or more. The transaction depends on the answer alone.
    #[inline]
    pub(super) fn reaches<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
        let (kept, pushed) = self.shape(tx);
        let needed = n.saturating_sub(pushed);
        match kept {
            Some(kept) => Ok(kept >= needed),
            None => Ok(needed == 0 || self.committed_reaches(tx, needed)?),
        }
    }

    #[inline]
    fn committed_reaches<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
        let reached = tx.peek(self, &self.0.version, || self.0.len())?.0 >= n;
        self.item(tx).edit_predicate(|lengths| lengths.get_or_insert_default().record(n, reached));
        Ok(reached)
    }

    /// Finds `index`, and depends on the exact length only if it is among the transaction's pushes.
    fn locate<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<Location<'tx, T>> {
        let (kept, pushed) = self.shape(tx);
        if kept.is_none() && !self.reaches(tx, index.saturating_add(1))? {
            return Ok(Location::Pushed(pushed));
        }
        let committed = match kept {
            Some(kept) => index < kept,
            None => pushed == 0 || self.committed_reaches(tx, index + 1)?,
        };
        let location = if committed {
            self.0.get(index).map(Location::Committed)
        } else {
            index.checked_sub(self.exactly(tx, kept)?).map(Location::Pushed)
        };
        // Only a transaction without opacity can see lengths that disagree.
        location.ok_or_else(|| tx.conflict(self))
    }

    /// The committed value of `element`, if it has one.
    #[inline(always)]
    fn read<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        element: &'tx Element<T>,
    ) -> TxResult<Option<Staged<T>>> {
        Raw::<T>::protect(tx);
        let (raw, stamp) = tx.read(self, &element.version, || element.value.load())?;
        // SAFETY: the read is validated, so it was in the vector while the attempt was protected.
        Ok((stamp.flags() == PRESENT).then(|| unsafe { Staged::shared(raw) }))
    }

    /// What the transaction has set `element` to.
    #[inline]
    fn set_to<'tx>(&'tx self, tx: &Txn<'tx>, element: &'tx Element<T>) -> Option<Staged<T>> {
        let place = tx.find(element, &())?.write()?;
        self.pending(tx, |pending| Some(pending.sets[place].1))
    }

    #[inline(always)]
    pub(super) fn at<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<Option<Staged<T>>> {
        self.at_element(tx, index, self.0.get(index), self.pending(tx, |own| own.affects(index)))
    }

    /// Like [`at`](Self::at), and quicker for a run of indices.
    #[inline(always)]
    pub(super) fn scanner<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl FnMut(usize) -> TxResult<Option<Staged<T>>> + use<'a, 'tx, T> {
        let (item, mut start, mut run) = (self.item(tx), 0, self.0.run(0));
        #[inline(always)]
        move |index| {
            if index.wrapping_sub(start) >= run.len() {
                (start, run) = (index, self.0.run(index));
            }
            let affects = item.with(|item| item.write().map(|own| own.affects(index)));
            self.at_element(tx, index, run.get(index - start), affects.unwrap_or_default())
        }
    }

    #[inline(always)]
    fn at_element<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        index: usize,
        element: Option<&'tx Element<T>>,
        (removed, has_sets): (bool, bool),
    ) -> TxResult<Option<Staged<T>>> {
        // The flag is a hint. It keeps an absent element out of the reads, in favour of a predicate.
        if let Some(element) = element
            && !removed
            && element.version.flags() == PRESENT
        {
            if has_sets && let Some(value) = self.set_to(tx, element) {
                return Ok(Some(value));
            } else if let Some(value) = self.read(tx, element)? {
                return Ok(Some(value));
            }
        }
        self.at_by_length(tx, index)
    }

    #[inline(never)]
    fn at_by_length<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<Option<Staged<T>>> {
        match self.locate(tx, index)? {
            Location::Pushed(offset) => {
                Ok(self.pending(tx, |pending| pending.pushes.get(offset).copied()))
            }
            Location::Committed(element) => match self.set_to(tx, element) {
                Some(value) => Ok(Some(value)),
                None => self.read(tx, element)?.map(Some).ok_or_else(|| tx.conflict(self)),
            },
        }
    }

    /// Overwrites the value at `index`, and says whether that is in range.
    #[inline]
    pub(super) fn put<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        index: usize,
        value: Staged<T>,
    ) -> TxResult<bool> {
        match self.locate(tx, index)? {
            Location::Pushed(offset) if offset >= self.shape(tx).1 => return Ok(false),
            Location::Pushed(offset) => {
                self.overwrite(tx, value, move |pending| pending.pushes.get_mut(offset));
            }
            Location::Committed(element) => {
                let mark = tx.item(element, ());
                if let Some(place) = mark.write() {
                    self.overwrite(tx, value, move |pending| Some(&mut pending.sets[place].1));
                } else {
                    mark.set_write(self.pending(tx, |pending| pending.sets.len()));
                    self.item(tx).edit_write(
                        |write| Pending::of(write).sets.push(tx, (index, value)),
                        |write| _ = Pending::of(write).sets.pop(),
                    );
                }
            }
        }
        Ok(true)
    }

    /// Replaces the pending value that `find` leads to.
    #[inline]
    fn overwrite<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        value: Staged<T>,
        find: impl Fn(&mut Pending<T>) -> Option<&mut Staged<T>> + Copy + 'tx,
    ) {
        let other = tx.keep(std::cell::Cell::new(value));
        let exchange = move |write: &mut _| {
            if let Some(place) = find(Pending::of(write)) {
                *place = other.replace(*place);
            }
        };
        self.item(tx).edit_write(exchange, exchange);
    }

    #[inline(always)]
    pub(super) fn append<'tx>(&'tx self, tx: &Txn<'tx>, value: Staged<T>) {
        self.item(tx).edit_write(
            |write| Pending::of(write).pushes.push(tx, value),
            |write| _ = Pending::of(write).pushes.pop(),
        );
    }

    #[inline(always)]
    fn last_pushed<'tx>(&'tx self, tx: &Txn<'tx>) -> Option<Staged<T>> {
        self.pending(tx, |pending| pending.pushes.last().copied())
    }

    /// Takes back the transaction's last push, which is `value`.
    #[inline]
    fn withdraw<'tx>(&'tx self, tx: &Txn<'tx>, value: Staged<T>) {
        self.item(tx).edit_write(
            |write| _ = Pending::of(write).pushes.pop(),
            move |write| Pending::of(write).pushes.restore(value),
        );
    }

    /// Removes the committed elements from `len` on. The transaction has read the length.
    #[inline]
    fn keep_only<'tx>(&'tx self, tx: &Txn<'tx>, len: usize) {
        let before = self.shape(tx).0;
        self.item(tx).edit_write(
            |write| Pending::of(write).kept = Some(len),
            move |write| Pending::of(write).kept = before,
        );
    }

    /// The last value of the vector's present `shape`, and its index if it is a committed element's.
    #[inline]
    pub(super) fn end<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        (kept, pushed): (Option<usize>, usize),
    ) -> TxResult<Option<(Staged<T>, Option<usize>)>> {
        if pushed > 0 {
            return Ok(self.last_pushed(tx).map(|value| (value, None)));
        }
        let Some(index) = self.exactly(tx, kept)?.checked_sub(1) else { return Ok(None) };
        let value = self.at(tx, index)?.ok_or_else(|| tx.conflict(self))?;
        Ok(Some((value, Some(index))))
    }

    /// Pops the last value once `give` has made the result of it, which may panic.
    #[inline]
    pub(super) fn take<'tx, R>(
        &'tx self,
        tx: &Txn<'tx>,
        give: impl FnOnce(Staged<T>) -> R,
    ) -> TxResult<Option<R>> {
        let shape = self.shape(tx);
        let Some((value, index)) = self.end(tx, shape)? else { return Ok(None) };
        let result = give(value);
        assert_undisturbed::<T>(|| self.shape(tx) == shape);
        match index {
            Some(index) => self.keep_only(tx, index),
            None => self.withdraw(tx, value),
        }
        Ok(Some(result))
    }

    pub(super) fn shorten<'tx>(&'tx self, tx: &Txn<'tx>, len: usize) -> TxResult<()> {
        let (kept, pushed) = self.shape(tx);
        let kept = self.exactly(tx, kept)?;
        for _ in len.saturating_sub(kept)..pushed {
            self.last_pushed(tx).into_iter().for_each(|value| self.withdraw(tx, value));
        }
        if len < kept {
            self.keep_only(tx, len);
        }
        Ok(())
    }
}
