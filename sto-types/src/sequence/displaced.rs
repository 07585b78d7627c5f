//! Freeing the values that a commit takes out of a structure, unless it puts them back elsewhere.

use hashbrown::HashMap;
use sto_core::Commit;

use super::{Raw, Staged};

/// How often the commit puts back each address. It takes a count, since values of size zero share one.
pub(crate) struct Displaced(Option<HashMap<usize, usize>>);

impl Displaced {
    /// For a commit that installs `written`. Unless it `moves` values, all of those are new.
    #[inline]
    pub(crate) fn new<T: Send + Sync + 'static>(
        moves: bool,
        written: impl Iterator<Item = Staged<T>>,
    ) -> Self {
        Self((moves && !crate::cell::is_inline::<T>()).then(|| Self::count(written)))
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

    /// # Safety
    /// The commit is overwriting or removing the place that held `raw`, and has locked it.
    #[inline]
    pub(crate) unsafe fn release<T: Send + Sync + 'static>(
        &mut self,
        raw: Raw<T>,
        commit: &Commit<'_>,
    ) {
        match self.0.as_mut().and_then(|moved| moved.get_mut(&raw.address())) {
            Some(count) if *count > 0 => *count -= 1,
            // SAFETY: no other place will hold it.
            _ => unsafe { raw.retire(commit) },
        }
    }
}
