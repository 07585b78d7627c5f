//! A pool of async workers that sleep on a queue, and go home when it stays empty for a while.

use std::sync::Arc;
use std::time::Duration;

use sto_types::{Options, THashTable, TQueue, atomically_async};

#[derive(Default)]
struct Pool {
    jobs: TQueue<u64>,
    results: THashTable<u64, u64>,
}

/// Returns how many jobs it did.
async fn work(pool: Arc<Pool>) -> usize {
    let patience = Options::new().timeout(Duration::from_millis(200));
    let mut done = 0;
    while let Ok(job) = patience.run_async(|tx| pool.jobs.pop_wait(tx)).await {
        tokio::time::sleep(Duration::from_millis(1)).await; // The job's own input and output.
        atomically_async(|tx| pool.results.put(tx, job, job * job)).await;
        done += 1;
    }
    done
}

async fn run() {
    let pool = Arc::new(Pool::default());
    atomically_async(|tx| (1..=100).try_for_each(|job| pool.jobs.push(tx, job))).await;
    let workers: Vec<_> = (0..4).map(|_| tokio::spawn(work(pool.clone()))).collect();

    // This suspends the task until the key appears. Dropping the future is a safe way to stop waiting.
    let result = |job, millis| {
        let results = &pool.results;
        let waiting =
            atomically_async(move |tx| results.get(tx, &job)?.map_or_else(|| tx.retry(), Ok));
        tokio::time::timeout(Duration::from_millis(millis), waiting)
    };
    assert_eq!(result(100, 60_000).await, Ok(10_000));
    assert!(result(0, 10).await.is_err(), "nobody asked for job 0");

    let mut total = 0;
    for (number, worker) in workers.into_iter().enumerate() {
        let done = worker.await.expect("a worker panicked");
        println!("worker {number} did {done} jobs, and timed out");
        total += done;
    }
    assert_eq!(total, 100);
}

fn main() -> std::io::Result<()> {
    tokio::runtime::Builder::new_multi_thread().enable_time().build()?.block_on(run());
    Ok(())
}
