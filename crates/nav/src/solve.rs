//! The order of the work: prepare the sensors, calibrate on the fixes, then filter and smooth.

use divemap_core::measurement::Kind;
use divemap_core::pose::{Pose, bracket, rotation_from_angles};
use divemap_core::trajectory::{State, Trajectory};
use divemap_core::work::Progress;
use nalgebra::{Matrix3, Matrix4, Vector2, Vector3};

use crate::calibrate::{self, DeadReckoning, Fit, initialise};
use crate::corrections::{Corrections, Parameter};
use crate::error::Error;
use crate::findings::{Findings, Reason};
use crate::grid::MIN_SILENCE_S;
use crate::kalman::{self, Smoothed};
use crate::motion::{self, Motion};
use crate::sensors::{Aiding, Frame, Heading, Measurement, NO_DEPTH_SIGMA_M, NO_HEADING_SIGMA_RAD, Vehicle, pose};
use crate::series::hold_vector;
use crate::settings::{Dive, Sensor, Settings};
use crate::solution::{FixRecord, Solution};
use crate::stats::median;
use crate::track_prior::TrackPrior;
use crate::{checks, notes, screening, unmeasured};

/// Makes the track of a dive.
pub fn solve(dive: &Dive<'_>, settings: &Settings, progress: &dyn Progress) -> Result<Solution, Error> {
    settings.check().map_err(|(key, cause)| Error::Setting(format!("`{key}` {cause}")))?;
    for sensor in &dive.sensors {
        sensor.model.check().map_err(|(key, cause)| Error::sensor(sensor.name, format!("`{key}` {cause}")))?;
    }
    progress.begin("Preparing navigation", None);
    let mut findings = Findings::default();
    let frame = Frame::new(dive)?;
    let (logged, logs, mut dive) = (dive, screening::screen(dive, &frame, &mut findings), dive.clone());
    dive.sensors
        .iter_mut()
        .zip(&logs)
        .for_each(|(sensor, log)| (sensor.kind, sensor.readings) = (log.kind, &*log.readings));
    let dive = &dive;
    let has_fixes =
        |sensor: &Sensor<'_>| sensor.kind != Kind::Pose && sensor.readings.fixes.len() + sensor.readings.usbl.len() > 0;
    let solution = match pose::find(dive) {
        None => estimate(dive, settings, &frame, progress, &mut findings)?,
        Some(index) if !dive.aboard().any(|(_, sensor)| has_fixes(sensor)) => {
            pass_through(dive, index, settings, &frame, &mut findings)?
        }
        Some(index) => {
            let (readings, mut dive) = (pose::as_dead_reckoning(&dive.sensors[index], &frame), dive.clone());
            if let Some(readings) = &readings {
                let name = dive.sensors[index].name;
                let message = format!("{name} is used as dead reckoning, and corrected by the other sensors' fixes");
                findings.note("pose-corrected", message, "To keep its track as it is, remove the position sensors.");
                dive.sensors[index].readings = readings;
                dive.sensors[index].model.sigma_m = None;
            }
            estimate(&dive, settings, &frame, progress, &mut findings)?
        }
    };
    let is_finite =
        |state: &State| (state.local_from_vehicle.translation.vector.norm() + state.covariance.sum()).is_finite();
    if !solution.trajectory.states().iter().all(is_finite) {
        return Err(Error::NotFinite);
    }
    notes::of_silences(&solution, &mut findings);
    checks::of_clocks(dive, &mut findings);
    checks::of_readings(dive, &solution.trajectory, &mut findings);
    checks::of_rejections(logged, &solution.trajectory, &mut findings);
    checks::of_corrections(dive, &mut findings);
    findings.rejections.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
    findings.estimates.sort_by_key(|estimate| estimate.sensor);
    let Findings { rejections, estimates, notes } = findings;
    Ok(Solution { origin: frame.origin(), rejections, estimates, notes, ..solution })
}

