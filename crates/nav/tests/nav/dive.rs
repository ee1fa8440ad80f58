//! Made-up dives with known truth: navigation sensors only, and no files.

use divemap_core::measurement::{Attitude, Fix, Kind, Place, Readings, Scalar, Velocity};
use divemap_core::pose::{Mount, Pose, PoseTrack, rotation_from_angles};
use divemap_nav::{Dive, Estimate, Reason, Sensor, SensorModel, Settings, Solution};
use nalgebra::{Point3, Vector2, Vector3};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

pub(crate) const START_S: f64 = 1.75e9;
pub(crate) const DVL: usize = 0;
pub(crate) const INS: usize = 1;
pub(crate) const PRESSURE: usize = 2;
pub(crate) const USBL: usize = 3;

pub(crate) struct Random(ChaCha8Rng);

impl Random {
    pub(crate) fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub(crate) fn normal(&mut self, sigma: f64) -> f64 {
        sigma * Distribution::<f64>::sample(&StandardNormal, &mut self.0)
    }

    pub(crate) fn vector(&mut self, sigma: f64) -> Vector3<f64> {
        Vector3::from_fn(|_, _| self.normal(sigma))
    }

    /// The next value of an error that lasts `lives` steps.
    fn wander(&mut self, value: f64, sigma: f64, lives: f64) -> f64 {
        let decay = (-1.0 / lives).exp();
        value * decay + self.normal(sigma * (1.0 - decay * decay).sqrt())
    }
}

/// The vehicle's way, and what is wrong with its sensors.
#[derive(Clone, Copy)]
pub(crate) struct Plan {
    pub(crate) seed: u64,
    pub(crate) duration_s: f64,
    /// The time on each line of the lawnmower pattern, its turn included.
    pub(crate) line_s: f64,
    pub(crate) speed_mps: f64,
    pub(crate) pitch_deg: f64,
    pub(crate) rate_hz: f64,
    pub(crate) fix_period_s: f64,
    pub(crate) fix_sigma_m: f64,
    pub(crate) fix_wander_m: f64,
    pub(crate) fix_delay_s: f64,
    pub(crate) heading_offset_deg: f64,
    pub(crate) heading_wander_deg: f64,
    pub(crate) deviation_deg: f64,
    pub(crate) dvl_scale: f64,
    pub(crate) dvl_drift_mps: f64,
}

impl Default for Plan {
    fn default() -> Self {
        Self {
            seed: 1,
            duration_s: 400.0,
            line_s: 50.0,
            speed_mps: 0.8,
            pitch_deg: 2.0,
            rate_hz: 5.0,
            fix_period_s: 2.0,
            fix_sigma_m: 0.3,
            fix_wander_m: 0.0,
            fix_delay_s: 0.0,
            heading_offset_deg: 0.0,
            heading_wander_deg: 0.0,
            deviation_deg: 0.0,
            dvl_scale: 1.0,
            dvl_drift_mps: 0.0,
        }
    }
}

/// A sensor with its log.
pub(crate) struct Log {
    pub(crate) name: &'static str,
    pub(crate) kind: Kind,
    pub(crate) mount: Mount,
    pub(crate) model: SensorModel,
    pub(crate) readings: Readings,
}

impl Log {
    pub(crate) fn new(name: &'static str, kind: Kind, mount: Mount) -> Self {
        Self { name, kind, mount, model: SensorModel::default(), readings: Readings::default() }
    }
}

pub(crate) fn dive_of(logs: &[Log]) -> Dive<'_> {
    let sensors = logs.iter().map(|log| {
        let mut sensor = Sensor::new(log.name, log.kind, &log.readings);
        (sensor.mount, sensor.model) = (log.mount, log.model.clone());
        sensor
    });
    Dive::new(sensors.collect())
}

pub(crate) struct Made {
    pub(crate) plan: Plan,
    pub(crate) truth: PoseTrack,
    /// A DVL, an INS, a pressure sensor and a USBL, in the order of the constants above.
    pub(crate) logs: Vec<Log>,
    pub(crate) random: Random,
}

impl Plan {
    /// Roll, pitch and heading at a time from the start. Four lines go out to starboard and four come back.
    fn angles(&self, t: f64) -> [f64; 3] {
        let (line, along_s) = ((t / self.line_s).floor(), t.rem_euclid(self.line_s));
        let share = ((along_s - self.line_s) / 12.0 + 1.0).clamp(0.0, 1.0);
        let side = if (line.rem_euclid(2.0) == 0.0) == (line.rem_euclid(8.0) < 4.0) { 1.0 } else { -1.0 };
        let heading = 180.0 * (line.rem_euclid(2.0) + side * share * share * (3.0 - 2.0 * share));
        let sway = if self.line_s > self.duration_s { 0.0 } else { 3.0 * (t / 5.0).sin() };
        [3.0 * (t / 2.1).sin(), self.pitch_deg + 2.0 * (t / 3.3).sin(), heading + sway].map(f64::to_radians)
    }

