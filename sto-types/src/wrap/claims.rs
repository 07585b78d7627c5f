//! What an operation does to a structure's abstract state.

use std::hash::{Hash, Hasher};

use smallvec::SmallVec;

/// A claim that depends on its element. It conflicts with another transaction's `UPDATE`.
pub(super) const READ: u8 = 1;
/// A claim that changes its element. It conflicts with another transaction's `READ`.
pub(super) const UPDATE: u8 = 2;
pub(super) const WRITE: u8 = READ | UPDATE;

/// One element, known by its hash, and a mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Claim {
    pub(super) element: u64,
    pub(super) mode: u8,
}

impl Claim {
    #[inline]
    pub(super) fn new<E: Hash + ?Sized>(element: &E, mode: u8) -> Self {
        let mut hasher = Folding(0x243f_6a88_85a3_08d3);
        element.hash(&mut hasher);
        Self { element: hasher.finish(), mode }
    }

    /// The mode that conflicts with this one's.
    #[inline]
    pub(super) fn opposed(self) -> u8 {
        (self.mode & READ) << 1 | (self.mode & UPDATE) >> 1
    }
}

/// The parts of a structure's abstract state that one operation reads and writes.
///
/// A *conflict abstraction* is a function from an operation, and perhaps the state, to its claims. It
/// is correct if any two operations that do not commute have claims that conflict, which
/// `testkit::check_conflicts` tests.
///
/// An *element* is any value that names a part of the state, such as a key or the variant of an enum.
/// Elements are told apart by a 64-bit hash, so a collision is at worst a needless conflict.
///
/// | on one element | `read` | `update` | `write` |
/// |---|---|---|---|
/// | `read` | | conflict | conflict |
/// | `update` | conflict | | conflict |
/// | `write` | conflict | conflict | conflict |
///
/// ```
/// use sto_types::wrap::Claims;
///
/// let insert = |key: &str| Claims::new().write(key).update(&"size");
/// assert!(!insert("a").conflicts_with(&insert("b")));
/// assert!(insert("a").conflicts_with(&Claims::new().read(&"size")));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use = "claims do nothing until they are passed to a wrapper"]
pub struct Claims(pub(super) SmallVec<[Claim; 4]>);

impl Claims {
    /// No claim, as for an operation that commutes with every other.
    #[inline]
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a shared claim: the operation depends on `element`.
    #[inline]
    pub fn read<E: Hash + ?Sized>(self, element: &E) -> Self {
        self.and(Claim::new(element, READ))
    }

    /// Adds a change to `element` that commutes with other updates, as adding to a count does.
    ///
    /// An element thus has many readers or many updaters, and never both.
    #[inline]
    pub fn update<E: Hash + ?Sized>(self, element: &E) -> Self {
        self.and(Claim::new(element, UPDATE))
    }

    /// Adds an exclusive claim, which is a read and an update together.
    #[inline]
    pub fn write<E: Hash + ?Sized>(self, element: &E) -> Self {
        self.and(Claim::new(element, WRITE))
    }

    /// Whether two transactions with these claims would conflict.
    pub fn conflicts_with(&self, other: &Self) -> bool {
        let clash = |a: &Claim, b: &Claim| a.element == b.element && a.opposed() & b.mode != 0;
        self.0.iter().any(|ours| other.0.iter().any(|theirs| clash(ours, theirs)))
    }

    #[inline]
    fn and(mut self, claim: Claim) -> Self {
        self.0.push(claim);
        self
    }
}

/// Hashes by folded multiplication. It has no seed, so that the same operations always conflict.
struct Folding(u64);

#[inline]
pub(super) fn fold(word: u64) -> u64 {
    let wide = u128::from(word) * 0x9e37_79b9_7f4a_7c15;
    wide as u64 ^ (wide >> 64) as u64
}

impl Hasher for Folding {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        let (words, rest) = bytes.as_chunks();
        words.iter().for_each(|word| self.write_u64(u64::from_le_bytes(*word)));
        self.write_u64(rest.iter().fold(1, |word, &byte| word << 8 | u64::from(byte)));
    }

    #[inline]
    fn write_u64(&mut self, word: u64) {
        self.0 = fold(self.0 ^ word);
    }

    #[inline]
    fn finish(&self) -> u64 {
        fold(self.0)
    }
}
