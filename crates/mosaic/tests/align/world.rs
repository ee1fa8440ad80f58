//! Made-up surveys without pictures: the detector projects scattered points of a known ground into each frame.

use divemap_core::camera::{Camera, Lens};
use divemap_core::pose::Pose;
use divemap_core::work::{Key, MemoryStore};
use divemap_features::{Detector, Features, Keypoint};
use divemap_mosaic::align::{AlignInput, AlignSettings, Aligned, Group, Prior, Rig, Shot, align};
use divemap_mosaic::{FrameSource, Projection};
use image::{DynamicImage, GrayImage};
use nalgebra::{Complex, Point3, UnitQuaternion, Vector2, Vector3};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

pub(crate) const SIZE_PX: [u32; 2] = [640, 480];
pub(crate) const ALTITUDE_M: f64 = 1.5;

pub(crate) struct World {
    pub(crate) camera: Camera,
    /// map_from_optical of each frame.
    pub(crate) poses: Vec<Pose>,
    /// The side of the squares that hold one point each.
    pub(crate) grain_m: f64,
    pub(crate) ground: fn(Vector2<f64>) -> f64,
    /// The square whose descriptor a square's point has; `None` if it has no point.
    pub(crate) pattern: fn([i64; 2]) -> Option<[i64; 2]>,
    /// Whether the frames are pictures of faint, flat ground, in which the detector finds nothing.
    pub(crate) faint: bool,
    /// How far a rolling shutter on a shaking camera moves rows sideways.
    pub(crate) shake_px: f64,
}

pub(crate) fn noise(random: &mut ChaCha8Rng) -> f64 {
    random.sample(StandardNormal)
}

/// A camera that rocks and heaves over a place, with the top of its picture this far anticlockwise from y.
pub(crate) fn looking_down(index: usize, x: f64, y: f64, turn: f64) -> Pose {
    let wave = |period: f64| (index as f64 / period).sin();
    let rotation = UnitQuaternion::from_euler_angles(
        std::f64::consts::PI + 0.04 * wave(1.3),
        0.04 * wave(2.1),
        turn + 0.06 * wave(3.7),
    );
    Pose::from_parts(Vector3::new(x, y, ALTITUDE_M + 0.08 * wave(4.3)).into(), rotation)
}

/// Lines along y, 0.45 m between frames and 1 m between lines.
pub(crate) fn lawnmower(lines: usize, frames_per_line: usize) -> Vec<Pose> {
    let pose = |index: usize| {
        let (line, along) = (index / frames_per_line, index % frames_per_line);
        let (along, turn) =
            if line % 2 == 0 { (along, 0.0) } else { (frames_per_line - 1 - along, std::f64::consts::PI) };
        looking_down(index, line as f64, along as f64 * 0.45, turn)
    };
    (0..lines * frames_per_line).map(pose).collect()
}

impl World {
    pub(crate) fn new(poses: Vec<Pose>) -> Self {
        let lens = Lens::Brown([-0.12, 0.02, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
        let camera = Camera::new(SIZE_PX, Vector2::repeat(560.0), Vector2::new(319.5, 239.5), lens);
        Self { camera, poses, grain_m: 0.085, ground: |_| 0.0, pattern: Some, faint: false, shake_px: 0.0 }
    }

    /// Navigation that drifts by 5 mm a frame, with an altimeter.
    pub(crate) fn navigation(&self) -> Vec<Option<Prior>> {
        let (mut random, mut drift) = (ChaCha8Rng::seed_from_u64(7), Vector3::zeros());
        let logged = |pose: &Pose| {
            drift = 0.995 * drift + Vector3::new(noise(&mut random), noise(&mut random), 0.0) * 0.005;
            let wobble = UnitQuaternion::from_scaled_axis(Vector3::from_fn(|_, _| 0.002 * noise(&mut random)));
            let position = pose.translation.vector;
            let mut prior = Prior::new(Pose::from_parts((position + drift).into(), wobble * pose.rotation), 0.1);
            (prior.sigma_height_m, prior.sigma_heading, prior.sigma_tilt) = (Some(0.01), Some(0.03), Some(0.005));
            prior.altitude_m = Some(position.z - (self.ground)(position.xy()));
            Some(prior)
        };
        self.poses.iter().map(logged).collect()
    }

    pub(crate) fn survey(&self, rig: Rig, priors: &[Option<Prior>]) -> AlignInput<'_> {
        let shots =
            (0..self.poses.len()).map(|frame| Shot::new(0, Some(frame as f64), priors.get(frame).copied().flatten()));
        AlignInput::new(self, self, vec![rig], shots.collect())
    }

    pub(crate) fn align(&self, rig: Rig, priors: &[Option<Prior>]) -> Aligned {
        align(&self.survey(rig, priors), &AlignSettings::default(), &MemoryStore::default(), &()).unwrap()
    }

    /// Blotches of 2 cm, under noise as strong as they are, through a lens that bends nothing.
    fn faint_picture(&self, frame: usize) -> GrayImage {
        let (pose, mut random) = (self.poses[frame], ChaCha8Rng::seed_from_u64(frame as u64));
        let mut ground = ChaCha8Rng::seed_from_u64(1 << 40);
        let blotches: Vec<u8> = (0..1 << 16).map(|_| ground.random_range(0..16)).collect();
        GrayImage::from_fn(SIZE_PX[0], SIZE_PX[1], |x, y| {
            let ray = pose * ((Vector2::new(x, y).cast() - self.camera.centre_px) / self.camera.focal_px.x).push(1.0);
            let place = pose.translation.vector - ray * pose.translation.z / ray.z;
            let [column, row] = [place.x, place.y].map(|metres| (metres / 0.02 + 1e3) as usize % 256);
            [100 + blotches[row * 256 + column] + random.random_range(0..16)].into()
        })
    }

    /// Nine pixels of each frame of a group: where the group puts them, and where they truly are.
    pub(crate) fn checkpoints(&self, group: &Group) -> Vec<[Vector2<f64>; 2]> {
        let pixels =
            (0..9).map(|index| Vector2::new(100.0 + 220.0 * f64::from(index % 3), 80.0 + 160.0 * f64::from(index / 3)));
        let both = |frame: usize, pixel: Vector2<f64>| {
            let (centre, ray) =
                (self.poses[frame].translation.vector, self.poses[frame] * self.camera.ray(pixel).unwrap().push(1.0));
            let truth =
                (0..30).fold(centre.xy(), |guess, _| (centre + ray * ((self.ground)(guess) - centre.z) / ray.z).xy());
            [group.layout.plane_from_pixel(frame, pixel).unwrap(), truth]
        };
        group.layout.frames().iter().flat_map(|&frame| pixels.clone().map(move |pixel| both(frame, pixel))).collect()
    }

    /// The RMS distance of the checkpoints from the truth, in metres.
    pub(crate) fn position_error_m(&self, group: &Group) -> f64 {
        rms(self.checkpoints(group).iter().map(|[found, truth]| (found - truth).norm()))
    }

    /// The same after the best turn, zoom and shift.
    pub(crate) fn shape_error_m(&self, group: &Group) -> f64 {
        let points: Vec<_> =
            self.checkpoints(group).iter().map(|both| both.map(|point| Complex::new(point.x, point.y))).collect();
        let middles =
            [0, 1].map(|side| points.iter().map(|both| both[side]).sum::<Complex<f64>>() / points.len() as f64);
        let centred = || points.iter().map(|both| (both[0] - middles[0], both[1] - middles[1]));
        let ratio = centred().map(|(found, truth)| truth * found.conj()).sum::<Complex<f64>>()
            / centred().map(|both| both.0.norm_sqr()).sum::<f64>();
        rms(centred().map(|(found, truth)| (found * ratio - truth).norm_sqr().sqrt()))
    }
}

fn rms(errors: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = errors.fold((0.0, 0.0), |(sum, count), error| (sum + error * error, count + 1.0));
    (sum / count).sqrt()
}

fn seeded([x, y]: [i64; 2], salt: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64((x << 40 ^ y << 8) as u64 ^ salt)
}

impl FrameSource for World {
    fn count(&self) -> usize {
        self.poses.len()
    }

