//! Checks the reports against the flows as they were sent, with a matcher of its own.

use super::monitor::Report;
use super::traffic::{Traffic, signatures};
use crate::harness::{Verdict, ensure};

pub(super) fn check(traffic: &Traffic, reports: &[Report]) -> Verdict {
    let mut reports: Vec<_> = reports.iter().collect();
    reports.sort_unstable_by_key(|report| report.flow.id);
    let sent = traffic.flows().len();
    ensure(reports.iter().map(|report| report.flow.id).eq(0..sent as u32), || {
        format!("the {} reports do not cover each of the {sent} flows once", reports.len())
    })?;

    let mut by_initial = vec![Vec::new(); 256];
    for signature in signatures().into_iter().map(str::as_bytes) {
        by_initial[usize::from(signature[0])].push(signature);
    }
    let starts_attack = |text: &[u8]| {
        let matches = |word: &&[u8]| {
            text.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
        };
        by_initial[usize::from(text[0].to_ascii_lowercase())].iter().any(matches)
    };
    for (Report { flow, attack }, text) in reports.into_iter().zip(traffic.flows()) {
        ensure(flow.text == text, || format!("flow {} was reassembled wrongly", flow.id))?;
        let expected = (0..text.len()).any(|at| starts_attack(&text.as_bytes()[at..]));
        ensure(*attack || !expected, || format!("the attack in flow {} was missed", flow.id))?;
        ensure(expected || !attack, || format!("harmless flow {} raised an alarm", flow.id))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::super::store::Flow;
    use super::*;
    use crate::stamp::assert_fault;

    /// Flows of one byte are harmless, so the longer ones are exactly the planted attacks.
    fn check_after(corrupt: fn(&mut Vec<Report>)) -> Verdict {
        let traffic = Traffic::generate(40, 1, 50, 1);
        let report = |(id, text): (u32, &str)| Report {
            flow: Flow { id, text: text.to_owned() },
            attack: text.len() > 1,
        };
        let mut reports: Vec<_> = (0..).zip(traffic.flows()).map(report).collect();
        reports.sort_by_key(|report| report.attack);
        corrupt(&mut reports);
        check(&traffic, &reports)
    }

    #[test]
    fn the_check_passes_true_reports_and_fails_each_corrupted_one() {
        assert_eq!(check_after(|_| ()), Ok(()));
        assert_fault(check_after(|all| all[39].attack = false), "was missed");
        assert_fault(check_after(|all| all[0].attack = true), "raised an alarm");
        assert_fault(check_after(|all| all[0].flow.text.push('x')), "reassembled wrongly");
        assert_fault(check_after(|all| all.truncate(39)), "each of the 40 flows once");
        assert_fault(check_after(|all| all[1] = all[0].clone()), "each of the 40 flows once");
    }
}
