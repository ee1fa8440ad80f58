//! `divemap map`.

use std::path::{Path, PathBuf};

use divemap_core::measurement::Kind;
use divemap_ingest::range::{Format, find_files};
use toml::{Table, Value};

use crate::error::{Error, Result};
use crate::run::{self, RunOptions};
use crate::settings::Pipeline;
use crate::workspace::{Observer, Outcome};

/// The settings of [`map`]. Each stands for the pipeline key of its name.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MapOptions {
    /// The edge of a voxel.
    pub resolution_m: Option<f64>,
    /// Also write a coarser octree.
    pub coarse_resolution_m: Option<f64>,
    /// An earlier `.ot` file to start from.
    pub add_to: Option<PathBuf>,
    /// The lowest and highest z of each navigation grid.
    pub bands_m: Vec<[f64; 2]>,
    /// Nearer returns are left out.
    pub min_range_m: Option<f64>,
    /// Farther returns only free space up to this range.
    pub max_range_m: Option<f64>,
    /// Correct the scans' poses by matching them.
    pub scan_matching: bool,
    /// A table of each cloud file's pose.
    pub poses: Option<PathBuf>,
    /// Where the sensor stood, in the clouds' coordinates.
    pub position_m: Option<[f64; 3]>,
    /// The CRS of clouds that do not state one, and of the products.
    pub crs: Option<String>,
    /// The range that a sonar table's samples span.
    pub sonar_range_m: Option<f64>,
}

/// Maps files that need no navigation. A folder stands for the range files in it.
pub fn map(
    files: &[PathBuf],
    out: &Path,
    options: &MapOptions,
    run: &RunOptions,
    observer: &dyn Observer,
) -> Result<Outcome> {
    let mut groups: Vec<(Option<Format>, Vec<Value>)> = Vec::new();
    for (path, format) in files.iter().map(|path| find_files(path)).collect::<Result<Vec<_>, _>>()?.concat() {
        match groups.iter_mut().find(|group| group.0 == format) {
            Some(group) => group.1.push(text(&path)?),
            None => groups.push((format, vec![text(&path)?])),
        }
    }
    let (poses, add_to) =
        (options.poses.as_deref().map(text).transpose()?, options.add_to.as_deref().map(text).transpose()?);
    let mut sensors = Table::new();
    for (format, paths) in groups {
        let kind = format.map_or(Kind::Points, Format::kind).name();
        let name = if sensors.contains_key(kind) { format!("{kind}-{}", sensors.len() + 1) } else { kind.to_owned() };
        let section = table([
            ("kind", Some(kind.into())),
            ("path", Some(paths.into())),
            ("min_range_m", options.min_range_m.map(Value::from)),
            ("max_range_m", options.max_range_m.map(Value::from)),
            ("scan_matching", Some(options.scan_matching.into())),
            ("poses", poses.clone()),
            ("position_m", options.position_m.map(|position| position.to_vec().into())),
            ("sonar_range_m", options.sonar_range_m.map(Value::from)),
        ]);
        sensors.insert(name, section.into());
    }
    let bands: Vec<_> = options.bands_m.iter().map(|band| table([("height_m", Some(band.to_vec().into()))])).collect();
    let map = table([
        ("resolution_m", options.resolution_m.map(Value::from)),
        ("coarse_resolution_m", options.coarse_resolution_m.map(Value::from)),
        ("add_to", add_to),
        ("bands", (!bands.is_empty()).then(|| bands.into())),
    ]);
    let site = table([("crs", options.crs.clone().map(Value::from))]);
    let pipeline = Pipeline::from_table(table([
        ("site", Some(site.into())),
        ("sensors", Some(sensors.into())),
        ("map", Some(map.into())),
    ]))?;
    run::run(&pipeline, out, run, observer)
}

pub(super) fn table<const N: usize>(entries: [(&str, Option<Value>); N]) -> Table {
    entries.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))).collect()
}

fn text(path: &Path) -> Result<Value> {
    path.to_str().map(Value::from).ok_or_else(|| Error::in_file(path, "the name is not Unicode; rename the file"))
}
