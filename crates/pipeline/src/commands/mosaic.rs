//! `divemap mosaic`: a pipeline from frames alone.

use std::path::PathBuf;

use toml::Value;

use super::map::table;
use crate::error::{Error, InFile, Result};
use crate::settings::Pipeline;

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
    /// How much of the colour correction is made, from 0 to 1.
    pub colour_correction: Option<f64>,
    /// A table of named points' pixels in the frames.
    pub marks: Option<PathBuf>,
    /// A table of distances between named points.
    pub scale_bars: Option<PathBuf>,
    /// A table of surveyed points, or a gcp_list.txt.
    pub points: Option<PathBuf>,
    /// Whether to search every frame for coded targets.
    pub targets: Option<bool>,
    /// Between two parallel lasers whose dots the frames show.
    pub laser_spacing_m: Option<f64>,
}

/// The pipeline of one camera whose frames are `inputs`: pictures, folders of them, videos or a table.
pub fn mosaic_pipeline(inputs: &[PathBuf], options: &MosaicOptions) -> Result<Pipeline> {
    let text =
        |path: &PathBuf| path.to_str().map(Value::from).ok_or_else(|| Error::in_file(path, "the name is not UTF-8"));
    // A pattern that the shell did not expand is left to the pipeline.
    for path in inputs.iter().filter(|path| !path.to_string_lossy().contains(['*', '?', '['])) {
        path.metadata().in_file(path)?;
    }
    let camera = table([
        ("kind", Some("camera".into())),
        ("path", Some(Value::Array(inputs.iter().map(text).collect::<Result<_>>()?))),
        ("intrinsics", options.intrinsics.as_ref().map(text).transpose()?),
        ("mask", options.mask.as_ref().map(text).transpose()?),
        ("geotags", options.geotags.as_ref().map(text).transpose()?),
        ("bayer", options.bayer.clone().map(Value::from)),
        ("detector", options.detector.clone().map(Value::from)),
        ("find_mask", options.find_mask.map(Value::from)),
        ("laser_spacing_m", options.laser_spacing_m.map(Value::from)),
        ("screen", options.screen.map(Value::from)),
    ]);
    let control = table([
        ("marks", options.marks.as_ref().map(text).transpose()?),
        ("scale_bars", options.scale_bars.as_ref().map(text).transpose()?),
        ("points", options.points.as_ref().map(text).transpose()?),
        ("targets", options.targets.map(Value::from)),
    ]);
    Pipeline::from_table(table([
        ("control", (!control.is_empty()).then(|| control.into())),
        ("site", Some(table([("crs", options.crs.clone().map(Value::from))]).into())),
        ("sensors", Some(table([("camera", Some(camera.into()))]).into())),
        (
            "mosaic",
            Some(
                table([
                    ("resolution_m", options.resolution_m.map(Value::from)),
                    ("colour_correction", options.colour_correction.map(Value::from)),
                ])
                .into(),
            ),
        ),
    ]))
}
