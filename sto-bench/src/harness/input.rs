//! Reads input files, whatever their compression, encoding and line ends.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use flate2::read::MultiGzDecoder;

use crate::harness::{Error, Result};

/// The largest input, before or after decompression.
const MAX_MIB: u64 = 256;

fn read_limited(path: &Path, source: io::Result<impl Read>, action: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source
        .and_then(|source| source.take((MAX_MIB << 20) + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::in_file(path, format!("cannot {action} the file: {cause}")))?;
    if bytes.len() as u64 > MAX_MIB << 20 {
        let message = format!("the input is past the limit of {MAX_MIB} MiB");
        return Err(Error::in_file(path, message));
    }
    Ok(bytes)
}

/// The file's bytes as they are stored.
pub(crate) fn stored(path: &Path) -> Result<Vec<u8>> {
    read_limited(path, File::open(path), "read")
}

/// Decompresses `bytes` if they are gzipped.
pub(crate) fn unzipped(path: &Path, bytes: Vec<u8>) -> Result<Vec<u8>> {
    if bytes.starts_with(&[0x1f, 0x8b, 0x08]) {
        read_limited(path, Ok(MultiGzDecoder::new(&bytes[..])), "decompress")
    } else {
        Ok(bytes)
    }
}

/// The file as text with `\n` line ends. `if_binary` is the advice for a file that is not text.
pub(crate) fn text(path: &Path, if_binary: &str) -> Result<String> {
    let text = decode(&unzipped(path, stored(path)?)?);
    if text.contains('\0') {
        let message = format!("the file is not UTF-8 or UTF-16 text; {if_binary}");
        return Err(Error::in_file(path, message));
    }
    // Joined files carry a byte-order mark at each seam, and DOS editors end a file with Ctrl-Z.
    let text = text.trim_end_matches('\x1a').replace('\u{feff}', "");
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Bytes that do not decode become U+FFFD: harmless in a comment, and a bad number anywhere else.
fn decode(bytes: &[u8]) -> String {
    let unit = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, 1..=0x7f, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, 1..=0x7f, ..] => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(bytes).into_owned(),
    };
    let (pairs, odd) = bytes.as_chunks();
    char::decode_utf16(pairs.iter().map(|&pair| unit(pair)))
        .map(Result::ok)
        .chain(odd.iter().map(|_| None))
        .map(|decoded| decoded.unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect()
}
