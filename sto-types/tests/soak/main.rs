//! One run of the soak: `soak histories|churn THREADS MILLISECONDS`. `.ci/soak` makes them all.

mod churn;
mod histories;
mod memory;
#[path = "../support/mod.rs"]
mod support;

use std::process::ExitCode;
use std::time::Duration;

/// Works on this many threads for this long, and returns how much it did.
type Work = fn(usize, Duration) -> u64;

fn parse(arguments: &[String]) -> Option<(Work, &'static str, usize, Duration)> {
    let [kind, threads, milliseconds] = arguments else { return None };
    let (work, unit): (Work, _) = match kind.as_str() {
        "histories" => (histories::run, "histories"),
        "churn" => (churn::run, "rounds of churn"),
        _ => return None,
    };
    let threads = threads.parse().ok().filter(|&threads| threads > 0)?;
    Some((work, unit, threads, Duration::from_millis(milliseconds.parse().ok()?)))
}

fn main() -> ExitCode {
    let Some((work, unit, threads, duration)) = parse(&Vec::from_iter(std::env::args().skip(1)))
    else {
        eprintln!("usage: soak histories|churn THREADS MILLISECONDS");
        return ExitCode::from(2);
    };
    // An attempt without opacity may panic harmlessly. Printing a backtrace would load the program's
    // symbols, which would count as growth.
    std::panic::set_hook(Box::new(|panic| eprintln!("{panic}")));
    let (done, trend) = memory::watch(duration, || work(threads, duration));
    let build = if cfg!(sto_hostile) { "hostile" } else { "ordinary" };
    println!("{build:8} {threads:2} threads: {done:8} {unit:15}  {trend}");
    if trend.grows() { ExitCode::FAILURE } else { ExitCode::SUCCESS }
}
