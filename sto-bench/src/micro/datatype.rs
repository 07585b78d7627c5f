//! The `--datatype` flag, with which a workload chooses among sto's ways to hold its data.

use clap::ValueEnum;

use crate::harness::{Context, Engine, Error, Record, Result};

/// The datatype that was asked for, or the default. Other engines have none to choose.
pub(super) fn choose<D: Default>(context: &Context, flag: Option<D>) -> Result<(Engine, D)> {
    match (context.require(Engine::ALL)?, flag) {
        (engine, None) => Ok((engine, D::default())),
        (Engine::Sto, Some(datatype)) => Ok((Engine::Sto, datatype)),
        (engine, Some(_)) => Err(Error::new(format!(
            "--engine {engine} does not take --datatype, which applies to sto"
        ))),
    }
}

/// Adds the datatype to the record of a run on sto.
pub(super) fn note(record: Record, datatype: impl ValueEnum) -> Record {
    match datatype.to_possible_value() {
        Some(value) if record.engine == Engine::Sto => {
            record.parameter("datatype", value.get_name())
        }
        _ => record,
    }
}
