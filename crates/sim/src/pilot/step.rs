//! The steps of a mission as a scenario lists them, and what each means.

use divemap_route::avoid::Limits;
use nalgebra::Vector2;
use serde::Deserialize;

use super::behaviour::Behaviour;
use super::travel::{Roam, Trip};
use crate::Scenario;
use crate::rehearsal::body::Kind;
use crate::rehearsal::{SPEEDS_MPS, VehicleSettings, check_place};

const MOST_LINES: f64 = 10_000.0;

/// Each is north and east, and perhaps depth.
type Places = Vec<Vec<f64>>;

/// One key says what to do. The last four say how.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Step {
    go_to_m: Option<Vec<f64>>,
    follow_m: Option<Places>,
    route: Option<String>,
    survey: Option<Survey>,
    roam_s: Option<f64>,
    wait_s: Option<f64>,
    keep_depth_m: Option<f64>,
    keep_altitude_m: Option<f64>,
    keep_heading_deg: Option<f64>,
    keep_off_m: Option<f64>,
    surface: bool,
    camera: Option<bool>,
    alarm: bool,
    sequence: Option<Vec<Step>>,
    parallel: Option<Vec<Step>>,

    speed_mps: Option<f64>,
    within_m: Option<f64>,
    pub(super) timeout_s: Option<f64>,
    pub(super) on_timeout: OnTimeout,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum OnTimeout {
    #[default]
    Abort,
    Skip,
}

/// A rectangle to photograph, between two corners.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Survey {
    area_m: [[f64; 2]; 2],
    altitude_m: f64,
    /// The share of a frame that the next one, and the next line, also show.
    overlap: f64,
}

pub(super) enum Meaning {
    Do(Behaviour),
    Sequence(Vec<Step>),
    Parallel(Vec<Step>),
}

fn between(key: &str, value: f64, limits: std::ops::RangeInclusive<f64>) -> Result<f64, String> {
    let refusal = || format!("{key} = {value} is not between {} and {}", limits.start(), limits.end());
    limits.contains(&value).then_some(value).ok_or_else(refusal)
}

impl Step {
    /// Replaces the name of each route by its waypoints.
    pub(crate) fn load_routes(steps: &mut [Self], read: &dyn Fn(&str) -> Result<Places, String>) -> Result<(), String> {
        for step in steps {
            if let Some(name) = step.route.take_if(|_| step.follow_m.is_none()) {
                step.follow_m = Some(read(&name)?);
            }
            step.sequence.iter_mut().chain(&mut step.parallel).try_for_each(|inner| Self::load_routes(inner, read))?;
        }
        Ok(())
    }

    pub(super) fn meaning(&self, vehicle: &VehicleSettings, scenario: &Scenario) -> Result<Meaning, String> {
        let speed_mps = between("speed_mps", self.speed_mps.unwrap_or(vehicle.speed_mps), SPEEDS_MPS)?;
        let within_m = between("within_m", self.within_m.unwrap_or(0.5), 0.05..=100.0)?;
        between("timeout_s", self.timeout_s.unwrap_or(0.0), 0.0..=1e6)?;
        let trip = |places: &[Vec<f64>], method| {
            places.iter().try_for_each(|place| check_place(place))?;
            let avoidance =
                Option::zip(method, Some(Limits::new(vehicle.kind.radius_m(), vehicle.margin_m(), speed_mps)));
            let trip =
                Trip::new(places, vehicle.kind, speed_mps, within_m, avoidance).ok_or("there are no waypoints")?;
            Ok(Meaning::Do(Behaviour::Travel(Box::new(trip))))
        };
        let simple = |key, value: Option<f64>, limits, behaviour: &dyn Fn(f64) -> Behaviour| {
            value.map(|value| between(key, value, limits).map(|value| Meaning::Do(behaviour(value))))
        };
        let meanings = [
            self.go_to_m.as_ref().map(|place| trip(std::slice::from_ref(place), vehicle.avoidance)),
            self.follow_m.as_ref().map(|places| trip(places, None)),
            self.route.as_ref().map(|_| Err(format!("route {}", crate::inputs::NOT_LOADED))),
            self.survey.map(|survey| survey.steps(scenario, speed_mps).map(Meaning::Sequence)),
            simple("roam_s", self.roam_s, 0.0..=1e6, &|for_s| Behaviour::Roam(Roam::new(speed_mps), for_s)),
            simple("wait_s", self.wait_s, 0.0..=1e6, &Behaviour::Wait),
            simple("keep_depth_m", self.keep_depth_m, 0.15..=11_000.0, &Behaviour::KeepDepth),
            simple("keep_altitude_m", self.keep_altitude_m, 0.1..=200.0, &Behaviour::KeepAltitude),
            simple("keep_heading_deg", self.keep_heading_deg, -360.0..=360.0, &|deg| {
                Behaviour::KeepHeading(deg.to_radians())
            }),
            simple("keep_off_m", self.keep_off_m, 0.05..=4.0, &Behaviour::KeepOff),
            self.surface.then_some(Ok(Meaning::Do(Behaviour::Surface))),
            self.camera.map(|on| Ok(Meaning::Do(Behaviour::Camera(on)))),
            self.alarm.then_some(Ok(Meaning::Do(Behaviour::Alarm))),
            self.sequence.clone().map(|steps| Ok(Meaning::Sequence(steps))),
            self.parallel.clone().map(|steps| Ok(Meaning::Parallel(steps))),
        ];
        if vehicle.kind == Kind::Ground
            && (self.keep_depth_m.or(self.keep_altitude_m).is_some() || self.survey.is_some())
        {
            return Err("a ground robot cannot choose its depth or altitude".into());
        }
        if self.speed_mps.or(self.within_m).is_some() && meanings[..5].iter().all(Option::is_none) {
            return Err("speed_mps and within_m belong to a step that travels".into());
        }
        let mut given = meanings.into_iter().flatten();
        match (given.next(), given.next()) {
            (Some(meaning), None) => meaning,
            (None, _) => Err("says nothing to do; give it a key such as go_to_m".into()),
            _ => Err("says more than one thing to do; put them in `sequence` or `parallel`".into()),
        }
    }
}

