//! The vector as one transaction sees it: the committed elements that it keeps, then its pushes.

use sto_core::{Tracked, TxResult, Txn};

use super::TVector;
use super::elements::{Element, Elements, PRESENT};
use super::object::Pending;
use crate::sequence::{Kept, Pursuit, Raw, Staged, assert_undisturbed};

/// Where the value at an index is.
enum Location {
    Committed,
    /// An offset in the transaction's pushes, which may be past their end.
    Pushed(usize),
}

impl<T: Send + Sync + 'static> TVector<T> {
    #[inline(always)]
    fn item<'a, 'tx>(&'tx self, tx: &'a Txn<'tx>) -> Tracked<'a, 'tx, Elements<T>> {
        tx.item(&self.0, ()).part_of(self)
    }

    #[inline(always)]
    pub(super) fn pending<'tx, R: Default>(
        &'tx self,
        tx: &Txn<'tx>,
        look: impl FnOnce(&Pending<T>) -> R,
    ) -> R {
        let item = tx.find(&self.0, &());
        item.and_then(|item| item.with(|item| item.write().map(look))).unwrap_or_default()
    }

    /// Changes the pending write. A rollback calls `undo`, and nothing is kept outside a savepoint.
    #[inline]
    pub(super) fn edit<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        edit: impl FnOnce(&mut Pending<T>),
        undo: impl FnOnce(&mut Pending<T>) + 'tx,
    ) {
        let edit = |write: &mut _| {
            let pending = Pending::of(write);
            edit(pending);
            pending.edits += 1;
        };
        self.item(tx).edit_write(edit, |write| {
            let pending = Pending::of(write);
            undo(pending);
            pending.edits -= 1;
        });
    }

    /// It stays the same exactly as long as the transaction does not change the vector.
    pub(super) fn edits<'tx>(&'tx self, tx: &Txn<'tx>) -> usize {
        self.pending(tx, |pending| pending.edits)
    }

    #[inline(always)]
    fn element<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> Option<&'tx Element<T>> {
        self.0.get(index, || tx.guard())
    }

    /// How many committed elements the transaction keeps, unless that is all, and how many it adds.
    #[inline(always)]
    pub(super) fn shape<'tx>(&'tx self, tx: &Txn<'tx>) -> (Option<usize>, usize) {
        self.pending(tx, |pending| (pending.kept, pending.pushes.len()))
    }

    /// Makes `kept` a number, for which it may have to read the length.
    #[inline(always)]
    pub(super) fn exactly<'tx>(&'tx self, tx: &Txn<'tx>, kept: Option<usize>) -> TxResult<usize> {
        match kept {
            Some(kept) => tx.tick().map(|()| kept),
            None => tx.read_or_old(self, &self.0.version, || self.0.len(), |old| old.copied()),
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
            Some(kept) => tx.tick().map(|()| kept >= needed),
            None if tx.is_snapshot() => Ok(self.exactly(tx, None)? >= needed),
            None => Ok(needed == 0 || self.committed_reaches(tx, needed)?),
        }
    }

    /// It asks the last of the `n` elements first. The length changes with every push, and looking at
    /// it would revalidate the whole attempt each time.
    #[inline]
    fn committed_reaches<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
        let present = match self.element(tx, n - 1) {
            Some(last) if last.version.flags() == PRESENT => {
                tx.peek(self, &last.version, || ())?.1.flags() == PRESENT
            }
            _ => false,
        };
        let reached = present || tx.peek(self, &self.0.version, || self.0.len())?.0 >= n;
        self.item(tx).edit_predicate(|lengths| lengths.get_or_insert_default().record(n, reached));
        Ok(reached)
    }

    /// Finds `index`, and depends on the exact length only if it is among the transaction's pushes.
    fn locate<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<Location> {
        let (kept, pushed) = self.shape(tx);
        if kept.is_none() && !self.reaches(tx, index.saturating_add(1))? {
            return Ok(Location::Pushed(pushed));
        }
        let committed = match kept {
            Some(kept) => index < kept,
            None => pushed == 0 || self.committed_reaches(tx, index + 1)?,
        };
        let location = if committed {
            Some(Location::Committed)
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

    /// What the transaction has set `index` to.
    #[inline]
    fn set_to<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> Option<Staged<T>> {
        let place = tx.find(&self.0.marks, &index)?.write()?;
        self.pending(tx, |pending| Some(pending.sets[place].1))
    }

    #[inline(always)]
    pub(super) fn at<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<Option<Staged<T>>> {
        let affects = self.pending(tx, |own| own.affects(index));
        self.at_element(tx, index, self.element(tx, index), affects)
    }

    /// Like [`at`](Self::at), and quicker for a run of indices.
    #[inline(always)]
    pub(super) fn scanner<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl FnMut(usize) -> TxResult<Option<Staged<T>>> + use<'a, 'tx, T> {
        let (item, mut start, mut run) = (self.item(tx), 0, self.0.run(0, || tx.guard()));
        #[inline(always)]
        move |index| {
            if index.wrapping_sub(start) >= run.len() {
                (start, run) = (index, self.0.run(index, || tx.guard()));
            }
            let affects = item.with(|item| item.write().map(|own| own.affects(index)));
            self.at_element(tx, index, run.get(index - start), affects.unwrap_or_default())
        }
    }

    /// Keeps a scan that is at `index` from following a producer for ever.
    #[inline(always)]
    fn step_to<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<()> {
        if Pursuit::is_due(index) {
            self.0.pursuit.check(tx, self, index, || self.0.len(), || self.exactly(tx, None))?;
        }
        Ok(())
    }

    #[inline(always)]
    fn at_element<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        index: usize,
        element: Option<&'tx Element<T>>,
        (removed, has_sets): (bool, bool),
    ) -> TxResult<Option<Staged<T>>> {
        if tx.is_snapshot() {
            return self.at_then(tx, index);
        }
        self.step_to(tx, index)?;
        // The flag is a hint. It keeps an absent element out of the reads, in favour of a predicate.
        if let Some(element) = element
            && !removed
            && element.version.flags() == PRESENT
        {
            if has_sets && let Some(value) = self.set_to(tx, index) {
                return tx.tick().map(|()| Some(value));
            } else if let Some(value) = self.read(tx, element)? {
                return Ok(Some(value));
            }
        }
        self.at_by_length(tx, index)
    }

    #[inline(never)]
    fn at_then<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<Option<Staged<T>>> {
        if index >= self.exactly(tx, None)? {
            return Ok(None);
        }
        let Element { version, value } =
            self.element(tx, index).expect("no segment goes under a snapshot");
        let raw = tx.read_or_old(self, version, || value.load(), |old| old.map(Kept::raw))?;
        // SAFETY: it was in the vector at the snapshot's moment, so whoever removes it leaves it in a record.
        Ok(Some(unsafe { Staged::shared(raw) }))
    }

    #[inline(never)]
    fn at_by_length<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<Option<Staged<T>>> {
        match self.locate(tx, index)? {
            Location::Pushed(offset) => {
                Ok(self.pending(tx, |pending| pending.pushes.get(offset).copied()))
            }
            Location::Committed => match (self.set_to(tx, index), self.element(tx, index)) {
                (Some(value), _) => Ok(Some(value)),
                (_, Some(element)) if let Some(value) = self.read(tx, element)? => Ok(Some(value)),
                _ => Err(tx.conflict(self)),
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
        self.step_to(tx, index)?;
        match self.locate(tx, index)? {
            Location::Pushed(offset) if offset >= self.shape(tx).1 => return Ok(false),
            Location::Pushed(offset) => {
                self.overwrite(
                    tx,
                    value,
                    move |own| own.pushes[offset],
                    move |own, to| own.pushes[offset] = to,
                );
            }
            Location::Committed => {
                let mark = tx.item(&self.0.marks, index);
                if let Some(place) = mark.write() {
                    self.overwrite(
                        tx,
                        value,
                        move |own| own.sets[place].1,
                        move |own, to| own.sets[place].1 = to,
                    );
                } else {
                    mark.set_write(self.pending(tx, |pending| pending.sets.len()));
                    self.edit(
                        tx,
                        |own| own.sets.push(tx, (index, value)),
                        |own| _ = own.sets.pop(),
                    );
                }
            }
        }
        Ok(true)
    }

    /// Replaces the pending value that `get` and `set` lead to.
    #[inline]
    fn overwrite<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        value: Staged<T>,
        get: impl FnOnce(&Pending<T>) -> Staged<T>,
        set: impl Fn(&mut Pending<T>, Staged<T>) + Copy + 'tx,
    ) {
        let old = self.pending(tx, |own| Some(get(own))).expect("the value is pending");
        self.edit(tx, |own| set(own, value), move |own| set(own, old));
    }

    #[inline(always)]
    pub(super) fn append<'tx>(&'tx self, tx: &Txn<'tx>, value: Staged<T>) {
        self.edit(tx, |own| own.pushes.push(tx, value), |own| _ = own.pushes.pop());
    }

    #[inline(always)]
    fn last_pushed<'tx>(&'tx self, tx: &Txn<'tx>) -> Option<Staged<T>> {
        self.pending(tx, |pending| pending.pushes.last().copied())
    }

    /// Takes back the transaction's last push, which is `value`.
    #[inline]
    fn withdraw<'tx>(&'tx self, tx: &Txn<'tx>, value: Staged<T>) {
        self.edit(tx, |own| _ = own.pushes.pop(), move |own| own.pushes.restore(value));
    }

    /// Removes the committed elements from `len` on. The transaction has read the length.
    #[inline]
    fn keep_only<'tx>(&'tx self, tx: &Txn<'tx>, len: usize) {
        let before = self.shape(tx).0;
        self.edit(tx, |own| own.kept = Some(len), move |own| own.kept = before);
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

    /// Removes the last value without reading it, and says whether there was one.
    #[inline]
    pub(super) fn remove_last<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        if let Some(value) = self.last_pushed(tx) {
            self.withdraw(tx, value);
        } else if let Some(last) = self.count(tx)?.checked_sub(1) {
            self.keep_only(tx, last);
        } else {
            return Ok(false);
        }
        Ok(true)
    }
}
