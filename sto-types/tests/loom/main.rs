//! Loom's models of small races, on the real code. `.ci/loom` runs them.
//!
//! Most run with grace periods that never end, since a collector's fences would hide a missing one of
//! ours. Those of reclamation run in a second build, which has the real crossbeam-epoch.
#![cfg(loom)]

mod model;
mod watched;

#[cfg(crossbeam_loom)]
mod reclamation;

macro_rules! without_a_collector {
    ($($module:ident)*) => {$(
        #[cfg(not(crossbeam_loom))]
        mod $module;
    )*};
}

without_a_collector!(commit escalation hash list masstree nonblocking rbtree sequences sleeping snapshots wrap);
