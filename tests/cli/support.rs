//! A scratch folder in which to run the binary, and readers for what it writes.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

/// One row of a table, by column name.
pub(crate) type Row = BTreeMap<String, String>;

/// A temporary folder, removed when dropped. Commands run in it, and names are relative to it.
pub(crate) struct Folder(tempfile::TempDir);

impl Folder {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub(crate) fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub(crate) fn table(&self, name: &str) -> Vec<Row> {
        rows(&self.read(name))
    }

    /// Runs `divemap` and checks its exit status.
    #[track_caller]
    pub(crate) fn exits(&self, status: i32, arguments: &[&str]) -> Printed {
        let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_divemap"));
        let output = command.current_dir(self.0.path()).args(arguments).output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|text| String::from_utf8_lossy(&text).into_owned());
        assert_eq!(output.status.code(), Some(status), "divemap {arguments:?}\n{stderr}");
        Printed { stdout, stderr }
    }

    /// Runs a command that must succeed.
    #[track_caller]
    pub(crate) fn run(&self, arguments: &[&str]) -> Printed {
        self.exits(0, arguments)
    }

    /// Runs a command that must fail with a message that has all these parts.
    #[track_caller]
    pub(crate) fn fails(&self, arguments: &[&str], parts: &[&str]) {
        assert_has(&self.exits(1, arguments).stderr, parts);
    }
}

pub(crate) struct Printed {
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

#[track_caller]
pub(crate) fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

pub(crate) fn rows(csv: &str) -> Vec<Row> {
    csv::Reader::from_reader(csv.as_bytes()).deserialize().map(Result::unwrap).collect()
}

/// A cell as a number; NaN if it is empty.
#[track_caller]
pub(crate) fn number(row: &Row, column: &str) -> f64 {
    if row[column].is_empty() { f64::NAN } else { row[column].parse().unwrap() }
}

/// The full path of a file of this repository.
pub(crate) fn in_repository(name: &str) -> String {
    format!("{}/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// The full path of real data, for tests that are marked as needing it.
pub(crate) fn real_data(name: &str) -> String {
    let path = Path::new(&std::env::var("DIVEMAP_DATA").expect("DIVEMAP_DATA names the real data")).join(name);
    path.canonicalize().unwrap_or_else(|error| panic!("{}: {error}", path.display())).to_str().unwrap().to_owned()
}
