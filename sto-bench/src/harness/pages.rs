//! The size of the memory pages that a run gets.
//!
//! On Linux, sto asks for huge pages for its large tables and the other engines do not. That is worth
//! tens of percent on data that misses the cache, and says nothing about transactions.

/// Which pages a run may have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Pages {
    /// No engine gets huge pages
    #[default]
    Small,
    /// Each engine gets what it asks the system for
    System,
}

impl Pages {
    /// Puts this choice into effect for the rest of the process, and returns the one that holds.
    ///
    /// Small pages cannot be had where the system refuses the call, as some sandboxes do. Huge ones
    /// cannot be had once this process, or its parent, has turned them off.
    #[cfg(target_os = "linux")]
    pub(crate) fn apply(self) -> Self {
        use rustix::thread::{disable_transparent_huge_pages, transparent_huge_pages_are_disabled};

        let small = match self {
            Self::Small => disable_transparent_huge_pages(true).is_ok(),
            Self::System => transparent_huge_pages_are_disabled().unwrap_or(false),
        };
        if small { Self::Small } else { Self::System }
    }

    /// Elsewhere no engine asks for huge pages, so there is nothing to turn off.
    #[cfg(not(target_os = "linux"))]
    pub(crate) fn apply(self) -> Self {
        self
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Small => "small",
            Self::System => "system",
        }
    }
}
