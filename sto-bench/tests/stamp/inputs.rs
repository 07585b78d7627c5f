use std::fs;
use std::io::Write;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use flate2::Compression;
use flate2::write::GzEncoder;
use sto_bench::cli;
use sto_bench::harness::Record;

const KMEANS: &str = "kmeans -m1 -n1 -z";
const BINARY: &str = "kmeans -m1 -n1 -z -b";
const LABYRINTH: &str = "labyrinth -p";

/// Four points at a squared distance of 6.25 from their mean.
const POINTS: &str = "1 0.5 1\n2 3.5 1\n3 0.5 5e0\n4 3.5 5\n";
const MAZE: &str = "# Größe\nd 3 2 1\nw 1 0 0\np 0 0 0 2 0 0\n";

/// Runs `command` on a file of `bytes`. In an error, the file's path reads `FILE`.
fn read(command: &str, bytes: impl AsRef<[u8]>) -> Result<Record, String> {
    static FILES: AtomicUsize = AtomicUsize::new(0);
    let name = format!("stamp-{}-{}", std::process::id(), FILES.fetch_add(1, Relaxed));
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    fs::write(&path, bytes).unwrap();
    let shown = path.to_str().unwrap();
    let result = cli::run(command.split(' ').chain(["--engine", "seq", "-i", shown]));
    fs::remove_file(&path).unwrap();
    result.map_err(|error| error.to_string().replace(shown, "FILE"))
}

