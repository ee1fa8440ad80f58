//! `divemap calibrate`.

use std::io::Write;
use std::path::PathBuf;

use divemap_pipeline::commands::{self, CalibrateOptions, LaserCalibration, calibrate_camera};

use crate::console::{Console, Result};

#[derive(clap::Subcommand)]
pub(crate) enum Calibrate {
    Camera(Camera),
    Laser(Laser),
    Wheels(Wheels),
}

impl Calibrate {
    pub(crate) fn execute(self, console: &Console) -> Result {
        match self {
            Self::Camera(camera) => camera.execute(console),
            Self::Laser(laser) => laser.execute(console),
            Self::Wheels(Wheels { trials, sensor, out }) => {
                console.result(commands::calibrate_wheels(&trials, &sensor, out.as_deref())?)
            }
        }
    }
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

impl Camera {
    fn execute(self, console: &Console) -> Result {
        let Self { inputs, corners, fisheye, out } = self;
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

/// Find a rotating laser's mounting errors from the planes in one scan, and its height and zero from a corridor
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  divemap calibrate laser scans.csv --head-angles head.csv --corridor --rough-yaw -150 --out laser.toml"
)]
pub(crate) struct Laser {
    /// 2D scans through at least half a turn of the head, taken at rest: a laser table or a bag
    scans: PathBuf,

    /// A table of time, and angle_deg or counts
    #[arg(long, value_name = "TABLE")]
    head_angles: PathBuf,

    /// Of the head's encoder; negative if it counts counter-clockwise [default: 45000]
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    counts_per_turn: Option<f64>,

    /// The robot stood on a level floor and pointed along a corridor: also find the height and the zero direction
    #[arg(long)]
    corridor: bool,

    /// The zero direction to within 90 degrees, clockwise from ahead, since a corridor looks the same both ways
    #[arg(long, value_name = "DEG", default_value_t = 0.0, allow_hyphen_values = true, requires = "corridor")]
    rough_yaw: f64,

    /// The sensor's name in pipeline files
    #[arg(long, value_name = "NAME", default_value = "laser")]
    sensor: String,

    /// Write the calibration file here, besides printing it
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

impl Laser {
    fn execute(self, console: &Console) -> Result {
        let mut job = LaserCalibration::new(self.scans, self.head_angles);
        job.counts_per_turn = self.counts_per_turn.unwrap_or(job.counts_per_turn);
        (job.sensor, job.out, job.corridor_yaw_deg) = (self.sensor, self.out, self.corridor.then_some(self.rough_yaw));
        console.result(commands::calibrate_laser(&job, console)?)
    }
}

/// Find a skid-steered robot's x_icr and wheel scale from turns on the spot and straight runs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  divemap calibrate wheels trials.csv --out calibration/robot.toml\n\n\
        with trials.csv:\n  left_m,right_m,turn_deg,distance_m\n  -2.561,2.496,356,\n  4.95,4.94,,5.0")]
pub(crate) struct Wheels {
    /// A table with left_m and right_m, and in each row either turn_deg or distance_m
    trials: PathBuf,

    /// The name of the wheels' section in the pipeline file
    #[arg(long, value_name = "NAME", default_value = "wheels")]
    sensor: String,

    /// The calibration file to make, besides printing it; it must not exist yet
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}
