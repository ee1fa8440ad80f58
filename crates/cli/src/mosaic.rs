//! `divemap mosaic`.

use std::path::PathBuf;

use divemap_pipeline::commands::{MosaicOptions, mosaic_pipeline};

use crate::console::{Console, Result};
use crate::run;

/// Make a mosaic of frames or a video, with no pipeline file; georeferenced if the frames carry positions
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  divemap mosaic dive/frames --out outputs/dive\n  \
                        divemap mosaic dive.mp4 --intrinsics camera.yaml --out outputs/dive\n  \
                        divemap mosaic reef --marks marks.csv --scale-bars bars.csv --out outputs/reef")]
pub(crate) struct Mosaic {
    /// A folder of frames, the frames themselves, or videos
    #[arg(required = true, value_name = "FOLDER|FILES|VIDEO")]
    inputs: Vec<PathBuf>,

    /// Where the products go
    #[arg(long, value_name = "DIR", default_value = "outputs/mosaic")]
    out: PathBuf,

    /// The camera's calibration, from ROS, OpenCV, Kalibr or Agisoft [default: estimated]
    #[arg(long, value_name = "FILE")]
    intrinsics: Option<PathBuf>,

    /// The frames' positions, as a geo.txt or an iFDO [default: one among the frames, else their own tags]
    #[arg(long, value_name = "FILE")]
    geotags: Option<PathBuf>,

    /// Named points in the frames: a table with columns image, x, y and name
    #[arg(long, value_name = "FILE")]
    marks: Option<PathBuf>,

    /// Distances between marked points or coded targets: a table with columns from, to and length_m
    #[arg(long, value_name = "FILE")]
    scale_bars: Option<PathBuf>,

    /// Depths or positions of such points, as a table or a gcp_list.txt [default: a gcp_list.txt among the frames]
    #[arg(long, value_name = "FILE")]
    control: Option<PathBuf>,

    /// Search every frame for coded targets [default: if a sample shows one, or a measured point has no marks]
    #[arg(long)]
    targets: bool,

    /// The distance between two parallel lasers whose dots the frames show, in metres
    #[arg(long, value_name = "M")]
    laser_spacing: Option<f64>,

    /// A picture that is black where the frames do not show the scene [default: found]
    #[arg(long, value_name = "FILE")]
    mask: Option<PathBuf>,

    /// Do not look for overlays and parts of the vehicle
    #[arg(long)]
    no_find_mask: bool,

    /// Keep black, empty, blurred and repeated frames
    #[arg(long)]
    no_screen: bool,

    /// The colour filter of raw frames, from the top left
    #[arg(long, value_name = "ORDER", value_parser = ["rggb", "grbg", "gbrg", "bggr"])]
    bayer: Option<String>,

    /// The features to match; sift needs a build with OpenCV [default: surf]
    #[arg(long, value_name = "NAME", value_parser = ["surf", "sift"])]
    detector: Option<String>,

    /// The ground size of a mosaic pixel, in metres [default: the frames' own]
    #[arg(long, value_name = "M")]
    resolution: Option<f64>,

    /// How much of the colour correction to make, from 0 (keep the frames' hues) to 1 [default: 1]
    #[arg(long, value_name = "SHARE", alias = "color-correction")]
    colour_correction: Option<f64>,

    /// The mosaic's coordinate system, such as EPSG:32631 [default: the frames' own, else their UTM zone]
    #[arg(long)]
    crs: Option<String>,

    #[command(flatten)]
    run: run::Options,
}

impl Mosaic {
    pub(crate) fn execute(self, console: &Console) -> Result {
        let mut options = MosaicOptions::default();
        (options.intrinsics, options.geotags, options.mask) = (self.intrinsics, self.geotags, self.mask);
        (options.find_mask, options.screen) = (self.no_find_mask.then_some(false), self.no_screen.then_some(false));
        (options.bayer, options.detector) = (self.bayer, self.detector);
        (options.resolution_m, options.crs) = (self.resolution, self.crs);
        options.colour_correction = self.colour_correction;
        (options.marks, options.scale_bars, options.points) = (self.marks, self.scale_bars, self.control);
        (options.targets, options.laser_spacing_m) = (self.targets.then_some(true), self.laser_spacing);
        let pipeline = mosaic_pipeline(&self.inputs, &options)?;
        console.outcome(&divemap_pipeline::run(&pipeline, &self.out, &self.run.get(), console)?)
    }
}
