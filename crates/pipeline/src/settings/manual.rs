//! Checks that the manual names every setting.

use std::path::Path;

use serde::de::DeserializeOwned;

use super::section::fields_of;
use super::{align, camera, export, map, render, slurm};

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

#[test]
fn every_setting_is_in_the_manual() {
    let pages = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs")).unwrap();
    let manual: String = pages.filter_map(|page| std::fs::read_to_string(page.unwrap().path()).ok()).collect();
    // Words that stand in code spans or code blocks.
    let code = manual.split('`').skip(1).step_by(2);
    let words: Vec<&str> = code.flat_map(|code| code.split(|c: char| !c.is_alphanumeric() && c != '_')).collect();
    let all = [
        keys::<divemap_ingest::logs::ReadSettings>(),
        keys::<divemap_nav::SensorModel>(),
        keys::<camera::SensorSettings>(),
        keys::<map::SensorSettings>(),
        keys::<divemap_nav::Settings>(),
        keys::<align::Settings>(),
        keys::<render::Settings>(),
        keys::<map::Settings>(),
        keys::<export::Settings>(),
        keys::<slurm::Settings>(),
        keys::<divemap_sim::Scenario>(),
    ];
    assert!(all.iter().all(|keys| !keys.is_empty()));
    let missing: Vec<_> =
        all.iter().flatten().filter(|path| !words.contains(&path.rsplit('.').next().unwrap())).collect();
    assert!(missing.is_empty(), "not in docs/: {missing:?}");
}
