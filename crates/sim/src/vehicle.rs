//! A `[vehicles.NAME]` section of a scenario, with the steps of its mission.

use divemap_route::avoid::Method;
use serde::Deserialize;

use crate::dynamics::Kind;
use crate::settings::settings;

pub(crate) const SPEEDS_MPS: std::ops::RangeInclusive<f64> = 0.02..=1.5;

settings! {
    struct VehicleSettings in "" {
        kind: Kind = Kind::Rov,
        /// North, east and depth. A ground robot drops from there, or with no depth stands on the seabed.
        start_m: Vec<f64> = vec![0.0; 2],
        heading_deg: f64 = 0.0; within -360.0..=360.0,
        speed_mps: f64 = 0.5; within SPEEDS_MPS,
        /// How `go_to_m` steps get round obstacles.
        avoidance: Option<Method> = None,
        avoid_with: Option<Scanner> = None,
        /// The gap that avoidance keeps from the hull.
        margin_m: Option<f64> = None,
        alarm: Alarm = Alarm::default(),
        mission: Vec<Step> = Vec::new(),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Scanner {
    Sonar,
    Laser,
}

/// What aborts a mission, as the vehicle's own sensors see it.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Alarm {
    pub(crate) max_depth_m: Option<f64>,
    pub(crate) min_altitude_m: Option<f64>,
    /// From the hull to anything in the sweep.
    pub(crate) min_gap_m: Option<f64>,
    /// A leak or a flat battery at this time.
    pub(crate) at_s: Option<f64>,
}

impl VehicleSettings {
    pub(crate) fn scanner(&self) -> Scanner {
        self.avoid_with.unwrap_or(if self.kind == Kind::Rov { Scanner::Sonar } else { Scanner::Laser })
    }

    pub(crate) fn margin_m(&self) -> f64 {
        self.margin_m.unwrap_or(if self.scanner() == Scanner::Sonar { 1.0 } else { 0.35 })
    }
}

/// Each is north and east, and perhaps depth.
type Places = Vec<Vec<f64>>;

/// One key says what to do. The last four say how.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Step {
    pub(crate) go_to_m: Option<Vec<f64>>,
    pub(crate) follow_m: Option<Places>,
    pub(crate) route: Option<String>,
    pub(crate) survey: Option<SurveyArea>,
    pub(crate) roam_s: Option<f64>,
    pub(crate) wait_s: Option<f64>,
    pub(crate) keep_depth_m: Option<f64>,
    pub(crate) keep_altitude_m: Option<f64>,
    pub(crate) keep_heading_deg: Option<f64>,
    pub(crate) keep_off_m: Option<f64>,
    pub(crate) surface: bool,
    pub(crate) camera: Option<bool>,
    pub(crate) alarm: bool,
    pub(crate) sequence: Option<Vec<Step>>,
    pub(crate) parallel: Option<Vec<Step>>,

    pub(crate) speed_mps: Option<f64>,
    pub(crate) within_m: Option<f64>,
    pub(crate) timeout_s: Option<f64>,
    pub(crate) on_timeout: OnTimeout,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum OnTimeout {
    #[default]
    Abort,
    Skip,
}

/// A rectangle to photograph, between two corners.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "struct Survey")]
pub(crate) struct SurveyArea {
    pub(crate) area_m: [[f64; 2]; 2],
    pub(crate) altitude_m: f64,
    /// The share of a frame that the next one, and the next line, also show.
    pub(crate) overlap: f64,
}

impl Step {
    /// Replaces the name of each route by its waypoints.
    pub(crate) fn load_routes(&mut self, read: &dyn Fn(&str) -> Result<Places, String>) -> Result<(), String> {
        if let Some(name) = self.route.take_if(|_| self.follow_m.is_none()) {
            self.follow_m = Some(read(&name)?);
        }
        self.sequence.iter_mut().chain(&mut self.parallel).flatten().try_for_each(|step| step.load_routes(read))
    }
}

pub(crate) fn check_place(place: &[f64]) -> Result<(), String> {
    match place {
        _ if !(2..=3).contains(&place.len()) => Err("a place is [north, east] or [north, east, depth]".into()),
        _ if place.iter().all(|metres| metres.abs() <= 1e5) => Ok(()),
        _ => Err(format!("{place:.0?} is over 100 km from the scenario's origin")),
    }
}
