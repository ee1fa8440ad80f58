//! What a message states about its values: the frame that they are in, and whether they are valid.

use divemap_core::measurement::Kind;
use nalgebra::{Quaternion, Vector3};

use super::fields::NamedFields;
use super::frames::{self, Rotation, body_from_frd, frame_from_frd};
use super::mount::SensorFrame;
use super::topics::{is_mavros, standard_kinds};
use crate::logs::columns::Cells;
use crate::logs::quantity::{Quantity, Quantity::*, Sample};
use crate::logs::settings::Axes;
use crate::logs::{Note, ReadSettings};

/// MAVROS's twists that are east, north, up, whichever frame they name.
const WORLD_TWISTS: [&str; 5] = [
    "local_position/velocity_local",
    "local_position/velocity",
    "global_position/raw/gps_vel",
    "global_position/gp_vel",
    "global_position/local",
];

/// The slots of the fields that mark a value as absent.
#[derive(Default)]
enum Marks {
    #[default]
    None,
    /// The least and the greatest range.
    Limits([usize; 2]),
    /// The first of the covariance of the turn rates, which is -1 for none.
    Rates(usize),
    /// The type of the covariance, which is 0 for unknown.
    Covariance(usize),
}

#[derive(Default)]
pub(super) struct Statements {
    pub(super) frame: SensorFrame,
    /// The world frame of a twist that is not along the vehicle's axes.
    pub(super) twist_world: Option<String>,
    pub(super) note: Option<Note>,
    /// Where the frame's axes are not those that the values are read with.
    frame_from_read: Option<Rotation>,
    marks: Marks,
}

impl Statements {
    /// From a topic's first message, for a sensor of this kind. `axes` comes as the fields' names suggest, and is set
    /// to what the frames state.
    pub(super) fn of(fields: NamedFields<'_>, kind: Kind, settings: &ReadSettings, axes: &mut Axes) -> Self {
        let (topic, header, child) = (fields.0, fields.frame(), fields.child_frame());
        let has_ned = |frame: &str| Axes::is_ned_by_name(frame) || Axes::is_ned_by_name(&topic.name);
        let by_name = |is_ned: bool| if is_ned { Axes::Ned } else { Axes::Enu };
        let orientation = fields.pose().map(|pose| pose.rotation);
        let held = standard_kinds(topic);
        let mut stated = Self { marks: marks(fields), ..Self::default() };
        // The sensor's frame, the axes to read with, and the frame's own axes.
        let (frame, [read, own]) = match held.first() {
            _ if kind == Kind::Velocity && held.contains(&kind) => {
                let frame = if child.is_empty() { header } else { child };
                let is_ned = if child.is_empty() { has_ned(header) } else { Axes::is_ned_by_name(child) };
                if frames::is_world(frame) || is_mavros(topic, &WORLD_TWISTS) {
                    stated.twist_world = Some(if frames::is_world(frame) { frame } else { "" }.to_owned());
                } else if !is_ned
                    && has_ned(header)
                    && settings.axes.is_none()
                    && orientation.is_some_and(|r| frames::is_upright(&r))
                {
                    stated.note = Some(Note::check(
                        "velocity-frame",
                        format!(
                            "its twist is read as forward, left, up, by the name {child:?}, though its orientation suggests z down"
                        ),
                        "If the twist is forward, starboard, down, set `axes = \"ned\"`.",
                    ));
                }
                (if stated.twist_world.is_some() { "" } else { frame }, [by_name(is_ned); 2])
            }
            Some(Kind::Pose) => (child, frames::pose_axes([has_ned(header), Axes::is_ned_by_name(child)], orientation)),
            Some(Kind::Attitude) => {
                let world_is_up = orientation
                    .zip(fields.upward_mps2())
                    .is_some_and(|(r, up)| !frames::is_upright(&r) && (r * up).z > 0.0);
                (header, [by_name(has_ned(header) && !world_is_up), by_name(has_ned(header))])
            }
            Some(Kind::Points | Kind::Laser) => (header, [by_name(has_ned(header)); 2]),
            // A point's frame is the one that it lies in, and not its sensor's.
            _ if topic.kind.ends_with("/PointStamped") => ("", [by_name(has_ned(header)); 2]),
            _ => (header, [if Axes::is_ned_by_name(&topic.name) { Axes::Ned } else { *axes }; 2]),
        };
        *axes = read;
        let (read, own) = settings.axes.filter(|set| *set != read).map_or((read, own), |set| (set, set));
        let has_axes = kind.is_range() || matches!(kind, Kind::Velocity | Kind::Attitude | Kind::Pose);
        if has_axes && (own != read || frames::is_optical(frame)) {
            stated.frame_from_read = Some(frame_from_frd(frame, own) * body_from_frd(read).inverse());
        }
        let is_range = matches!(stated.marks, Marks::Limits(_));
        stated.frame = SensorFrame { name: frame.to_owned(), axes: has_axes.then_some(own), is_range };
        stated
    }

    pub(super) fn apply(&self, cells: &impl Cells, sample: &mut Sample) {
        let number = |slot: usize| cells.number(slot).ok().flatten();
        match self.marks {
            Marks::Limits(slots) => {
                let ([min_m, max_m], range_m) = (slots.map(|slot| number(slot).unwrap_or(0.0)), sample.get(Range));
                if min_m < max_m && range_m.is_some_and(|range_m| !(min_m..=max_m).contains(&range_m)) {
                    sample.set(Valid, 0.0);
                }
            }
            Marks::Rates(slot) if number(slot) == Some(-1.0) => sample.set(YawRate, None),
            Marks::Covariance(slot) if number(slot) == Some(0.0) => sample.set(Sigma, None),
            _ => {}
        }
        let Some(frame_from_read) = self.frame_from_read else { return };
        turn_velocity(sample, &frame_from_read.inverse());
        if let Some([x, y, z, w]) = sample.all(Quantity::QUATERNION) {
            let turned = Quaternion::new(w, x, y, z) * frame_from_read.quaternion();
            Quantity::QUATERNION
                .into_iter()
                .zip(turned.coords.iter())
                .for_each(|(part, value)| sample.set(part, *value));
        }
        // It is about another axis.
        sample.set(YawRate, None);
    }
}

pub(super) fn turn_velocity(sample: &mut Sample, rotation: &Rotation) {
    if let Some(velocity) = sample.all([Vx, Vy, Vz]) {
        let turned = rotation * Vector3::from(velocity);
        *sample = sample.with([(Vx, turned.x), (Vy, turned.y), (Vz, turned.z)]);
    }
}

fn marks(NamedFields(topic, _): NamedFields<'_>) -> Marks {
    match topic.kind.as_str() {
        "sensor_msgs/Range" => Marks::Limits(["min_range", "max_range"].map(|name| topic.slot(name))),
        "sensor_msgs/Imu" => Marks::Rates(topic.slot("angular_velocity_covariance[0]")),
        "sensor_msgs/NavSatFix" | "gps_msgs/GPSFix" | "gps_common/GPSFix" => {
            Marks::Covariance(topic.slot("position_covariance_type"))
        }
        _ => Marks::None,
    }
}
