//! Splits the text of an input file into lines of data.

/// The lines that hold data, numbered from 1, without `#` comments and outer space.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..)
        .zip(text.lines())
        .map(|(number, line)| (number, without_comment(line).trim()))
        .filter(|(_, line)| !line.is_empty())
}

/// A `#` inside a field, as in `1.#INF` or `#N/A` after a comma, starts no comment.
fn without_comment(line: &str) -> &str {
    let mut before = line.match_indices('#').map(|(at, _)| &line[..at]);
    let data = before.find(|data| data.chars().next_back().is_none_or(char::is_whitespace));
    data.unwrap_or(line)
}

/// A field as an error message shows it: quoted, escaped and short.
pub(super) fn quote(field: &str) -> String {
    match field.char_indices().nth(32) {
        Some((end, _)) => format!("{:?}...", &field[..end]),
        None => format!("{field:?}"),
    }
}
