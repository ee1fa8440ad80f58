//! A patch test of a sonar that looks down: would its soundings agree better under another mount, clock or attitude?
//!
//! The misfit is the soundings' scatter about a plane in each small cell. Rough ground scatters them too, so only a
//! change that clearly lessens it counts as evidence.

use divemap_core::map_track::MapTrack;
use divemap_core::pose::{Pose, enu_from_ned, rotation_from_angles};
use divemap_core::statistics::median;
use divemap_core::warning::Warning;
use nalgebra::{Matrix2, Matrix3, Point3, Vector2, Vector3};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::format::length;
use crate::scene::Ping;

/// The test needs so many pings, and takes about so many soundings of them.
const MIN_PINGS: usize = 40;
const MAX_SOUNDINGS: usize = 12_000;
/// A cell's side as a share of the usual range, and the soundings that it needs.
const CELL_RANGES: f64 = 0.25;
const MIN_CELL_SOUNDINGS: f64 = 6.0;
const MIN_CELLS: usize = 20;
/// A change is reported if it leaves under this share of the misfit, and takes off this share of the range. Empirical.
const MAX_LEFT_SHARE: f64 = 0.7;
const MIN_GAIN_RANGES: f64 = 0.003;
/// A sensor looks down if this share of its rays fall by this sine, of 10°.
const MIN_DOWNWARD_SHARE: f64 = 0.9;
const MIN_DOWNWARD_SINE: f64 = 0.17;
/// Tilts are tried by the degree and clocks in such steps, so many to either side.
const TILT_STEPS: i32 = 25;
const CLOCK_STEP_S: f64 = 0.5;
const CLOCK_STEPS: i32 = 60;
/// The altimeter's seabed may lie this far from the soundings, plus this share of their range; or further, if the
/// offset is under so many times its own scatter.
const MAX_SEABED_OFFSET_M: f64 = 0.2;
const MAX_SEABED_OFFSET_RANGES: f64 = 0.03;
const MIN_SEABED_OFFSET_SCATTERS: f64 = 3.0;

/// A change to how the pings are placed.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Change {
    /// About the vehicle's x (0) or y (1), in degrees.
    Tilt(usize, f64),
    /// The same axes, of the vehicle's own attitude.
    NegatedAttitude(usize),
    /// For each of the vehicle's axes, the one that it is taken from, counted from 1 and with its sign.
    Axes([i8; 3]),
    Clock(f64),
}

const AS_GIVEN: Change = Change::Clock(0.0);
const OTHER_AXES: [[i8; 3]; 7] = [[1, -2, 3], [2, 1, 3], [-2, -1, 3], [1, 3, 2], [1, -3, 2], [1, 3, -2], [1, -3, -2]];

/// A ping in the vehicle's axes.
struct Swath {
    time_s: f64,
    origin: Point3<f64>,
    rays_m: Vec<Vector3<f64>>,
}

/// The sums from which a cell's plane is fitted.
#[derive(Clone, Copy, Default)]
struct Moments {
    count: f64,
    sum: Vector3<f64>,
    squares: Matrix3<f64>,
}

impl Moments {
    /// The soundings' centroid, the slope of their plane by least squares, and their scatter about it.
    fn plane(&self) -> Option<(Vector3<f64>, Vector2<f64>, f64)> {
        let centroid = self.sum / self.count;
        let spread = self.squares - self.sum * centroid.transpose();
        let (level, cross) = (spread.fixed_view::<2, 2>(0, 0), spread.column(2).xy());
        // The ridge keeps the plane of one ping's row of soundings level across that row.
        let slope = (level + Matrix2::identity() * 1e-3 * level.trace()).try_inverse()? * cross;
        let scatter_m = ((spread.m33 - slope.dot(&cross)).max(0.0) / (self.count - 3.0)).sqrt();
        (self.count >= MIN_CELL_SOUNDINGS).then_some((centroid, slope, scatter_m))
    }
}

