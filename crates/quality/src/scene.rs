//! What a run found, in the map frame: the one description that the report, the exports and the viewer share.

use std::io::{self, Write};

use divemap_core::camera::Camera;
use divemap_core::geodesy::Georeference;
use divemap_core::pose::{Pose, bracket};
use nalgebra::{Matrix2, Point3};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::coverage::Coverage;
use crate::plane::Xy;
use crate::series::{evenly, finite_quantile, span};
use crate::timeline::Timeline;

/// Where the scene lies in an output folder.
pub const FILE: &str = "inspect/scene.bin";

/// The file's first line. A change to the types below needs a new number, and a reader for the old one.
const HEADER: &[u8] = b"divemap scene 1\n";

/// The maximum number of poses, fixes or altitudes in the file.
pub const MAX_SAMPLES: usize = 20_000;

/// The side of the grid that holds a mosaic's relief.
const HEIGHT_NODES: usize = 129;

/// The Mahalanobis distance that holds 95 % of a 2D Gaussian: the root of that quantile of chi-squared, 5.991.
pub const SIGMAS_95: f64 = 2.448;

/// A whole run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Scene {
    /// What ties the map frame to the Earth. It is not saved.
    #[serde(skip)]
    pub georeference: Option<Georeference>,
    /// The EPSG code, and the easting and northing of the map frame's zero.
    pub origin: Option<(u32, Xy)>,
    /// One for each sensor that logged times.
    pub timelines: Vec<Timeline>,
    /// Empty without navigation.
    pub track: Track,
    /// As calibrated or as found, with the sensor's name.
    pub cameras: Vec<(String, Camera)>,
    /// The largest first.
    pub sheets: Vec<Mosaic>,
    /// A sample of the range sensors' scans, in their order.
    pub pings: Vec<Ping>,
    /// The zero of `map.bt`, if there is one.
    pub octree_origin: Option<Point3<f64>>,
}

/// The navigation.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Track {
    /// Earliest first.
    pub samples: Vec<Sample>,
    /// Times and places by dead reckoning alone.
    pub dead_reckoning: Vec<(f64, Point3<f64>)>,
    /// Earliest first.
    pub fixes: Vec<Fix>,
    /// Times, and the height of the vehicle's reference point over the seabed.
    pub altitudes_m: Vec<(f64, f64)>,
}

/// The vehicle at one time.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Sample {
    /// Unix seconds.
    pub time_s: f64,
    /// Position and attitude.
    pub map_from_vehicle: Pose,
    /// Of x and y.
    pub covariance_m2: Matrix2<f64>,
    /// Of z.
    pub sigma_depth_m: f64,
    /// In radians.
    pub sigma_heading: f64,
}

/// One position fix.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fix {
    /// Index into [`Scene::timelines`].
    pub sensor: usize,
    /// Unix seconds.
    pub time_s: f64,
    /// At the track's height.
    pub position: Point3<f64>,
    /// Its distance from where the track puts the antenna or beacon.
    pub residual_m: f64,
    /// Its noise on each axis.
    pub sigma_m: f64,
    /// False if it was rejected.
    pub used: bool,
}

/// One mosaic.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Mosaic {
    /// The stem of its files.
    pub name: String,
    /// Whether its plane is the map frame's. Otherwise it has a plane of its own.
    pub on_map: bool,
    /// Where that plane lies, if navigation placed it. A wall's is upright.
    pub map_from_plane: Option<Pose>,
    /// Whether the plane's unit is the metre. Otherwise it is about a frame's pixel.
    pub metric: bool,
    /// The outer corner of the top left pixel.
    pub top_left: Xy,
    /// The side of a pixel.
    pub pixel: f64,
    /// Width and height.
    pub size_px: [u32; 2],
    /// The surface's z on a square grid over the picture, in rows from the bottom.
    pub heights: Vec<f32>,
    /// Its frames, in the order taken.
    pub shots: Vec<PlacedFrame>,
    /// The pairs of frames that were matched.
    pub links: Vec<Link>,
    /// What the frames saw, and what they missed.
    pub coverage: Coverage,
}