fn pass_through(
    dive: &Dive<'_>,
    index: usize,
    settings: &Settings,
    frame: &Frame,
    findings: &mut Findings,
) -> Result<Solution, Error> {
    let mut unused = Findings::default();
    let vehicle = Vehicle::new(dive, settings, frame.origin(), &mut unused)?;
    findings.notes = unused.notes;
    let max_hz =
        settings.rate_hz.unwrap_or(if vehicle.grid.len() < 200_000 { 100.0 } else { 1.0 / vehicle.grid.step_s });
    let mut states = pose::pass_through((index, &dive.sensors[index]), frame, &vehicle, max_hz, findings);
    if states.is_empty() {
        return Err(Error::NoReadings);
    } else if !vehicle.has_heading() {
        unmeasured::steer_by_course(&mut states);
    }
    notes::of_pose(dive, index, &vehicle, findings);
    let trajectory = Trajectory::new(states).with_max_step(MIN_SILENCE_S);
    let prior = TrackPrior::assumed(&trajectory);
    Ok(Solution { trajectory, passed_through: true, prior, ..Solution::default() })
}

fn estimate(
    dive: &Dive<'_>,
    settings: &Settings,
    frame: &Frame,
    progress: &dyn Progress,
    findings: &mut Findings,
) -> Result<Solution, Error> {
    let mut vehicle = Vehicle::new(dive, settings, frame.origin(), findings)?;
    let mut fixes = Aiding::horizontal(dive, frame, &vehicle, findings)?;
    notes::of_horizontal_sensors(dive, &vehicle, &fixes, findings);
    let mut unplaced_m2 = 0.0;
    if !vehicle.has_heading() && !fixes.measurements.is_empty() {
        vehicle.forget_velocities();
        // The reference point lies somewhere on a circle about the antenna.
        unplaced_m2 = fixes.sources[0].arm_m.xy().norm_squared() / 2.0;
        fixes.sources.iter_mut().for_each(|source| source.arm_m = Vector3::z() * source.arm_m.z);
    }

    progress.begin("Calibrating navigation", None);
    let mut reckoning = DeadReckoning::plain(&vehicle, &Corrections::default());
    face_true_north(&mut vehicle, &reckoning, &fixes);
    let adopt = settings.self_calibration;
    let first = match vehicle.attitudes.heading {
        Heading::Turns(_) => {
            let found = initialise::find_north(&mut vehicle, &reckoning, &fixes);
            reckoning = DeadReckoning::plain(&vehicle, &Corrections::default());
            if adopt { found } else { Corrections::default() }
        }
        _ if adopt => initialise::gross_errors(&vehicle, &reckoning, &fixes),
        _ => Corrections::default(),
    };
    let every = (1.0 / vehicle.grid.step_s).round() as usize;
    let reckoned = vehicle.grid.times_s.iter().copied().zip(reckoning.positions_m).step_by(every);
    let mut dead_reckoning: Vec<_> = reckoned.filter(|_| vehicle.velocities.first.is_some()).collect();

    let mut horizontal = calibrate::fit(&vehicle, &fixes, first, adopt, findings);
    let unobserved_m = horizontal.noise.unobserved_m(&fixes);
    notes::of_unobserved_error(&fixes, unobserved_m, findings);
    let constant_m2 = unplaced_m2 + unobserved_m * unobserved_m;
    for epoch in &mut horizontal.epochs {
        (0..2).for_each(|axis| epoch.consider_covariance[(axis, axis)] += constant_m2);
    }
    let depths = fixes.vertical(&horizontal.accepted, &vehicle, &horizontal.corrections);
    let vertical = calibrate::fit(&vehicle, &depths, horizontal.corrections.clone(), adopt, findings);
    notes::of_depth(dive, &vehicle, &vertical, findings);
    checks::of_dead_reckoning(&vehicle, &fixes, &horizontal, findings);
    checks::of_depth(&vehicle, &fixes, &vertical.corrections, findings);

    progress.begin("Smoothing the track", None);
    vehicle.calibrate(&vertical.corrections);
    let mut states = smooth(&vehicle, &horizontal, &vertical, settings, findings);
    let velocities_s = vehicle.velocities.samples.iter().map(|sample| sample.time_s);
    let mut measured_s: Vec<f64> = horizontal.accepted.iter().map(|fix| fix.time_s).chain(velocities_s).collect();
    measured_s.sort_by(f64::total_cmp);
    unmeasured::hold_position(&mut states, &measured_s);
    if vehicle.velocities.first.is_none() && vertical.start_m.is_none() {
        unmeasured::hold_depth(&mut states);
    }
    if vehicle.velocities.first.is_none() && !vehicle.has_heading() {
        unmeasured::steer_by_course(&mut states);
    }
    let trajectory = Trajectory::new(states).with_max_step(MIN_SILENCE_S);
    notes::of_coasting(dive, &measured_s, &trajectory, findings);
    for (aiding, fit, quantity) in [(&fixes, &horizontal, "position"), (&depths, &vertical, "depth")] {
        for outlier in &fit.outliers {
            let sensor = aiding.sources[outlier.source].sensor;
            findings.reject(sensor, logged_time_s(dive, sensor, outlier.row), quantity, Reason::Outlier);
        }
    }
    if let Some(&(_, from)) = dead_reckoning.first() {
        let shift = trajectory.states()[0].local_from_vehicle.translation.vector - from;
        dead_reckoning.iter_mut().for_each(|(_, place)| *place += shift);
    }
    let records = records(&fixes, &horizontal, &trajectory, findings);
    checks::of_fixes(&vehicle, &fixes, &horizontal, &records, findings);
    let (withheld_miss_m, prior) = (horizontal.withheld_miss_m, TrackPrior::new(&horizontal, measured_s.len() > 1));
    Ok(Solution { trajectory, dead_reckoning, fixes: records, withheld_miss_m, prior, ..Solution::default() })
}