    fn truth(&self) -> PoseTrack {
        let mut place = Vector2::zeros();
        let steps = (-20..(self.duration_s * 10.0) as i32 + 20).map(|step| f64::from(step) / 10.0);
        let pose = |t: f64| {
            let ([roll, pitch, heading], course) = (self.angles(t), self.angles(t - 0.05)[2]);
            place += Vector2::new(course.cos(), course.sin()) * self.speed_mps / 10.0;
            let position = place.push(20.0 + 0.4 * (t / 9.0).sin());
            (START_S + t, Pose::from_parts(position.into(), rotation_from_angles(roll, pitch, heading)))
        };
        steps.map(pose).collect()
    }

    pub(crate) fn make(self) -> Made {
        let mut made = Made { plan: self, truth: self.truth(), logs: Vec::new(), random: Random::new(self.seed) };
        let dvl = made.dvl("dvl", Mount::new([-0.4, 0.0, 0.15], [0.0, 0.0, 45.0]));
        let [ins, pressure, usbl] = [Made::ins, Made::pressure, Made::usbl].map(|log| log(&mut made));
        made.logs = vec![dvl, ins, pressure, usbl];
        made
    }
}

impl Made {
    pub(crate) fn every(&self, period_s: f64, first_s: f64) -> Vec<f64> {
        let count = ((self.plan.duration_s - first_s) / period_s) as usize;
        (0..=count).map(|index| START_S + first_s + index as f64 * period_s).collect()
    }

    pub(crate) fn pose(&self, time_s: f64) -> Pose {
        self.truth.at(time_s).unwrap()
    }

    pub(crate) fn place(&self, time_s: f64, mount: &Mount) -> Vector3<f64> {
        (self.pose(time_s) * Point3::from(mount.xyz_m)).coords
    }

    /// The turn rate about the vehicle's z axis.
    pub(crate) fn yaw_rate(&self, time_s: f64) -> f64 {
        (self.pose(time_s - 0.05).rotation.inverse() * self.pose(time_s + 0.05).rotation).scaled_axis().z / 0.1
    }

    pub(crate) fn dvl(&mut self, name: &'static str, mount: Mount) -> Log {
        let (mut log, plan, mut drift) = (Log::new(name, Kind::Velocity, mount), self.plan, Vector3::zeros());
        for time_s in self.every(1.0 / plan.rate_hz, 0.07) {
            let local = (self.place(time_s + 0.05, &mount) - self.place(time_s - 0.05, &mount)) / 0.1;
            let own = (self.pose(time_s) * mount.vehicle_from_sensor()).rotation.inverse() * local;
            drift = drift.map(|value| self.random.wander(value, plan.dvl_drift_mps, 80.0 * plan.rate_hz));
            log.readings
                .velocities
                .push(Velocity::new(time_s, own * plan.dvl_scale + drift + self.random.vector(0.01)));
        }
        log
    }

    pub(crate) fn ins(&mut self) -> Log {
        let (mut log, plan) = (Log::new("ins", Kind::Attitude, Mount::default()), self.plan);
        let mut wander = self.random.normal(plan.heading_wander_deg);
        for time_s in self.every(1.0 / plan.rate_hz, 0.0) {
            let [roll, pitch, heading] = plan.angles(time_s - START_S);
            wander = self.random.wander(wander, plan.heading_wander_deg, 60.0 * plan.rate_hz);
            let heading =
                heading + (plan.heading_offset_deg + wander + plan.deviation_deg * heading.cos()).to_radians();
            let mut reading = Attitude::new(time_s);
            [reading.roll, reading.pitch, reading.heading] = [roll, pitch, heading.rem_euclid(std::f64::consts::TAU)]
                .map(|angle| Some(angle + self.random.normal(0.002)));
            log.readings.attitudes.push(reading);
        }
        log
    }

    pub(crate) fn pressure(&mut self) -> Log {
        let mut log = Log::new("pressure", Kind::Depth, Mount::new([1.2, 0.0, -0.2], [0.0; 3]));
        for time_s in self.every(1.0 / self.plan.rate_hz, 0.03) {
            log.readings
                .depths_m
                .push(Scalar::new(time_s, self.place(time_s, &log.mount).z + self.random.normal(0.01)));
        }
        log
    }

