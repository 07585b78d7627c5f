//! Whether resident memory stays flat.

use std::fmt;
use std::panic::resume_unwind;
use std::thread;
use std::time::{Duration, Instant};

/// Shorter runs are still warming up, and get no verdict.
const SETTLED: Duration = Duration::from_secs(10);
/// The growth, in KiB, that the allocator may cause by itself, on top of a quarter of the total.
const SLACK: u64 = 4096;

/// The median resident memory, in KiB, of a run's second quarter and of its last.
pub struct Trend {
    early: u64,
    late: u64,
    settled: bool,
}

impl Trend {
    pub fn grows(&self) -> bool {
        self.settled && self.late > self.early + self.early / 4 + SLACK
    }
}

impl fmt::Display for Trend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = match (self.settled, self.grows()) {
            (false, _) => "too short to judge",
            (true, false) => "flat",
            (true, true) => "MEMORY GROWS",
        };
        write!(f, "resident {} KiB, then {} KiB: {verdict}", self.early, self.late)
    }
}

fn resident() -> u64 {
    let status =
        std::fs::read_to_string("/proc/self/status").expect("the soak needs Linux's /proc");
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
    line.and_then(|line| line.split_whitespace().next()?.parse().ok()).expect("VmRSS is a number")
}

/// Runs `work`, which should take about `duration`, and samples memory meanwhile.
pub fn watch<R: Send>(duration: Duration, work: impl FnOnce() -> R + Send) -> (R, Trend) {
    let (start, mut samples) = (Instant::now(), vec![resident()]);
    let result = thread::scope(|scope| {
        let worker = scope.spawn(work);
        while !worker.is_finished() {
            // Work that hangs cannot be joined.
            if start.elapsed() > 2 * duration + Duration::from_secs(300) {
                eprintln!("the run is stuck");
                std::process::abort();
            }
            samples.push(resident());
            thread::sleep(duration / 200);
        }
        worker.join().unwrap_or_else(|panic| resume_unwind(panic))
    });
    let median = |quarter: usize| {
        let mut part = samples[quarter * samples.len() / 4..][..samples.len().div_ceil(4)].to_vec();
        part.sort_unstable();
        part[part.len() / 2]
    };
    (result, Trend { early: median(1), late: median(3), settled: duration >= SETTLED })
}
