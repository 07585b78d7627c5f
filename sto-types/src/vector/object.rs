//! What a transaction has done to the vector, and how that commits.

use sto_core::{Check, Commit, TItem, TObject};

use super::elements::{Element, Elements, Marks, PRESENT};
use crate::sequence::{Displaced, Lengths, List, Staged};

/// The vector will be its first `kept` elements, changed by `sets`, and then `pushes`.
pub(super) struct Pending<T> {
    /// `None` keeps them all, however many there are by then. Otherwise the length has been read.
    pub(super) kept: Option<usize>,
    pub(super) pushes: List<Staged<T>>,
    /// At most one for each index. Those from `kept` on are void.
    pub(super) sets: List<(usize, Staged<T>)>,
    /// Whether a write may hold a value that was read from another index.
    pub(super) moves: bool,
    /// How many changes the transaction has made and not rolled back.
    pub(super) edits: usize,
}

impl<T: Send + Sync + 'static> Pending<T> {
    #[inline(always)]
    pub(super) fn of(write: &mut Option<Self>) -> &mut Self {
        // SAFETY: the lists stay in the item's write.
        let (pushes, sets) = unsafe { (List::new(), List::new()) };
        write.get_or_insert(Self { kept: None, pushes, sets, moves: false, edits: 0 })
    }

    /// Whether the committed element at `index` is removed, and whether it may have been set.
    #[inline(always)]
    pub(super) fn affects(&self, index: usize) -> (bool, bool) {
        (self.kept.is_some_and(|kept| index >= kept), !self.sets.is_empty())
    }

    #[inline(always)]
    fn live_sets(&self) -> impl Iterator<Item = (usize, Staged<T>)> {
        self.sets.iter().copied().filter(|&(index, _)| self.kept.is_none_or(|kept| index < kept))
    }

    #[inline(always)]
    fn changes_end(&self) -> bool {
        self.kept.is_some() || !self.pushes.is_empty()
    }
}

impl<T: Send + Sync + 'static> TObject for Elements<T> {
    type Key = ();
    type Write = Pending<T>;
    type Predicate = Lengths;

    const CLEANS_UP: bool = false;
    const PROTECTS_ITSELF: bool = true;

    #[inline]
    fn lock<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
        let Some(pending) = item.write() else { return true };
        let lock = |index| commit.lock(&self.get_or_add(index, commit).version).is_some();
        if pending.changes_end() {
            if commit.lock(&self.version).is_none() {
                return false;
            }
            let kept = pending.kept.unwrap_or(self.len());
            if !(kept..self.len().max(kept + pending.pushes.len())).all(lock) {
                return false;
            }
        }
        // An element that is locked while it is present stays the one at its index.
        pending.live_sets().all(|(index, _)| {
            let element = self.get(index, || commit.guard());
            let stamp = element.and_then(|element| commit.lock(&element.version));
            stamp.is_some_and(|stamp| stamp.flags() == PRESENT)
        })
    }

    /// A lower limit depends on the last element that it needs, which pushes leave alone.
    #[inline]
    fn check_predicate<'tx>(&'tx self, item: &TItem<Self>, check: &Check<'tx>) -> bool {
        let lengths = item.predicate().copied().unwrap_or_default();
        if let (Some(last), usize::MAX) = (lengths.least.checked_sub(1), lengths.most) {
            let element = self.get(last, || check.guard());
            let read = element.and_then(|element| check.read(&element.version, || ()));
            return read.is_some_and(|((), stamp)| stamp.flags() == PRESENT);
        }
        check.read(&self.version, || self.len()).is_some_and(|(len, _)| lengths.contains(len))
    }

    #[inline]
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {
        let Some(pending) = item.write() else { return };
        let written = pending.live_sets().map(|set| set.1).chain(pending.pushes.iter().copied());
        let mut displaced = Displaced::new(pending.moves, written);
        let mut release = |element: &Element<T>| {
            let offer = |keep: &mut dyn FnMut() -> _| _ = commit.keep_old(&element.version, keep);
            // SAFETY: the element was locked while it held a value.
            unsafe { displaced.release(element.value.load(), &self.loans, commit, offer) };
        };
        for (index, value) in pending.live_sets() {
            let element = self.get_or_add(index, commit);
            release(element);
            element.value.store(value.claim(commit));
        }
        if !pending.changes_end() {
            return;
        }
        let (old_len, kept) = (self.len(), pending.kept.unwrap_or(self.len()));
        let new_len = kept + pending.pushes.len();
        for index in kept..old_len.max(new_len) {
            let element = self.get_or_add(index, commit);
            if index < old_len {
                release(element);
            } else {
                commit.keep_old(&element.version, || ());
            }
            let pushed = pending.pushes.get(index - kept);
            pushed.into_iter().for_each(|value| element.value.store(value.claim(commit)));
            commit.set_flags(&element.version, if pushed.is_some() { PRESENT } else { 0 });
        }
        if new_len == old_len {
            commit.leave_unchanged(&self.version);
        } else {
            commit.keep_old(&self.version, || old_len);
        }
        self.set_len(new_len);
        // A snapshot finds an old value through its element's version.
        if new_len < old_len && !commit.is_watched_by_snapshots() {
            // SAFETY: a change to the end has locked the length.
            unsafe { self.trim(commit) };
        }
    }
}

/// An index's item only says where in [`Pending::sets`] its new value is. The vector's commits it.
impl TObject for Marks {
    type Key = usize;
    type Write = usize;
    type Predicate = ();

    const CLEANS_UP: bool = false;

    fn lock<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) -> bool {
        true
    }

    fn install<'tx>(&'tx self, _: &mut TItem<Self>, _: &Commit<'tx>) {}
}
