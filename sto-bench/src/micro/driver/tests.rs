use super::*;
use crate::harness::Engine;

/// Claims to add 1 to the first of 100 cells, and does what `actual` does instead.
struct Claims {
    actual: fn(&mut [i64]) -> bool,
}

impl Workload for Claims {
    type Request = ();

    fn draw(&self, _: &Worker, _: &mut Rng, (): &mut ()) {}
}

impl Logic<Direct<Vec<i64>>> for Claims {
    fn apply(&self, cells: &mut Direct<Vec<i64>>, (): &()) -> Result<Ledger, Infallible> {
        let mut change = Ledger::entry(0, 1);
        change.expect((self.actual)(&mut cells.0));
        Ok(change)
    }

    fn census(&self, cells: &mut Direct<Vec<i64>>, at: Option<u64>) -> Result<Census, Infallible> {
        census_by_place(100, at, |index| Ok(cells.0[index]))
    }
}

fn fault_of(actual: fn(&mut [i64]) -> bool) -> Option<String> {
    let driver = Driver {
        context: &Context::new(Engine::Mutex, 2),
        name: "claims",
        length: Length { seconds: 1.0, transactions: Some(5) },
        workload: &Claims { actual },
    };
    driver.plain(vec![0; 100]).unwrap().fault
}

fn bump(cell: &mut i64) -> bool {
    *cell += 1;
    true
}

#[test]
fn honest_changes_pass_the_audit() {
    assert_eq!(fault_of(|cells| bump(&mut cells[0])), None);
}

#[test]
fn a_lost_update_fails_the_audit() {
    let fault = fault_of(|_| true).unwrap();
    assert_eq!(fault, "the commits add up to 5, but the structure holds 0");
}

#[test]
fn a_misplaced_update_fails_the_audit() {
    let fault = fault_of(|cells| bump(&mut cells[99])).unwrap();
    assert!(fault.contains("not where the commits put it"), "{fault}");
}

#[test]
fn an_impossible_read_fails_the_audit() {
    let fault = fault_of(|cells| !bump(&mut cells[0])).unwrap();
    assert!(fault.starts_with("5 reads"), "{fault}");
}

#[test]
fn a_cadence_of_ten_percent_picks_every_tenth_operation() {
    let mut cadence = Cadence::default();
    let picked: Vec<_> = (1..=30).filter(|_| cadence.next(10)).collect();
    assert_eq!(picked, [10, 20, 30]);
}
