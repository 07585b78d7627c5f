//! A job scheduler with priorities and dependencies. Workers sleep until a job is ready or the
//! scheduler closes, and a client waits for a result with a timeout. There is no condition variable.

use std::cmp::Reverse;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use sto_types::{
    GaveUp, Options, TBox, TCounter, THashTable, TPriorityQueue, TVector, TxResult, Txn,
    atomically, fail, try_atomically,
};

type JobId = u32;
type Work = Arc<dyn Fn(&[u64]) -> u64 + Send + Sync>;

#[derive(Debug, PartialEq)]
enum Rejected {
    Duplicate(JobId),
    UnknownDependency(JobId),
}

struct Job {
    priority: u8,
    needs: Vec<JobId>,
    work: Work,
    /// How many of `needs` have no result yet.
    missing: TCounter,
    dependents: TVector<JobId>,
    result: TBox<Option<u64>>,
}

#[derive(Default)]
struct Scheduler {
    jobs: THashTable<JobId, Job>,
    /// The highest priority first, and among equals the lowest ID.
    ready: TPriorityQueue<(u8, Reverse<JobId>)>,
    finished: TVector<JobId>,
    closed: TBox<bool>,
}

impl Scheduler {
    fn job<'tx>(&'tx self, tx: &Txn<'tx>, id: JobId) -> TxResult<&'tx Job> {
        Ok(self.jobs.get_ref(tx, &id)?.expect("jobs are never removed"))
    }

    /// Adds a job that runs on the results of `needs`. A rejected one leaves no trace.
    fn submit(
        &self,
        id: JobId,
        priority: u8,
        needs: &[JobId],
        work: impl Fn(&[u64]) -> u64 + Send + Sync + 'static,
    ) -> Result<(), Rejected> {
        // Each attempt makes the job anew, so they share what cannot be cloned.
        let work: Work = Arc::new(work);
        try_atomically(|tx| {
            let mut missing = 0;
            for need in needs {
                let Some(needed) = self.jobs.get_ref(tx, need)? else {
                    return fail(Rejected::UnknownDependency(*need));
                };
                if needed.result.get(tx)?.is_none() {
                    needed.dependents.push(tx, id)?;
                    missing += 1;
                }
            }
            let job = Job {
                priority,
                needs: needs.to_vec(),
                work: work.clone(),
                missing: TCounter::new(missing),
                dependents: TVector::new(),
                result: TBox::new(None),
            };
            if !self.jobs.try_insert(tx, id, job)? {
                return fail(Rejected::Duplicate(id));
            }
            if missing == 0 {
                self.ready.push(tx, (priority, Reverse(id)))?;
            }
            Ok(())
        })
    }

    /// Waits for a ready job, or returns `None` if there is none and the scheduler has closed.
    fn take<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<JobId>> {
        tx.or_else(
            |tx| self.ready.pop_wait(tx).map(|(_, Reverse(id))| Some(id)),
            |tx| tx.wait_until(self.closed.get(tx)?).map(|()| None),
        )
    }

    /// Records a result, and readies each job that was waiting for it alone.
    fn finish<'tx>(&'tx self, tx: &Txn<'tx>, id: JobId, result: u64) -> TxResult<()> {
        let job = self.job(tx, id)?;
        assert_eq!(job.result.replace(tx, Some(result))?, None, "job {id} ran twice");
        for next in job.dependents.iter(tx) {
            let next = next?;
            let dependent = self.job(tx, next)?;
            dependent.missing.add(tx, -1)?;
            if dependent.missing.at_most(tx, 0)? {
                self.ready.push(tx, (dependent.priority, Reverse(next)))?;
            }
        }
        self.finished.push(tx, id)
    }

    fn run_worker(&self) {
        while let Some(id) = atomically(|tx| self.take(tx)) {
            let (work, inputs) = atomically(|tx| {
                let job = self.job(tx, id)?;
                let input =
                    |&need| Ok(self.job(tx, need)?.result.get(tx)?.expect("the job was ready"));
                Ok((job.work.clone(), job.needs.iter().map(input).collect::<TxResult<Vec<_>>>()?))
            });
            // The work runs between transactions, so it runs once and may block.
            let result = work(&inputs);
            atomically(|tx| self.finish(tx, id, result));
        }
    }

    fn wait_for(&self, id: JobId, patience: Duration) -> Result<u64, GaveUp> {
        Options::new().timeout(patience).run(|tx| match self.job(tx, id)?.result.get(tx)? {
            Some(result) => Ok(result),
            None => tx.retry(),
        })
    }
}

/// With one worker, jobs run by priority as far as their dependencies allow.
fn one_worker() {
    let scheduler = Scheduler::default();
    scheduler.submit(0, 1, &[], |_| 20).unwrap();
    scheduler.submit(1, 5, &[], |_| 22).unwrap();
    scheduler.submit(2, 9, &[0, 1], |inputs| inputs.iter().sum()).unwrap();
    scheduler.submit(3, 0, &[], |_| 0).unwrap();
    assert_eq!(scheduler.submit(3, 9, &[0], |_| 0), Err(Rejected::Duplicate(3)));
    assert_eq!(scheduler.submit(4, 9, &[0, 7], |_| 0), Err(Rejected::UnknownDependency(7)));
    assert_eq!(scheduler.wait_for(2, Duration::from_millis(20)), Err(GaveUp::Deadline));

    scheduler.closed.store(true);
    scheduler.run_worker();
    assert_eq!(scheduler.wait_for(2, Duration::ZERO), Ok(42));
    assert_eq!(scheduler.finished.into_inner(), [1, 0, 2, 3]);
}

/// Four workers count the paths across a grid, with a job for each square, as the jobs arrive.
fn many_workers() {
    const SIDE: JobId = 30;
    let scheduler = Scheduler::default();
    let paths = thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| scheduler.run_worker());
        }
        for id in 0..SIDE * SIDE {
            let priority = (id % 7) as u8;
            let submitted = if id < SIDE || id % SIDE == 0 {
                scheduler.submit(id, priority, &[], |_| 1)
            } else {
                scheduler.submit(id, priority, &[id - 1, id - SIDE], |paths| paths.iter().sum())
            };
            submitted.unwrap();
        }
        let paths = scheduler.wait_for(SIDE * SIDE - 1, Duration::from_secs(60));
        scheduler.closed.store(true);
        paths.expect("the last job finishes")
    });

    // 58 steps, of which 29 go right.
    assert_eq!(paths, 30_067_266_499_541_040);
    let finished = scheduler.finished.into_inner();
    assert_eq!(finished.len(), (SIDE * SIDE) as usize);
    println!("{} jobs found {paths} paths", finished.len());
}

fn main() {
    one_worker();
    many_workers();
}
