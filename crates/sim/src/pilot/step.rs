//! Checks a mission's step, and expands it into a behaviour or a group of steps.

use divemap_route::avoid::Limits;
use nalgebra::Vector2;

use super::behaviour::Behaviour;
use super::guidance::{PathFollower, Roam};
use crate::dynamics::Kind;
use crate::error::NOT_LOADED;
use crate::scenario::Scenario;
use crate::settings::in_limits;
use crate::vehicle::{SPEEDS_MPS, Step, SurveyArea, VehicleSettings, check_place};

const MAX_LINES: f64 = 10_000.0;
/// Past this tilt of the camera, its footprint is too far from a rectangle to space lines by.
const MAX_CAMERA_TILT_DEG: f64 = 30.0;

pub(super) enum Expansion {
    Do(Behaviour),
    Sequence(Vec<Step>),
    Parallel(Vec<Step>),
}

fn between(key: &str, value: f64, limits: std::ops::RangeInclusive<f64>) -> Result<f64, String> {
    in_limits(value, limits).map_err(|cause| format!("{key} = {cause}"))
}

impl Step {
    pub(super) fn expand(&self, vehicle: &VehicleSettings, scenario: &Scenario) -> Result<Expansion, String> {
        let speed_mps = between("speed_mps", self.speed_mps.unwrap_or(vehicle.speed_mps), SPEEDS_MPS)?;
        let within_m = between("within_m", self.within_m.unwrap_or(0.5), 0.05..=100.0)?;
        between("timeout_s", self.timeout_s.unwrap_or(0.0), 0.0..=1e6)?;
        let limits = Limits::new(vehicle.kind.radius_m(), vehicle.margin_m(), speed_mps);
        let travel = |places: &[Vec<f64>], avoids: bool| {
            places.iter().try_for_each(|place| check_place(place))?;
            let goal_m = Vector2::from_row_slice(&places.last().ok_or("there are no waypoints")?[..2]);
            let mut follower = PathFollower::new(places, vehicle.kind, speed_mps, within_m);
            follower.avoider = vehicle.avoidance.filter(|_| avoids).map(|method| method.avoider(limits, goal_m));
            Ok(Expansion::Do(Behaviour::Travel(Box::new(follower))))
        };
        let simple = |key, value: Option<f64>, limits, behaviour: &dyn Fn(f64) -> Behaviour| {
            value.map(|value| between(key, value, limits).map(|value| Expansion::Do(behaviour(value))))
        };
        let expansions = [
            self.go_to_m.as_ref().map(|place| travel(std::slice::from_ref(place), true)),
            self.follow_m.as_ref().map(|places| travel(places, false)),
            self.route.as_ref().map(|_| Err(format!("route {NOT_LOADED}"))),
            self.survey.map(|survey| survey.steps(scenario, speed_mps).map(Expansion::Sequence)),
            simple("roam_s", self.roam_s, 0.0..=1e6, &|for_s| Behaviour::Roam(Roam { speed_mps, course: None }, for_s)),
            simple("wait_s", self.wait_s, 0.0..=1e6, &Behaviour::Wait),
            simple("keep_depth_m", self.keep_depth_m, 0.15..=11_000.0, &Behaviour::KeepDepth),
            simple("keep_altitude_m", self.keep_altitude_m, 0.1..=200.0, &Behaviour::KeepAltitude),
            simple("keep_heading_deg", self.keep_heading_deg, -360.0..=360.0, &Behaviour::KeepHeadingDeg),
            simple("keep_off_m", self.keep_off_m, 0.05..=4.0, &Behaviour::KeepOff),
            self.surface.then_some(Ok(Expansion::Do(Behaviour::Surface))),
            self.camera.map(|on| Ok(Expansion::Do(Behaviour::Camera(on)))),
            self.alarm.then_some(Ok(Expansion::Do(Behaviour::Alarm))),
            self.sequence.clone().map(|steps| Ok(Expansion::Sequence(steps))),
            self.parallel.clone().map(|steps| Ok(Expansion::Parallel(steps))),
        ];
        let sets_depth = self.keep_depth_m.or(self.keep_altitude_m).is_some() || self.survey.is_some();
        if sets_depth && vehicle.kind == Kind::Ground {
            return Err("a ground robot cannot choose its depth or altitude".into());
        }
        if self.speed_mps.or(self.within_m).is_some() && expansions[..5].iter().all(Option::is_none) {
            return Err("speed_mps and within_m belong to a step that travels".into());
        }
        let mut given = expansions.into_iter().flatten();
        match (given.next(), given.next()) {
            (Some(expansion), None) => expansion,
            (None, _) => Err("says nothing to do; give it a key such as go_to_m".into()),
            _ => Err("says more than one thing to do; put them in `sequence` or `parallel`".into()),
        }
    }
}

impl SurveyArea {
    /// A lawnmower pattern along the longer side at one heading, so that the lamps light all frames from one side.
    fn steps(self, scenario: &Scenario, fastest_mps: f64) -> Result<Vec<Step>, String> {
        let camera = &scenario.camera;
        self.area_m.iter().try_for_each(|corner| check_place(corner))?;
        let advance = 1.0 - between("overlap", self.overlap, 0.0..=0.95)?;
        let drop_m = camera.mount.xyz_m[2];
        let range_m = between("altitude_m", self.altitude_m, drop_m.max(0.0) + 0.1..=200.0)? - drop_m;
        let [roll_deg, pitch_deg, yaw_deg] = camera.mount.rpy_deg;
        if roll_deg.abs().max(pitch_deg.abs()) > MAX_CAMERA_TILT_DEG {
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
        let gaps = ((across_m.abs() - footprint_m[0] * advance) / (footprint_m[0] * advance)).ceil().max(0.0);
        let lines = between("the number of lines", gaps + 1.0, 1.0..=MAX_LINES)?;
        let corner = |index: u32| {
            let mut place = if (index + 1) % 4 < 2 { a } else { b };
            place[1 - along] = a[1 - along] + across_m * (f64::from(index / 2) + 0.5) / lines;
            place + (Vector2::ith(along, -1.0) * camera.mount.xyz_m[0])
        };
        let corners: Vec<Vec<f64>> = (0..2 * lines as u32).map(|index| corner(index).as_slice().to_vec()).collect();
        let speed_mps = (footprint_m[1] * advance * camera.rate_hz).min(fastest_mps);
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
