//! Reads points from text, as STAMP writes them and as spreadsheets export them.

use std::path::Path;

use super::points::{MAX_DIMENSIONS, MAX_MAGNITUDE, MAX_VALUES, in_range};
use crate::harness::{Error, Result, input};
use crate::stamp::lines::{lines, quote};

/// Returns the number of dimensions and all the coordinates. A line has an id and then coordinates.
pub(super) fn read(path: &Path) -> Result<(usize, Vec<f32>)> {
    let text = input::text(path, "pass -b if it is in STAMP's binary format")?;
    let has_data = |line: &str| line.contains(|c: char| !c.is_whitespace() && !",;".contains(c));
    let rows = || lines(&text).filter(|(_, line)| has_data(line));
    // If every line looks like a heading, the first one's error says what is wrong with it.
    let headings = rows().position(|(_, line)| !is_heading(line)).unwrap_or(0);

    let (mut reader, mut first) = (Reader::default(), None);
    for (number, line) in rows().skip(headings) {
        let refuse = |message| Error::at_line(path, number, message);
        let found = reader.row(line).map_err(refuse)?;
        let (first_line, expected) = *first.get_or_insert((number, found));
        if found != expected {
            return Err(refuse(format!(
                "this point has {found} coordinates, but the one on line {first_line} has {expected}"
            )));
        }
        if reader.values.len() > MAX_VALUES {
            return Err(refuse(format!("the file is past the limit of {MAX_VALUES} coordinates")));
        }
    }
    match first {
        Some((_, dimensions)) => Ok((dimensions, reader.values)),
        None => Err(Error::in_file(path, "the file has no points")),
    }
}

/// Whether a line is a title or the columns' names: it has no number, or its first column is
/// unnamed or called `id`, and the others may then be named by numbers.
fn is_heading(line: &str) -> bool {
    let mut fields = line.split([' ', '\t', ',', ';']).map(|field| field.trim().trim_matches('"'));
    let id = fields.clone().next().unwrap_or_default();
    let unnamed = id.is_empty()
        && fields.clone().skip(1).map(str::parse).zip(0..).all(|(name, at)| name == Ok(at));
    unnamed || id.eq_ignore_ascii_case("id") || fields.all(|field| field.parse::<f32>().is_err())
}

#[derive(Default)]
struct Reader<'a> {
    values: Vec<f32>,
    /// The first coordinate with a decimal point, and the first with a decimal comma.
    marks: [Option<&'a str>; 2],
}

impl<'a> Reader<'a> {
    /// Appends a line's coordinates, and returns how many there were.
    fn row(&mut self, line: &'a str) -> Result<usize, String> {
        // Between semicolons a comma is a decimal mark, and must not split a number in two.
        let separator = if line.contains(';') { ';' } else { ',' };
        if let Some(field) = ambiguous_comma(line).filter(|_| separator == ',') {
            return Err(format!(
                "{} could be one number or two; write a decimal point, or separate the values with semicolons",
                quote(field)
            ));
        }
        let cells = line.strip_suffix(separator).unwrap_or(line).split(separator);
        if cells.clone().any(|cell| cell.trim().is_empty()) {
            return Err(format!("a value is missing before a {separator:?}"));
        }
        let mut fields = cells.flat_map(str::split_whitespace).map(|field| field.trim_matches('"'));
        let id = fields.next().unwrap_or_default();
        if id.replace(',', ".").parse::<f64>().is_ok_and(|id| id.fract() != 0.0) {
            let id = quote(id);
            return Err(format!("a line starts with the point's id, but {id} is a fraction"));
        }
        let before = self.values.len();
        fields.take(MAX_DIMENSIONS + 1).try_for_each(|field| self.coordinate(field))?;
        match self.values.len() - before {
            0 => Err(format!(
                "expected an id and coordinates, separated by spaces, tabs, commas or semicolons, but found only {}",
                quote(id)
            )),
            found @ ..=MAX_DIMENSIONS => Ok(found),
            _ => Err(format!("this point is past the limit of {MAX_DIMENSIONS} coordinates")),
        }
    }

    fn coordinate(&mut self, field: &'a str) -> Result<(), String> {
        if field.matches([',', '.']).count() > 1 {
            return Err(format!(
                "{} has several points or commas; write numbers without separators of thousands",
                quote(field)
            ));
        }
        let comma = field.contains(',');
        let value = if comma { field.replace(',', ".").parse() } else { field.parse() };
        let value = value.ok().filter(|&value| in_range(value));
        self.values.push(value.ok_or_else(|| {
            format!("{} is not a number within ±{MAX_MAGNITUDE:e}", quote(field))
        })?);
        if comma || field.contains('.') {
            self.marks[usize::from(comma)].get_or_insert(field);
        }
        match self.marks {
            [Some(point), Some(comma)] => Err(format!(
                "the file has both {} and {}, so one mark may separate thousands; use one decimal mark",
                quote(point),
                quote(comma)
            )),
            _ => Ok(()),
        }
    }
}

/// A field such as `0,5`, which stands between spaces or in quotes.
fn ambiguous_comma(line: &str) -> Option<&str> {
    let whole = |text: &str| !text.contains('.') && text.parse::<f32>().is_ok();
    let quoted = line.split('"').skip(1).step_by(2);
    line.split_whitespace().skip(1).chain(quoted).find(|field| {
        field.split_once(',').is_some_and(|(left, right)| whole(left) && whole(right))
    })
}
