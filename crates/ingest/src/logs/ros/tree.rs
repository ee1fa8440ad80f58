//! A bag's tree of frames: its transforms, and the poses and gravity in its other messages.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use divemap_core::pose::{Pose, bracket, interpolate};
use nalgebra::Vector3;

use super::bag::{self, Entry, Extent};
use super::fields::NamedFields;
use super::frames::{self, flu_from_frd, is_upright};
use super::message::MAX_LIST_ELEMENTS;
use super::topics;
use crate::logs::columns::Cells;
use crate::logs::recognise::bag_files;
use crate::logs::settings::Axes;
use crate::logs::{Format, ReadSettings};
use crate::paths::{natural_order, without_digits};

/// A longer chain of frames is a loop.
const MAX_CHAIN: usize = 64;
/// A transform that changes by less than these is fixed: the rounding of a joint at rest.
const STILL_M: f64 = 1e-3;
const STILL_RAD: f64 = 1e-3;
/// A frame that travels further than this is no joint of a vehicle.
const MIN_TRAVEL_M: f64 = 1.0;
/// A transform is not interpolated over a longer silence, nor held for longer beyond its first and last.
const MAX_GAP_S: f64 = 10.0;
const MAX_HOLD_S: f64 = 0.5;

type History = Vec<(f64, Pose)>;

/// A frame's place in its parent.
pub(super) struct Link {
    pub(super) parent: String,
    /// The topic that gives it, unless that is for fixed transforms.
    pub(super) topic: Option<String>,
    first: Pose,
    pub(super) moves: bool,
    /// Empty for a joint that nothing is measured from, such as a wheel's.
    pub(super) history: History,
}

/// The poses of an Odometry or Pose topic, or the orientations of an Imu.
struct Track {
    /// Empty for an Imu, which names none.
    world: String,
    /// Empty for a Pose, which names none.
    body: String,
    history: History,
}

#[derive(Default)]
pub(super) struct Tree {
    /// By the child's name.
    pub(super) links: BTreeMap<String, Link>,
    /// The frames of the first message of each topic of scans.
    pub(super) scan_frames: BTreeMap<String, String>,
    /// The frames in which Odometry gives poses, and those of which it gives them.
    odometry_worlds: BTreeSet<String>,
    pub(super) odometry_bodies: BTreeSet<String>,
    /// Each Imu's frame, with the upward direction in it and, as far as its orientation tells, in its world.
    imus: Vec<(String, Vector3<f64>, f64)>,
    /// By preference and topic. `None` where they are not needed.
    tracks: Option<BTreeMap<(u8, String), Track>>,
    /// The frames whose history is kept, wherever they hang.
    followed: BTreeSet<String>,
    seen_topics: BTreeSet<String>,
    worlds: BTreeSet<String>,
}

impl Tree {
    /// What the first part of a split bag says of the frames, since later parts do not repeat the fixed transforms.
    pub(super) fn before(path: &Path, first_named: &Path) -> Self {
        let folder = path.parent().filter(|folder| folder.join("metadata.yaml").is_file());
        let first = folder.and_then(|folder| bag_files(folder).into_iter().next()).or_else(|| first_part(path));
        let first = first.unwrap_or(first_named.to_owned());
        let mut tree = Self::default();
        if let Some(format) = (first != path).then(|| Format::recognise(&first).ok()?).flatten() {
            tree.read(&first, format, Extent::Head);
            tree.links.values_mut().for_each(|link| link.history.clear());
        }
        tree
    }

    /// The tree as a bag's head gives it.
    pub(super) fn of_head(files: &[(PathBuf, Format)]) -> Self {
        let (path, format) = &files[0];
        let mut tree = Self::before(path, path);
        tree.read(path, *format, Extent::Head);
        tree.finish();
        tree
    }

    /// The tree with the vehicle's poses, and with the history of each joint that carries a scanner.
    pub(super) fn over_time(files: &[(PathBuf, Format)]) -> Self {
        let mut tree = Self::of_head(files);
        tree.followed = tree.scan_frames.values().flat_map(|frame| tree.ancestors(frame)).map(str::to_owned).collect();
        tree.links.values_mut().for_each(|link| link.history.clear());
        tree.tracks = Some(BTreeMap::new());
        files.iter().for_each(|(path, format)| tree.read(path, *format, Extent::Whole));
        tree.finish();
        tree
    }

