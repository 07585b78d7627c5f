//! Disposing of the values that a commit takes out of a structure.
//!
//! A value is retired, unless the commit puts it back elsewhere or a snapshot's record takes it over.
//! One that is put back may be in a record too, which then has it on *loan*. Its new place says nothing
//! of that, so while a structure has any loan, all that leaves it waits for every open snapshot.

use std::sync::{Arc, Weak};

use hashbrown::HashMap;
use sto_core::sync::Mutex;
use sto_core::{Commit, const_unless_loom};

use super::{Raw, Staged};
use crate::cell::{Word, is_inline};

/// The owner of a removed value, or with `None` the evidence of a loan.
type Keeper<T> = Arc<Option<Word<T>>>;

/// A value in a snapshot's record. It lives for as long as a snapshot can find the record.
pub(crate) struct Kept<T> {
    raw: Raw<T>,
    _keeper: Option<Keeper<T>>,
}

impl<T> Kept<T> {
    pub(crate) fn raw(&self) -> Raw<T> {
        self.raw
    }
}

/// Knows whether any record has one of a structure's values on loan.
pub(crate) struct Loans<T>(Mutex<Weak<Option<Word<T>>>>);

impl<T> Loans<T> {
    const_unless_loom! {
        pub(crate) fn new() -> Self {
            Self(Mutex::new(Weak::new()))
        }
    }

    fn lend(&self) -> Keeper<T> {
        let mut last = self.0.lock();
        let evidence = last.upgrade().unwrap_or_default();
        *last = Arc::downgrade(&evidence);
        evidence
    }
}

/// How often the commit puts back each address. It takes a count, since values of size zero share one.
pub(crate) struct Displaced(Option<HashMap<usize, usize>>);

impl Displaced {
    /// For a commit that installs `written`. Unless it `moves` values, all of those are new.
    #[inline]
    pub(crate) fn new<T: Send + Sync + 'static>(
        moves: bool,
        written: impl Iterator<Item = Staged<T>>,
    ) -> Self {
        Self((moves && !is_inline::<T>()).then(|| Self::count(written)))
    }

    #[inline(never)]
    fn count<T: Send + Sync + 'static>(
        written: impl Iterator<Item = Staged<T>>,
    ) -> HashMap<usize, usize> {
        let mut moved = HashMap::new();
        for raw in written.filter_map(Staged::borrowed) {
            *moved.entry(raw.address()).or_default() += 1;
        }
        moved
    }

    /// If a snapshot is open, `offer` gets a function that gives the value to one record each time.
    ///
    /// # Safety
    /// The commit is overwriting or removing the place that held `raw`, and has locked it. `offer` puts
    /// the value into a record for each snapshot that could read it there.
    #[inline]
    pub(crate) unsafe fn release<T: Send + Sync + 'static>(
        &mut self,
        raw: Raw<T>,
        loans: &Loans<T>,
        commit: &Commit<'_>,
        offer: impl FnOnce(&mut dyn FnMut() -> Kept<T>),
    ) {
        let count = self.0.as_mut().and_then(|moved| moved.get_mut(&raw.address()));
        let stays = count.filter(|count| **count > 0).map(|count| *count -= 1).is_some();
        // SAFETY: by the caller's word, and unless it stays no other place will hold it.
        unsafe {
            if commit.is_watched_by_snapshots() {
                release_to_snapshots(raw, stays, loans, commit, offer);
            } else if !stays {
                raw.retire(commit, false);
            }
        }
    }
}

/// # Safety
/// As for [`Displaced::release`]. The structure owns the value no longer, unless it `stays`.
#[cold]
unsafe fn release_to_snapshots<T: Send + Sync + 'static>(
    raw: Raw<T>,
    stays: bool,
    loans: &Loans<T>,
    commit: &Commit<'_>,
    offer: impl FnOnce(&mut dyn FnMut() -> Kept<T>),
) {
    if is_inline::<T>() {
        return offer(&mut || Kept { raw, _keeper: None });
    }
    // Pinned, this thread cannot be left with the last reference to a keeper.
    commit.guard();
    let (has_loans, mut keeper) = (loans.0.lock().strong_count() > 0, None);
    offer(&mut || {
        if keeper.is_none() && stays {
            keeper = Some(loans.lend());
        } else if keeper.is_none() && !has_loans {
            // SAFETY: the caller hands it over. A record is dropped only after a grace period.
            keeper = Some(Arc::new(Some(unsafe { raw.into_word() })));
        }
        Kept { raw, _keeper: keeper.clone() }
    });
    if !stays && keeper.is_none() {
        // SAFETY: the caller hands it over, and no record owns it.
        unsafe { raw.retire(commit, has_loans) };
    }
}
