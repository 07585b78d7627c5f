//! The result of one run, as text and as a line of JSON.

use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Context, Engine, Timing, Verdict, stats};

/// The result of one run. Its JSON form is one flat object.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Record {
    /// The version of the JSON form.
    pub format: u32,
    /// The subcommand that ran.
    pub workload: String,
    /// What ran the transactions.
    pub engine: Engine,
    /// The number of workers.
    pub threads: usize,
    /// The length of the timed part.
    pub seconds: f64,
    /// Transactions that finished.
    pub commits: u64,
    /// Attempts that were thrown away.
    pub aborts: u64,
    /// Whether the result passed the workload's check.
    pub verified: bool,
    /// What the check found, if it failed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fault: Option<String>,
    /// The parameters and the workload's own results.
    #[serde(flatten)]
    pub fields: Map<String, Value>,
}

impl Context {
    /// Starts the record of a run. It counts as failed until it is [`checked`](Record::checked).
    pub fn record(&self, workload: &str, timing: Timing) -> Record {
        let mut record = Record {
            format: Record::FORMAT,
            workload: workload.to_owned(),
            engine: self.engine(),
            threads: self.threads(),
            seconds: timing.seconds,
            commits: timing.commits,
            aborts: timing.aborts,
            verified: false,
            fault: Some("the result was not checked".to_owned()),
            fields: Map::new(),
        }
        .parameter("seed", self.seed());
        if let Some(latencies) = self.latencies() {
            record = record.result("latency", latencies.to_json());
        }
        match self.engine() {
            Engine::Sto if self.stats() => record
                .parameter("opaque", self.opaque())
                .result("stats", stats::to_json(&sto_types::stats::report())),
            Engine::Sto => record.parameter("opaque", self.opaque()),
            _ => record,
        }
    }
}

impl Record {
    /// The version of the JSON form that this build writes and reads.
    pub const FORMAT: u32 = 1;

    /// Adds an input of the run.
    #[must_use]
    pub fn parameter(self, name: &str, value: impl Into<Value>) -> Self {
        self.result(name, value)
    }

    /// Adds one of the workload's own results.
    #[must_use]
    pub fn result(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.fields.insert(name.to_owned(), value.into());
        self
    }

    /// Sets the outcome of the workload's check.
    #[must_use]
    pub fn checked(mut self, verdict: Verdict) -> Self {
        self.verified = verdict.is_ok();
        self.fault = verdict.err();
        self
    }

    /// Commits a second.
    pub fn throughput(&self) -> f64 {
        self.commits as f64 / self.seconds.max(1e-9)
    }

    /// The share of attempts that aborted, from 0 to 1.
    pub fn abort_rate(&self) -> f64 {
        self.aborts as f64 / (self.commits as f64 + self.aborts as f64).max(1.0)
    }

    /// The record as one line of JSON.
    pub fn to_json(&self) -> String {
        let line = serde_json::to_string(self).expect("a record has only string keys");
        // A file's name may hold this character, which unescaped tells `report` of a bad encoding.
        line.replace(char::REPLACEMENT_CHARACTER, "\\ufffd")
    }
}

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = if self.threads == 1 { "" } else { "s" };
        writeln!(
            f,
            "{} on {}, {} thread{plural}: {}",
            self.workload,
            self.engine,
            self.threads,
            if self.verified { "verified" } else { "FAILED" }
        )?;
        let mut line = |name: &str, value: &dyn fmt::Display| writeln!(f, "  {name:<28} {value}");
        let aborted = 100.0 * self.abort_rate();
        line("seconds", &format_args!("{:.3}", self.seconds))?;
        line("commits", &self.commits)?;
        line("commits a second", &format_args!("{:.0}", self.throughput()))?;
        line("aborts", &format_args!("{} ({aborted:.2}%)", self.aborts))?;
        let (tables, plain): (Vec<_>, _) = self.fields.iter().partition(|(_, v)| v.is_object());
        plain.into_iter().chain(tables).try_for_each(|(name, value)| write_field(f, 2, name, value))
    }
}

/// Writes a field on one line, or an object's fields indented under its name.
fn write_field(
    f: &mut fmt::Formatter<'_>,
    indent: usize,
    name: &str,
    value: &Value,
) -> fmt::Result {
    let label = format!("{:indent$}{name}", "");
    match value {
        Value::Object(fields) if fields.is_empty() => writeln!(f, "{label:<30} none"),
        Value::Object(fields) => {
            writeln!(f, "{label}")?;
            fields.iter().try_for_each(|(name, value)| write_field(f, indent + 2, name, value))
        }
        Value::String(text) => writeln!(f, "{label:<30} {text}"),
        other => writeln!(f, "{label:<30} {other}"),
    }
}
