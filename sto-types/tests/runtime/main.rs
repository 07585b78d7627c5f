//! The runtime's promises, one module for each way in which an STM can break them.
#![cfg(not(loom))]

mod allocation;
mod asynchronous;
mod choice;
mod commit;
mod counter;
mod deadlines;
mod doomed;
mod escalation;
mod garbage;
mod hooks;
mod light;
mod maps;
mod options;
mod panics;
mod progress;
mod reads;
mod reclamation;
mod reentry;
mod references;
mod script;
mod sleeping;
mod snapshots;
mod statistics;
mod updates;
mod waking;
