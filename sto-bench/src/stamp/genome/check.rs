//! Compares what the sequencer built with the gene, which it never saw.

use crate::harness::{Verdict, ensure};

pub(super) fn check(gene: &[u8], chains: &[Vec<u8>]) -> Verdict {
    let [rebuilt] = chains else {
        return Err(format!("the segments form {} chains instead of one", chains.len()));
    };
    ensure(rebuilt == gene, || {
        let same = rebuilt.iter().zip(gene).take_while(|(a, b)| a == b).count();
        format!(
            "the sequence of {} letters leaves the gene of {} after {same}",
            rebuilt.len(),
            gene.len()
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stamp::assert_fault;

    #[test]
    fn the_check_passes_the_gene_and_fails_anything_else() {
        let check = |chains: &[&str]| {
            check(b"gattaca", &chains.iter().map(|&chain| chain.into()).collect::<Vec<_>>())
        };
        assert_eq!(check(&["gattaca"]), Ok(()));
        assert_fault(check(&["gatcaca"]), "after 3");
        assert_fault(check(&["gattac"]), "after 6");
        assert_fault(check(&["gattacaa"]), "8 letters");
        assert_fault(check(&["gat", "taca"]), "2 chains");
        assert_fault(check(&[]), "0 chains");
    }
}
