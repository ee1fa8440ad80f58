//! `divemap route`.

use std::path::PathBuf;

use divemap_pipeline::commands::{RouteOptions, route};

use crate::console::{Console, Result};

/// Plan a short, smooth route that keeps a clearance on a map
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    divemap route outputs/dive/map.bt --from 0,-12,-16 --to 2,12,-16 --radius 0.8 --out route.csv")]
pub(crate) struct Route {
    /// An octree (.bt or .ot), or the YAML file of a ROS grid
    map: PathBuf,

    /// The start, in metres in the map's frame; z is up, and is needed on an octree
    #[arg(long, value_name = "X,Y[,Z]", allow_hyphen_values = true, value_parser = place)]
    from: Place,

    /// The goal
    #[arg(long, value_name = "X,Y[,Z]", allow_hyphen_values = true, value_parser = place)]
    to: Place,

    /// The clearance to keep: the vehicle's radius plus its errors of navigation and control
    #[arg(long, value_name = "M")]
    radius: f64,

    /// The table of waypoints; a picture is written beside it, as F.png
    #[arg(long, value_name = "F.csv")]
    out: PathBuf,

    /// Read --from and --to as LATITUDE,LONGITUDE[,DEPTH] on a georeferenced map
    #[arg(long)]
    lat_lon: bool,

    /// Let the route cross space that was never seen
    #[arg(long)]
    allow_unknown: bool,

    /// The lowest z of the route
    #[arg(long, value_name = "M", allow_hyphen_values = true)]
    min_z: Option<f64>,

    /// The highest z of the route [default: the surface, under water on a georeferenced map]
    #[arg(long, value_name = "M", allow_hyphen_values = true)]
    max_z: Option<f64>,
}

#[derive(Clone)]
struct Place(Vec<f64>);

fn place(text: &str) -> std::result::Result<Place, &'static str> {
    let number = |cell: &str| cell.trim().parse().ok().filter(|number: &f64| number.is_finite());
    let numbers: Option<Vec<f64>> = text.split(',').map(number).collect();
    numbers
        .filter(|numbers| (2..=3).contains(&numbers.len()))
        .map(Place)
        .ok_or("not two or three numbers, such as 4.5,-2")
}

impl Route {
    pub(crate) fn execute(self, console: &Console) -> Result {
        let mut options = RouteOptions::default();
        (options.map, options.from, options.to, options.radius_m) = (self.map, self.from.0, self.to.0, self.radius);
        (options.lat_lon, options.allow_unknown) = (self.lat_lon, self.allow_unknown);
        (options.min_z_m, options.max_z_m) = (self.min_z, self.max_z);
        console.outcome(&route(&options, &self.out, console)?)
    }
}
