//! Renders a frame by ray casting: direct light from two lamps, attenuated by the water, plus backscatter.
//!
//! The optical constants are empirical, chosen for the look of coastal water.

use divemap_core::camera::Camera;
use divemap_core::pose::Pose;
use nalgebra::{Point3, Vector2, Vector3};
use rand::{Rng, RngExt};

use crate::noise::Noise;
use crate::texture::{Face, Sampler, Texture};
use crate::world::World;

pub(super) const MAX_RANGE_M: f64 = 60.0;
/// Rays are cast this many pixels apart and interpolated, except where their ranges differ by this share.
const CELL_PX: usize = 4;
const EDGE_SHARE: f64 = 0.025;
/// Of red, green and blue.
const ATTENUATION_PER_M: [f64; 3] = [0.30, 0.17, 0.19];
/// The backscatter where no surface is in sight.
const VEILING_LIGHT: [f64; 3] = [0.035, 0.10, 0.10];
/// Each lamp's place in the optical frame, in median ranges, and its power. Their beams cross just short of the scene.
const LAMPS: [([f64; 3], f64); 2] = [([-0.2, 0.12, 0.0], 0.56), ([0.2, 0.12, 0.0], 0.44)];
const LAMP_AIM: [f64; 3] = [0.02, -0.03, 0.95];
/// The gain of each frame is drawn from this.
const EXPOSURE: std::ops::Range<f32> = 0.82..1.18;
/// Entries of the table that gamma-encodes light as pixel values.
const LEVELS: usize = 4096;

/// What one ray sees, but for the surface's albedo.
#[derive(Clone, Copy)]
struct Sample {
    face: Option<Face>,
    place: Vector2<f64>,
    range_m: f64,
    /// Multiplies the albedo.
    light: Vector3<f32>,
    backscatter: Vector3<f32>,
}

impl Sample {
    fn lerp(&self, other: &Self, share: f32) -> Self {
        let place = self.place.lerp(&other.place, share.into());
        let light = self.light.lerp(&other.light, share);
        Self { place, light, backscatter: self.backscatter.lerp(&other.backscatter, share), ..*self }
    }
}

/// All that stays the same from frame to frame.
pub(super) struct Renderer<'a> {
    world: &'a World,
    camera: Camera,
    texture: Texture<'a>,
    attenuation_per_m: Vector3<f64>,
    median_range_m: f64,
    /// The rays at the corners of the cells, row by row.
    rays: Vec<Vec<Option<Vector2<f64>>>>,
    gamma: Vec<f32>,
}

impl<'a> Renderer<'a> {
    pub(super) fn new(world: &'a World, camera: Camera, turbidity: f64, median_range_m: f64) -> Self {
        let [columns, rows] = camera.size_px.map(|side| (side as usize).div_ceil(CELL_PX));
        let ray = |column: usize, row: usize| camera.ray(Vector2::new(column, row).map(|k| (k * CELL_PX) as f64));
        // A power of two, so that two dives at about one altitude see the very same texels.
        let texel_m = (median_range_m / camera.focal_px.x).log2().floor().exp2();
        Self {
            world,
            camera,
            texture: Texture::new(world, texel_m),
            attenuation_per_m: Vector3::from(ATTENUATION_PER_M) * turbidity,
            median_range_m,
            rays: (0..=rows).map(|row| (0..=columns).map(|column| ray(column, row)).collect()).collect(),
            gamma: (0..LEVELS).map(|level| 255.0 * (level as f32 / (LEVELS - 1) as f32).powf(1.0 / 2.2)).collect(),
        }
    }

