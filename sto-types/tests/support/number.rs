//! Keys and values that stand for numbers.

use sto_types::testkit::Fragile;

/// A type that stands for the numbers of a model, in their order.
pub trait Number: Clone + Send + Sync + 'static {
    fn of(number: u64) -> Self;
    fn number(&self) -> u64;
}

impl Number for u64 {
    fn of(number: u64) -> Self {
        number
    }

    fn number(&self) -> u64 {
        *self
    }
}

impl Number for Fragile {
    fn of(number: u64) -> Self {
        Self::new(number)
    }

    fn number(&self) -> u64 {
        self.get()
    }
}

impl Number for String {
    fn of(number: u64) -> Self {
        format!("{number:020}")
    }

    fn number(&self) -> u64 {
        self.parse().unwrap()
    }
}

/// Several words that must agree, so that a torn read shows.
impl Number for [u64; 3] {
    fn of(number: u64) -> Self {
        [number, !number, number]
    }

    fn number(&self) -> u64 {
        if *self == Self::of(self[0]) { self[0] } else { u64::MAX }
    }
}

/// An update that commutes with no other, so that the order of updates shows.
pub fn mix(old: u64, with: u64) -> u64 {
    (old * 31 + with) % 100_003
}
