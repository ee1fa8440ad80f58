//! A message's fields by name.

use divemap_core::pose::Pose;
use nalgebra::{Quaternion, UnitQuaternion, Vector3};

use super::bag::Topic;
use super::message::Message;
use crate::logs::columns::Cells;

#[derive(Clone, Copy)]
pub(super) struct NamedFields<'a>(pub(super) &'a Topic, pub(super) &'a Message<'a>);

impl<'a> NamedFields<'a> {
    /// Zero if it is missing.
    pub(super) fn number(&self, name: &str) -> f64 {
        self.1.number(self.0.slot(name)).ok().flatten().unwrap_or(0.0)
    }

    pub(super) fn text(&self, name: &str) -> &'a str {
        self.1.text(self.0.slot(name))
    }

    pub(super) fn bytes(&self, name: &str) -> &'a [u8] {
        self.1.bytes(self.0.slot(name))
    }

    /// The frame in its header. tf2 ignores a leading slash.
    pub(super) fn frame(&self) -> &'a str {
        self.text("header.frame_id").trim_start_matches('/')
    }

    pub(super) fn child_frame(&self) -> &'a str {
        self.text("child_frame_id").trim_start_matches('/')
    }

    /// The three numbers from a slot on.
    pub(super) fn vector_at(&self, slot: usize) -> Option<Vector3<f64>> {
        let part = |index| self.1.number(slot.checked_add(index)?).ok().flatten();
        Some(Vector3::new(part(0)?, part(1)?, part(2)?))
    }

    /// `None` for four zeros, which stand for no orientation.
    fn rotation_at(&self, slot: usize) -> Option<UnitQuaternion<f64>> {
        let real = self.1.number(slot.checked_add(3)?).ok()??;
        let quaternion = Quaternion::from_parts(real, self.vector_at(slot)?);
        (0.5..2.0).contains(&quaternion.norm()).then(|| UnitQuaternion::new_normalize(quaternion))
    }

    /// A Pose or a Transform that starts at a slot.
    pub(super) fn pose_at(&self, slot: usize) -> Option<Pose> {
        Some(Pose::from_parts(self.vector_at(slot)?.into(), self.rotation_at(slot.checked_add(3)?)?))
    }

    /// Of an Odometry or a stamped Pose; of an Imu, the orientation alone. A covariance of -1 says that it has none.
    pub(super) fn pose(&self) -> Option<Pose> {
        if self.0.kind != "sensor_msgs/Imu" {
            return self.pose_at(self.0.slot("pose.pose.position.x").min(self.0.slot("pose.position.x")));
        }
        let rotation = self.rotation_at(self.0.slot("orientation.x"))?;
        (self.number("orientation_covariance[0]") != -1.0).then(|| Pose::from_parts(Default::default(), rotation))
    }

    /// What an Imu's accelerometer measures, which at rest points up; `None` if it is far too weak for gravity.
    pub(super) fn upward_mps2(&self) -> Option<Vector3<f64>> {
        self.vector_at(self.0.slot("linear_acceleration.x")).filter(|upward| upward.norm() > 0.5)
    }
}
