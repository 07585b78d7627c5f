//! Reads saved records: JSON objects one after another, or arrays of them.

use std::path::Path;

use serde_json::value::RawValue;
use serde_json::{Deserializer, Value};

use crate::harness::{Error, Record, Result, input, limits};

/// Hands each record of the file to `accept`, whose refusal is reported with the record's line.
pub(super) fn read(
    path: &Path,
    mut accept: impl FnMut(Record) -> Result<(), String>,
) -> Result<()> {
    let text = input::text(path, "give a file of JSON lines, as `suite --save` writes")?;
    let line_at = |offset: usize| text[..offset].matches('\n').count() + 1;
    if let Some(offset) = text.find(char::REPLACEMENT_CHARACTER) {
        return Err(Error::at_line(
            path,
            line_at(offset),
            "this is not UTF-8; save the file as UTF-8",
        ));
    }
    let mut empty = true;
    let mut values = Deserializer::from_str(&text).into_iter::<&RawValue>();
    while let Some(value) = values.next() {
        let value = value.map_err(|cause| {
            // After an error, the offset is where the broken value starts.
            let start = values.byte_offset();
            let line = line_at(start);
            let first_line = text[start..].lines().next().unwrap_or_default();
            let unfinished = serde_json::from_str::<Value>(first_line).is_err_and(|e| e.is_eof());
            if cause.is_eof() || (unfinished && first_line.contains(',')) {
                Error::at_line(path, line, "the record is cut short")
            } else {
                Error::at_line(path, line, format!("this is not JSON: {cause}"))
            }
        })?;
        for record in serde_json::from_str(value.get()).unwrap_or_else(|_| vec![value]) {
            empty = false;
            parse(record.get()).and_then(&mut accept).map_err(|message| {
                let offset = record.get().as_ptr().addr() - text.as_ptr().addr();
                Error::at_line(path, line_at(offset), message)
            })?;
        }
    }
    if empty { Err(Error::in_file(path, "the file holds no runs")) } else { Ok(()) }
}

/// Tools that have only floating-point numbers write a count back as `2.0`.
fn restore_integers(value: &mut Value) {
    if let Value::Object(fields) = value {
        fields.values_mut().for_each(restore_integers);
    } else if let Some(number) = value.as_f64().filter(|_| value.is_f64())
        && number == number as u64 as f64
    {
        *value = (number as u64).into();
    }
}

fn parse(text: &str) -> Result<Record, String> {
    let mut value: Value = serde_json::from_str(text).map_err(|cause| cause.to_string())?;
    restore_integers(&mut value);
    match value.get("format").and_then(Value::as_u64) {
        Some(format) if format == u64::from(Record::FORMAT) => {}
        Some(format) => {
            let known = Record::FORMAT;
            return Err(format!("the run has format {format}, and this release reads {known}"));
        }
        None => return Err("this is not a run of sto-bench: it has no whole `format`".to_owned()),
    }
    let record: Record = serde_path_to_error::deserialize(value).map_err(|e| e.to_string())?;
    if !(1..=limits::MAX_THREADS).contains(&record.threads) {
        return Err(format!("`threads` is not from 1 to {}", limits::MAX_THREADS));
    }
    if record.verified && !(1e-9..1e9).contains(&record.seconds) {
        return Err(format!("`seconds` is {:?}, which no run takes", record.seconds));
    }
    Ok(record)
}