fn logged_time_s(dive: &Dive<'_>, sensor: usize, row: usize) -> f64 {
    let readings = dive.sensors[sensor].readings;
    readings.usbl.get(row).map_or_else(|| readings.fixes[row].time_s, |fix| fix.time_s)
}

/// Turns true headings into the local frame, whose north is true only on the origin's meridian.
fn face_true_north(vehicle: &mut Vehicle, reckoning: &DeadReckoning, fixes: &Aiding<'_>) {
    if !matches!(vehicle.attitudes.heading, Heading::Absolute(_)) {
        return;
    }
    let mut sorted: Vec<&Measurement> = fixes.measurements.iter().collect();
    sorted.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
    let grid = vehicle.grid.clone();
    let reckoned = |time_s| grid.sample(&reckoning.positions_m, time_s).xy();
    let offset = |some: &[&Measurement]| {
        let offset =
            Vector2::from_fn(|axis, _| median(some.iter().map(|fix| (fix.value - reckoned(fix.time_s))[axis])));
        (some[some.len() / 2].time_s, offset)
    };
    let offsets: Vec<_> = sorted.chunks(sorted.len().div_ceil(sorted.len() / 15 + 1).max(1)).map(offset).collect();
    vehicle.turn_by(|time_s| fixes.frame.true_north(reckoned(time_s) + hold_vector(&offsets, time_s)));
}