/// One placed frame.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PlacedFrame {
    /// The file's name.
    pub name: String,
    /// Index into [`Scene::cameras`].
    pub camera: usize,
    /// Unix seconds.
    pub time_s: Option<f64>,
    /// The camera's pose over the mosaic's plane.
    pub plane_from_optical: Option<Pose>,
    /// Where the frame's centre meets the surface.
    pub centre: Point3<f64>,
    /// Its outline on the plane, anticlockwise.
    pub footprint: Vec<Xy>,
    /// A small JPEG of it, or nothing.
    pub thumbnail: Vec<u8>,
}

/// Two frames that were matched.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Link {
    /// Indices into [`Mosaic::shots`].
    pub shots: [usize; 2],
    /// The points that they share.
    pub matches: usize,
    /// The median reprojection error of those points after alignment.
    pub error_px: f64,
}

/// Some returns of one scan.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ping {
    /// The sensor's place in the pipeline file.
    pub sensor: usize,
    /// Unix seconds.
    pub time_s: Option<f64>,
    /// Where the sensor was.
    pub origin: Point3<f64>,
    /// From there to each return.
    pub rays_m: Vec<[f32; 3]>,
}

impl Scene {
    /// Writes the scene, with a long track thinned.
    pub fn write(mut self, mut out: impl Write) -> io::Result<()> {
        fn thin<T: Clone>(items: &mut Vec<T>) {
            *items = evenly(items, MAX_SAMPLES).cloned().collect();
        }
        thin(&mut self.track.samples);
        thin(&mut self.track.dead_reckoning);
        thin(&mut self.track.fixes);
        thin(&mut self.track.altitudes_m);
        out.write_all(HEADER)?;
        out.write_all(&postcard::to_stdvec(&self).map_err(io::Error::other)?)
    }

    /// Reads what [`Scene::write`] wrote.
    pub fn read(bytes: &[u8]) -> io::Result<Self> {
        let refuse = |cause| io::Error::new(io::ErrorKind::InvalidData, format!("{cause}; run the job again"));
        let body = bytes.strip_prefix(HEADER).ok_or_else(|| refuse("was not written by this version of divemap"))?;
        let linked =
            |mosaic: &Mosaic| mosaic.links.iter().flat_map(|link| link.shots).all(|at| at < mosaic.shots.len());
        let scene = postcard::from_bytes::<Self>(body).ok().filter(|scene| scene.sheets.iter().all(linked));
        scene.ok_or_else(|| refuse("is cut off or damaged"))
    }

    /// Finds each mosaic's coverage. `is_blank` says whether a mosaic has no data at a point of its plane.
    pub fn find_coverage(&mut self, is_blank: impl Fn(usize, Xy) -> bool + Sync) {
        self.sheets.par_iter_mut().enumerate().for_each(|(index, mosaic)| {
            let footprints: Vec<_> = mosaic.shots.iter().map(|frame| &frame.footprint[..]).collect();
            mosaic.coverage = Coverage::of(&footprints, |point| is_blank(index, point));
        });
    }

    /// The first and last time of the track, or failing that of all sensors.
    pub fn span_s(&self) -> Option<[f64; 2]> {
        span(self.track.samples.iter().map(|sample| sample.time_s))
            .or_else(|| span(self.timelines.iter().flat_map(|timeline| timeline.span_s)))
    }

    /// The mosaics that lie in the map frame.
    pub fn mosaics_on_map(&self) -> impl Iterator<Item = &Mosaic> {
        self.sheets.iter().filter(|mosaic| mosaic.on_map)
    }
}

impl Track {
    /// The runs of samples between silences.
    pub fn stretches(&self) -> impl Iterator<Item = &[Sample]> {
        self.samples.chunk_by(|a, b| b.time_s - a.time_s <= divemap_nav::MIN_SILENCE_S)
    }

    /// The samples from one time to another.
    pub fn between(&self, [start_s, end_s]: [f64; 2]) -> &[Sample] {
        let start = self.samples.partition_point(|sample| sample.time_s < start_s);
        let rest = &self.samples[start..];
        &rest[..rest.partition_point(|sample| sample.time_s <= end_s)]
    }

    /// The sample nearest to a time within the dive.
    pub fn near(&self, time_s: f64) -> Option<&Sample> {
        bracket(&self.samples, time_s, |sample| sample.time_s).map(|(a, b, share)| if share < 0.5 { a } else { b })
    }
}

impl Sample {
    /// Where the vehicle is.
    pub fn position(&self) -> Point3<f64> {
        self.map_from_vehicle.translation.vector.into()
    }

