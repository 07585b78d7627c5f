//! The set of segments, the tables of prefixes and the chains, and their plain form.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use sto_types::TxResult;

use super::sequencer::hash_segment;

/// What a piece knows of its chain. Each field names a piece, at first the piece itself.
#[derive(Clone, Copy)]
pub(super) enum Field {
    Previous,
    /// The chain's first piece; kept up to date in its last.
    First,
    /// The chain's last piece; kept up to date in its first.
    Last,
}

const FIELDS: usize = 3;

impl Field {
    pub(super) fn of(self, piece: u32) -> usize {
        piece as usize * FIELDS + self as usize
    }
}

/// The fields of this many pieces, before any is joined.
pub(super) fn unjoined(pieces: usize) -> impl Iterator<Item = u32> {
    (0..pieces as u32).flat_map(|piece| [piece; FIELDS])
}

pub(super) trait Assembly<Tx> {
    /// Adds a segment to the set, and returns whether it was new.
    fn insert_segment(&mut self, tx: &Tx, hash: u64, letters: &[u8]) -> TxResult<bool>;

    /// Files `piece` under the hash of its first `length` letters.
    fn index(&mut self, tx: &Tx, length: usize, hash: u64, piece: u32) -> TxResult<()>;

    /// Appends the pieces of the bucket that this length and hash fall in.
    fn candidates(
        &mut self,
        tx: &Tx,
        length: usize,
        hash: u64,
        pieces: &mut Vec<u32>,
    ) -> TxResult<()>;

    fn get(&mut self, tx: &Tx, piece: u32, field: Field) -> TxResult<u32>;

    fn set(&mut self, tx: &Tx, piece: u32, field: Field, value: u32) -> TxResult<()>;
}

/// The bucket for `hash` in a table of `buckets`.
pub(super) fn bucket(hash: u64, buckets: usize) -> usize {
    (((hash >> 32) * buckets as u64) >> 32) as usize
}

/// Marks the end of a bucket's list.
const END: u32 = u32::MAX;

pub(super) struct PlainAssembly {
    segments: HashTable<Box<[u8]>>,
    /// For each length of prefix: each bucket's first piece, and the piece after each piece.
    prefixes: Vec<(Vec<u32>, Vec<u32>)>,
    fields: Vec<u32>,
}

impl PlainAssembly {
    pub(super) fn new(gene_length: usize, segment_length: usize) -> Self {
        Self {
            segments: HashTable::with_capacity(gene_length),
            prefixes: vec![(vec![END; gene_length], vec![END; gene_length]); segment_length],
            fields: unjoined(gene_length).collect(),
        }
    }
}

impl Assembly<()> for &mut PlainAssembly {
    fn insert_segment(&mut self, _: &(), hash: u64, letters: &[u8]) -> TxResult<bool> {
        let entry = self.segments.entry(hash, |held| **held == *letters, |held| hash_segment(held));
        let new = matches!(entry, Entry::Vacant(_));
        entry.or_insert_with(|| letters.into());
        Ok(new)
    }

    fn index(&mut self, _: &(), length: usize, hash: u64, piece: u32) -> TxResult<()> {
        let (heads, next) = &mut self.prefixes[length - 1];
        next[piece as usize] = std::mem::replace(&mut heads[bucket(hash, next.len())], piece);
        Ok(())
    }

    fn candidates(
        &mut self,
        _: &(),
        length: usize,
        hash: u64,
        pieces: &mut Vec<u32>,
    ) -> TxResult<()> {
        let (heads, next) = &self.prefixes[length - 1];
        let mut piece = heads[bucket(hash, heads.len())];
        while piece != END {
            pieces.push(piece);
            piece = next[piece as usize];
        }
        Ok(())
    }

    fn get(&mut self, _: &(), piece: u32, field: Field) -> TxResult<u32> {
        Ok(self.fields[field.of(piece)])
    }

    fn set(&mut self, _: &(), piece: u32, field: Field, value: u32) -> TxResult<()> {
        self.fields[field.of(piece)] = value;
        Ok(())
    }
}
