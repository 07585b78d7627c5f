//! Generates a gene and the segments that cover it.

use crate::harness::{Error, Result};
use crate::stamp::twister::Twister;

pub(super) struct Sample {
    pub(super) gene: Vec<u8>,
    pub(super) segments: Segments,
}

/// Copies of stretches of the gene, all of one length, which do not tell where they came from.
pub(super) struct Segments {
    pub(super) length: usize,
    letters: Vec<u8>,
}

impl Segments {
    pub(super) fn len(&self) -> usize {
        self.letters.len() / self.length
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> &[u8] {
        &self.letters[index * self.length..][..self.length]
    }
}

impl Sample {
    pub(super) fn generate(
        gene_length: usize,
        length: usize,
        count: usize,
        seed: u64,
    ) -> Result<Self> {
        let mut twister = Twister::new(0, seed);
        let gene: Vec<u8> = (0..gene_length).map(|_| b"acgt"[twister.index(4)]).collect();
        let mut taken = vec![false; gene_length - length + 1];
        let mut letters = Vec::with_capacity(count * length + 2 * gene_length);
        for _ in 0..count {
            let start = twister.index(taken.len());
            taken[start] = true;
            letters.extend_from_slice(&gene[start..][..length]);
        }
        // Add segments at both ends, and wherever the next would not overlap the one before.
        let mut starts: Vec<usize> = Vec::new();
        for (start, &drawn) in taken.iter().enumerate() {
            let needed = start + 1 == taken.len()
                || starts.last().is_none_or(|last| start == last + length - 1);
            if needed && !drawn {
                letters.extend_from_slice(&gene[start..][..length]);
            }
            if needed || drawn {
                starts.push(start);
            }
        }
        if is_ambiguous(&gene, length, &starts) {
            return Err(Error::new(
                "the segments overlap too little to determine the gene; raise --segment-length (-s) or --segments (-n)",
            ));
        }
        Ok(Self { gene, segments: Segments { length, letters } })
    }
}

/// Whether joining by longest overlap could go wrong: the overlap of two neighbouring segments
/// occurs elsewhere too, or the gene's end overlaps its start by as much.
fn is_ambiguous(gene: &[u8], length: usize, starts: &[usize]) -> bool {
    let stretch = |start: usize| &gene[start..gene.len().min(start + length)];
    let mut order: Vec<_> = (0..gene.len()).collect();
    order.sort_unstable_by_key(|&start| stretch(start));
    let mut repeated = vec![0; gene.len()];
    for pair in order.windows(2) {
        let common = stretch(pair[0]).iter().zip(stretch(pair[1]));
        let common = common.take_while(|(a, b)| a == b).count();
        pair.iter().for_each(|&start| repeated[start] = common.max(repeated[start]));
    }
    let wraps = |&overlap: &usize| gene.ends_with(&gene[..overlap]);
    let wrap = (1..length).rfind(wraps).unwrap_or(0);
    starts.windows(2).any(|pair| pair[0] + length - pair[1] <= wrap.max(repeated[pair[1]]))
}
