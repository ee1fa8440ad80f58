//! Pictures of an occupancy map: from above, and from two corners.

use divemap_quality::plane::{Xy, bounds};
use divemap_quality::series::{evenly, finite_quantile};
use divemap_quality::verdict::VoxelCount;
use divemap_range::mapping::OccupancyMap;
use image::{Rgba, RgbaImage};
use nalgebra::{Matrix3, Vector3};

use crate::overview::Overview;

/// From low to high. Brightness rises all the way, so the order survives a grey print.
pub(super) const RAMP: [[u8; 3]; 5] = [[44, 46, 110], [38, 104, 152], [46, 160, 150], [140, 196, 96], [244, 204, 64]];

/// About the most cubes that the pictures are drawn from.
const MAX_CUBES: u64 = 1_000_000;
const PLAN_PX: f64 = 1000.0;
const OBLIQUE_PX: [f64; 2] = [720.0, 460.0];
const ELEVATION_DEG: f64 = 35.0;
/// A smaller cube is drawn as a plain square.
const MIN_FACE_PX: f64 = 4.0;

/// The occupied part of a map.
pub struct Voxels {
    /// The centre and the edge of each cube, in metres from `origin`.
    cubes: Vec<([f32; 3], f32)>,
    origin: Vector3<f64>,
    /// The heights at the two ends of the colour ramp, in the map frame.
    pub(super) heights_m: [f64; 2],
    /// Of the map's own voxels. The cubes may be coarser.
    pub(super) count: VoxelCount,
}

/// The colour at a share of the way from the lowest to the highest.
pub fn height_colour(share: f64) -> [u8; 3] {
    let place = share.clamp(0.0, 1.0) * (RAMP.len() - 1) as f64;
    let below = (place as usize).min(RAMP.len() - 2);
    let [low, high] = [RAMP[below], RAMP[below + 1]];
    let part = place - below as f64;
    [0, 1, 2].map(|band| (f64::from(low[band]) * (1.0 - part) + f64::from(high[band]) * part) as u8)
}

impl Voxels {
    /// The occupied voxels of a map, coarsened until there are few enough to draw.
    #[doc(hidden)]
    pub fn of(map: &OccupancyMap) -> Option<Self> {
        let occupied = map.octree.voxel_counts().0;
        // Occupied voxels lie on surfaces, so each level has about a quarter as many.
        let level = (0..8).find(|level| occupied >> (2 * level) <= MAX_CUBES).unwrap_or(8);
        let coarse = (level > 0).then(|| map.octree.coarsened(level));
        let octree = coarse.as_ref().unwrap_or(&map.octree);
        let reach_m = octree.resolution_m() * 32_768.0;
        let leaves = octree.occupied_in([-reach_m; 3], [reach_m; 3]);
        let cubes = leaves.map(|leaf| (leaf.centre.map(|m| m as f32), leaf.size_m as f32));
        Self::new(map.octree_origin.coords, cubes.collect(), map.octree.resolution_m(), occupied)
    }

    /// Cubes given by centre and edge, about an origin in the map frame; `None` if there are none.
    pub fn new(origin: Vector3<f64>, cubes: Vec<([f32; 3], f32)>, resolution_m: f64, occupied: u64) -> Option<Self> {
        let height = |share| finite_quantile(evenly(&cubes, 20_000).map(|cube| f64::from(cube.0[2]) + origin.z), share);
        let (low, high) = (height(0.01)?, height(0.99)?);
        // Two layers of a flat floor must not take the two ends of the ramp.
        let margin = (4.0 * resolution_m - (high - low)).max(0.0) / 2.0;
        Some(Self {
            heights_m: [low - margin, high + margin],
            cubes,
            origin,
            count: VoxelCount { resolution_m, occupied },
        })
    }

    /// The view from above, a pixel to a voxel where that fits.
    pub(super) fn plan(&self) -> Overview {
        let (picture, corners) =
            self.view(Matrix3::identity(), |extent, edge| edge * (extent.max() / PLAN_PX / edge).ceil());
        Overview { picture: picture.into(), bounds: corners.map(|corner| corner + self.origin.xy()) }
    }

    /// The view from `ELEVATION_DEG` above, looking along a bearing.
    pub(super) fn oblique(&self, bearing_deg: f64) -> RgbaImage {
        let (sin, cos) = bearing_deg.to_radians().sin_cos();
        let (rise, run) = ELEVATION_DEG.to_radians().sin_cos();
        let view_from_map = Matrix3::new(cos, -sin, 0.0, sin * rise, cos * rise, run, -sin * run, -cos * run, rise);
        self.view(view_from_map, |extent, _| (extent.x / OBLIQUE_PX[0]).max(extent.y / OBLIQUE_PX[1])).0
    }