#[track_caller]
fn assert_refused(command: &str, bytes: impl AsRef<[u8]>, start: &str) {
    let error = read(command, bytes).expect_err(start);
    assert!(error.starts_with(start), "expected {start}, found {error}");
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The same text as different editors and systems save it.
fn spellings(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    vec![
        text.into(),
        text.trim_end().into(),
        text.replace('\n', "\r").into(),
        text.replace(' ', "\t").into(),
        text.replace(' ', "\u{a0} ").into(),
        text.replace('\n', " # note\n\n \t\n ").into(),
        text.chars().map(|letter| letter as u8).collect(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        gzip(marked.as_bytes()),
        marked.into(),
    ]
}

fn binary(points: i32, dimensions: i32, values: &[f32]) -> Vec<u8> {
    let header = [points, dimensions].map(i32::to_le_bytes);
    header.into_iter().chain(values.iter().map(|value| value.to_le_bytes())).flatten().collect()
}

#[test]
fn points_read_the_same_in_every_spelling() {
    let packed = binary(4, 2, &[0.5, 1.0, 3.5, 1.0, 0.5, 5.0, 3.5, 5.0]);
    let commas =
        [",", ", ", ";", "\",\""].map(|comma| (POINTS.replace(' ', comma) + ",,\n").into());
    let texts = spellings(POINTS).into_iter().chain(commas).map(|bytes| (KMEANS, bytes));
    for (command, bytes) in texts.chain([(BINARY, gzip(&packed)), (BINARY, packed)]) {
        let record = read(command, &bytes).unwrap();
        assert!(record.verified);
        assert_eq!(record.fields["mean_squared_distance"], 6.25, "{bytes:?}");
    }
}

#[test]
fn headings_are_skipped_and_decimal_commas_between_semicolons_are_read() {
    let (commas, european) = (POINTS.replace(' ', ","), POINTS.replace(' ', ";").replace('.', ","));
    for text in [
        format!("id x y\n{POINTS}"),
        format!("My points\n\n\"name\",\"x (cm)\",\"y (cm)\"\n{commas}"),
        format!("ID,1,2\n{commas}"),
        format!(",0,1\n{commas}"),
        format!("sep=;\nNr;Breite;Höhe\n{european}"),
        european.replace(';', "; "),
        POINTS.lines().map(|line| format!("p{line}\n")).collect(),
        european,
    ] {
        let fields = read(KMEANS, &text).unwrap().fields;
        assert!(fields["points"] == 4 && fields["mean_squared_distance"] == 6.25, "{text}");
    }
}

#[test]
fn a_maze_reads_the_same_in_every_spelling() {
    for bytes in spellings(MAZE) {
        let record = read(LABYRINTH, &bytes).unwrap();
        assert_eq!(record.fields["maze"], "\nz = 0\n 1 # 1\n 1 1 1", "{bytes:?}");
    }
}

#[test]
fn a_constant_dimension_survives_standardising() {
    let record = read("kmeans -m1 -n1", "1 7.0 0\n2 7.0 4\n").unwrap();
    assert!(record.verified);
    assert_eq!(record.fields["mean_squared_distance"], 1.0);
}

#[test]
fn bad_points_are_refused_with_their_file_and_line() {
    let wide = format!("1{}", " 0".repeat(5000));
    for (text, start) in [
        (
            "1 1 2\r\n\r\n2 1\r\n",
            "FILE:3: this point has 1 coordinates, but the one on line 1 has 2",
        ),
        ("1 1 2\n2 1 two\n", "FILE:2: \"two\" is not a number"),
        ("1 NaN\n", "FILE:1: \"NaN\" is not a number"),
        ("1 1e39\n", "FILE:1: \"1e39\" is not a number"),
        ("1 0,5 0,25\n", "FILE:1: \"0,5\" could be one number or two"),
        ("1,2,,3\n", "FILE:1: a value is missing"),
        ("1|2|3\n", "FILE:1: expected an id and coordinates"),
        ("1,\"0,5\",\"0,25\"\n", "FILE:1: \"0,5\" could be one number or two"),
        ("1;0,5;3\n2;1.000;3\n", "FILE:2: the file has both \"1.000\" and \"0,5\""),
        ("1;1.000,5;3\n", "FILE:1: \"1.000,5\" has several points or commas"),
        ("0,5;0,25\n", "FILE:1: a line starts with the point's id"),
        ("1 1 2\nid x y\n", "FILE:2: \"x\" is not a number"),
        (",1.5,2\n2,1,1\n", "FILE:1: a value is missing"),
        ("1 2 1.#INF\n", "FILE:1: \"1.#INF\" is not a number"),
        ("0.5 0.25\n", "FILE:1: a line starts with the point's id"),
        (&wide, "FILE:1: this point is past the limit of 4096"),
        ("\n\n", "FILE: the file has no points"),
    ] {
        assert_refused(KMEANS, text, start);
    }
}

#[test]
fn a_damaged_or_mistaken_binary_file_is_refused() {
    assert_refused(BINARY, [1, 0, 0], "FILE: the file is shorter");
    assert_refused(BINARY, binary(2, 1, &[1.0]), "FILE: the header gives 2 points");
    assert_refused(BINARY, binary(-1, 1, &[]), "FILE: the header gives -1 points");
    assert_refused(BINARY, binary(i32::MAX, 4096, &[]), "FILE: the header gives");
    assert_refused(BINARY, binary(2, 1, &[1.0, f32::NAN]), "FILE: point 2 has NaN");
    assert!(read(BINARY, POINTS).unwrap_err().contains("omit -b"));
    assert!(read(KMEANS, binary(1, 1, &[1.0])).unwrap_err().contains("pass -b"));
    assert_refused(KMEANS, &gzip(POINTS.as_bytes())[..20], "FILE: cannot decompress");
}

#[test]
fn a_bad_maze_is_refused_with_its_file_and_line() {
    for (text, start) in [
        ("d 2 2 1\np 0 0 0 2 0 0\n", "FILE:2: [2, 0, 0] is off the grid"),
        ("w 0 0 1\nd 2 2 1\np 0 0 0 1 0 0\n", "FILE:1: [0, 0, 1] is off the grid"),
        ("d 2 2 1\np 0 0 0 -1 0 0\n", "FILE:2: \"-1\" is not a whole number"),
        ("d 2 2 1\np 0 0 0 1 0\n", "FILE:2: expected `p x y z x y z`, but found 5"),
        ("d 2 2 1\np 1 1 0 1 1 0\n", "FILE:2: the path starts and ends"),
        ("d 2 2 1\np 0 0 0 1 0 0\nw 1 0 0\n", "FILE:2: the path's end [1, 0, 0] is in a wall"),
        ("d 2 2 1\nd 2 2 1\n", "FILE:2: line 1 has already"),
        ("d 4000 4000 4000\n", "FILE:1: a grid of size [4000, 4000, 4000] is outside the limits"),
        ("d 9999999999 9999999999 0\n", "FILE:1: "),
        ("q 1 2 3\n", "FILE:1: a line starts with d, p, w or #"),
        ("p 0 0 0 1 0 0\n", "FILE: the maze has no size"),
        ("d 2 2 1\n", "FILE: the maze has no paths"),
    ] {
        assert_refused(LABYRINTH, text, start);
    }
}

#[test]
fn a_missing_file_is_named() {
    let error = cli::run(["labyrinth", "--engine", "seq", "-i", "no-such-maze"]).unwrap_err();
    assert!(error.to_string().starts_with("no-such-maze: cannot read"), "{error}");
}
