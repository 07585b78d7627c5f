//! Schedules that hit narrow windows.

/// Whether a protocol step should fail for no reason.
pub fn spurious_failure() -> bool {
    false
}
