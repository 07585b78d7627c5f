//! Decides whether a history is opaque, by looking for a serial order that explains it.
//!
//! An order explains a history if it agrees with real time, and the model gives every attempt the
//! outputs that it had, where only those that took effect change the model. For those alone that is
//! strict serializability, and with the aborted ones it is opacity.
//!
//! The search is depth first, and never visits the same progress with the same model twice. It first
//! tries only orders that follow the hints, and then those that nearly do. Any order that it finds has been checked in full, and it
//! rejects a history only after a search that leaves none out, so a wrong hint costs only time.

use std::collections::HashSet;
use std::fmt::Write;

use super::erased::Model;
use super::history::{Event, Fate};

/// The most states that one search visits.
const BUDGET: usize = 400_000;
/// How many attempts a report shows from before the point where every order fails.
const CONTEXT: usize = 8;

/// Checks the attempts of each thread, from the state `initial` to one that `is_final` accepts.
///
/// # Errors
/// The verdict, and the part of the history that shows it.
pub(super) fn explain(
    initial: &Model,
    threads: &[Vec<Event>],
    is_final: &dyn Fn(&Model) -> bool,
) -> Result<(), String> {
    let search_with = |include: fn(Fate) -> bool, trust| {
        let threads = threads.iter().map(|events| {
            events.iter().filter(|event| include(event.fate) && !event.entries.is_empty()).collect()
        });
        Search { threads: threads.collect(), trust }.run(initial, is_final)
    };
    let search = |include| {
        search_with(include, Trust::Fully)
            .or_else(|_| search_with(include, Trust::AsEarliest))
            .or_else(|_| search_with(include, Trust::Not))
    };
    let opaque = |fate| fate != Fate::AbortedWithoutOpacity;
    let Err(all) = search(opaque) else { return Ok(()) };
    let finished = |fate| !matches!(fate, Fate::Aborted | Fate::AbortedWithoutOpacity);
    Err(match search(finished) {
        Err(dead_end) if dead_end.certain => {
            format!("the history is not strictly serializable\n{}", dead_end.report)
        }
        _ if all.certain => format!("the history is not opaque\n{}", all.report),
        _ => format!(
            "no order among the first {BUDGET} explains the history; fewer threads give a sure \
             verdict\n{}",
            all.report
        ),
    })
}

/// Ends the case without printing, since the battery prints the verdict with its seed.
pub(super) fn reject(verdict: String) -> ! {
    std::panic::resume_unwind(Box::new(verdict))
}

struct DeadEnd {
    /// Whether the search ended within its budget.
    certain: bool,
    report: String,
}

struct Search<'a> {
    threads: Vec<Vec<&'a Event>>,
    trust: Trust,
}

/// How far a search believes the hints.
#[derive(Clone, Copy, PartialEq)]
enum Trust {
    Fully,
    /// A commit takes its hint before it tests its predicates, so it may take effect later.
    AsEarliest,
    Not,
}

/// The beginning of an order.
struct Node {
    /// How many of each thread's events it has.
    progress: Vec<usize>,
    model: Model,
    /// Its last few events, by thread and place.
    recent: Vec<(usize, usize)>,
}

impl Node {
    fn take(&mut self, thread: usize) {
        if self.recent.len() == CONTEXT {
            self.recent.remove(0);
        }
        self.recent.push((thread, self.progress[thread]));
        self.progress[thread] += 1;
    }

    fn len(&self) -> usize {
        self.progress.iter().sum()
    }
}