    fn size_px(&self, _frame: usize) -> [u32; 2] {
        SIZE_PX
    }

    fn key(&self, frame: usize) -> Key {
        Key::of("frame", &self.poses[frame])
    }

    /// Unless there are pictures, the frame's number is all that the detector needs.
    fn load(&self, frame: usize) -> Result<DynamicImage, String> {
        if self.faint {
            return Ok(self.faint_picture(frame).into());
        }
        Ok(GrayImage::from_raw(8, 1, (frame as u64).to_le_bytes().into()).unwrap().into())
    }
}

impl Detector for World {
    fn id(&self) -> String {
        "projected points".into()
    }

    fn detect(&self, image: &DynamicImage, _mask: Option<&GrayImage>, count: usize) -> Result<Features, String> {
        let Ok(frame) = image.as_bytes().try_into().map(u64::from_le_bytes) else {
            return Ok(Features::new(SIZE_PX, 1.0, 64));
        };
        let (pose, mut random) = (self.poses[frame as usize], ChaCha8Rng::seed_from_u64(frame));
        let axis = pose * Vector3::z();
        let middle = (pose.translation.vector + axis * ALTITUDE_M / -axis.z).xy() / self.grain_m;
        let reach = (1.3 / axis.z.powi(4) / self.grain_m) as i64;
        let squares =
            (-reach..=reach).flat_map(|y| (-reach..=reach).map(move |x| [middle.x as i64 + x, middle.y as i64 + y]));
        let mut found = Vec::new();
        for (square, like) in squares.filter_map(|square| Some((square, (self.pattern)(square)?))) {
            let mut own = seeded(like, 0);
            let place = Vector2::from_fn(|axis, _| (square[axis] as f64 + own.random::<f64>()) * self.grain_m);
            let seen = pose.inverse_transform_point(&Point3::from(place.push((self.ground)(place))));
            let pixel = self.camera.pixel(seen.coords.xy() / seen.z).map(|value| value + 0.3 * noise(&mut random));
            let pixel = pixel + Vector2::x() * self.shake_px * (pixel.y / 60.0 + 2.4 * frame as f64).sin();
            if seen.coords.xy().norm() < seen.z
                && (0..2).all(|axis| (0.0..f64::from(SIZE_PX[axis] - 1)).contains(&pixel[axis]))
            {
                let east = pose.rotation.inverse() * Vector3::x();
                let mut keypoint = Keypoint::default();
                (keypoint.x, keypoint.y, keypoint.scale_px) = (pixel.x as f32, pixel.y as f32, (3.0 / seen.z) as f32);
                (keypoint.angle_rad, keypoint.strength) = (east.y.atan2(east.x) as f32, own.random());
                found.push((
                    keypoint,
                    [0; 64].map(|_| own.random::<f32>() - 0.5 + 0.4 * (random.random::<f32>() - 0.5)),
                ));
            }
        }
        found.sort_by(|a, b| b.0.strength.total_cmp(&a.0.strength));
        let mut features = Features::new(SIZE_PX, 1.0, 64);
        found.iter().take(count).for_each(|(keypoint, descriptor)| features.push(*keypoint, descriptor));
        Ok(features)
    }
}
