//! A sensor's mount, from the transform between its frame and its vehicle's.

use std::f64::consts::FRAC_PI_2;

use divemap_core::measurement::Kind;
use divemap_core::pose::{Mount, Pose, rotation_from_angles};
use nalgebra::Vector3;

use super::frames::{self, Rotation, body_from_frd, frame_from_frd, is_upright, optical_from_frd};
use super::tree::Tree;
use crate::logs::Note;
use crate::logs::remarks::Remarks;
use crate::logs::settings::Axes;
use crate::logs::sink::COMMAND_RANK;

/// The cosine of the greatest angle from the vertical, 60°, at which a range finder counts as an altimeter.
const MIN_DOWNWARD_COSINE: f64 = 0.5;

/// The frame that a sensor's values are in, and how they are read.
#[derive(Default)]
pub(super) struct SensorFrame {
    pub(super) name: String,
    /// `None` for a sensor that has no axes of a body.
    pub(super) axes: Option<Axes>,
    /// Whether it is a Range, which measures along x.
    pub(super) is_range: bool,
}

impl SensorFrame {
    /// Remarks on the mount, if the tree joins the frame to a vehicle. `setting` is the section's `axes`.
    pub(super) fn remark(&self, tree: &Tree, kind: Kind, setting: Option<Axes>, remarks: &mut Remarks) {
        let (frame, base) = (self.name.as_str(), tree.base_of(&self.name));
        let Some(base_from_frame) = tree.a_from_b(base, frame, None).filter(|_| base != frame) else { return };
        let base_axes = self.base_axes(tree, base, &base_from_frame.rotation, setting);
        let vehicle_from_frame = frame_from_frd(base, base_axes).inverse() * base_from_frame;
        let is_turned = base_from_frame.rotation.angle() > 1e-6;
        let rotation = match (kind, self.axes) {
            (_, Some(axes)) => vehicle_from_frame.rotation * frame_from_frd(frame, axes),
            (Kind::Camera, _) => {
                let optical_from_sensor = rotation_from_angles(0.0, 0.0, -FRAC_PI_2);
                // Images should name an optical frame, but many name the camera's body, which looks along x.
                if frames::is_aboard(frame) && !frames::is_optical(frame) {
                    vehicle_from_frame.rotation
                        * body_from_frd(base_axes)
                        * optical_from_frd().inverse()
                        * optical_from_sensor
                } else if is_turned {
                    vehicle_from_frame.rotation * optical_from_sensor
                } else {
                    Rotation::identity()
                }
            }
            _ if self.is_range => {
                let beam = vehicle_from_frame * Vector3::x();
                if beam.z < MIN_DOWNWARD_COSINE {
                    remarks.min_rank = remarks.min_rank.max(COMMAND_RANK);
                    remarks.add(Note::check(
                        "range-not-down",
                        format!("a Range is measured along x, and the bag's transforms do not point that axis of {frame:?} down"),
                        "It is taken to look straight down. If it does not, it is no altitude: leave it out.",
                    ));
                }
                Rotation::rotation_between(&Vector3::z(), &beam)
                    .filter(|_| beam.z >= MIN_DOWNWARD_COSINE)
                    .unwrap_or_default()
            }
            _ => Rotation::identity(),
        };
        remarks.mount = Some(rounded(&Pose::from_parts(vehicle_from_frame.translation, rotation)));
        // Scans are moved with their joint.
        if !kind.is_range() && tree.links_between(base, frame).into_iter().flatten().flatten().any(|link| link.moves) {
            remarks.add(Note::check(
                "moving-mount",
                format!("by the bag's transforms, {frame:?} moves on the vehicle; divemap holds it fixed"),
                "Use only a part of the dive in which it stands still, and give that `mount`.",
            ));
        }
    }

    fn base_axes(&self, tree: &Tree, base: &str, base_from_frame: &Rotation, setting: Option<Axes>) -> Axes {
        let downward_mps2 = tree.downward_mps2(Some(base));
        let world = tree.ancestors(base).find(|frame| tree.is_world(frame)).filter(|world| Axes::is_ned_by_name(world));
        let by_world = world.and_then(|world| tree.a_from_b(world, base, None)).map(|pose| is_upright(&pose.rotation));
        let has_z_down = match (by_world, self.axes) {
            _ if Axes::is_ned_by_name(base) => true,
            _ if downward_mps2 != 0.0 => downward_mps2 > 0.0,
            (Some(has_z_down), _) => has_z_down,
            // With nothing else to go by, a sensor that is read with z down is taken to be upright.
            (None, Some(Axes::Ned)) if !frames::is_optical(&self.name) => is_upright(base_from_frame),
            _ => setting == Some(Axes::Ned),
        };
        if has_z_down { Axes::Ned } else { Axes::Enu }
    }
}

/// To a tenth of a millimetre and a thousandth of a degree, so that it can be written out as it is.
fn rounded(vehicle_from_sensor: &Pose) -> Mount {
    let matrix = vehicle_from_sensor.rotation.to_rotation_matrix();
    // At a pitch of 90°, as for a camera that looks ahead, roll and yaw are one turn.
    let angles = if matrix[(2, 0)].abs() > 1.0 - 1e-10 {
        (0.0, -FRAC_PI_2.copysign(matrix[(2, 0)]), (-matrix[(0, 1)]).atan2(matrix[(1, 1)]))
    } else {
        matrix.euler_angles()
    };
    let round = |value: f64, steps: f64| (value * steps).round() / steps + 0.0;
    let degrees = <[f64; 3]>::from(angles).map(|angle| round(angle.to_degrees(), 1e3));
    let xyz_m = <[f64; 3]>::from(vehicle_from_sensor.translation.vector).map(|metres| round(metres, 1e4));
    Mount::new(xyz_m, degrees.map(|angle| if angle == -180.0 { 180.0 } else { angle }))
}
