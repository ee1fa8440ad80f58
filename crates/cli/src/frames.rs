//! `divemap mosaic` and `divemap calibrate camera`.

use std::io::Write;
use std::path::PathBuf;

use divemap_pipeline::commands::{CalibrateOptions, MosaicOptions, calibrate_camera, mosaic_pipeline};

use crate::console::{Console, Result};
use crate::run;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    Mosaic(Mosaic),
}

/// Make a mosaic of frames or a video, with no pipeline file; georeferenced if the frames carry positions
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  divemap mosaic dive/frames --out outputs/dive\n  \
                        divemap mosaic dive.mp4 --intrinsics camera.yaml --out outputs/dive")]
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

    /// The mosaic's coordinate system, such as EPSG:32631 [default: the frames' own, else their UTM zone]
    #[arg(long)]
    crs: Option<String>,

    #[command(flatten)]
    run: run::Options,
}

impl Command {
    pub(crate) fn execute(self, console: &Console) -> Result {
        let Self::Mosaic(mosaic) = self;
        let mut options = MosaicOptions::default();
        (options.intrinsics, options.geotags, options.mask) = (mosaic.intrinsics, mosaic.geotags, mosaic.mask);
        (options.find_mask, options.screen) = (mosaic.no_find_mask.then_some(false), mosaic.no_screen.then_some(false));
        (options.bayer, options.detector) = (mosaic.bayer, mosaic.detector);
        (options.resolution_m, options.crs) = (mosaic.resolution, mosaic.crs);
        let pipeline = mosaic_pipeline(&mosaic.inputs, &options)?;
        console.outcome(&divemap_pipeline::run(&pipeline, &mosaic.out, &mosaic.run.get(), console)?)
    }
}

#[derive(clap::Subcommand)]
pub(crate) enum Calibrate {
    Camera(Camera),
}

/// Find a camera's focal length and distortion from pictures of a chessboard, taken in the water
#[derive(clap::Args)]
#[command(after_help = "Example:\n  divemap calibrate camera board/ --corners 9x6 --out camera.yaml")]
pub(crate) struct Camera {
    /// A folder of pictures, the pictures themselves, or videos
    #[arg(required = true, value_name = "FOLDER|FILES|VIDEO")]
    inputs: Vec<PathBuf>,

    /// The board's inner corners along its two sides: one fewer than its squares
    #[arg(long, value_name = "COLUMNSxROWS", value_parser = corners)]
    corners: [u32; 2],

    /// Fit the equidistant model, for a lens that sees more than about 120°
    #[arg(long)]
    fisheye: bool,

    /// The ROS camera_info file to write; it must not exist
    #[arg(long, value_name = "FILE", default_value = "camera.yaml")]
    out: PathBuf,
}

fn corners(text: &str) -> std::result::Result<[u32; 2], &'static str> {
    let count = |text: &str| text.trim().parse().ok().filter(|count| (3..=100).contains(count));
    let counts =
        text.split_once(['x', 'X', '×', ',']).and_then(|(columns, rows)| Some([count(columns)?, count(rows)?]));
    counts.ok_or("expected two numbers from 3 to 100, such as 9x6")
}

impl Calibrate {
    pub(crate) fn execute(self, console: &Console) -> Result {
        let Self::Camera(Camera { inputs, corners, fisheye, out }) = self;
        let name = out.display();
        if out.exists() {
            return Err(format!("{name}: exists already; move it, or choose another --out").into());
        }
        let mut options = CalibrateOptions::default();
        (options.corners, options.fisheye) = (corners, fisheye);
        let fit = calibrate_camera(&inputs, &options, console)?;
        let written =
            out.parent().map_or(Ok(()), std::fs::create_dir_all).and_then(|()| std::fs::File::create_new(&out));
        written
            .and_then(|mut file| file.write_all(fit.camera_info.as_bytes()))
            .map_err(|error| format!("{name}: {error}"))?;
        let ([fx, fy], views, rms_px) = (fit.focal_px, fit.views, fit.rms_px);
        console
            .result(format!("{name}: focal length {fx:.1} by {fy:.1} px, error {rms_px:.2} px over {views} pictures"))
    }
}
