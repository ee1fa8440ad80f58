//! The camera's files: frames, their table, the calibration, and where chosen pixels truly lie.

use divemap_core::camera::{Camera, Lens};
use divemap_core::pose::{Mount, Pose};
use nalgebra::{Point3, Vector2};
use rayon::prelude::*;
use serde::Deserialize;

use super::photograph::{SIGHT_M, Studio};
use super::{Outages, Sensor};
use crate::recorder::{Error, PLACE_COLUMNS, Recorder, row, section};
use crate::scenario::within;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CameraSensor {
    pub(crate) enabled: bool,
    pub(crate) mount: Mount,
    pub(crate) rate_hz: f64,
    pub(crate) size_px: [u16; 2],
    /// Across the frame's width, before distortion.
    pub(crate) field_of_view_deg: f64,
    /// The first two radial coefficients.
    distortion: [f64; 2],
    /// Whether the pipeline file is given the calibration.
    calibrated: bool,
    /// Scales the water's absorption and haze; 0 is air.
    turbidity: f64,
    pub(crate) outages_s: Outages,
}

impl Default for CameraSensor {
    fn default() -> Self {
        Self {
            enabled: true,
            mount: Mount::new([0.35, 0.0, 0.1], [0.0; 3]),
            rate_hz: 0.5,
            size_px: [720, 540],
            field_of_view_deg: 60.0,
            distortion: [-0.1, 0.025],
            calibrated: true,
            turbidity: 1.0,
            outages_s: Outages::default(),
        }
    }
}

/// One exposure.
struct Shot {
    name: String,
    time_s: f64,
    local_from_optical: Pose,
}

impl Sensor for CameraSensor {
    fn check(&self) -> Result<(), Error> {
        within("camera.rate_hz", self.rate_hz, 0.001..=60.0)?;
        self.size_px.into_iter().try_for_each(|side| within("camera.size_px", side, 32.0..=8192.0))?;
        within("camera.field_of_view_deg", self.field_of_view_deg, 5.0..=120.0)?;
        self.distortion.into_iter().try_for_each(|k| within("camera.distortion", k, -1.0..=1.0))?;
        within("camera.turbidity", self.turbidity, 0.0..=20.0)
    }

    fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        if !self.enabled {
            return Ok(String::new());
        }
        let camera = self.model();
        let shot = |(index, time_s): (usize, f64)| Shot {
            name: format!("{index:05}.jpg"),
            time_s,
            local_from_optical: recorder.pose(time_s) * self.mount.vehicle_from_optical(),
        };
        let shots: Vec<_> =
            self.outages_s.ticks(recorder, self.rate_hz, 0.9).into_iter().enumerate().map(shot).collect();
        let studio = Studio::new(recorder.world, camera, self.turbidity, usual_range_m(recorder, &shots));
        recorder.progress.begin("Simulating the frames", Some(shots.len() as u64));
        shots.par_iter().enumerate().try_for_each(|(index, shot)| {
            let pixels = studio.photograph(&shot.local_from_optical, &mut recorder.noise("camera", index as u64));
            let mut jpeg = Vec::new();
            jpeg_encoder::Encoder::new(&mut jpeg, 92)
                .encode(&pixels, self.size_px[0], self.size_px[1], jpeg_encoder::ColorType::Rgb)
                .map_err(|error| Error::File(format!("{}: {error}", shot.name)))?;
            recorder.progress.advance(1);
            recorder.put(&format!("frames/{}", shot.name), jpeg)
        })?;

        let mut table = String::from("time,image\n");
        shots.iter().for_each(|shot| row(&mut table, format_args!("{:.3},frames/{}", shot.time_s, shot.name)));
        recorder.put("frames.csv", table)?;
        recorder.put("camera.yaml", camera_info(&camera, self.distortion))?;
        recorder.put("truth/points.csv", true_points(recorder, &camera, &shots))?;
        if !recorder.world.marks.is_empty() {
            recorder.put("truth/marks.csv", true_marks(recorder, &camera, &shots))?;
        }
        let intrinsics = if self.calibrated { "intrinsics = \"camera.yaml\"\n" } else { "" };
        Ok(section("camera", "camera", "frames.csv", &self.mount) + intrinsics)
    }
}

