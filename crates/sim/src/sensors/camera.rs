//! The camera's files: frames, their table, the calibration, and where chosen pixels truly lie.

use divemap_core::camera::{Camera, Lens};
use divemap_core::pose::{Mount, Pose};
use divemap_core::statistics::median;
use nalgebra::{Point3, Vector2, Vector3};
use rayon::prelude::*;

use super::renderer::{MAX_RANGE_M, Renderer};
use crate::error::Error;
use crate::recorder::{PLACE_COLUMNS, Recorder, row};
use crate::settings::settings;
use crate::world::World;

/// As shares of the frame's size. No real lens is centred exactly.
const PRINCIPAL_POINT: Vector2<f64> = Vector2::new(0.505, 0.492);
/// A mark is occluded if its ray ends farther from it than this, which is well inside its radius.
const OCCLUSION_TOLERANCE_M: f64 = 0.02;
/// A laser's place below the lens, and the width of its dot and what that adds to red, green and blue at its middle.
const LASER_DROP_M: f64 = 0.06;
const DOT_SIGMA_PX: f64 = 1.6;
const DOT_COLOUR: [f64; 3] = [300.0, 50.0, 50.0];

settings! {
    struct CameraSensor in "camera." {
        enabled: bool = true,
        mount: Mount = Mount::new([0.35, 0.0, 0.1], [0.0; 3]),
        rate_hz: f64 = 0.5; within 0.001..=60.0,
        size_px: [u16; 2] = [720, 540]; each within 32.0..=8192.0,
        /// Across the frame's width, before distortion.
        field_of_view_deg: f64 = 60.0; within 5.0..=120.0,
        /// The first two radial coefficients.
        distortion: [f64; 2] = [-0.1, 0.025]; each within -1.0..=1.0,
        /// Whether the pipeline file is given the calibration.
        calibrated: bool = true,
        /// Scales the water's attenuation and backscatter; 0 is air.
        turbidity: f64 = 1.0; within 0.0..=20.0,
        /// Between two red lasers beside the lens; 0 for none.
        laser_spacing_m: f64 = 0.0; within 0.0..=3.0,
        outages_s: Vec<[f64; 2]> = Vec::new(),
    }
}

struct Frame {
    name: String,
    time_s: f64,
    local_from_optical: Pose,
}

impl CameraSensor {
    pub(crate) fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        let camera = self.model();
        let frame = |(index, time_s): (usize, f64)| Frame {
            name: format!("{index:05}.jpg"),
            time_s,
            local_from_optical: recorder.pose(time_s) * self.mount.vehicle_from_optical(),
        };
        let frames: Vec<_> =
            recorder.ticks(self.rate_hz, 0.9, &self.outages_s).into_iter().enumerate().map(frame).collect();
        let renderer = Renderer::new(recorder.world, camera, self.turbidity, median_range_m(recorder.world, &frames));
        recorder.progress.begin("Simulating the frames", Some(frames.len() as u64));
        frames.par_iter().enumerate().try_for_each(|(index, frame)| {
            let mut pixels = renderer.render(&frame.local_from_optical, &mut recorder.noise("camera", index as u64));
            self.paint_laser_dots(recorder.world, &camera, frame, &mut pixels);
            let mut jpeg = Vec::new();
            jpeg_encoder::Encoder::new(&mut jpeg, 92)
                .encode(&pixels, self.size_px[0], self.size_px[1], jpeg_encoder::ColorType::Rgb)
                .map_err(|error| Error::File(format!("{}: {error}", frame.name)))?;
            recorder.progress.advance(1);
            recorder.put(&format!("frames/{}", frame.name), jpeg)
        })?;