    /// Where it is, seen from above.
    pub fn xy(&self) -> Xy {
        self.map_from_vehicle.translation.vector.xy()
    }

    /// The semi-major and semi-minor axes of the one-sigma error ellipse, from the eigenvectors of the covariance.
    pub fn ellipse_m(&self) -> [Xy; 2] {
        let [[xx, _], [xy, yy]] = self.covariance_m2.data.0;
        let mean = (xx + yy) / 2.0;
        let half_difference = xy.hypot((xx - yy) / 2.0);
        let (sin, cos) = ((2.0 * xy).atan2(xx - yy) / 2.0).sin_cos();
        [
            Xy::new(cos, sin) * (mean + half_difference).sqrt(),
            Xy::new(-sin, cos) * (mean - half_difference).abs().sqrt(),
        ]
    }

    /// The radius that holds the true position with a probability of at least 95 %.
    pub fn radius_95_m(&self) -> f64 {
        self.ellipse_m()[0].norm() * SIGMAS_95
    }
}

impl Mosaic {
    /// The low and the high corner of its picture.
    pub fn bounds(&self) -> [Xy; 2] {
        let [width, height] = self.size_px.map(|side| f64::from(side) * self.pixel);
        [self.top_left - Xy::y() * height, self.top_left + Xy::x() * width]
    }

    /// For each frame: how many links it has, and their median error.
    pub fn links_by_frame(&self) -> Vec<(usize, Option<f64>)> {
        let mut errors_px = vec![Vec::new(); self.shots.len()];
        self.links.iter().for_each(|link| link.shots.iter().for_each(|&frame| errors_px[frame].push(link.error_px)));
        errors_px.into_iter().map(|errors_px| (errors_px.len(), finite_quantile(errors_px, 0.5))).collect()
    }

    /// Samples the surface's z, as `height` gives it, for [`Mosaic::height`].
    pub fn set_heights(&mut self, height: impl Fn(Xy) -> f64) {
        let [low, high] = self.bounds();
        let node =
            |index| Xy::new((index % HEIGHT_NODES) as f64, (index / HEIGHT_NODES) as f64) / (HEIGHT_NODES - 1) as f64;
        self.heights = (0..HEIGHT_NODES.pow(2))
            .map(|index| height(low + node(index).component_mul(&(high - low))) as f32)
            .collect();
    }

    /// The z of the surface at a point of the plane, interpolated bilinearly.
    pub fn height(&self, point: Xy) -> f64 {
        let [low, high] = self.bounds();
        let last = (HEIGHT_NODES - 1) as f64;
        let at = (point - low).component_div(&(high - low)).map(|share| (share * last).clamp(0.0, last - 1e-6));
        let node =
            |step| self.heights.get(at.y as usize * HEIGHT_NODES + at.x as usize + step).map_or(0.0, |&z| f64::from(z));
        let along = |row| node(row) + (node(row + 1) - node(row)) * at.x.fract();
        along(0) + (along(HEIGHT_NODES) - along(0)) * at.y.fract()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(time_s: f64, covariance_m2: Matrix2<f64>) -> Sample {
        Sample { time_s, map_from_vehicle: Pose::identity(), covariance_m2, sigma_depth_m: 0.1, sigma_heading: 0.0 }
    }

    #[test]
    fn a_long_track_is_thinned_and_a_damaged_file_refused() {
        let mut scene = Scene::default();
        scene.track.samples = (0..50_000).map(|step| sample(step.into(), Matrix2::identity())).collect();
        let mut bytes = Vec::new();
        scene.write(&mut bytes).unwrap();
        let read = Scene::read(&bytes).unwrap();
        assert_eq!((read.track.samples.len(), read.span_s()), (MAX_SAMPLES, Some([0.0, 49_999.0])));
        assert!(Scene::read(&bytes[..1000]).unwrap_err().to_string().contains("cut off"));
        assert!(Scene::read(b"divemap scene 2\n").unwrap_err().to_string().contains("version"));
    }

    #[test]
    fn the_ellipse_rebuilds_its_covariance() {
        let covariance = Matrix2::new(4.0, -1.5, -1.5, 1.0);
        let [long, short] = sample(0.0, covariance).ellipse_m();
        assert!((long * long.transpose() + short * short.transpose() - covariance).norm() < 1e-12);
        assert!(long.norm() > short.norm());
    }
}