/// Runs the navigation filter and its smoother, and adds calibration's consider covariance to each state.
fn smooth(
    vehicle: &Vehicle,
    horizontal: &Fit,
    vertical: &Fit,
    settings: &Settings,
    findings: &mut Findings,
) -> Vec<State> {
    let (grid, attitude) = (&vehicle.grid, vehicle.attitude(&vertical.corrections));
    let consider = |fit: &Fit, time_s: f64| {
        bracket(&fit.epochs, time_s, |epoch| epoch.time_s).map_or(Matrix3::zeros(), |(a, b, fraction)| {
            a.consider_covariance * (1.0 - fraction) + b.consider_covariance * fraction
        })
    };
    let mut states = vec![State::new(0.0, Pose::identity(), Vector3::zeros(), Matrix4::zeros()); grid.len()];
    let emit = |node: usize, Smoothed { mean, covariance }: Smoothed<{ motion::N }, 4>| {
        let time_s = grid.times_s[node];
        let [roll, pitch, heading] = attitude.at(time_s).angles;
        let rotation = rotation_from_angles(roll, pitch, heading + mean[motion::HEADING]);
        let three = |first: usize| Vector3::from_column_slice(&mean[first..first + 3]);
        let mut covariance = Matrix4::from_fn(|i, j| (covariance[i][j] + covariance[j][i]) / 2.0);
        let (added, indices) = (consider(horizontal, time_s), [0, 1, motion::HEADING]);
        for i in 0..3 {
            (0..3).for_each(|j| covariance[(indices[i], indices[j])] += added[(i, j)]);
        }
        let no_depth_m2 = if vertical.start_m.is_none() { NO_DEPTH_SIGMA_M.powi(2) } else { 0.0 };
        covariance.m33 += consider(vertical, time_s).m11 + no_depth_m2;
        let heading_variance = vehicle.attitudes.angles[2][node].variance;
        covariance.m44 += if vehicle.has_heading() { heading_variance } else { NO_HEADING_SIGMA_RAD.powi(2) };
        let velocity_mps = three(motion::VELOCITY) + rotation.inverse() * three(motion::VELOCITY_BIAS);
        states[node] = State::new(time_s, Pose::from_parts(three(0).into(), rotation), velocity_mps, covariance);
    };
    let model = Motion::new(vehicle, horizontal, vertical);
    let rejected = match settings.lag_s {
        None => kalman::smooth(model, emit),
        Some(lag_s) => kalman::smooth_with_lag(model, (lag_s / grid.step_s).ceil() as usize, emit),
    };
    for (stream, row) in rejected {
        let corrections = &vertical.corrections;
        match (stream, vehicle.depths.first) {
            (motion::DEPTHS, Some(sensor)) => {
                let time_s = vehicle.depths.samples[row].time_s - corrections.get(Parameter::Clock(sensor));
                findings.reject(sensor, time_s, "depth", Reason::Outlier);
            }
            _ => {
                let sample = &vehicle.velocities.samples[row];
                let time_s = sample.time_s - corrections.get(Parameter::VelocityClock);
                findings.reject(sample.sensor as usize, time_s, "velocity", Reason::Outlier);
            }
        }
    }
    states
}

/// Every fix that has a place: those used, the outliers, and those rejected before calibration.
fn records(fixes: &Aiding<'_>, fit: &Fit, trajectory: &Trajectory, findings: &Findings) -> Vec<FixRecord> {
    let ends = [trajectory.states()[0].time_s, trajectory.states()[trajectory.states().len() - 1].time_s];
    let record = |sensor, arm_m: Vector3<f64>, time_s: f64, north_east_m: Vector2<f64>, sigma_m, rejected| {
        let pose = trajectory.at(time_s.clamp(ends[0], ends[1]))?.local_from_vehicle;
        let residual_m = north_east_m - (pose.translation.vector + pose.rotation * arm_m).xy();
        Some(FixRecord { sensor, time_s, north_east_m, residual_m, sigma_m, rejected })
    };
    let judged = |fix: &Measurement, rejected| {
        let (source, sigma_m) = (&fixes.sources[fix.source], (fix.covariance.trace() / 2.0).sqrt());
        record(source.sensor, source.arm_m, fix.time_s, fix.value, sigma_m, rejected)
    };
    let used = fit.accepted.iter().filter_map(|fix| judged(fix, None));
    let outliers = fit.outliers.iter().filter_map(|fix| judged(fix, Some(Reason::Outlier)));
    let unused =
        findings.rejections.iter().filter(|rejection| matches!(rejection.reason, Reason::Repeated | Reason::Submerged));
    let unused = unused.filter_map(|rejection| {
        let sensor = &fixes.dive.sensors[rejection.sensor];
        let fix =
            sensor.readings.fixes.get(sensor.readings.fixes.partition_point(|fix| fix.time_s < rejection.time_s))?;
        let (time_s, place) =
            (fix.time_s + fit.corrections.get(Parameter::Clock(rejection.sensor)), fixes.frame.north_east(fix.place));
        record(rejection.sensor, sensor.arm_m(), time_s, place, fix.sigma_m.unwrap_or(f64::NAN), Some(rejection.reason))
    });
    let mut records: Vec<FixRecord> = used.chain(outliers).chain(unused).collect();
    records.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
    records
}
