//! Requests for huge pages, as the kernel reports them.

use std::fs;
use std::path::Path;

use sto_types::{TArray, THashTable, set_huge_pages};

use crate::process::alone;

/// The number of this process's mappings for which huge pages have been asked.
fn advised_mappings() -> usize {
    let mappings = fs::read_to_string("/proc/self/smaps").unwrap();
    let flags = mappings.lines().filter_map(|line| line.strip_prefix("VmFlags:"));
    flags.filter(|flags| flags.split_whitespace().any(|flag| flag == "hg")).count()
}

#[test]
fn huge_pages_are_asked_for_unless_the_program_turns_that_off() {
    alone(|| {
        let build = || {
            (THashTable::<u64, u64>::with_capacity(500_000), TArray::from_fn(300_000, |_| 0_u64))
        };
        let before = advised_mappings();
        set_huge_pages(false);
        let _small = build();
        assert_eq!(advised_mappings(), before);

        set_huge_pages(true);
        let _huge = build();
        let kernel_has_them = Path::new("/sys/kernel/mm/transparent_hugepage").exists();
        assert_eq!(advised_mappings() > before, kernel_has_them);
    });
}
