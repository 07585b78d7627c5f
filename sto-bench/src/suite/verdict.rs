//! The short answer to "should I use this?": sto against the best alternative in each experiment.

use super::summary::{Experiment, Place, Summary};
use super::table::{counted, times};
use crate::harness::Engine;

const HEADINGS: [&str; 6] =
    ["experiment", "threads", "best alternative", "sto/this", "sto is", "sto/seq"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Faster,
    Slower,
    /// Some run of each side was at least as fast as some run of the other.
    Level,
}

/// A row of sto, and the fastest row of another engine that did the same work on as many threads.
struct Match {
    ours: Place,
    theirs: Place,
    lead: f64,
}

/// The summary's sentence and its table, or `None` if sto ran beside no alternative.
pub(super) fn summarise(summary: &Summary) -> Option<(String, Vec<Vec<String>>)> {
    let (mut rows, mut outcomes) = (vec![HEADINGS.map(str::to_owned)], Vec::new());
    for experiment in &summary.experiments {
        for Match { ours, theirs, lead } in matches(experiment) {
            let outcome = outcome(experiment, ours, theirs, lead)?;
            let mut name = experiment.name.clone();
            name.extend(experiment.series[ours.series].variant.iter().map(|it| format!(" ({it})")));
            rows.push([
                experiment.with_sweep(&name, ours),
                ours.threads.to_string(),
                experiment.series[theirs.series].engine.to_string(),
                times(lead),
                match outcome {
                    Outcome::Faster => "faster",
                    Outcome::Slower => "slower",
                    Outcome::Level => "level",
                }
                .to_owned(),
                lead_over_seq(experiment, ours, theirs).map(times).unwrap_or_default(),
            ]);
            outcomes.push(outcome);
        }
    }
    let count = |wanted| outcomes.iter().filter(|&&outcome| outcome == wanted).count();
    let sentence = format!(
        "Of {} with the best alternative that ran, sto is faster in {}, slower in {}, \
         and level within the spread in {}.",
        counted(outcomes.len(), "comparison"),
        count(Outcome::Faster),
        count(Outcome::Slower),
        count(Outcome::Level),
    );
    (!outcomes.is_empty()).then(|| (sentence, super::table::used_columns(&rows)))
}

/// One match for each variant that another engine ran. Plain data on one thread is no alternative,
/// because threads cannot share it.
fn matches(experiment: &Experiment) -> Vec<Match> {
    let mut variants = Vec::new();
    for series in experiment.series.iter().filter(|series| is_alternative(series.engine)) {
        if !variants.contains(&&series.variant) {
            variants.push(&series.variant);
        }
    }
    variants.into_iter().filter_map(|variant| hardest_match(experiment, variant)).collect()
}

fn is_alternative(engine: Engine) -> bool {
    !matches!(engine, Engine::Sto | Engine::Seq)
}

/// The match at the highest thread count. In a sweep it is the one in which sto does worst.
fn hardest_match(experiment: &Experiment, variant: &Option<String>) -> Option<Match> {
    let series = experiment.find(Engine::Sto, variant).or(experiment.first_of(Engine::Sto))?;
    let rivals = experiment.rows.keys().filter(|place| {
        let other = &experiment.series[place.series];
        is_alternative(other.engine) && other.variant == *variant
    });
    let matches = rivals.filter_map(|&theirs| {
        let ours = Place { series, ..theirs };
        Some(Match { ours, theirs, lead: experiment.ratio(ours, theirs)? })
    });
    matches.min_by(|a, b| b.ours.threads.cmp(&a.ours.threads).then(a.lead.total_cmp(&b.lead)))
}

fn outcome(experiment: &Experiment, ours: Place, theirs: Place, lead: f64) -> Option<Outcome> {
    let [ours, theirs] = [ours, theirs].map(|place| experiment.rows.get(&place)?.span());
    let (ours, theirs) = (ours?, theirs?);
    Some(if ours.low <= theirs.high && theirs.low <= ours.high {
        Outcome::Level
    } else if lead > 1.0 {
        Outcome::Faster
    } else {
        Outcome::Slower
    })
}

fn lead_over_seq(experiment: &Experiment, ours: Place, theirs: Place) -> Option<f64> {
    let series = experiment.find(Engine::Seq, &experiment.series[theirs.series].variant)?;
    experiment.ratio(ours, Place { series, threads: 1, ..ours })
}
