//! The dining philosophers. Each takes both forks at once or sleeps, so there is no order to agree on
//! and no deadlock.

use std::thread;

use sto_types::{TArray, TCounter, atomically};

const SEATS: usize = 5;
const MEALS: i64 = 1_000;

fn main() {
    // Who holds each fork.
    let forks = &TArray::from_fn(SEATS, |_| None);
    let meals = &TCounter::new(0);

    thread::scope(|scope| {
        for seat in 0..SEATS {
            let mine = [seat, (seat + 1) % SEATS];
            scope.spawn(move || {
                for _ in 0..MEALS {
                    atomically(|tx| {
                        for fork in mine {
                            let holder = forks.replace(tx, fork, Some(seat))?;
                            tx.wait_until(holder.is_none())?;
                        }
                        Ok(())
                    });
                    thread::yield_now(); // Eating.
                    atomically(|tx| {
                        for fork in mine {
                            assert_eq!(forks.replace(tx, fork, None)?, Some(seat));
                        }
                        meals.add(tx, 1)
                    });
                }
            });
        }
    });

    assert_eq!(meals.load(), SEATS as i64 * MEALS);
    println!("{SEATS} philosophers ate {} meals", meals.load());
}
