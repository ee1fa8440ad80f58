//! A scratch folder in which to run the binary, and readers for what it writes.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

/// One row of a table, by column name.
pub(crate) type Row = BTreeMap<String, String>;

/// A temporary folder, removed when dropped. Commands run in it, and names are relative to it.
pub(crate) struct Folder(tempfile::TempDir);

impl Folder {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A folder with a simulated dive of all sensors and about 25 small frames in `dive`.
    pub(crate) fn with_small_dive() -> Self {
        static DIVE: OnceLock<BTreeMap<String, Vec<u8>>> = OnceLock::new();
        let files = DIVE.get_or_init(|| {
            let folder = Self::new();
            let survey = "survey = { lines = 3, length_m = 2.5, spacing_m = 0.8, crossing_line = false }";
            folder.write("s.toml", format!("version = 1\n{survey}\ncamera.size_px = [400, 300]\nmultibeam.beams = 60"));
            folder.run(&["simulate", "s.toml", "--out", "dive"]);
            folder.products("dive")
        });
        let folder = Self::new();
        files.iter().for_each(|(name, bytes)| folder.write(&format!("dive/{name}"), bytes));
        folder
    }

    /// Every file below a subfolder, but for divemap's private ones, by its name there.
    pub(crate) fn products(&self, name: &str) -> BTreeMap<String, Vec<u8>> {
        let mut files = BTreeMap::new();
        for entry in fs::read_dir(self.path(name)).into_iter().flatten().map(Result::unwrap) {
            let own = entry.file_name().into_string().unwrap();
            if entry.path().is_file() {
                files.insert(own, fs::read(entry.path()).unwrap());
            } else if own != ".divemap" {
                let inner = self.products(&format!("{name}/{own}"));
                files.extend(inner.into_iter().map(|(name, bytes)| (format!("{own}/{name}"), bytes)));
            }
        }
        files
    }

    #[track_caller]
    pub(crate) fn assert_same_products(&self, a: &str, b: &str) {
        let (in_a, in_b) = (self.products(a), self.products(b));
        let differing: Vec<_> =
            in_a.keys().chain(in_b.keys()).filter(|name| in_a.get(*name) != in_b.get(*name)).collect();
        assert!(!in_a.is_empty() && differing.is_empty(), "{a} and {b} differ in {differing:?}");
    }

    /// A call of `divemap` in this folder.
    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_divemap"));
        command.current_dir(self.0.path()).args(arguments);
        command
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
        let output = self.command(arguments).output().unwrap();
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
