//! The frames that a message states for its values, in a bag or printed as a table.

use divemap_core::measurement::Kind;
use nalgebra::{Quaternion, Vector3};

use super::fields::NamedFields;
use super::frames::{self, Rotation, body_from_frd, frame_from_frd};
use super::mount::SensorFrame;
use super::topics::{is_mavros, standard_kinds};
use crate::logs::columns::{Cells, Header};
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

/// What a topic's first message shows of its frames.
#[derive(Default)]
struct Evidence<'a> {
    topic: &'a str,
    /// What its type holds.
    held: &'a [Kind],
    header: &'a str,
    child: &'a str,
    orientation: Option<Rotation>,
    upward_mps2: Option<Vector3<f64>>,
    is_world_twist: bool,
    is_point: bool,
}

#[derive(Default)]
pub(crate) struct Statements {
    pub(super) frame: SensorFrame,
    /// The world frame of a twist that is not along the vehicle's axes.
    pub(super) twist_world: Option<String>,
    pub(crate) note: Option<Note>,
    /// Where the frame's axes are not those that the values are read with.
    frame_from_read: Option<Rotation>,
}

impl Statements {
    /// From a topic's first message, for a sensor of this kind. `axes` comes as the fields' names suggest, and is set
    /// to what the frames state.
    pub(super) fn of(fields: NamedFields<'_>, kind: Kind, settings: &ReadSettings, axes: &mut Axes) -> Self {
        let topic = fields.0;
        let evidence = Evidence {
            topic: &topic.name,
            held: standard_kinds(topic),
            header: fields.frame(),
            child: fields.child_frame(),
            orientation: fields.pose().map(|pose| pose.rotation),
            upward_mps2: fields.upward_mps2(),
            is_world_twist: is_mavros(topic, &WORLD_TWISTS),
            is_point: topic.kind.ends_with("/PointStamped"),
        };
        let mut stated = Self::weigh(&evidence, kind, settings, axes);
        stated.frame.is_range = topic.kind == "sensor_msgs/Range";
        stated
    }

    /// The same from the first row of a table, if that has the fields of a standard message.
    pub(crate) fn of_table(
        header: &Header,
        row: &impl Cells,
        kind: Kind,
        settings: &ReadSettings,
        axes: &mut Axes,
    ) -> Option<Self> {
        let text = |name: &str| Some(row.text(header.position(name)?).trim_start_matches('/'));
        let (frame, child) = (text("header.frame_id")?, text("child_frame_id").unwrap_or_default());
        let first = |names: &[&str]| names.iter().find_map(|name| header.position(name));
        let number = |index: usize| row.number(index).ok().flatten();
        let vector = |at: usize| Some(Vector3::new(number(at)?, number(at + 1)?, number(at + 2)?));
        let posed = first(&["pose.pose.orientation.x", "pose.orientation.x"]);
        let oriented = posed.or_else(|| first(&["orientation.x"]));
        let held: &[Kind] = match kind {
            Kind::Velocity => first(&["twist.twist.linear.x", "twist.linear.x"]).map(|_| &[Kind::Velocity])?,
            _ if posed.is_some() => &[Kind::Pose],
            _ => oriented.filter(|_| kind == Kind::Attitude).map(|_| &[Kind::Attitude])?,
        };
        let orientation =
            oriented.and_then(|at| Rotation::try_new(Quaternion::from_parts(number(at + 3)?, vector(at)?), 0.5));
        let upward_mps2 = first(&["linear_acceleration.x"]).and_then(vector);
        let evidence = Evidence { held, header: frame, child, orientation, upward_mps2, ..Evidence::default() };
        let mut stated = Self::weigh(&evidence, kind, settings, axes);
        if let Some(world) = stated.twist_world.take() {
            let message = format!("its twist names the world frame {world:?}, and is read as along the sensor's axes");
            stated.note =
                Some(Note::check("velocity-frame", message, "If it is in the world's, read the bag instead."));
        }
        Some(stated)
    }

    fn weigh(evidence: &Evidence<'_>, kind: Kind, settings: &ReadSettings, axes: &mut Axes) -> Self {
        let &Evidence { topic, held, header, child, orientation, .. } = evidence;
        let has_ned = |frame: &str| Axes::is_ned_by_name(frame) || Axes::is_ned_by_name(topic);
        let by_name = |is_ned: bool| if is_ned { Axes::Ned } else { Axes::Enu };
        let mut stated = Self::default();
        // The sensor's frame, the axes to read with, and the frame's own axes.
        let (frame, [read, own]) = match held.first() {
            _ if kind == Kind::Velocity && held.contains(&kind) => {
                let frame = if child.is_empty() { header } else { child };
                let is_ned = if child.is_empty() { has_ned(header) } else { Axes::is_ned_by_name(child) };
                if frames::is_world(frame) || evidence.is_world_twist {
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
                    .zip(evidence.upward_mps2)
                    .is_some_and(|(r, up)| !frames::is_upright(&r) && (r * up).z > 0.0);
                (header, [by_name(has_ned(header) && !world_is_up), by_name(has_ned(header))])
            }
            Some(Kind::Points | Kind::Laser) => (header, [by_name(has_ned(header)); 2]),
            // A point's frame is the one that it lies in, and not its sensor's.
            _ if evidence.is_point => ("", [by_name(has_ned(header)); 2]),
            _ => (header, [if Axes::is_ned_by_name(topic) { Axes::Ned } else { *axes }; 2]),
        };
        *axes = read;
        let (read, own) = settings.axes.filter(|set| *set != read).map_or((read, own), |set| (set, set));
        let has_axes = kind.is_range() || matches!(kind, Kind::Velocity | Kind::Attitude | Kind::Pose);
        if has_axes && (own != read || frames::is_optical(frame)) {
            stated.frame_from_read = Some(frame_from_frd(frame, own) * body_from_frd(read).inverse());
        }
        stated.frame = SensorFrame { name: frame.to_owned(), axes: has_axes.then_some(own), is_range: false };
        stated
    }

    pub(crate) fn apply(&self, sample: &mut Sample) {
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
