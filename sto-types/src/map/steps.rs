//! Counts the links that the ordered maps and the lists follow, so that tests can check their costs.

#[cfg(all(test, not(loom), not(sto_hostile)))]
mod tests;

#[cfg(test)]
std::thread_local! {
    static STEPS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

/// Notes that a link was followed. It does nothing outside this crate's own tests.
#[inline(always)]
pub(crate) fn count() {
    #[cfg(test)]
    STEPS.set(STEPS.get() + 1);
}
