//! What the runtime's basic steps cost on one thread: `cargo bench -p sto-bench`.

#![forbid(unsafe_code)]

use std::hint::black_box;
use std::time::Duration;

use criterion::{BenchmarkId, Criterion, Throughput};
use sto_types::{Options, TBox, TxResult, Txn, atomically, fail, try_atomically};

const SIZES: [usize; 4] = [1, 8, 64, 512];
/// Lookups in one transaction, enough to dwarf the cost of filling its set.
const LOOKUPS: usize = 1 << 16;

fn boxes(len: usize) -> Vec<TBox<i64>> {
    (0..len).map(|_| TBox::new(0)).collect()
}

/// Times `transaction` on each number of boxes, and reports boxes a second.
fn by_size(criterion: &mut Criterion, name: &str, transaction: impl Fn(&[TBox<i64>])) {
    let mut group = criterion.benchmark_group(name);
    for size in SIZES {
        let boxes = boxes(size);
        group.throughput(Throughput::Elements(size as u64));
        group.bench_function(BenchmarkId::from_parameter(size), |b| {
            b.iter(|| transaction(black_box(&boxes)));
        });
    }
}

fn read<'tx>(tx: &Txn<'tx>, boxes: impl IntoIterator<Item = &'tx TBox<i64>>) -> TxResult<i64> {
    boxes.into_iter().try_fold(0, |seen, cell| Ok(seen | cell.get(tx)?))
}

fn write<'tx>(tx: &Txn<'tx>, boxes: &'tx [TBox<i64>]) -> TxResult<()> {
    boxes.iter().try_for_each(|cell| cell.set(tx, 1))
}

fn increment<'tx>(tx: &Txn<'tx>, boxes: &'tx [TBox<i64>]) -> TxResult<()> {
    boxes.iter().try_for_each(|cell| cell.update(tx, |value| value + 1))
}

fn accesses(criterion: &mut Criterion) {
    criterion.bench_function("empty", |b| b.iter(|| atomically(|_| Ok(()))));
    by_size(criterion, "read", |boxes| _ = black_box(atomically(|tx| read(tx, boxes))));
    // The writes are buffered and dropped, so `commit` less `write` is the commit protocol.
    by_size(criterion, "write", |boxes| {
        _ = try_atomically(|tx| write(tx, boxes).map_err(Into::into).and(fail::<(), _>(())));
    });
    by_size(criterion, "commit", |boxes| atomically(|tx| write(tx, boxes)));
    by_size(criterion, "update", |boxes| atomically(|tx| increment(tx, boxes)));
    by_size(criterion, "update-not-opaque", |boxes| {
        Options::new().opaque(false).run(|tx| increment(tx, boxes)).expect("there is no limit");
    });
}

/// One savepoint around each write, to be set against `commit`.
fn savepoints(criterion: &mut Criterion) {
    for (name, keep) in [("savepoint-kept", true), ("savepoint-undone", false)] {
        by_size(criterion, name, |boxes| {
            atomically(|tx| {
                boxes.iter().try_for_each(|cell| {
                    let scope = tx.nested(|tx| {
                        cell.set(tx, 1)?;
                        if keep { Ok(()) } else { fail(()) }
                    });
                    scope.map(drop)
                })
            });
        });
    }
}

/// Reads that search a set of pending writes, and find their box there or do not.
fn lookups(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("lookup");
    group.throughput(Throughput::Elements(LOOKUPS as u64));
    for size in SIZES.into_iter().chain([4096]) {
        let (written, others) = (boxes(size), boxes(size));
        for (name, sought) in [("hit", &written), ("miss", &others)] {
            group.bench_function(BenchmarkId::new(name, size), |b| {
                b.iter(|| {
                    atomically(|tx| {
                        write(tx, &written)?;
                        read(tx, sought.iter().cycle().take(LOOKUPS))
                    })
                });
            });
        }
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .sample_size(30)
        .configure_from_args();
    accesses(&mut criterion);
    savepoints(&mut criterion);
    lookups(&mut criterion);
    criterion.final_summary();
}
