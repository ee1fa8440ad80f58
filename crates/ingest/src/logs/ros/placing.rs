//! Brings a scan from the frame that it states to the axes and the place of its sensor.

use std::cell::OnceCell;
use std::path::PathBuf;

use divemap_core::measurement::Kind;
use divemap_core::pose::{Mount, Pose, enu_from_ned, interpolate};
use divemap_core::scan::Scan;

use super::fields::NamedFields;
use super::frames::{self, optical_from_frd};
use super::mount::SensorFrame;
use super::tree::Tree;
use crate::logs::remarks::Remarks;
use crate::logs::settings::Axes;
use crate::logs::{Format, Note, ReadSettings};

const NO_TRANSFORM: &str = "the bag has no transform of the scan's frame at its time";

pub(super) struct ScanFrames<'a> {
    files: &'a [(PathBuf, Format)],
    settings: &'a ReadSettings,
    head: Tree,
    /// Read only if a scan needs it.
    over_time: OnceCell<Tree>,
    /// Made from the first scan.
    pub(super) remarks: Option<Remarks>,
}

impl<'a> ScanFrames<'a> {
    pub(super) fn new(files: &'a [(PathBuf, Format)], settings: &'a ReadSettings) -> Self {
        Self { files, settings, head: Tree::of_head(files), over_time: OnceCell::new(), remarks: None }
    }

    /// Takes a scan's points as logged, and leaves them forward, starboard and down. `stamp_s` is on the transforms' clock.
    pub(super) fn convert(&mut self, fields: NamedFields<'_>, stamp_s: f64, scan: &mut Scan) -> Result<(), String> {
        let (topic, frame) = (fields.0, fields.frame());
        // Several scanners may share a topic. The mount is that of the first.
        let mounted = self.head.scan_frames.get(&topic.name).map_or(frame, String::as_str);
        let is_ned = Axes::is_ned_by_name(mounted) || Axes::is_ned_by_name(&topic.name);
        let axes = self.settings.axes.unwrap_or(if is_ned { Axes::Ned } else { Axes::Enu });
        let over_time = || self.over_time.get_or_init(|| Tree::over_time(self.files));
        let follows_transforms = !self.settings.ignores_transforms;
        let is_registered = follows_transforms && topic.kind.ends_with("PointCloud2") && self.head.is_world(frame);
        let remarks = self.remarks.get_or_insert_with(|| {
            let mut remarks = Remarks::default();
            let sensor = SensorFrame { name: mounted.to_owned(), axes: Some(axes), is_range: false };
            sensor.remark(&self.head, Kind::Points, self.settings.axes, &mut remarks);
            remarks
        });
        if is_registered {
            scan.delays_s.clear();
            let (message, advice) = (
                format!("its clouds are in the world frame {frame:?}"),
                "If they are in the sensor's, set `frame = \"sensor\"`.",
            );
            let Some(world_from_vehicle) = over_time().vehicle_in(frame, false) else {
                let message = format!(
                    "{message}, and the bag has no pose in it; they stay where they are, as if seen from its origin"
                );
                remarks.add(Note::check("registered-clouds", message, advice));
                scan.points_m
                    .iter_mut()
                    .filter(|_| axes == Axes::Ned)
                    .for_each(|point| *point = enu_from_ned() * *point);
                scan.world_from_sensor = Some(Pose::identity());
                return Ok(());
            };
            remarks.add(Note::note(
                "registered-clouds",
                format!("{message}, and are taken back to the vehicle by its pose there"),
                advice,
            ));
            remarks.mount = Some(Mount::default());
            let pose = world_from_vehicle(stamp_s).ok_or(NO_TRANSFORM)?;
            scan.points_m.iter_mut().for_each(|point| *point = pose.inverse_transform_point(point));
        } else if follows_transforms {
            let base = self.head.base_of(mounted);
            let links = self.head.links_between(base, frame).unwrap_or_default();
            let may_move = links.iter().flatten().any(|link| link.topic.is_some());
            let mounted_from_base = self.head.a_from_b(mounted, base, None);
            if let Some(mounted_from_base) = mounted_from_base.filter(|_| may_move || frame != mounted) {
                let tree = if may_move { over_time() } else { &self.head };
                let at = |delay_s: f32| {
                    Some(mounted_from_base * tree.a_from_b(base, frame, Some(stamp_s + f64::from(delay_s)))?)
                };
                let span_s = scan.delays_s.iter().copied().fold(0.0, f32::max);
                let start = at(0.0).ok_or(NO_TRANSFORM)?;
                let end = at(span_s).unwrap_or(start);
                for (index, point) in scan.points_m.iter_mut().enumerate() {
                    let share = scan
                        .delays_s
                        .get(index)
                        .filter(|_| span_s > 0.0 && end != start)
                        .map(|delay_s| delay_s / span_s);
                    *point = share.map_or(start, |share| interpolate(&start, &end, share.into())) * *point;
                }
            }
        }
        let frd_from_optical = frames::is_optical(mounted).then(|| optical_from_frd().inverse());
        for point in &mut scan.points_m {
            *point = frd_from_optical.map_or_else(|| axes.body((*point).into()).into(), |turn| turn * *point);
        }
        Ok(())
    }
}
