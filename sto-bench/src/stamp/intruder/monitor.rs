//! The workers' loop of capture, reassembly and detection.

use sto_types::TxResult;

use super::store::{Decoder, Flow, Fragment};
use super::traffic::{Traffic, signatures};
use crate::harness::{Context, Result, Timing};
use crate::stamp::memory::{Memory, Session};

/// A reassembled flow, and what the detector made of it.
#[derive(Clone)]
pub(super) struct Report {
    pub(super) flow: Flow,
    pub(super) attack: bool,
}

pub(super) fn monitor<M: Memory>(
    context: &Context,
    memory: &M,
    traffic: &Traffic,
) -> Result<(Timing, Vec<Report>)>
where
    for<'tx> M::Data<'tx>: Decoder<M::Tx<'tx>>,
{
    let signatures = signatures();
    let (timing, reports) = context.run(|worker| {
        let mut session = Session::new(memory, worker);
        let (mut reports, mut lowered) = (Vec::new(), String::new());
        while let Some(packet) = session.transact(|mut decoder, tx| decoder.next_packet(tx)) {
            session.transact(|decoder, tx| reassemble(decoder, tx, traffic, packet));
            if let Some(flow) = session.transact(|mut decoder, tx| decoder.next_flow(tx)) {
                lowered.clone_from(&flow.text);
                lowered.make_ascii_lowercase();
                let attack = signatures.iter().any(|signature| lowered.contains(signature));
                reports.push(Report { flow, attack });
            }
        }
        reports
    })?;
    Ok((timing, reports.into_iter().flatten().collect()))
}

/// Files a packet under its flow, and queues the flow if that completes it.
fn reassemble<Tx>(
    mut decoder: impl Decoder<Tx>,
    tx: &Tx,
    traffic: &Traffic,
    index: u32,
) -> TxResult<()> {
    let packet = &traffic.packets[index as usize];
    let payload = |fragment: &Fragment| traffic.payload(fragment.packet as usize);
    let fragment = Fragment { place: packet.fragment, packet: index };
    let text = if packet.fragments == 1 {
        payload(&fragment).to_owned()
    } else if decoder.file(tx, packet.flow, fragment)? == packet.fragments as usize {
        decoder.take(tx, packet.flow)?.iter().map(payload).collect()
    } else {
        return Ok(());
    };
    decoder.finish(tx, Flow { id: packet.flow, text })
}
