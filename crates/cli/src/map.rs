//! `divemap map`.

use std::path::PathBuf;

use divemap_pipeline::commands::{self, MapOptions};

use crate::console::{Console, Result};

/// Build an octree and grids from scans that carry their poses, with no pipeline file
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  divemap map scans.graph --resolution 0.1 --out outputs/map\n  \
    divemap map intel.clf.bz2 --scan-matching --resolution 0.05 --out outputs/intel")]
pub(crate) struct Map {
    /// OctoMap or CARMEN logs, Kongsberg .all files, clouds, the log of a sonar at rest, or folders of them
    #[arg(required = true)]
    files: Vec<PathBuf>,

    /// Where the products go
    #[arg(long, value_name = "DIR", default_value = "outputs/map")]
    out: PathBuf,

    /// The edge of a voxel, in metres [default: from the data]
    #[arg(long, value_name = "M", value_parser = length)]
    resolution: Option<f64>,

    /// Also write map-coarse.bt, with voxels at least this large
    #[arg(long, value_name = "M", value_parser = length)]
    coarse: Option<f64>,

    /// Start from an earlier map
    #[arg(long, value_name = "MAP.ot")]
    add_to: Option<PathBuf>,

    /// Heights for a navigation grid; repeat it for several [default: half a metre either side of the sensor]
    #[arg(long, value_name = "LOW,HIGH", value_parser = numbers::<2>, allow_hyphen_values = true)]
    band: Vec<[f64; 2]>,

    /// Leave out nearer returns
    #[arg(long, value_name = "M", value_parser = length)]
    min_range: Option<f64>,

    /// Use farther returns only to free space up to this range
    #[arg(long, value_name = "M", value_parser = length)]
    max_range: Option<f64>,

    /// Correct the drift of odometry by matching each scan to the map
    #[arg(long)]
    scan_matching: bool,

    /// A table of each cloud file's pose: file, x_m, y_m, z_m, roll_deg, pitch_deg, yaw_deg
    #[arg(long, value_name = "TABLE")]
    poses: Option<PathBuf>,

    /// Where the sensor stood, in the cloud's coordinates
    #[arg(long, value_name = "X,Y,Z", value_parser = numbers::<3>, allow_hyphen_values = true, conflicts_with = "poses")]
    position: Option<[f64; 3]>,

    /// The CRS of the products, and of clouds that do not state theirs
    #[arg(long, value_name = "EPSG:CODE")]
    crs: Option<String>,

    /// The range that the samples of a Ping360 angle table span
    #[arg(long, value_name = "M", value_parser = length)]
    sonar_range: Option<f64>,

    #[command(flatten)]
    run: crate::run::Options,
}

impl Map {
    pub(crate) fn execute(self, console: &Console) -> Result {
        let mut options = MapOptions::default();
        (options.resolution_m, options.coarse_resolution_m, options.add_to) =
            (self.resolution, self.coarse, self.add_to);
        (options.min_range_m, options.max_range_m, options.sonar_range_m) =
            (self.min_range, self.max_range, self.sonar_range);
        (options.poses, options.position_m, options.crs) = (self.poses, self.position, self.crs);
        (options.bands_m, options.scan_matching) = (self.band, self.scan_matching);
        console.outcome(&commands::map(&self.files, &self.out, &options, &self.run.get(), console)?)
    }
}

fn length(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|metres: &f64| *metres > 0.0 && metres.is_finite())
        .ok_or("expected metres above zero, such as 0.1")
}

fn numbers<const N: usize>(text: &str) -> std::result::Result<[f64; N], String> {
    let values: Option<Vec<f64>> =
        text.split(',').map(|part| part.trim().parse().ok().filter(|x: &f64| x.is_finite())).collect();
    values
        .and_then(|values| values.try_into().ok())
        .ok_or_else(|| format!("expected {N} numbers with commas between them"))
}