    /// Rows of 8-bit RGB.
    pub(super) fn render(&self, local_from_optical: &Pose, noise: &mut Noise) -> Vec<u8> {
        let [width, height] = self.camera.size_px.map(|side| side as usize);
        let trace = |ray| self.trace(local_from_optical, ray);
        let grid: Vec<Vec<Sample>> = self.rays.iter().map(|row| row.iter().copied().map(trace).collect()).collect();
        let exposure = noise.rng.random_range(EXPOSURE);
        let (mut pixels, mut texture) = (Vec::with_capacity(3 * width * height), self.texture.sampler());
        let share = |index: usize| (index % CELL_PX) as f32 / CELL_PX as f32;
        for y in 0..height {
            let (upper, lower) = (&grid[y / CELL_PX], &grid[y / CELL_PX + 1]);
            for (cell, first) in (0..width).step_by(CELL_PX).enumerate() {
                let corners = [&upper[cell], &lower[cell], &upper[cell + 1], &lower[cell + 1]];
                let alike = |sample: &&Sample| {
                    sample.face == corners[0].face && (sample.range_m / corners[0].range_m - 1.0).abs() < EDGE_SHARE
                };
                let smooth = corners.iter().all(alike);
                let (left, right) = (corners[0].lerp(corners[1], share(y)), corners[2].lerp(corners[3], share(y)));
                for x in first..width.min(first + CELL_PX) {
                    let exact = || trace(self.camera.ray(Vector2::new(x as f64, y as f64)));
                    let sample = if smooth { left.lerp(&right, share(x)) } else { exact() };
                    pixels.extend(self.expose(&sample, exposure, &mut texture, noise.rng.next_u32()));
                }
            }
        }
        pixels
    }

    fn expose(&self, sample: &Sample, exposure: f32, texture: &mut Sampler<'_>, random: u32) -> [u8; 3] {
        let albedo = sample.face.map_or(Vector3::zeros(), |face| texture.colour(face, sample.place));
        let light = (albedo.component_mul(&sample.light) + sample.backscatter) * exposure;
        // The sum of two uniform bytes is near enough to normal, here with a sigma of about two levels.
        let grain = random.to_le_bytes().map(|byte| (f32::from(byte) - 127.5) * 0.02);
        [0, 1, 2].map(|band| {
            let level = ((light[band] * (LEVELS - 1) as f32) as usize).min(LEVELS - 1);
            (self.gamma[level] + grain[band] + grain[3] + 0.5) as u8
        })
    }

    fn trace(&self, local_from_optical: &Pose, ray: Option<Vector2<f64>>) -> Sample {
        let dark = Vector3::zeros();
        let mut sample =
            Sample { face: None, place: Vector2::zeros(), range_m: MAX_RANGE_M, light: dark, backscatter: dark };
        let Some(ray) = ray else { return sample };
        let direction = ray.push(1.0).normalize();
        let vignette = direction.z * direction.z;
        // The Beer-Lambert law, there and back.
        let transmission = |range_m: f64| self.attenuation_per_m.map(|loss| (-loss * (2.0 * range_m)).exp());
        let origin = local_from_optical * Point3::origin();
        if let Some(hit) = self.world.cast(origin, local_from_optical * direction, MAX_RANGE_M) {
            let normal = local_from_optical.inverse_transform_vector(&hit.normal);
            let lit = irradiance(direction * (hit.distance_m / self.median_range_m), normal);
            // The camera is exposed for green at the median range.
            let light = transmission(hit.distance_m) * (vignette * lit / transmission(self.median_range_m).y);
            let face = Face::of(&hit);
            let place = face.uv(hit.point);
            sample = Sample { face: Some(face), place, range_m: hit.distance_m, light: light.cast(), ..sample };
        }
        let lit_water = vignette * (0.4 + 0.6 * irradiance(direction, -direction));
        let scattered = transmission(sample.range_m).map(|clear| 1.0 - clear);
        sample.backscatter = (Vector3::from(VEILING_LIGHT).component_mul(&scattered) * lit_water).cast();
        sample
    }
}

/// About 1 on a surface that faces the camera at the median range, which is the unit of `point`.
fn irradiance(point: Vector3<f64>, normal: Vector3<f64>) -> f64 {
    // A spot light's cone, Lambert's cosine law and the inverse square of the distance.
    let lamp = |(place, power): ([f64; 3], f64)| {
        let place = Vector3::from(place);
        let (distance, toward) = ((point - place).norm(), (point - place).normalize());
        let off_axis = 1.0 - toward.dot(&(Vector3::from(LAMP_AIM) - place).normalize());
        // Scattered light reaches slopes that face away.
        let facing = 0.25 + 0.75 * (-normal.dot(&toward)).max(0.0);
        1.25 * power * (-3.2 * off_axis).exp() * facing / (distance * distance)
    };
    LAMPS.into_iter().map(lamp).sum()
}