struct PatchTest<'a> {
    track: &'a MapTrack,
    swaths: Vec<Swath>,
    range_m: f64,
}

type Cells = FxHashMap<[i64; 2], Moments>;

impl<'a> PatchTest<'a> {
    fn new(track: &'a MapTrack, pings: &[&Ping]) -> Option<Self> {
        let every = pings.iter().map(|ping| ping.rays_m.len()).sum::<usize>() / MAX_SOUNDINGS + 1;
        let swath = |(index, ping): (usize, &&Ping)| {
            let vehicle_from_map = track.map_from_vehicle.at(ping.time_s?)?.inverse();
            let rays = ping.rays_m.iter().skip(index % every).step_by(every);
            let rays_m = rays.map(|&ray| vehicle_from_map * Vector3::from(ray).cast::<f64>()).collect();
            Some(Swath { time_s: ping.time_s?, origin: vehicle_from_map * ping.origin, rays_m })
        };
        let swaths: Vec<_> = pings.iter().enumerate().filter_map(swath).collect();
        let range_m = median(swaths.iter().flat_map(|swath| &swath.rays_m).map(Vector3::norm))?;
        (swaths.len() >= MIN_PINGS && range_m.is_normal()).then_some(Self { track, swaths, range_m })
    }

    /// A point's cell, and where in it the point lies.
    fn locate(&self, point: Point3<f64>) -> ([i64; 2], Vector3<f64>) {
        let side_m = CELL_RANGES * self.range_m;
        let cell = point.coords.xy().map(|along_m| (along_m / side_m).floor());
        ([cell.x as i64, cell.y as i64], point.coords - (cell * side_m).push(0.0))
    }

    fn cells(&self, change: Change) -> Cells {
        let mut cells = Cells::default();
        for swath in &self.swaths {
            let Some(map_from_vehicle) = change.pose(self.track, swath.time_s) else { continue };
            let origin = map_from_vehicle * swath.origin;
            let map_from_ray = map_from_vehicle.rotation.to_rotation_matrix() * change.of_rays();
            for ray in &swath.rays_m {
                let (cell, within) = self.locate(origin + map_from_ray * ray);
                let moments = cells.entry(cell).or_default();
                moments.count += 1.0;
                moments.sum += within;
                moments.squares += within * within.transpose();
            }
        }
        cells
    }

    /// The mean scatter of a sounding.
    fn misfit_m(&self, change: Change) -> Option<f64> {
        let cells = self.cells(change);
        let scatters: Vec<_> = cells.values().filter_map(|cell| Some((cell.count, cell.plane()?.2))).collect();
        let count: f64 = scatters.iter().map(|cell| cell.0).sum();
        (scatters.len() >= MIN_CELLS).then(|| scatters.iter().map(|cell| cell.0 * cell.1).sum::<f64>() / count)
    }

    /// The median height of the soundings over the altimeters' seabed, and the median deviation from that.
    fn seabed_offset_m(&self, change: Change) -> Option<[f64; 2]> {
        let (cells, seabed) = (self.cells(change), &self.track.seabed);
        let offset_m = |&(_, point): &(f64, Point3<f64>)| {
            let (cell, within) = self.locate(point);
            let (centroid, slope, _) = cells.get(&cell)?.plane()?;
            Some(centroid.z + slope.dot(&(within - centroid).xy()) - within.z)
        };
        let offsets_m: Vec<_> = seabed.iter().step_by(seabed.len() / MAX_SOUNDINGS + 1).filter_map(offset_m).collect();
        let usual_m = median(offsets_m.iter().copied()).filter(|_| offsets_m.len() >= MIN_PINGS)?;
        Some([usual_m, median(offsets_m.iter().map(|offset_m| (offset_m - usual_m).abs()))?])
    }

    fn max_seabed_offset_m(&self) -> f64 {
        MAX_SEABED_OFFSET_M + MAX_SEABED_OFFSET_RANGES * self.range_m
    }

