//! Checks that the index of settings is complete, and leads to where each is explained.

use std::collections::BTreeSet;
use std::path::Path;

use serde::de::DeserializeOwned;

use super::section::fields_of;
use super::{align, camera, control, export, map, render, slurm};

/// The keys of `T`, and those of the tables below them, which serde lists when it meets a key it does not know.
fn keys<T: DeserializeOwned>() -> Vec<String> {
    let mut paths: Vec<String> = fields_of::<T>().iter().map(|&key| key.to_owned()).collect();
    let mut next = 0;
    while let Some(path) = paths.get(next).cloned() {
        let refusal = toml::from_str::<T>(&format!("{path}.no_such_key = 1")).err();
        if let Some(listed) = refusal.as_ref().and_then(|e| e.message().strip_prefix("unknown field `no_such_key`")) {
            paths.extend(listed.split('`').skip(1).step_by(2).map(|key| format!("{path}.{key}")));
        }
        next += 1;
    }
    paths
}

/// The words that stand in a text's code spans and code blocks.
fn code_words(text: &str) -> BTreeSet<&str> {
    let code = text.split('`').skip(1).step_by(2);
    code.flat_map(|code| code.split(|c: char| !c.is_alphanumeric() && c != '_')).collect()
}

fn page(name: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs").join(name)).unwrap()
}

/// The keys that the index lists with a link to a page.
fn indexed(page_name: &str) -> BTreeSet<String> {
    let index = page("settings.md");
    let rows = index.lines().filter(|row| row.starts_with('|') && row.contains(&format!("]({page_name}")));
    rows.flat_map(code_words).map(str::to_owned).collect()
}

/// Every key, by the page that explains it.
fn keys_by_page() -> [(&'static str, Vec<String>); 11] {
    [
        ("logs.md", keys::<divemap_ingest::logs::ReadSettings>()),
        ("navigation.md", [keys::<divemap_nav::SensorModel>(), keys::<divemap_nav::Settings>()].concat()),
        ("camera.md", keys::<camera::SensorSettings>()),
        ("range-sensors.md", keys::<map::SensorSettings>()),
        ("alignment.md", keys::<align::Settings>()),
        ("mosaic.md", keys::<render::Settings>()),
        ("measuring.md", keys::<control::Settings>()),
        ("map.md", keys::<map::Settings>()),
        ("exports.md", keys::<export::Settings>()),
        ("cluster.md", keys::<slurm::Settings>()),
        ("simulator.md", keys::<divemap_sim::Scenario>()),
    ]
}

#[test]
fn every_released_key_is_still_known() {
    let known = keys_by_page();
    let released = include_str!("../../../../tests/released/0.1.0/keys.txt");
    assert_eq!(released.lines().count(), 10);
    for (page, keys) in released.lines().map(|line| line.split_once(": ").unwrap()) {
        let (_, known) = known.iter().find(|(name, _)| *name == page).unwrap();
        keys.split(' ').for_each(|key| assert!(known.iter().any(|known| known == key), "{page}: {key}"));
    }
}

#[test]
fn the_index_lists_every_setting_under_the_page_that_explains_it() {
    let mut faults = Vec::new();
    for (name, paths) in keys_by_page() {
        assert!(!paths.is_empty(), "{name}");
        let (text, indexed) = (page(name), indexed(name));
        let explained = code_words(&text);
        let keys: BTreeSet<_> = paths.iter().map(|path| path.rsplit('.').next().unwrap()).collect();
        let unlisted = paths.iter().filter(|path| !indexed.contains(path.rsplit('.').next().unwrap()));
        faults.extend(unlisted.map(|path| format!("settings.md lacks {path} of {name}")));
        faults.extend(keys.difference(&explained).map(|key| format!("{name} lacks {key}")));
        let unexplained = indexed.iter().filter(|key| !explained.contains(key.as_str()));
        faults.extend(unexplained.map(|key| format!("settings.md lists {key}, which {name} lacks")));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
