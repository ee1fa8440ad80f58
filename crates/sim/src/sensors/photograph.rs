//! One frame: the world under two lamps, seen through water that absorbs and scatters.

use divemap_core::camera::Camera;
use divemap_core::pose::Pose;
use nalgebra::{Point3, Vector2, Vector3};
use rand::{Rng, RngExt};

use crate::recorder::Noise;
use crate::world::{Face, Reader, Texture, World};

/// The camera sees no farther.
pub(super) const SIGHT_M: f64 = 60.0;

/// Rays are cast this many pixels apart and interpolated, except across an edge.
const CELL_PX: usize = 4;

/// Red, green and blue lost per metre of coastal water.
const ATTENUATION_PER_M: [f64; 3] = [0.30, 0.17, 0.19];
/// The colour of the lit water itself, where nothing else is in sight.
const HAZE: [f64; 3] = [0.035, 0.10, 0.10];

/// In the optical frame, in units of the usual range. Their beams cross just short of the scene.
const LAMPS: [([f64; 3], f64); 2] = [([-0.2, 0.12, 0.0], 0.56), ([0.2, 0.12, 0.0], 0.44)];
const LAMP_AIM: [f64; 3] = [0.02, -0.03, 0.95];

/// Levels of the table that turns light into pixel values.
const LEVELS: usize = 4096;

/// What one ray sees, but for the surface's own colour.
#[derive(Clone, Copy)]
struct Sight {
    face: Option<Face>,
    place: Vector2<f64>,
    range_m: f64,
    /// Multiplies the surface's colour.
    light: Vector3<f32>,
    haze: Vector3<f32>,
}

impl Sight {
    fn lerp(&self, other: &Self, share: f32) -> Self {
        let place = self.place.lerp(&other.place, share.into());
        Self { place, light: self.light.lerp(&other.light, share), haze: self.haze.lerp(&other.haze, share), ..*self }
    }
}

/// All that stays the same from frame to frame.
pub(super) struct Studio<'a> {
    world: &'a World,
    camera: Camera,
    texture: Texture<'a>,
    attenuation_per_m: Vector3<f64>,
    usual_range_m: f64,
    /// The rays at the corners of the cells, row by row.
    rays: Vec<Vec<Option<Vector2<f64>>>>,
    encoded: Vec<f32>,
}

impl<'a> Studio<'a> {
    pub(super) fn new(world: &'a World, camera: Camera, turbidity: f64, usual_range_m: f64) -> Self {
        let [columns, rows] = camera.size_px.map(|side| (side as usize).div_ceil(CELL_PX));
        let ray = |column: usize, row: usize| camera.ray(Vector2::new(column, row).map(|k| (k * CELL_PX) as f64));
        // A power of two, so that two dives at about one altitude see the very same texels.
        let texel_m = (usual_range_m / camera.focal_px.x).log2().floor().exp2();
        Self {
            world,
            camera,
            texture: Texture::new(world, texel_m),
            attenuation_per_m: Vector3::from(ATTENUATION_PER_M) * turbidity,
            usual_range_m,
            rays: (0..=rows).map(|row| (0..=columns).map(|column| ray(column, row)).collect()).collect(),
            encoded: (0..LEVELS).map(|level| 255.0 * (level as f32 / (LEVELS - 1) as f32).powf(1.0 / 2.2)).collect(),
        }
    }

    /// Rows of 8-bit RGB.
    pub(super) fn photograph(&self, local_from_optical: &Pose, noise: &mut Noise) -> Vec<u8> {
        let [width, height] = self.camera.size_px.map(|side| side as usize);
        let look = |ray| self.look(local_from_optical, ray);
        let grid: Vec<Vec<Sight>> = self.rays.iter().map(|row| row.iter().copied().map(look).collect()).collect();
        let exposure = noise.0.random_range(0.82..1.18);
        let (mut pixels, mut texture) = (Vec::with_capacity(3 * width * height), self.texture.reader());
        let share = |index: usize| (index % CELL_PX) as f32 / CELL_PX as f32;
        for y in 0..height {
            let (upper, lower) = (&grid[y / CELL_PX], &grid[y / CELL_PX + 1]);
            for (cell, first) in (0..width).step_by(CELL_PX).enumerate() {
                let corners = [&upper[cell], &lower[cell], &upper[cell + 1], &lower[cell + 1]];
                let alike = |sight: &&Sight| {
                    sight.face == corners[0].face && (sight.range_m / corners[0].range_m - 1.0).abs() < 0.025
                };
                let smooth = corners.iter().all(alike);
                let (left, right) = (corners[0].lerp(corners[1], share(y)), corners[2].lerp(corners[3], share(y)));
                for x in first..width.min(first + CELL_PX) {
                    let exact = || look(self.camera.ray(Vector2::new(x as f64, y as f64)));
                    let sight = if smooth { left.lerp(&right, share(x)) } else { exact() };
                    pixels.extend(self.expose(&sight, exposure, &mut texture, noise.0.next_u32()));
                }
            }
        }
        pixels
    }

    fn expose(&self, sight: &Sight, exposure: f32, texture: &mut Reader<'_>, random: u32) -> [u8; 3] {
        let surface = sight.face.map_or(Vector3::zeros(), |face| texture.colour(face, sight.place));
        let light = (surface.component_mul(&sight.light) + sight.haze) * exposure;
        // The sum of two uniform bytes is near enough to normal, here with a sigma of about two levels.
        let grain = random.to_le_bytes().map(|byte| (f32::from(byte) - 127.5) * 0.02);
        [0, 1, 2].map(|band| {
            let level = ((light[band] * (LEVELS - 1) as f32) as usize).min(LEVELS - 1);
            (self.encoded[level] + grain[band] + grain[3] + 0.5) as u8
        })
    }

    fn look(&self, local_from_optical: &Pose, ray: Option<Vector2<f64>>) -> Sight {
        let dark = Vector3::zeros();
        let mut sight = Sight { face: None, place: Vector2::zeros(), range_m: SIGHT_M, light: dark, haze: dark };
        let Some(ray) = ray else { return sight };
        let direction = ray.push(1.0).normalize();
        let vignette = direction.z * direction.z;
        let through = |metres: f64| self.attenuation_per_m.map(|loss| (-loss * metres).exp());
        let origin = local_from_optical * Point3::origin();
        if let Some(hit) = self.world.cast(origin, local_from_optical * direction, SIGHT_M) {
            let normal = local_from_optical.inverse_transform_vector(&hit.normal);
            let lit = lamp_light(direction * (hit.distance_m / self.usual_range_m), normal);
            // The camera is exposed for green at the usual range.
            let light = through(2.0 * hit.distance_m) * (vignette * lit / through(2.0 * self.usual_range_m).y);
            let face = Face::of(&hit);
            (sight.face, sight.place, sight.range_m) = (Some(face), face.flatten(hit.point), hit.distance_m);
            sight.light = light.cast();
        }
        let lit_water = vignette * (0.4 + 0.6 * lamp_light(direction, -direction));
        let scattered = through(2.0 * sight.range_m).map(|clear| 1.0 - clear);
        sight.haze = (Vector3::from(HAZE).component_mul(&scattered) * lit_water).cast();
        sight
    }
}

/// About 1 on a surface that faces the camera at the usual range, which is the unit of `point`.
fn lamp_light(point: Vector3<f64>, normal: Vector3<f64>) -> f64 {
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