    fn usbl(&mut self) -> Log {
        let (mut log, plan) = (Log::new("usbl", Kind::Position, Mount::new([0.3, 0.1, -0.4], [0.0; 3])), self.plan);
        let mut wander = self.random.vector(plan.fix_wander_m);
        for time_s in self.every(plan.fix_period_s, 1.0) {
            wander = wander.map(|value| self.random.wander(value, plan.fix_wander_m, 15.0 / plan.fix_period_s));
            let place = self.place(time_s, &log.mount) + wander + self.random.vector(plan.fix_sigma_m);
            let mut fix = Fix::new(time_s + plan.fix_delay_s, Place::Local { north_m: place.x, east_m: place.y });
            (fix.depth_m, fix.sigma_m) = (Some(place.z), Some(plan.fix_sigma_m));
            log.readings.fixes.push(fix);
        }
        log
    }

    pub(crate) fn solve(&self) -> Solution {
        self.solve_with(&Settings::default())
    }

    pub(crate) fn solve_with(&self, settings: &Settings) -> Solution {
        divemap_nav::solve(&dive_of(&self.logs), settings, &()).unwrap()
    }

    /// The track minus the truth every second, with the track's state there.
    pub(crate) fn errors(&self, solution: &Solution) -> Vec<(Vector3<f64>, divemap_core::trajectory::State)> {
        let states = self.every(1.0, 0.5).into_iter().filter_map(|time_s| solution.trajectory.at(time_s));
        states.map(|s| (s.local_from_vehicle.translation.vector - self.pose(s.time_s).translation.vector, s)).collect()
    }

    /// The largest horizontal error.
    pub(crate) fn worst_m(&self, solution: &Solution) -> f64 {
        self.errors(solution).iter().map(|(error, _)| error.xy().norm()).fold(0.0, f64::max)
    }

    pub(crate) fn worst_depth_m(&self, solution: &Solution) -> f64 {
        self.errors(solution).iter().map(|(error, _)| error.z.abs()).fold(0.0, f64::max)
    }

    pub(crate) fn worst_heading_deg(&self, solution: &Solution) -> f64 {
        let miss =
            |s: &divemap_core::trajectory::State| s.local_from_vehicle.rotation.angle_to(&self.pose(s.time_s).rotation);
        self.errors(solution).iter().map(|(_, state)| miss(state).to_degrees()).fold(0.0, f64::max)
    }

    /// The share of the time for which the truth lies inside the 95% ellipse.
    pub(crate) fn coverage(&self, solution: &Solution) -> f64 {
        let errors = self.errors(solution);
        let inside = errors.iter().filter(|(error, state)| {
            let weight = state.covariance.fixed_view::<2, 2>(0, 0).try_inverse().unwrap();
            error.xy().dot(&(weight * error.xy())) < 5.991
        });
        inside.count() as f64 / errors.len() as f64
    }
}

/// Whether a time lies in this span of seconds from the start.
pub(crate) fn during(time_s: f64, from_s: f64, to_s: f64) -> bool {
    (from_s..to_s).contains(&(time_s - START_S))
}

pub(crate) fn shift(fix: &mut Fix, north: f64, east: f64) {
    if let Place::Local { north_m, east_m } = &mut fix.place {
        (*north_m, *east_m) = (*north_m + north, *east_m + east);
    }
}

#[track_caller]
pub(crate) fn estimate(solution: &Solution, sensor: usize, name: &str) -> Estimate {
    *solution.estimates.iter().find(|estimate| estimate.sensor == sensor && estimate.name == name).expect(name)
}

/// Checks that a correction was adopted, within three of its sigmas of the truth, and that those are at most `sigma`.
#[track_caller]
pub(crate) fn assert_found(solution: &Solution, sensor: usize, name: &str, truth: f64, sigma: f64) {
    let found = estimate(solution, sensor, name);
    let holds = (found.value - truth).abs() < 3.0 * found.sigma && found.sigma < sigma;
    assert!(holds && found.verdict == divemap_nav::Verdict::Adopted, "{found:?}, not {truth}");
}

pub(crate) fn rejected(solution: &Solution, sensor: usize, reason: Reason) -> usize {
    solution.rejections.iter().filter(|rejection| rejection.sensor == sensor && rejection.reason == reason).count()
}

pub(crate) fn says(solution: &Solution, words: &str) -> bool {
    solution.notes.iter().any(|note| note.message.contains(words))
}

#[track_caller]
pub(crate) fn assert_under(found: f64, limit: f64) {
    assert!(found < limit, "{found} is not under {limit}");
}
