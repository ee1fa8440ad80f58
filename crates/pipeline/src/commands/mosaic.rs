//! `divemap mosaic`: a pipeline from frames alone. Also what `check` says of a camera.

use std::path::PathBuf;

use divemap_ingest::camera::Picture;
use rayon::prelude::*;
use toml::{Table, Value};

use crate::error::{Error, InFile, Result};
use crate::settings::{Pipeline, Sensor};
use crate::stages::frames::{self, opencv};

/// The settings of a mosaic that has no pipeline file. Each is the pipeline key of the same name.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MosaicOptions {
    /// The camera's calibration.
    pub intrinsics: Option<PathBuf>,
    /// A picture that is black where the frames do not show the scene.
    pub mask: Option<PathBuf>,
    /// A geo.txt or an iFDO.
    pub geotags: Option<PathBuf>,
    /// The colour filter's order, for raw frames.
    pub bayer: Option<String>,
    /// `surf` or `sift`.
    pub detector: Option<String>,
    /// Whether to look for overlays and parts of the vehicle.
    pub find_mask: Option<bool>,
    /// Whether to leave out black, empty, blurred and repeated frames.
    pub screen: Option<bool>,
    /// The products' coordinate reference system.
    pub crs: Option<String>,
    /// The ground size of a mosaic pixel.
    pub resolution_m: Option<f64>,
}

/// The pipeline of one camera whose frames are `inputs`: pictures, folders of them, videos or a table.
pub fn mosaic_pipeline(inputs: &[PathBuf], options: &MosaicOptions) -> Result<Pipeline> {
    let text =
        |path: &PathBuf| path.to_str().map(Value::from).ok_or_else(|| Error::in_file(path, "the name is not UTF-8"));
    // A pattern that the shell did not expand is left to the pipeline.
    for path in inputs.iter().filter(|path| !path.to_string_lossy().contains(['*', '?', '['])) {
        path.metadata().in_file(path)?;
    }
    let table = |entries: Vec<(&str, Option<Value>)>| {
        Value::Table(entries.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))).collect())
    };
    let camera = table(vec![
        ("kind", Some("camera".into())),
        ("path", Some(Value::Array(inputs.iter().map(text).collect::<Result<_>>()?))),
        ("intrinsics", options.intrinsics.as_ref().map(text).transpose()?),
        ("mask", options.mask.as_ref().map(text).transpose()?),
        ("geotags", options.geotags.as_ref().map(text).transpose()?),
        ("bayer", options.bayer.clone().map(Value::from)),
        ("detector", options.detector.clone().map(Value::from)),
        ("find_mask", options.find_mask.map(Value::from)),
        ("screen", options.screen.map(Value::from)),
    ]);
    Pipeline::from_table(Table::from_iter([
        ("site".into(), table(vec![("crs", options.crs.clone().map(Value::from))])),
        ("sensors".into(), table(vec![("camera", Some(camera))])),
        ("mosaic".into(), table(vec![("resolution_m", options.resolution_m.map(Value::from))])),
    ]))
}

/// A camera's kind of source, its frames' times in order, and their number. It also reads the calibration and the
/// mask. `logged` gives the same for tables and bags.
pub(crate) fn describe(
    pipeline: &Pipeline,
    sensor: &Sensor,
    logged: impl FnOnce(&Sensor) -> Result<(String, Vec<f64>, u64)>,
) -> Result<(String, Vec<f64>, u64)> {
    let (listing, tagger) = frames::list(pipeline, sensor)?;
    let camera = frames::camera_sensor(pipeline, sensor)?;
    if listing.pictures.is_empty() {
        if listing.videos.is_empty() {
            return logged(&Sensor { paths: listing.logs, ..sensor.clone() });
        }
        return opencv::video_span(sensor, &listing.videos, &tagger)
            .map(|(times, count)| ("video".into(), times, count));
    }
    let decode = |path: &PathBuf| Picture::read(path)?.decode();
    let first = listing.pictures.iter().find_map(|path| decode(path).ok());
    let first = first.map_or_else(|| decode(&listing.pictures[0]), Ok)?;
    let size_px = [first.width(), first.height()];
    camera.scaled_to(size_px)?;
    let time = |path: &PathBuf| tagger.time_and_geotag(path, &Picture::read(path).ok()?.metadata()).0;
    let mut times: Vec<f64> = listing.pictures.par_iter().filter_map(time).collect();
    times.sort_by(f64::total_cmp);
    Ok((format!("{}x{} frames", size_px[0], size_px[1]), times, listing.pictures.len() as u64))
}