impl Survey {
    /// Lines along the longer side at one heading, so that the lamps light every frame from the same side.
    fn steps(self, scenario: &Scenario, fastest_mps: f64) -> Result<Vec<Step>, String> {
        let camera = &scenario.camera;
        self.area_m.iter().try_for_each(|corner| check_place(corner))?;
        let fresh = 1.0 - between("overlap", self.overlap, 0.0..=0.95)?;
        let range_m = between("altitude_m", self.altitude_m, camera.mount.xyz_m[2].max(0.0) + 0.1..=200.0)?
            - camera.mount.xyz_m[2];
        let [roll_deg, pitch_deg, yaw_deg] = camera.mount.rpy_deg;
        if roll_deg.abs().max(pitch_deg.abs()) > 30.0 {
            return Err("a survey needs a camera that looks down".into());
        }
        let width_m = 2.0 * range_m * (camera.field_of_view_deg.to_radians() / 2.0).tan();
        let mut footprint_m = [width_m, width_m * f64::from(camera.size_px[1]) / f64::from(camera.size_px[0])];
        if yaw_deg.to_radians().sin().abs() > std::f64::consts::FRAC_1_SQRT_2 {
            footprint_m.reverse();
        }
        let [a, b] = self.area_m.map(Vector2::from);
        let along = (b - a).iamax();
        let across_m = (b - a)[1 - along];
        let gaps = ((across_m.abs() - footprint_m[0] * fresh) / (footprint_m[0] * fresh)).ceil().max(0.0);
        let lines = between("the number of lines", gaps + 1.0, 1.0..=MOST_LINES)?;
        let corner = |index: u32| {
            let mut place = if (index + 1) % 4 < 2 { a } else { b };
            place[1 - along] = a[1 - along] + across_m * (f64::from(index / 2) + 0.5) / lines;
            place + (Vector2::ith(along, -1.0) * camera.mount.xyz_m[0])
        };
        let corners: Vec<Vec<f64>> = (0..2 * lines as u32).map(|index| corner(index).as_slice().to_vec()).collect();
        let speed_mps = (footprint_m[1] * fresh * camera.rate_hz).min(fastest_mps);
        between("the speed that camera.rate_hz allows", speed_mps, SPEEDS_MPS)?;

        let none = Step::default;
        let level = |travel: Step| {
            let altitude = Step { keep_altitude_m: Some(self.altitude_m), ..none() };
            let heading = Step { keep_heading_deg: Some(90.0 * along as f64), ..none() };
            Step { parallel: Some(vec![travel, altitude, heading]), ..none() }
        };
        Ok(vec![
            Step { go_to_m: Some(corners[0].clone()), speed_mps: Some(fastest_mps), ..none() },
            level(Step { wait_s: Some(0.0), ..none() }),
            Step { camera: Some(true), ..none() },
            level(Step { follow_m: Some(corners), speed_mps: Some(speed_mps), ..none() }),
            Step { camera: Some(false), ..none() },
        ])
    }
}
