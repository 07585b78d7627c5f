//! What `--stats` adds to a record.

use serde_json::{Map, Value, json};
use sto_types::stats::Report;

/// The most contended objects that a record lists.
const OBJECTS: usize = 10;

pub(super) fn to_json(report: &Report) -> Value {
    let rounded = |value: f64| (1e4 * value).round() / 1e4;
    let a_commit = |count: u64| rounded(count as f64 / report.commits().max(1) as f64);
    let causes = report.causes().into_iter().map(|(cause, n)| (cause.to_string(), n.into()));
    let objects = report.conflicts().into_iter().take(OBJECTS).map(|(name, n)| (name, n.into()));
    json!({
        "aborts_by_cause": Map::from_iter(causes),
        "aborts_by_object": Map::from_iter(objects),
        "mean_reads": rounded(report.mean_reads()),
        "mean_items": rounded(report.mean_items()),
        "largest_set": report.largest_set(),
        "clock_writes_per_commit": a_commit(report.clock_writes()),
        "shared_writes_per_commit": a_commit(report.shared_writes()),
        "revalidations_per_commit": a_commit(report.revalidations()),
        "escalations": report.escalations(),
        "retries": report.retries(),
        "failures": report.failures(),
    })
}