    fn looks_down(&self) -> bool {
        let rays = || self.swaths.iter().flat_map(|swath| &swath.rays_m);
        let downward = rays().filter(|ray| ray.z > MIN_DOWNWARD_SINE * ray.norm());
        downward.count() as f64 >= MIN_DOWNWARD_SHARE * rays().count() as f64
    }

    /// The change that clearly lessens the misfit, with the misfit before and after.
    fn better(&self) -> Option<(Change, [f64; 2])> {
        let given_m = self.misfit_m(AS_GIVEN)?;
        let max_m = (MAX_LEFT_SHARE * given_m).min(given_m - MIN_GAIN_RANGES * self.range_m);
        let mut changes = OTHER_AXES.map(Change::Axes).to_vec();
        if max_m <= 0.0 {
            return None;
        } else if self.looks_down() {
            for axis in 0..2 {
                changes.push(Change::NegatedAttitude(axis));
                changes.extend((-TILT_STEPS..=TILT_STEPS).map(|step| Change::Tilt(axis, step.into())));
            }
            changes.extend((-CLOCK_STEPS..=CLOCK_STEPS).map(|step| Change::Clock(CLOCK_STEP_S * f64::from(step))));
        } else {
            // Any wall makes a fine floor when it is turned over, but not the floor that the altimeter finds.
            let meets_seabed =
                |[offset_m, scatter_m]: [f64; 2]| offset_m.abs() + scatter_m < self.max_seabed_offset_m();
            changes.retain(|&change| self.seabed_offset_m(change).is_some_and(meets_seabed));
        }
        let tried: Vec<_> =
            changes.into_par_iter().filter_map(|change| Some((change, self.misfit_m(change)?))).collect();
        let (change, left_m) = tried.into_iter().min_by(|a, b| a.1.total_cmp(&b.1))?;
        (left_m < max_m).then_some((change, [given_m, left_m]))
    }
}

impl Change {
    fn pose(self, track: &MapTrack, time_s: f64) -> Option<Pose> {
        let mut pose = track.map_from_vehicle.at(if let Self::Clock(by_s) = self { time_s + by_s } else { time_s })?;
        if let Self::NegatedAttitude(axis) = self {
            let mut angles = <[f64; 3]>::from((enu_from_ned().inverse() * pose.rotation).euler_angles());
            angles[axis] *= -1.0;
            pose.rotation = enu_from_ned() * rotation_from_angles(angles[0], angles[1], angles[2]);
        }
        Some(pose)
    }

    fn of_rays(self) -> Matrix3<f64> {
        match self {
            Self::Tilt(axis, by_deg) => nalgebra::Rotation3::new(Vector3::ith(axis, by_deg.to_radians())).into_inner(),
            Self::Axes(from) => Matrix3::from_fn(|row, column| {
                f64::from(from[row].signum()) * f64::from(usize::from(from[row].unsigned_abs()) == column + 1)
            }),
            _ => Matrix3::identity(),
        }
    }

    /// What it is, and what to do. `attitude` names the sensors of roll and pitch, if there are any.
    fn describe(self, attitude: &str) -> (String, String) {
        const ANGLES: [&str; 2] = ["roll", "pitch"];
        match self {
            Self::Tilt(axis, by_deg) => {
                let other = if attitude.is_empty() { String::new() } else { format!(", and that of {attitude}") };
                (format!("its {} was {by_deg:+.0}° more", ANGLES[axis]), format!("Check its `mount`{other}."))
            }
            Self::NegatedAttitude(axis) => (
                format!("the {} of {attitude} had the other sign", ANGLES[axis]),
                "Check `negate` and `axes` there.".to_owned(),
            ),
            Self::Axes(from) => {
                let name = |from: i8| ["-z", "-y", "-x", "", "x", "y", "z"][(from + 3) as usize];
                let axes = from.map(name).join(", ");
                (format!("its x, y, z on the vehicle were {axes}"), "Check its `columns` and its `mount`.".to_owned())
            }
            Self::Clock(by_s) => {
                (format!("they were stamped {by_s:+.1} s later"), "Add that to its `clock_offset_s`.".to_owned())
            }
        }
    }
}

