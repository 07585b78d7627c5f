//! The figures as text: the cells that both reports show, and the table for a terminal.

use super::summary::{Experiment, Measure, Place, Row, Summary};
use super::verdict;
use crate::harness::Entry;

const HEADINGS: [&str; 19] = [
    "engine",
    "threads",
    "median",
    "spread",
    "aborts",
    "sto/this",
    "this/seq",
    "reads",
    "items",
    "largest",
    "bytes/entry",
    "late growth",
    "p50",
    "p99.9",
    "worst",
    "of alone",
    "stall",
    "scans/s",
    "attempts",
];

/// What the usual columns mean.
const LEGEND: [(&str, &str); 6] = [
    ("median", "commits a second, or the seconds that a fixed amount of work took"),
    ("spread", "the gap between the fastest and the slowest run, over the median"),
    ("aborts", "the share of attempts that were thrown away"),
    ("sto/this", "how many times faster the first sto row is, on as many threads"),
    ("this/seq", "how many times faster this row is than plain data on one thread"),
    ("reads, items", "a commit's mean tracking set; largest is the most of both in one"),
];

/// What the columns mean, without those of latency and `reporter` unless some row has them.
pub(super) fn legend(summary: &Summary) -> Vec<(&'static str, &'static str)> {
    let rows = || summary.experiments.iter().flat_map(|experiment| experiment.rows.values());
    let mut legend = Vec::from(LEGEND);
    if rows().any(|row| row.latency.is_some()) {
        legend.push((
            "p50, p99.9",
            "the time that half, and 999 in 1,000, of transactions stay within",
        ));
    }
    if rows().any(|row| row.scanning().is_some()) {
        legend.extend([
            ("of alone", "the writers' rate beside the scans, as a share of their rate alone"),
            ("stall", "the longest time from one commit of a writer to its next"),
            ("attempts", "the most attempts that one scan took"),
        ]);
    }
    legend
}

/// The headings and then the rows, without the columns in which nothing was measured.
pub(super) fn grid(experiment: &Experiment) -> Vec<Vec<String>> {
    let rows = experiment.rows.iter().map(|(&place, row)| cells(experiment, place, row));
    used_columns(&Vec::from_iter([HEADINGS.map(str::to_owned)].into_iter().chain(rows)))
}

/// `rows`, of which the first has the headings, without the columns that are empty below it.
pub(super) fn used_columns<const N: usize>(rows: &[[String; N]]) -> Vec<Vec<String>> {
    let used = |&column: &usize| rows[1..].iter().any(|row| !row[column].is_empty());
    let columns = Vec::from_iter((0..N).filter(used));
    rows.iter().map(|row| columns.iter().map(|&at| printable(&row[at])).collect()).collect()
}

/// The title of the table that [`shared_writes`] makes.
pub(super) const SHARED_WRITES: &str =
    "writes to the runtime's shared cache lines, for each commit";

/// A row for each run with statistics, or `None` if there were none. These writes limit scaling on
/// many cores, and can be counted on few.
pub(super) fn shared_writes(summary: &Summary) -> Option<Vec<Vec<String>>> {
    let mut rows = vec![["experiment", "engine", "threads", "clock", "other"].map(str::to_owned)];
    let figure = |writes: Option<f64>| writes.map(|it| format!("{it:.4}")).unwrap_or_default();
    for experiment in &summary.experiments {
        rows.extend(experiment.rows.iter().filter_map(|(&place, row)| {
            let stats = row.stats.filter(|stats| stats.clock_writes_per_commit.is_some())?;
            Some([
                experiment.with_sweep(&experiment.name, place),
                experiment.series[place.series].name.clone(),
                place.threads.to_string(),
                figure(stats.clock_writes_per_commit),
                figure(stats.shared_writes_per_commit),
            ])
        }));
    }
    (rows.len() > 1).then(|| used_columns(&rows))
}