impl<'a> Search<'a> {
    fn run(&self, initial: &Model, is_final: &dyn Fn(&Model) -> bool) -> Result<(), DeadEnd> {
        let progress = vec![0; self.threads.len()];
        let mut stack = vec![(Node { progress, model: initial.clone(), recent: Vec::new() }, None)];
        let total: usize = self.threads.iter().map(Vec::len).sum();
        let (mut visited, mut furthest) = (HashSet::new(), None::<Node>);
        while let Some((node, choices)) = stack.last_mut().filter(|_| visited.len() < BUDGET) {
            let choices = choices.get_or_insert_with(|| {
                self.take_observers(node);
                let is_new = visited.insert((node.progress.clone(), node.model.clone()));
                if is_new { self.choices(node) } else { Vec::new() }
            });
            if let Some(thread) = choices.pop() {
                if let Ok(model) = self.threads[thread][node.progress[thread]].replay(&node.model) {
                    let (progress, recent) = (node.progress.clone(), node.recent.clone());
                    let mut next = Node { progress, model, recent };
                    next.take(thread);
                    stack.push((next, None));
                }
            } else if node.len() == total && is_final(&node.model) {
                return Ok(());
            } else if let Some((node, _)) = stack.pop()
                && furthest.as_ref().is_none_or(|furthest| node.len() > furthest.len())
            {
                furthest = Some(node);
            }
        }
        let report = furthest.map(|node| self.report(&node)).unwrap_or_default();
        Err(DeadEnd { certain: stack.is_empty(), report })
    }

    fn span(&self, event: &Event) -> (u64, u64) {
        match (event.hint.filter(|hint| (event.start..=event.end).contains(hint)), self.trust) {
            (Some(hint), Trust::Fully) => (hint, hint),
            (Some(hint), Trust::AsEarliest) => (hint, event.end),
            _ => (event.start, event.end),
        }
    }

    /// The events that real time allows to come next, with their threads.
    fn ready(&self, node: &Node) -> Vec<(usize, &'a Event)> {
        let next = self.threads.iter().zip(&node.progress).enumerate();
        let next = next.filter_map(|(thread, (events, &done))| Some((thread, *events.get(done)?)));
        let mut ready: Vec<_> = next.collect();
        let first_end = ready.iter().map(|(_, event)| self.span(event).1).min();
        ready.retain(|(_, event)| Some(self.span(event).0) <= first_end);
        ready
    }

    /// Takes the attempts without effect that fit here. That rules out no order of the others.
    fn take_observers(&self, node: &mut Node) {
        let mut misfits = vec![false; self.threads.len()];
        loop {
            let before = node.len();
            for (thread, event) in self.ready(node) {
                if !misfits[thread] && self.observes(event, &node.model) {
                    node.take(thread);
                } else {
                    misfits[thread] = true;
                }
            }
            if node.len() == before {
                return;
            }
        }
    }

    fn observes(&self, event: &Event, model: &Model) -> bool {
        if !event.takes_effect() {
            return event.replay(model).is_ok();
        }
        // A guess: a commit that buffered no write, and changes nothing here, never does.
        self.trust != Trust::Not
            && event.fate == Fate::Committed
            && event.hint.is_none()
            && event.replay(model).is_ok_and(|after| after == *model)
    }

    /// The threads whose next event could take effect here, the likeliest last.
    fn choices(&self, node: &Node) -> Vec<usize> {
        let mut ready = self.ready(node);
        ready.retain(|(_, event)| event.takes_effect());
        ready.sort_by_key(|(_, event)| std::cmp::Reverse(event.hint.unwrap_or(event.end)));
        ready.into_iter().map(|(thread, _)| thread).collect()
    }

    fn report(&self, node: &Node) -> String {
        let mut report = String::from("The longest order that fits ends with:\n");
        for &(thread, place) in &node.recent {
            _ = writeln!(report, "  thread {thread} {}", self.threads[thread][place]);
        }
        _ = writeln!(report, "and leaves the model at {:?}.", node.model);
        let ready = self.ready(node);
        report += if ready.is_empty() {
            "The object does not match that."
        } else {
            "One of these must come next:"
        };
        for (thread, event) in ready {
            _ = write!(report, "\n  thread {thread} {event}");
            if let Err(entry) = event.replay(&node.model) {
                _ = write!(report, "\n    but the model refuses {entry}");
            }
        }
        report
    }
}

#[cfg(test)]
mod tests;
