//! The conformance table must name tests that exist.

use std::fs;
use std::path::Path;

fn append_sources(folder: &Path, sources: &mut String) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() && !path.ends_with("target") && !path.ends_with(".git") {
            append_sources(&path, sources);
        } else if path.extension().is_some_and(|it| it == "rs") {
            *sources += &fs::read_to_string(path).unwrap();
        }
    }
}

#[test]
fn every_test_in_the_conformance_table_exists() {
    let mut sources = String::new();
    append_sources(Path::new(env!("CARGO_MANIFEST_DIR")), &mut sources);
    let rows = include_str!("../docs/conformance.md")
        .lines()
        .map(|line| line.split('|').collect::<Vec<_>>());
    let cells = rows.filter(|cells| cells.len() == 5).map(|cells| cells[3]);
    let names: Vec<_> = cells
        .flat_map(|cell| cell.split('`').skip(1).step_by(2))
        .collect();
    assert!(!names.is_empty());
    let missing: Vec<_> = names
        .iter()
        // A SIPp play is a line of `plays!`.
        .filter(|name| {
            !sources.contains(&format!("fn {name}(")) && !sources.contains(&format!(" {name}: "))
        })
        .collect();
    assert!(missing.is_empty(), "{missing:?}");
}