/// Tests one sensor's pings. `attitude` and `altimeters` name the sensors that give those, or are empty.
pub(crate) fn run(track: &MapTrack, pings: &[&Ping], attitude: &str, altimeters: &str) -> Option<Warning> {
    let test = PatchTest::new(track, pings)?;
    if let Some((change, misfits_m)) = test.better() {
        let ([given, left], (cause, advice)) = (misfits_m.map(length), change.describe(attitude));
        let message = format!("its soundings scatter by {given}, and would by {left} if {cause}");
        return Some(Warning::check("soundings-disagree", message, advice));
    }
    let [offset_m, scatter_m] = test.seabed_offset_m(AS_GIVEN).filter(|_| test.looks_down())?;
    let is_off = offset_m.abs() > test.max_seabed_offset_m().max(MIN_SEABED_OFFSET_SCATTERS * scatter_m);
    is_off.then(|| off_the_seabed(offset_m, altimeters))
}

/// For returns that lie so far above the seabed of these `altimeters`.
pub(crate) fn off_the_seabed(offset_m: f64, altimeters: &str) -> Warning {
    let (offset, side) = (length(offset_m.abs()), if offset_m > 0.0 { "above" } else { "below" });
    let message = format!("its returns lie {offset} {side} the seabed that the altitude of {altimeters} gives");
    Warning::check("returns-off-the-seabed", message, "Check the `mount` and the unit of both, and the sign of its z.")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// There and back on one line, rolling, with each ping's rays as `change` would have to undo.
    fn warning(seabed_m: fn(f64, f64) -> f64, change: Change) -> Option<String> {
        let pose = |time_s: f64| {
            let heading = if time_s < 60.0 { 0.0 } else { std::f64::consts::PI };
            let rotation = enu_from_ned() * rotation_from_angles(0.05 * time_s.sin(), 0.0, heading);
            Pose::from_parts([0.0, 0.5 * time_s.min(120.0 - time_s), 0.0].into(), rotation)
        };
        let times_s = || (0..=480).map(|step| f64::from(step) / 4.0);
        let track = MapTrack { map_from_vehicle: times_s().map(|at| (at, pose(at))).collect(), ..MapTrack::default() };
        let ping = |time_s: f64| {
            let (truly, stated) = (change.pose(&track, time_s)?, pose(time_s));
            let ray = |beam: i32| {
                let across_m = f64::from(beam) / 2.0;
                let ray = truly.inverse()
                    * Point3::new(across_m, truly.translation.y, seabed_m(across_m, truly.translation.y));
                (stated * (change.of_rays().transpose() * ray.coords)).cast::<f32>().into()
            };
            Some(Ping {
                sensor: 0,
                time_s: Some(time_s),
                origin: stated * Point3::origin(),
                rays_m: (-12..=12).map(ray).collect(),
            })
        };
        let pings: Vec<_> = times_s().filter_map(ping).collect();
        run(&track, &Vec::from_iter(&pings), "ins", "").map(|warning| warning.message)
    }

    #[test]
    fn each_change_is_found_and_rough_ground_is_none() {
        let dunes = |x: f64, y: f64| -5.0 + 0.1 * x + 0.4 * (y / 3.0).sin();
        for change in [Change::Tilt(0, -4.0), Change::NegatedAttitude(0), Change::Axes([1, -2, 3]), Change::Clock(2.5)]
        {
            let found = warning(dunes, change).unwrap_or_default();
            assert!(found.ends_with(&change.describe("ins").0), "{change:?}: {found}");
        }
        let boulders = |x: f64, y: f64| -5.0 + ((2.0 * x).sin() * (1.7 * y).sin()).max(0.0).sqrt();
        assert_eq!([warning(dunes, AS_GIVEN), warning(boulders, AS_GIVEN)], [None, None]);
    }
}