impl CameraSensor {
    fn model(&self) -> Camera {
        let size = Vector2::from(self.size_px).cast::<f64>();
        let focal_px = size.x / 2.0 / (self.field_of_view_deg.to_radians() / 2.0).tan();
        // No real lens is centred exactly.
        let centre_px = size.component_mul(&Vector2::new(0.505, 0.492));
        let [k1, k2] = self.distortion;
        let lens = Lens::Brown([k1, k2, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
        Camera::new(self.size_px.map(u32::from), Vector2::repeat(focal_px), centre_px, lens)
    }
}

/// The point of the world that a ray of a shot meets.
fn seen(recorder: &Recorder<'_>, shot: &Shot, ray: Vector2<f64>) -> Option<Point3<f64>> {
    let (origin, direction) = (Point3::origin(), ray.push(1.0).normalize());
    Some(recorder.world.cast(shot.local_from_optical * origin, shot.local_from_optical * direction, SIGHT_M)?.point)
}

/// The median distance to what the camera looks at.
fn usual_range_m(recorder: &Recorder<'_>, shots: &[Shot]) -> f64 {
    let range =
        |shot: &Shot| Some(shot.local_from_optical.inverse_transform_point(&seen(recorder, shot, Vector2::zeros())?).z);
    let mut ranges: Vec<f64> = shots.iter().filter_map(range).collect();
    ranges.sort_by(f64::total_cmp);
    ranges.get(ranges.len() / 2).map_or(2.0, |&range_m| range_m.max(0.1))
}

fn truth_header() -> String {
    format!("image,x,y,true_{}", PLACE_COLUMNS.replace(',', ",true_"))
}

/// Nine pixels of each frame with their true places, in the form that `divemap locate` reads.
fn true_points(recorder: &Recorder<'_>, camera: &Camera, shots: &[Shot]) -> String {
    let mut table = truth_header() + "\n";
    let [across, down] = camera.size_px.map(|side| [1, 3, 5].map(|sixths| side * sixths / 6));
    for shot in shots {
        for (x, y) in down.into_iter().flat_map(|y| across.map(|x| (x, y))) {
            if let Some(point) = camera.ray(Vector2::new(x, y).cast()).and_then(|ray| seen(recorder, shot, ray)) {
                row(&mut table, format_args!("{},{x},{y},{}", shot.name, recorder.place_cells(point)));
            }
        }
    }
    table
}

/// Each sighting of a painted mark.
fn true_marks(recorder: &Recorder<'_>, camera: &Camera, shots: &[Shot]) -> String {
    let mut table = truth_header() + ",mark\n";
    for shot in shots {
        for (index, mark) in recorder.world.marks.iter().enumerate() {
            let optical = shot.local_from_optical.inverse_transform_point(mark);
            let ray = optical.coords.xy() / optical.z;
            let pixel = camera.pixel(ray);
            let inside = (0..2).all(|axis| (0.0..=f64::from(camera.size_px[axis] - 1)).contains(&pixel[axis]));
            let unfolded = || camera.ray(pixel).is_some_and(|back| (back - ray).norm() < 1e-6);
            if inside && unfolded() && seen(recorder, shot, ray).is_some_and(|point| (point - mark).norm() < 0.02) {
                let place = recorder.place_cells(*mark);
                row(&mut table, format_args!("{},{:.2},{:.2},{place},{index}", shot.name, pixel.x, pixel.y));
            }
        }
    }
    table
}

/// The calibration as ROS saves it.
fn camera_info(camera: &Camera, [k1, k2]: [f64; 2]) -> String {
    let ([width, height], focal, centre) = (camera.size_px, camera.focal_px, camera.centre_px);
    let matrix = [focal.x, 0.0, centre.x, 0.0, focal.y, centre.y, 0.0, 0.0, 1.0];
    format!(
        "image_width: {width}\nimage_height: {height}\ncamera_name: simulated\n\
         camera_matrix:\n  rows: 3\n  cols: 3\n  data: {matrix:?}\n\
         distortion_model: plumb_bob\n\
         distortion_coefficients:\n  rows: 1\n  cols: 5\n  data: [{k1:?}, {k2:?}, 0.0, 0.0, 0.0]\n"
    )
}
