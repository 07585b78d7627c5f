//! `TRBTree` and `TOrderedSet`.
#![cfg(not(loom))]

mod sequential;

/// A seeded source of numbers below a limit.
fn numbers(mut state: u64) -> impl FnMut(u64) -> u64 {
    move |limit| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 33) % limit
    }
}