        let mut table = String::from("time,image\n");
        frames.iter().for_each(|frame| row(&mut table, format_args!("{:.3},frames/{}", frame.time_s, frame.name)));
        let section = recorder.log("camera", "camera", &self.mount, "frames.csv", &table)?;
        recorder.put("camera.yaml", camera_info(&camera, self.distortion))?;
        recorder.put("truth/points.csv", true_points(recorder, &camera, &frames))?;
        if !recorder.world.marks.is_empty() {
            recorder.put("truth/marks.csv", true_marks(recorder, &camera, &frames))?;
        }
        let intrinsics = if self.calibrated { "intrinsics = \"camera.yaml\"\n" } else { "" };
        let lasers = (self.laser_spacing_m > 0.0).then(|| format!("laser_spacing_m = {:?}\n", self.laser_spacing_m));
        Ok(section + intrinsics + &lasers.unwrap_or_default())
    }

    /// The beams run along the optical axis, from just below the lens. `pixels` are rows of RGB.
    fn paint_laser_dots(&self, world: &World, camera: &Camera, frame: &Frame, pixels: &mut [u8]) {
        let pose = &frame.local_from_optical;
        for side in [-0.5, 0.5].into_iter().filter(|_| self.laser_spacing_m > 0.0) {
            let source = Point3::new(side * self.laser_spacing_m, LASER_DROP_M, 0.0);
            let Some(hit) = world.cast(pose * source, pose * Vector3::z(), MAX_RANGE_M) else { continue };
            let (dot, width) = (camera.pixel(source.coords.xy() / hit.distance_m), camera.size_px[0] as usize);
            for (index, pixel) in pixels.chunks_exact_mut(3).enumerate() {
                let sigmas_sq =
                    (Vector2::new(index % width, index / width).cast() - dot).norm_squared() / DOT_SIGMA_PX.powi(2);
                if sigmas_sq < 16.0 {
                    pixel
                        .iter_mut()
                        .zip(DOT_COLOUR)
                        .for_each(|(band, peak)| *band = band.saturating_add((peak * (-0.5 * sigmas_sq).exp()) as u8));
                }
            }
        }
    }

    fn model(&self) -> Camera {
        let size = Vector2::from(self.size_px).cast::<f64>();
        let focal_px = size.x / 2.0 / (self.field_of_view_deg.to_radians() / 2.0).tan();
        let [k1, k2] = self.distortion;
        let lens = Lens::Brown([k1, k2, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
        Camera::new(self.size_px.map(u32::from), Vector2::repeat(focal_px), size.component_mul(&PRINCIPAL_POINT), lens)
    }
}

/// The point of the world that a ray of a frame meets.
fn ray_hit(world: &World, frame: &Frame, ray: Vector2<f64>) -> Option<Point3<f64>> {
    let direction = frame.local_from_optical * ray.push(1.0).normalize();
    Some(world.cast(frame.local_from_optical * Point3::origin(), direction, MAX_RANGE_M)?.point)
}

/// The median distance to what the camera looks at.
fn median_range_m(world: &World, frames: &[Frame]) -> f64 {
    let centre = |frame: &Frame| ray_hit(world, frame, Vector2::zeros());
    let range_m = |frame: &Frame| Some(frame.local_from_optical.inverse_transform_point(&centre(frame)?).z);
    median(frames.iter().filter_map(range_m)).map_or(2.0, |range_m| range_m.max(0.1))
}

fn truth_header() -> String {
    format!("image,x,y,true_{}", PLACE_COLUMNS.replace(',', ",true_"))
}

/// Nine pixels of each frame with their true places, in the form that `divemap locate` reads.
fn true_points(recorder: &Recorder<'_>, camera: &Camera, frames: &[Frame]) -> String {
    let mut table = truth_header() + "\n";
    let [across, down] = camera.size_px.map(|side| [1, 3, 5].map(|sixths| side * sixths / 6));
    for frame in frames {
        for (x, y) in down.into_iter().flat_map(|y| across.map(|x| (x, y))) {
            let ray = camera.ray(Vector2::new(x, y).cast());
            if let Some(point) = ray.and_then(|ray| ray_hit(recorder.world, frame, ray)) {
                row(&mut table, format_args!("{},{x},{y},{}", frame.name, recorder.place_cells(point)));
            }
        }
    }
    table
}

/// Each observation of a painted mark.
fn true_marks(recorder: &Recorder<'_>, camera: &Camera, frames: &[Frame]) -> String {
    let mut table = truth_header() + ",mark\n";
    for frame in frames {
        for (index, mark) in recorder.world.marks.iter().enumerate() {
            let optical = frame.local_from_optical.inverse_transform_point(mark);
            let ray = optical.coords.xy() / optical.z;
            let pixel = camera.pixel(ray);
            let inside = (0..2).all(|axis| (0.0..=f64::from(camera.size_px[axis] - 1)).contains(&pixel[axis]));
            let unfolded = || camera.ray(pixel).is_some_and(|back| (back - ray).norm() < 1e-6);
            let at_mark = |point: Point3<f64>| (point - mark).norm() < OCCLUSION_TOLERANCE_M;
            if inside && unfolded() && ray_hit(recorder.world, frame, ray).is_some_and(at_mark) {
                let place = recorder.place_cells(*mark);
                row(&mut table, format_args!("{},{:.2},{:.2},{place},{index}", frame.name, pixel.x, pixel.y));
            }
        }
    }
    table
}

/// The calibration as ROS saves it.
fn camera_info(camera: &Camera, [k1, k2]: [f64; 2]) -> String {
    let Camera { size_px: [width, height], focal_px: focal, centre_px: centre, .. } = *camera;
    let matrix = [focal.x, 0.0, centre.x, 0.0, focal.y, centre.y, 0.0, 0.0, 1.0];
    format!(
        "image_width: {width}\nimage_height: {height}\ncamera_name: simulated\n\
         camera_matrix:\n  rows: 3\n  cols: 3\n  data: {matrix:?}\n\
         distortion_model: plumb_bob\n\
         distortion_coefficients:\n  rows: 1\n  cols: 5\n  data: [{k1:?}, {k2:?}, 0.0, 0.0, 0.0]\n"
    )
}