fn cells(experiment: &Experiment, place: Place, row: &Row) -> [String; HEADINGS.len()] {
    let name = &experiment.series[place.series].name;
    let span = row.span();
    let spread = span.filter(|span| row.runs() > 1 && span.median > 0.0);
    let scanning = row.scanning();
    [
        Some(experiment.with_sweep(name, place)),
        Some(place.threads.to_string()),
        match (span, experiment.measure) {
            (Some(span), Measure::Throughput) => Some(format!("{}/s", scaled(span.median))),
            (Some(span), Measure::Seconds) => Some(format!("{} s", digits(span.median, 4))),
            (None, _) => row.fault.as_ref().map(|_| "FAILED".to_owned()),
        },
        spread.map(|span| format!("{:.0}%", 100.0 * (span.high - span.low) / span.median)),
        span.map(|_| format!("{:.2}%", 100.0 * row.abort_rate())),
        experiment.lead_of_sto(place).map(times),
        experiment.speedup(place).map(times),
        row.stats.map(|stats| format!("{:.1}", stats.mean_reads)),
        row.stats.map(|stats| format!("{:.1}", stats.mean_items)),
        row.stats.map(|stats| stats.largest_set.to_string()),
        row.bytes_per_entry.map(|bytes| format!("{bytes:.1}")),
        row.late_growth_percent.map(|growth| format!("{growth:.1}%")),
        row.latency.map(|latency| duration(latency.median_ns)),
        row.latency.map(|latency| duration(latency.p999_ns)),
        row.latency.map(|latency| duration(latency.worst_ns)),
        scanning.map(|scanning| format!("{}%", digits(100.0 * scanning.writer_share, 2))),
        scanning.map(|scanning| duration(1e6 * scanning.longest_stall_ms)),
        scanning.map(|scanning| scaled(scanning.scan_rate)),
        scanning.map(|scanning| scanning.most_scan_attempts.to_string()),
    ]
    .map(Option::unwrap_or_default)
}

pub(super) fn render(summary: &Summary) -> String {
    let mut text = String::new();
    text.extend(summary.origins.iter().map(|origin| format!("{}\n", printable(origin))));
    for experiment in &summary.experiments {
        text += &format!("\n{}\n{}", printable(&experiment.name), aligned(&grid(experiment)));
    }
    text.extend(
        shared_writes(summary).map(|grid| format!("\n{SHARED_WRITES}\n{}", aligned(&grid))),
    );
    text.push('\n');
    text.extend(
        legend(summary).iter().map(|(column, meaning)| format!("{column:<13} {meaning}\n")),
    );
    if let Some((sentence, grid)) = verdict::summarise(summary) {
        text += &format!("\nsummary\n{}{sentence}\n", aligned(&grid));
    }
    text
}

/// Names to the left and figures to the right.
fn aligned(rows: &[Vec<String>]) -> String {
    let mut lines = vec![String::new(); rows.len()];
    for column in 0..rows[0].len() {
        let width = rows.iter().map(|row| row[column].chars().count()).fold(0, usize::max);
        for (line, row) in lines.iter_mut().zip(rows) {
            let (cell, padding) = (&*row[column], " ".repeat(width - row[column].chars().count()));
            line.extend(if column == 0 { ["  ", cell, &padding] } else { ["  ", &padding, cell] });
        }
    }
    lines.iter().map(|line| format!("{}\n", line.trim_end())).collect()
}

/// What `suite --list` prints.
pub(super) fn plan(entries: &[Entry]) -> String {
    let width = entries.iter().map(|entry| entry.experiment.len()).fold(0, usize::max);
    let line = |Entry { experiment, command, engines, .. }: &Entry| {
        let engines = Vec::from_iter(engines.iter().map(ToString::to_string)).join(", ");
        format!("{experiment:width$}  {}  [{engines}]\n", command.trim_end())
    };
    entries.iter().map(line).collect()
}

/// `text` with its control characters spelled out, so that a name cannot drive the terminal.
pub(super) fn printable(text: &str) -> String {
    let spell = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.into() };
    text.chars().map(spell).collect()
}

pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub(super) fn times(ratio: f64) -> String {
    format!("{}x", digits(ratio, 3))
}

/// Three significant digits and a metric suffix.
pub(super) fn scaled(value: f64) -> String {
    in_units(value, ["G", "M", "k", ""])
}

fn duration(nanoseconds: f64) -> String {
    in_units(nanoseconds, [" s", " ms", " us", " ns"])
}

/// `suffixes` are those of billions, millions, thousands and ones.
fn in_units(value: f64, suffixes: [&str; 4]) -> String {
    let mut units = [1e9, 1e6, 1e3].into_iter().zip(suffixes);
    let unit = units.find(|&(size, _)| value >= size * 0.9995);
    let (size, suffix) = unit.unwrap_or((1.0, suffixes[3]));
    format!("{}{suffix}", digits(value / size, 3))
}

/// Three significant digits, but at most `most` decimals.
fn digits(value: f64, most: usize) -> String {
    let thresholds = [99.95, 9.995, 0.9995, 0.09995];
    let decimals = thresholds.into_iter().filter(|&limit| value < limit && value != 0.0).count();
    format!("{value:.*}", decimals.min(most))
}

#[cfg(test)]
mod tests {
    use super::scaled;

    #[test]
    fn figures_keep_three_digits_where_rounding_carries() {
        let shown = [0.0, 0.5, 9.996, 999.4, 999.6, 12_345.0, 999_600.0, 1.5e9].map(scaled);
        assert_eq!(shown, ["0", "0.500", "10.0", "999", "1.00k", "12.3k", "1.00M", "1.50G"]);
    }
}
