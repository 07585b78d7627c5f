//! The report as one page, with no script and nothing to fetch.

use std::collections::BTreeSet;

use super::chart::Chart;
use super::summary::{Experiment, Summary};
use super::{table, verdict};
use crate::harness::{Error, Result};

pub(super) fn render(summary: &Summary) -> Result<String> {
    let origins = each("p", &summary.origins);
    let faults = match &summary.faults()[..] {
        [] => "<p>Every run passed its check.</p>".to_owned(),
        faults => format!("<ul class=\"faults\">{}</ul>", each("li", faults)),
    };
    let (mut links, mut sections) = (String::new(), String::new());
    for (number, experiment) in summary.experiments.iter().enumerate() {
        links += &format!("<a href=\"#e{number}\">{}</a>\n", escape(&experiment.name));
        sections += &format!("<section id=\"e{number}\">\n{}</section>\n", section(experiment)?);
    }
    if let Some(grid) = table::shared_writes(summary) {
        let title = each("h2", [table::SHARED_WRITES]);
        sections +=
            &format!("<section class=\"narrow\">\n{title}\n{}</section>\n", tabulate(&grid));
    }
    let verdict = verdict::summarise(summary).map(|(sentence, grid)| {
        let (sentence, table) = (each("p", [sentence]), tabulate(&grid));
        format!("<section class=\"narrow\">\n<h2>Summary</h2>\n{sentence}\n{table}</section>\n")
    });
    let legend = table::legend(summary)
        .into_iter()
        .map(|(column, meaning)| each("dt", [column]) + &each("dd", [meaning]));
    Ok(format!(
        r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>STO benchmarks</title>
<style>
{style}</style>
</head>
<body>
<h1>STO benchmarks</h1>
{origins}
{faults}
{verdict}<nav>{links}</nav>
<dl>{legend}</dl>
{sections}</body>
</html>
"#,
        style = include_str!("report.css"),
        verdict = verdict.unwrap_or_default(),
        legend = String::from_iter(legend),
    ))
}

fn section(experiment: &Experiment) -> Result<String> {
    let commands = BTreeSet::from_iter(experiment.rows.values().flat_map(|row| &row.command));
    Ok(format!(
        "{title}\n<div class=\"body\">\n{figure}<div class=\"figures\">{table}\
         <details><summary>Commands</summary>{commands}</details></div>\n</div>\n",
        title = each("h2", [&experiment.name]),
        figure = Chart::of(experiment).as_ref().map(figure).transpose()?.unwrap_or_default(),
        table = tabulate(&table::grid(experiment)),
        commands = each("code", commands),
    ))
}

/// A table whose headings are the first row of `grid`.
fn tabulate(grid: &[Vec<String>]) -> String {
    let rows = grid[1..].iter().map(|row| format!("<tr>{}</tr>\n", each("td", row)));
    let (headings, rows) = (each("th", &grid[0]), String::from_iter(rows));
    format!("<table>\n<thead><tr>{headings}</tr></thead>\n<tbody>\n{rows}</tbody></table>\n")
}

fn figure(chart: &Chart) -> Result<String> {
    let svg = chart.svg().map_err(|cause| Error::new(format!("cannot draw a chart: {cause}")))?;
    let keys = chart.legend().map(|(name, colour)| {
        format!("<span><i style=\"background:{colour}\"></i>{}</span>\n", escape(name))
    });
    Ok(format!("<figure>\n{svg}<figcaption>{}</figcaption></figure>\n", String::from_iter(keys)))
}

/// Each text, escaped, in an element of its own.
fn each(tag: &str, texts: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    texts.into_iter().map(|text| format!("<{tag}>{}</{tag}>", escape(text.as_ref()))).collect()
}

fn escape(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.iter().fold(table::printable(text), |text, &(sign, entity)| text.replace(sign, entity))
}
