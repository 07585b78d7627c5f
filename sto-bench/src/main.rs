//! Benchmarks for STO.

fn main() {}
