//! Imports run one way: between the crates, and between the layers of `pipeline`. docs/architecture.md has the rules.

use std::fs;
use std::path::Path;

use crate::support::in_repository;

/// The top modules of `pipeline`. Each may import from those before it.
const LAYERS: [&str; 7] = ["error", "settings", "workspace", "stages", "run", "commands", "aliases"];

/// The crates. Each may depend on those of earlier rows.
const CRATES: [&[&str]; 8] = [
    &["core", "octree", "features"],
    &["ingest", "route"],
    &["nav", "frames", "range", "mosaic"],
    &["quality", "opencv"],
    &["export"],
    &["sim"],
    &["pipeline"],
    &["inspect"],
];

/// Each source file below a folder, with its module's path and its text.
fn modules(folder: &Path, parent: &[String]) -> Vec<(Vec<String>, String)> {
    let mut found = Vec::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let stem = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let module = if stem == "mod" { parent.to_vec() } else { [parent, &[stem]].concat() };
        if path.is_dir() {
            found.extend(modules(&path, &module));
        } else if module != ["lib"] {
            found.push((module, fs::read_to_string(&path).unwrap()));
        }
    }
    found
}

/// The paths that a module names through `crate` or `super`, from the crate's root. A group in braces ends a path.
fn imports(module: &[String], text: &str) -> Vec<Vec<String>> {
    let code = text.split("\n#[cfg(test)]\nmod tests {").next().unwrap();
    let code = code.lines().filter(|line| !line.trim_start().starts_with("//"));
    let paths = code.flat_map(|line| line.split(|c: char| !c.is_alphanumeric() && !"_:".contains(c)));
    let resolve = |path: &str| {
        let (mut from_root, rest) = match path.strip_prefix("crate::") {
            Some(rest) => (Vec::new(), rest),
            None => (module.to_vec(), path.starts_with("super::").then_some(path)?),
        };
        for part in rest.split("::") {
            if part == "super" {
                from_root.pop();
            } else {
                from_root.push(part.to_owned());
            }
        }
        Some(from_root)
    };
    paths.filter_map(resolve).collect()
}

/// Why a module of `pipeline` may not import a path.
fn objection(module: &[String], import: &[String]) -> Option<&'static str> {
    let layer = |path: &[String]| LAYERS.iter().position(|layer| *layer == path[0]);
    match layer(module).zip(layer(import)) {
        None => Some("it does not name a layer"),
        Some((own, other)) if other > own => Some("that layer comes later"),
        _ if module[0] == "stages" && import[0] == "stages" && module.get(1) != import.get(1) => {
            Some("that is another stage")
        }
        _ => None,
    }
}

fn objections(module: &[String], text: &str) -> Vec<String> {
    let describe = |import: Vec<String>| {
        let why = objection(module, &import)?;
        Some(format!("{} may not import {}: {why}", module.join("::"), import.join("::")))
    };
    imports(module, text).into_iter().filter_map(describe).collect()
}

#[test]
fn the_pipeline_imports_along_its_layers() {
    let modules = modules(Path::new(&in_repository("crates/pipeline/src")), &[]);
    assert!(LAYERS.iter().all(|layer| modules.iter().any(|(module, _)| module[0] == *layer)));
    let found: Vec<_> = modules.iter().flat_map(|(module, text)| objections(module, text)).collect();
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[test]
fn an_import_against_the_layers_is_noticed_however_it_is_spelled() {
    let module = ["stages", "map", "write"].map(String::from);
    for allowed in ["use crate::workspace::Job;", "use super::Map;", "use crate::stages::map::{A, B};"] {
        assert_eq!(objections(&module, allowed), [""; 0]);
    }
    for refused in [
        "use crate::commands::map;",
        "let x = crate::stages::align::solve();",
        "use super::super::align::Alignment;",
        "use crate::stages::{align, map};",
        "use crate::{Error, RunOptions};",
        "use crate::RunOptions;",
    ] {
        assert_eq!(objections(&module, refused).len(), 1, "{refused}");
    }
}

#[test]
fn crates_depend_only_on_those_upstream() {
    let row = |name: &str| CRATES.iter().position(|row| row.contains(&name)).unwrap_or_else(|| panic!("{name}"));
    for folder in fs::read_dir(in_repository("crates")).unwrap().map(Result::unwrap) {
        // `cli` has no manifest of its own.
        let Ok(manifest) = fs::read_to_string(folder.path().join("Cargo.toml")) else { continue };
        let name = folder.file_name().into_string().unwrap();
        let dependencies = manifest.split("\n[dependencies]").nth(1).unwrap().split("\n[").next().unwrap();
        for used in dependencies.lines().filter_map(|line| line.strip_prefix("divemap-")?.split(['.', ' ']).next()) {
            assert!(row(used) < row(&name), "{name} may not depend on {used}");
        }
    }
}