    /// An orthographic projection with a z-buffer. The view has x to the right, y up and z toward the eye.
    fn view(&self, view_from_map: Matrix3<f64>, pixel_of: impl Fn(Xy, f64) -> f64) -> (RgbaImage, [Xy; 2]) {
        let reach = view_from_map.abs().column_sum().xy() / 2.0;
        let seen = |&(centre, edge): &([f32; 3], f32)| (view_from_map * Vector3::from(centre).cast(), f64::from(edge));
        let corners =
            self.cubes.iter().map(seen).flat_map(|(at, edge)| [at.xy() - reach * edge, at.xy() + reach * edge]);
        let [low, high] = bounds(corners).unwrap_or_default();
        let pixel = pixel_of(high - low, self.cubes.iter().fold(f32::INFINITY, |min, cube| min.min(cube.1)).into());
        let [width, height] = [high.x - low.x, high.y - low.y].map(|side| ((side / pixel).round() as usize).max(1));

        let mut z_buffer = vec![Fragment { toward_eye: f32::NEG_INFINITY, z: 0.0, light: 0.0 }; width * height];
        for cube in &self.cubes {
            let (at, edge) = seen(cube);
            let faces = view_from_map.m33 < 1.0 && edge > MIN_FACE_PX * pixel;
            let half = if faces { reach * edge } else { reach.inf(&Xy::repeat(0.62)) * edge };
            let pixels = |middle: f64, half: f64, count: usize| {
                let first = (((middle - half) / pixel).round() as usize).min(count - 1);
                first..(((middle + half) / pixel).round() as usize).clamp(first + 1, count)
            };
            for row in pixels(high.y - at.y, half.y, height) {
                for column in pixels(at.x - low.x, half.x, width) {
                    let off =
                        Xy::new(low.x + (column as f64 + 0.5) * pixel, high.y - (row as f64 + 0.5) * pixel) - at.xy();
                    let hit = if faces { front_face(&view_from_map, off, edge / 2.0) } else { Some((edge / 2.0, 1.0)) };
                    let kept = &mut z_buffer[row * width + column];
                    if let Some((forward, light)) = hit.filter(|hit| (at.z + hit.0) as f32 > kept.toward_eye) {
                        *kept = Fragment { toward_eye: (at.z + forward) as f32, z: cube.0[2], light };
                    }
                }
            }
        }
        let size = Xy::new(width as f64, height as f64) * pixel;
        (self.shade(&z_buffer, width, pixel as f32), [Xy::new(low.x, high.y - size.y), Xy::new(low.x + size.x, high.y)])
    }

    /// Colours by height, and darkens what lies behind its neighbour toward the top left, as if lit from there.
    fn shade(&self, z_buffer: &[Fragment], width: usize, pixel: f32) -> RgbaImage {
        let [low, high] = self.heights_m;
        RgbaImage::from_fn(width as u32, (z_buffer.len() / width) as u32, |x, y| {
            let at = |x: u32, y: u32| z_buffer[y as usize * width + x as usize];
            let fragment = at(x, y);
            if fragment.toward_eye.is_infinite() {
                return Rgba([0; 4]);
            }
            let behind = |other: Fragment| (other.toward_eye - fragment.toward_eye).max(0.0) / pixel;
            let shadow = behind(at(x.saturating_sub(1), y)) + behind(at(x, y.saturating_sub(1)));
            let light = fragment.light * (0.6 + 0.4 / (1.0 + 0.3 * shadow));
            let colour = height_colour((f64::from(fragment.z) + self.origin.z - low) / (high - low));
            let [red, green, blue] = colour.map(|band| (f32::from(band) * light) as u8);
            Rgba([red, green, blue, 255])
        })
    }
}

/// What one pixel shows.
#[derive(Clone, Copy)]
struct Fragment {
    toward_eye: f32,
    z: f32,
    light: f32,
}

/// How far before a cube's centre a ray at `off` from it enters the cube, by the slab method, and that face's light.
fn front_face(view_from_map: &Matrix3<f64>, off: Xy, half: f64) -> Option<(f64, f32)> {
    let (mut front, mut back) = ((f64::INFINITY, 0.0), f64::NEG_INFINITY);
    for (axis, light) in view_from_map.column_iter().zip([0.8, 0.66, 1.0]) {
        let (middle, depth) = (-(axis.x * off.x + axis.y * off.y) / axis.z, half / axis.z.abs());
        back = back.max(middle - depth);
        if middle + depth < front.0 {
            front = (middle + depth, light);
        }
    }
    (front.0 >= back).then_some(front)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cube_seen_from_a_corner_is_a_hexagon_of_the_right_area() {
        let picture = Voxels::new(Vector3::zeros(), vec![([0.0; 3], 1.0)], 1.0, 1).unwrap().oblique(30.0);
        let (across, (rise, run)) = (0.5 + 0.75f64.sqrt(), 35f64.to_radians().sin_cos());
        let area = picture.pixels().filter(|pixel| pixel.0[3] > 0).count() as f64
            * (across / f64::from(picture.width())).powi(2);
        assert!((area / (rise + run * across) - 1.0).abs() < 0.01, "{area}");
    }

    #[test]
    fn the_plan_shows_the_top_of_each_column_with_north_up() {
        let cubes =
            vec![([0.5, 0.5, 0.5], 1.0), ([0.5, 2.5, 0.5], 1.0), ([0.5, 2.5, 4.5], 1.0), ([1.5, 0.5, 0.5], 1.0)];
        let plan = Voxels::new(Vector3::new(10.0, 20.0, -5.0), cubes, 1.0, 4).unwrap().plan();
        assert_eq!(plan.bounds, [Xy::new(10.0, 20.0), Xy::new(12.0, 23.0)]);
        let picture = plan.picture.into_rgba8();
        assert_eq!(picture.dimensions(), (2, 3));
        assert_eq!(picture[(0, 0)].0[..3], RAMP[4]);
        assert_eq!(picture[(1, 2)].0[..3], RAMP[0]);
        assert_eq!(picture[(1, 0)].0[3], 0);
    }
}
