//! Each folder of `src` uses only those that `lib.rs` declares before it.

use std::fs;
use std::path::{Path, PathBuf};

fn files_of(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        Ok(entries) => entries.flat_map(|entry| files_of(entry.unwrap().path())).collect(),
        Err(_) => vec![path.with_extension("rs")],
    }
}

/// The first names of the paths that begin with `crate::`, outside comments.
fn used_by(file: &Path) -> Vec<String> {
    let text = fs::read_to_string(file).unwrap();
    let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
    let name = |rest: &str| rest.chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
    code.flat_map(|line| line.split("crate::").skip(1).map(name)).collect()
}

#[test]
fn no_layer_uses_one_above_it() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let root = fs::read_to_string(source.join("lib.rs")).unwrap();
    let declared = |line: &'_ str| {
        Some(line.trim_start_matches("pub ").strip_prefix("mod ")?.replace(';', ""))
    };
    let layers = Vec::from_iter(root.lines().filter_map(declared));
    assert!(layers.len() > 1, "lib.rs declares no layers");
    for (height, layer) in layers.iter().enumerate() {
        for file in files_of(source.join(layer)) {
            // A name that is no layer's would be a re-export, which could hide a use of any of them.
            for name in used_by(&file).into_iter().filter(|name| name != "const_unless_loom") {
                assert!(
                    layers[..=height].contains(&name),
                    "{} uses `crate::{name}`",
                    file.display()
                );
            }
        }
    }
}
