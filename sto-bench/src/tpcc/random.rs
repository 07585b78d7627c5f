//! The specification's random numbers and text (clauses 2.1.6 and 4.3.2).

use super::schema::{Address, Scale, Text, joined};
use crate::harness::Rng;

/// The non-uniform distributions, with their run-time constants `C`.
#[derive(Clone, Copy)]
pub(super) struct NuRand {
    scale: Scale,
    last_name: u64,
    customer: u64,
    item: u64,
}

impl NuRand {
    /// Clause 2.1.6.1 sets how far apart the two constants for last names are.
    pub(super) fn for_load_and_run(rng: &mut Rng, scale: Scale) -> (Self, Self) {
        let load = Self {
            scale,
            last_name: rng.between(0, 255),
            customer: rng.between(0, 1023),
            item: rng.between(0, 8191),
        };
        loop {
            let last_name = rng.between(0, 255);
            let distance = last_name.abs_diff(load.last_name);
            if (65..=119).contains(&distance) && distance != 96 && distance != 112 {
                return (load, Self { last_name, ..load });
            }
        }
    }

    pub(super) fn last_name(&self, rng: &mut Rng) -> u64 {
        nurand(rng, 255, self.last_name, 0, self.scale.last_names())
    }

    pub(super) fn customer(&self, rng: &mut Rng) -> u64 {
        nurand(rng, 1023, self.customer, 1, self.scale.customers)
    }

    pub(super) fn item(&self, rng: &mut Rng) -> u64 {
        nurand(rng, 8191, self.item, 1, self.scale.items)
    }
}

/// `NURand(a, first, first + count - 1) - first`.
fn nurand(rng: &mut Rng, a: u64, c: u64, first: u64, count: u64) -> u64 {
    ((rng.between(0, a) | (first + rng.below(count))) + c) % count
}

pub(super) fn last_name(number: u64) -> Text<16> {
    const SYLLABLES: [&str; 10] =
        ["BAR", "OUGHT", "ABLE", "PRI", "PRES", "ESE", "ANTI", "CALLY", "ATION", "EING"];
    joined(&[100, 10, 1].map(|place| SYLLABLES[(number / place % 10) as usize].as_bytes()))
}

/// From `shortest` to `N` random letters and digits.
pub(super) fn text<const N: usize>(rng: &mut Rng, shortest: usize) -> Text<N> {
    const ALPHABET: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789";
    let mut text = [0; N];
    let len = shortest + rng.index(N - shortest + 1);
    text[..len].fill_with(|| ALPHABET[rng.index(ALPHABET.len())]);
    text
}

pub(super) fn digits<const N: usize>(rng: &mut Rng) -> Text<N> {
    std::array::from_fn(|_| b'0' + rng.below(10) as u8)
}

pub(super) const ORIGINAL: &[u8; 8] = b"ORIGINAL";

/// The description of an item or its stock. One in ten says "ORIGINAL" somewhere.
pub(super) fn description(rng: &mut Rng) -> Text<50> {
    let mut data = text(rng, 26);
    if rng.percent(10) {
        let at = rng.index(super::schema::trimmed(&data).len() - ORIGINAL.len() + 1);
        data[at..at + ORIGINAL.len()].copy_from_slice(ORIGINAL);
    }
    data
}

pub(super) fn address(rng: &mut Rng) -> Address {
    Address {
        streets: [text(rng, 10), text(rng, 10)],
        city: text(rng, 10),
        state: std::array::from_fn(|_| b'A' + rng.below(26) as u8),
        zip: joined(&[&digits::<4>(rng), b"11111"]),
    }
}
