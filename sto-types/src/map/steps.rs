//! Counts the links that maps and lists follow and the own writes that they go through, so that tests
//! can check their costs.

#[cfg(all(test, not(loom), not(sto_hostile)))]
mod tests;

#[cfg(test)]
std::thread_local! {
    static STEPS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

/// Notes one such step. It does nothing outside this crate's own tests.
#[inline(always)]
pub(crate) fn count() {
    #[cfg(test)]
    STEPS.set(STEPS.get() + 1);
}
