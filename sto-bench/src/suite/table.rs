//! The figures as text: the cells that both reports show, and the table for a terminal.

use super::summary::{Experiment, Measure, Place, Row, Summary};
use crate::harness::Entry;

const HEADINGS: [&str; 12] = [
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
];

/// What the columns mean.
pub(super) const LEGEND: [(&str, &str); 6] = [
    ("median", "commits a second, or the seconds that a fixed amount of work took"),
    ("spread", "the gap between the fastest and the slowest run, over the median"),
    ("aborts", "the share of attempts that were thrown away"),
    ("sto/this", "how many times faster the first sto row is, on as many threads"),
    ("this/seq", "how many times faster this row is than plain data on one thread"),
    ("reads, items", "a commit's mean tracking set; largest is the most of both in one"),
];

/// The headings and then the rows, without the columns in which nothing was measured.
pub(super) fn grid(experiment: &Experiment) -> Vec<Vec<String>> {
    let rows = experiment.rows.iter().map(|(&place, row)| cells(experiment, place, row));
    let rows = Vec::from_iter([HEADINGS.map(str::to_owned)].into_iter().chain(rows));
    let used = |&column: &usize| rows[1..].iter().any(|row| !row[column].is_empty());
    let columns = Vec::from_iter((0..HEADINGS.len()).filter(used));
    rows.iter().map(|row| columns.iter().map(|&at| printable(&row[at])).collect()).collect()
}

fn cells(experiment: &Experiment, place: Place, row: &Row) -> [String; HEADINGS.len()] {
    let name = &experiment.series[place.series].name;
    let span = row.span();
    let spread = span.filter(|span| row.runs() > 1 && span.median > 0.0);
    let times = |ratio: Option<f64>| ratio.map(|ratio| format!("{}x", digits(ratio, 3)));
    [
        Some(match (&experiment.sweep, place.swept) {
            (Some(parameter), Some(value)) => format!("{name}, {parameter} {value}"),
            _ => name.clone(),
        }),
        Some(place.threads.to_string()),
        match (span, experiment.measure) {
            (Some(span), Measure::Throughput) => Some(format!("{}/s", scaled(span.median))),
            (Some(span), Measure::Seconds) => Some(format!("{} s", digits(span.median, 4))),
            (None, _) => row.fault.as_ref().map(|_| "FAILED".to_owned()),
        },
        spread.map(|span| format!("{:.0}%", 100.0 * (span.high - span.low) / span.median)),
        span.map(|_| format!("{:.2}%", 100.0 * row.abort_rate())),
        times(experiment.lead_of_sto(place)),
        times(experiment.speedup(place)),
        row.stats.map(|stats| format!("{:.1}", stats.mean_reads)),
        row.stats.map(|stats| format!("{:.1}", stats.mean_items)),
        row.stats.map(|stats| stats.largest_set.to_string()),
        row.bytes_per_entry.map(|bytes| format!("{bytes:.1}")),
        row.late_growth_percent.map(|growth| format!("{growth:.1}%")),
    ]
    .map(Option::unwrap_or_default)
}

pub(super) fn render(summary: &Summary) -> String {
    let mut text = String::new();
    text.extend(summary.origins.iter().map(|origin| format!("{}\n", printable(origin))));
    for experiment in &summary.experiments {
        text += &format!("\n{}\n{}", printable(&experiment.name), aligned(&grid(experiment)));
    }
    text.push('\n');
    text.extend(LEGEND.map(|(column, meaning)| format!("{column:<13} {meaning}\n")));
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

/// Three significant digits and a metric suffix.
pub(super) fn scaled(value: f64) -> String {
    let units = [(1e9, "G"), (1e6, "M"), (1e3, "k")];
    let unit = units.into_iter().find(|&(size, _)| value >= size * 0.9995);
    let (size, suffix) = unit.unwrap_or((1.0, ""));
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