    /// Damage is left for the reading of the sensor's own messages to report.
    fn read(&mut self, path: &Path, format: Format, extent: Extent) {
        let _ = bag::walk(path, format, |entry| {
            self.learn(entry);
            if extent == Extent::Whole || entry.is_in_head { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
    }

    pub(super) fn learn(&mut self, entry: &Entry<'_>) {
        let topic = entry.topic;
        let preference = match topic.kind.as_str() {
            _ if topic.is_tf() => return self.learn_transforms(entry),
            "nav_msgs/Odometry" => Some(0),
            "geometry_msgs/PoseStamped" | "geometry_msgs/PoseWithCovarianceStamped" => Some(1),
            "sensor_msgs/Imu" => Some(2),
            "sensor_msgs/LaserScan" | "sensor_msgs/PointCloud2" => None,
            _ => return,
        };
        let is_first = !self.seen_topics.contains(&topic.name);
        if !is_first && (preference.is_none() || self.tracks.is_none()) {
            return;
        }
        let Ok(message) = entry.decode() else { return };
        let fields = NamedFields(topic, &message);
        if is_first {
            self.learn_topic(fields);
        }
        let (Some(tracks), Some(preference), Some(pose)) = (&mut self.tracks, preference, fields.pose()) else {
            return;
        };
        if !topics::is_command(topic) {
            let (world, body) =
                if preference == 2 { ("", fields.frame()) } else { (fields.frame(), fields.child_frame()) };
            let new = || Track { world: world.to_owned(), body: body.to_owned(), history: Vec::new() };
            let time_s = entry.time_s(&message, &ReadSettings::default());
            tracks.entry((preference, topic.name.clone())).or_insert_with(new).history.push((time_s, pose));
        }
    }

    fn learn_topic(&mut self, fields: NamedFields<'_>) {
        let (topic, frame) = (fields.0, fields.frame().to_owned());
        self.seen_topics.insert(topic.name.clone());
        match (topic.kind.as_str(), fields.upward_mps2()) {
            ("nav_msgs/Odometry", _) if frame != fields.child_frame() => {
                self.odometry_worlds.extend((!frame.is_empty() && !frames::is_aboard(&frame)).then_some(frame));
                self.odometry_bodies.insert(fields.child_frame().to_owned());
            }
            ("sensor_msgs/Imu", Some(upward)) => {
                self.imus.push((frame, upward, fields.pose().map_or(upward, |pose| pose * upward).z));
            }
            ("sensor_msgs/LaserScan" | "sensor_msgs/PointCloud2", _) => {
                self.scan_frames.insert(topic.name.clone(), frame);
            }
            _ => {}
        }
    }

    fn learn_transforms(&mut self, entry: &Entry<'_>) {
        let (topic, Ok(message)) = (entry.topic, entry.decode()) else { return };
        let [stamp, parent, child, pose] =
            ["header.stamp", "header.frame_id", "child_frame_id", "transform.translation.x"]
                .map(|name| topic.slot(&format!("transforms[0].{name}")));
        let stride = topic.slot("transforms[1].header.stamp").saturating_sub(stamp).max(1);
        let is_static = frames::has_word(&topic.name, &["static"]);
        for offset in (0..MAX_LIST_ELEMENTS).map(|index| stride.saturating_mul(index)) {
            let Ok(Some(stamp_s)) = message.number(stamp.saturating_add(offset)) else { break };
            let [parent, child] =
                [parent, child].map(|slot| message.text(slot.saturating_add(offset)).trim_start_matches('/'));
            let Some(pose) = NamedFields(topic, &message).pose_at(pose.saturating_add(offset)) else { continue };
            if !self.links.contains_key(child) && self.links.len() < MAX_LIST_ELEMENTS && parent != child {
                let topic = (!is_static).then(|| topic.name.clone());
                let link = Link { parent: parent.to_owned(), topic, first: pose, moves: false, history: Vec::new() };
                self.links.insert(child.to_owned(), link);
            }
            let Some(link) = self.links.get_mut(child).filter(|link| link.parent == parent) else { continue };
            if is_static {
                link.first = pose;
                continue;
            }
            let change = link.first.inv_mul(&pose);
            link.moves |= change.translation.vector.norm() > STILL_M || change.rotation.angle() > STILL_RAD;
            if !frames::is_aboard(parent) || self.followed.contains(child) {
                link.history.push((if stamp_s > 0.0 { stamp_s } else { entry.recorded_s }, pose));
            }
        }
    }

    /// Call it after the last message, and before any question.
    pub(super) fn finish(&mut self) {
        let tracks = self.tracks.iter_mut().flat_map(BTreeMap::values_mut).map(|track| &mut track.history);
        for history in self.links.values_mut().map(|link| &mut link.history).chain(tracks) {
            history.sort_by(|a, b| a.0.total_cmp(&b.0));
        }
        // Whatever its name, a frame in which the vehicle travels is a world.
        let is_travelled = |(child, link): &(&String, &Link)| {
            let travels = || {
                link.history.iter().any(|(_, pose)| link.first.inv_mul(pose).translation.vector.norm() > MIN_TRAVEL_M)
            };
            let is_root = !self.links.contains_key(&link.parent);
            link.topic.is_some()
                && !frames::is_aboard(&link.parent)
                && (frames::is_base(child) || (is_root && travels()))
        };
        let travelled = self.links.iter().filter(is_travelled).map(|(_, link)| &link.parent);
        self.worlds = travelled.chain(&self.odometry_worlds).cloned().collect();
    }

    pub(super) fn is_world(&self, frame: &str) -> bool {
        frames::is_world(frame) || self.worlds.contains(frame)
    }

    /// A frame, its parent, and so on.
    pub(super) fn ancestors<'a>(&'a self, frame: &'a str) -> impl Iterator<Item = &'a str> {
        std::iter::successors(Some(frame), |frame| Some(self.links.get(*frame)?.parent.as_str())).take(MAX_CHAIN)
    }

    /// The highest frame of the vehicle that carries this one.
    pub(super) fn top_of<'a>(&'a self, frame: &'a str) -> &'a str {
        self.ancestors(frame).take_while(|frame| !self.is_world(frame)).last().unwrap_or(frame)
    }

    /// The reference frame of the vehicle that carries this one: `base_link`, if it has that.
    pub(super) fn base_of<'a>(&'a self, frame: &'a str) -> &'a str {
        let top = self.top_of(frame);
        let named = self.links.keys().map(String::as_str).chain([top]).filter(|name| name.ends_with("base_link"));
        let candidates = named.chain(self.odometry_bodies.iter().map(String::as_str).filter(|_| !frames::is_base(top)));
        // A camera or an arm may have a `base_link` of its own, further down.
        let aboard = candidates.filter(|candidate| self.top_of(candidate) == top);
        aboard.min_by_key(|name| (!name.ends_with("base_link"), self.ancestors(name).count())).unwrap_or(top)
    }

    /// The links from each of two frames up to their nearest common ancestor.
    pub(super) fn links_between(&self, a: &str, b: &str) -> Option<[Vec<&Link>; 2]> {
        let common = self.ancestors(a).find(|frame| self.ancestors(b).any(|other| other == *frame))?;
        let up = |frame| {
            self.ancestors(frame).take_while(|frame| *frame != common).filter_map(|frame| self.links.get(frame))
        };
        Some([up(a).collect(), up(b).collect()])
    }

    /// At a time; or with none, as the bag first gives it.
    pub(super) fn a_from_b(&self, a: &str, b: &str, time_s: Option<f64>) -> Option<Pose> {
        let pose = |link: &Link| match time_s {
            Some(time_s) if link.moves && !link.history.is_empty() => pose_at(&link.history, time_s),
            _ => Some(link.first),
        };
        let [common_from_a, common_from_b] = self
            .links_between(a, b)?
            .map(|links| links.into_iter().try_fold(Pose::identity(), |below, link| Some(pose(link)? * below)));
        Some(common_from_a?.inv_mul(&common_from_b?))
    }

    /// The vehicle's pose in a world frame over time, by the transforms or else by a topic of poses. Its body has z on
    /// the side on which the world has it. With `any_world`, any pose that is not north, east, down by its name will do.
    pub(super) fn vehicle_in<'a>(
        &'a self,
        world: &'a str,
        any_world: bool,
    ) -> Option<impl Fn(f64) -> Option<Pose> + 'a> {
        let by_transforms = self.vehicles().into_iter().find(|base| self.links_between(world, base).is_some());
        let tracks = || self.tracks.iter().flat_map(BTreeMap::values);
        let is_alike = |track: &&Track| Axes::is_ned_by_name(&track.world) == Axes::is_ned_by_name(world);
        let track =
            tracks().find(|track| track.world == world).or_else(|| tracks().filter(|_| any_world).find(is_alike));
        let base_of =
            |track: &'a Track| self.a_from_b(&track.body, self.base_of(&track.body), None).unwrap_or_default();
        let track = track.map(|track| (track, base_of(track)));
        let logged = move |time_s: f64| match (by_transforms, track) {
            (Some(base), _) => self.a_from_b(world, base, Some(time_s)),
            (None, Some((track, body_from_base))) => Some(pose_at(&track.history, time_s)? * body_from_base),
            (None, None) => None,
        };
        let first = by_transforms.and_then(|base| self.a_from_b(world, base, None));
        let first = first
            .or_else(|| track.and_then(|(track, body_from_base)| Some(track.history.first()?.1 * body_from_base)))?;
        let turn = if is_upright(&first.rotation) { Default::default() } else { flu_from_frd() };
        Some(move |time_s| Some(logged(time_s)? * turn))
    }

    /// The reference frames of the vehicles whose poses the transforms give; only `base_link`s, if there are any.
    pub(super) fn vehicles(&self) -> Vec<&str> {
        let is_posed = |(child, link): &(&String, &Link)| {
            link.topic.is_some() && self.is_world(&link.parent) && !self.is_world(child)
        };
        let mut bases: Vec<_> =
            self.links.iter().filter(is_posed).take(MAX_CHAIN).map(|(child, _)| self.base_of(child)).collect();
        if bases.iter().any(|base| frames::is_base(base)) {
            bases.retain(|base| frames::is_base(base));
        }
        bases
    }

    /// How far gravity, as the IMUs measure it, lies along the z axis of this vehicle's reference frame, or of any's.
    pub(super) fn downward_mps2(&self, of_base: Option<&str>) -> f64 {
        let upward = |(frame, upward, in_world): &(String, Vector3<f64>, f64)| {
            let base = self.base_of(frame);
            let z = match self.a_from_b(base, frame, None) {
                _ if of_base.is_some_and(|wanted| wanted != base) => return None,
                // Such a frame calls itself an exception, which says nothing of the others.
                _ if of_base.is_none() && Axes::is_ned_by_name(base) => return None,
                Some(base_from_imu) if base != frame || of_base.is_some() => (base_from_imu * upward).z,
                _ => *in_world,
            };
            (z.abs() > upward.norm() / 2.0).then_some(z)
        };
        -self.imus.iter().filter_map(upward).sum::<f64>()
    }
}

/// The first part of a ROS 1 bag that was split: `NAME_0.bag` for `NAME_3.bag`. Each may have its time in its name.
fn first_part(path: &Path) -> Option<PathBuf> {
    let number = |path: &Path| path.to_str()?.strip_suffix(".bag")?.rsplit_once('_')?.1.parse::<usize>().ok();
    number(path).filter(|own| *own > 0)?;
    let folder = std::path::absolute(path).ok()?.parent()?.read_dir().ok()?;
    let names = folder.flatten().map(|entry| path.with_file_name(entry.file_name()));
    let is_earlier =
        |other: &PathBuf| without_digits(other) == without_digits(path) && natural_order(other, path).is_lt();
    let first = names.filter(is_earlier).filter(|other| number(other) == Some(0));
    first.max_by(|a, b| natural_order(a, b))
}

fn pose_at(history: &History, time_s: f64) -> Option<Pose> {
    let held_s = time_s.clamp(history.first()?.0, history.last()?.0);
    let (before, after, share) = bracket(history, held_s, |sample| sample.0)?;
    ((held_s - time_s).abs() <= MAX_HOLD_S && after.0 - before.0 <= MAX_GAP_S)
        .then(|| interpolate(&before.1, &after.1, share))
}
