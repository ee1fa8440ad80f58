//! Reads a bag's topics, and the poses in its transforms, for the navigation sensors.

use std::cell::LazyCell;
use std::ops::ControlFlow;
use std::path::Path;

use divemap_core::measurement::Kind;
use divemap_core::pose::Pose;

use super::bag::{self, Entry, Extent};
use super::frames::{self, body_from_frd};
use super::message::Message;
use super::statements::turn_velocity;
use super::topics::{self, Binding};
use super::tree::Tree;
use crate::logs::quantity::{Quantity::*, Sample};
use crate::logs::settings::Axes;
use crate::logs::sink::{COMMAND_RANK, DERIVED_RANK, Sink, Source};
use crate::logs::{Format, Note};
use crate::{Error, Location};

/// After the topics of poses, which also state their errors.
const TRANSFORM_RANK: u8 = DERIVED_RANK + 2;

/// A topic, as one sensor reads it.
struct Reading {
    sink: usize,
    topic: String,
    binding: Binding,
    /// Twists in the world's axes, which wait for the vehicle's attitude.
    waiting: Vec<Sample>,
    /// Whether it is an Odometry whose twists have all been zero, as its publisher leaves them if it has none.
    is_unfilled: bool,
}

/// Reads a bag once for all the sensors that want something of it. `first` is the first file of the sensors' log.
pub(crate) fn decode(
    path: &Path,
    format: Format,
    first: &Path,
    sinks: &mut [Sink<'_>],
    extent: Extent,
) -> Result<(), Error> {
    let mut tree = Tree::before(path, first);
    // For each topic, made when its first sound message comes.
    let mut topics: Vec<Option<Vec<Reading>>> = Vec::new();
    let mut refusal = None;
    let damage = bag::walk(path, format, |entry| {
        let topic = entry.topic;
        let has_begun = || topics.iter().flatten().any(|readings| !readings.is_empty());
        if extent == Extent::Head && !entry.is_in_head && (tree.links.is_empty() || has_begun()) {
            return ControlFlow::Break(());
        }
        tree.learn(entry);
        topics.resize_with(topics.len().max(topic.index + 1), || None);
        if topics[topic.index].as_ref().is_some_and(Vec::is_empty) {
            return ControlFlow::Continue(());
        }
        let message = entry.decode();
        let readings = match (&mut topics[topic.index], &message) {
            (Some(readings), _) => readings,
            // A damaged message states no frame.
            (None, Err(cause)) if topic.layout.is_ok() && !topics::standard_kinds(topic).is_empty() => {
                let wanting = sinks.iter_mut().filter(|sink| sink.is_named(&topic.name, ""));
                wanting.for_each(|sink| sink.damage.add(Error::new(path, entry.location, cause)));
                return ControlFlow::Continue(());
            }
            (unbound, _) => match topics::bind_all(path, topic, message.as_ref().ok(), sinks) {
                Ok(bindings) => {
                    let new = |(sink, binding): (usize, Binding)| {
                        let is_unfilled = binding.kind == Kind::Velocity && topic.kind.ends_with("/Odometry");
                        Reading { sink, topic: topic.name.clone(), binding, waiting: Vec::new(), is_unfilled }
                    };
                    unbound.insert(bindings.into_iter().map(new).collect())
                }
                Err(cause) => {
                    refusal = Some(Error::new(path, Location::File, format!("topic {}: {cause}", topic.name)));
                    return ControlFlow::Break(());
                }
            },
        };
        for reading in readings {
            let sink = &mut sinks[reading.sink];
            let outcome =
                message.as_ref().map_err(String::clone).and_then(|message| reading.take(entry, message, sink));
            outcome.unwrap_or_else(|cause| sink.damage.add(Error::new(path, entry.location, cause)));
        }
        ControlFlow::Continue(())
    })?;
    refusal.map_or(Ok(()), Err)?;
    tree.finish();
    let over_time = LazyCell::new(|| Tree::over_time(&[(path.to_owned(), format)]));
    for reading in topics.into_iter().flatten().flatten() {
        let sink = &mut sinks[reading.sink];
        reading.remark(&tree, sink);
        if extent == Extent::Whole && !reading.waiting.is_empty() {
            reading.turn_twists(&over_time, path, sink);
        }
    }
    for sink in sinks {
        sink.downward_mps2 += tree.downward_mps2(None);
        sink.damage.absorb(damage.clone());
        give_poses(&tree, path, sink);
    }
    Ok(())
}

impl Reading {
    fn take(&mut self, entry: &Entry<'_>, message: &Message<'_>, sink: &mut Sink<'_>) -> Result<(), String> {
        let binding = &mut self.binding;
        let time_s = match &mut binding.time {
            Some(column) => column.read(message)?,
            None => entry.time_s(message, sink.settings),
        };
        let mut sample = Sample::at(time_s);
        if binding.filter.keeps(message) {
            binding.mapping.read_into(message, &mut sample)?;
            binding.statements.apply(&mut sample);
        }
        self.is_unfilled &= sample.all([Vx, Vy, Vz]).is_none_or(|twist| twist == [0.0; 3]);
        if binding.statements.twist_world.is_some() {
            self.waiting.push(sample);
            return Ok(());
        }
        let source = binding.source(&self.topic);
        if let Some(dbar) = sample.get(Pressure).filter(|_| binding.is_hull_barometer) {
            sink.remark(&source, |remarks| remarks.barometer_reads(dbar, true));
        }
        sink.push(&source, &sample)
    }

    fn remark(&self, tree: &Tree, sink: &mut Sink<'_>) {
        let (binding, setting) = (&self.binding, sink.settings.axes);
        let is_assumed = sink.wanted.is_some() && setting.is_none() && binding.mapping.conventions.axes == Axes::Enu;
        let kind = sink.wanted.unwrap_or(binding.kind);
        sink.remark(&binding.source(&self.topic), |remarks| {
            if self.is_unfilled {
                remarks.min_rank = remarks.min_rank.max(COMMAND_RANK);
            }
            binding.statements.frame.remark(tree, kind, setting, remarks);
            binding.statements.note.iter().for_each(|note| remarks.add(note.clone()));
            if is_assumed && tree.downward_mps2(None) > 0.0 {
                remarks.add(Note::check(
                    "ros-axes",
                    "it is read with z up, as ROS has it, but gravity shows that the bag's IMU has z down",
                    "Say which it is, with `axes = \"ned\"` or `axes = \"enu\"`.",
                ));
            }
        });
    }

    fn turn_twists(self, tree: &Tree, path: &Path, sink: &mut Sink<'_>) {
        let world = self.binding.statements.twist_world.as_deref().unwrap_or_default();
        let Some(world_from_vehicle) = tree.vehicle_in(world, true) else {
            let message = format!(
                "{} is in the world's axes, and is left out: the bag has no attitude to turn it by",
                self.topic
            );
            return sink.note(Note::note("world-velocity", message, ""));
        };
        for mut sample in self.waiting {
            let Some(pose) = world_from_vehicle(sample.time_s) else { continue };
            turn_velocity(&mut sample, &pose.rotation.inverse());
            let outcome = sink.push(&self.binding.source(&self.topic), &sample);
            outcome.unwrap_or_else(|cause| sink.damage.add(Error::new(path, Location::File, cause)));
        }
    }
}

/// Each vehicle's pose in each world above it is a stream, the outermost first, since that has the least drift.
fn give_poses(tree: &Tree, path: &Path, sink: &mut Sink<'_>) {
    // Odometry says the same, with its errors.
    if !tree.odometry_bodies.is_empty() && sink.settings.stream.is_none() {
        return;
    }
    let vehicles = tree.vehicles();
    for &base in &vehicles {
        let posed = tree
            .ancestors(tree.top_of(base))
            .map_while(|frame| tree.links.get(frame).filter(|link| link.topic.is_some()));
        let links: Vec<_> = posed.collect();
        for (link, later) in links.iter().rev().zip(0..) {
            let world = link.parent.as_str();
            let tag = if vehicles.len() == 1 { world.to_owned() } else { format!("{world}>{base}") };
            let first = tree.a_from_b(world, base, None).map(|pose| pose.rotation);
            let [read, own] = frames::pose_axes([world, base].map(Axes::is_ned_by_name), first);
            let own = if sink.settings.axes.is_some_and(|set| set != read) { read } else { own };
            let base_from_read = frames::frame_from_frd(base, own) * body_from_frd(read).inverse();
            let topic = links[0].topic.as_deref().unwrap_or_default();
            let mut source = Source::new(topic, Kind::Pose, TRANSFORM_RANK + later.min(5)).tagged(&tag);
            source.conventions.axes = read;
            if !sink.wants(&source) {
                continue;
            }
            for &(time_s, _) in &links[0].history {
                let Some(pose) = tree.a_from_b(world, base, Some(time_s)) else { continue };
                let outcome = sink.push(&source, &sample_of(time_s, &(pose * base_from_read)));
                outcome.unwrap_or_else(|cause| sink.damage.add(Error::new(path, Location::File, cause)));
            }
        }
    }
}

fn sample_of(time_s: f64, pose: &Pose) -> Sample {
    let (place, turn) = (pose.translation.vector, pose.rotation);
    Sample::at(time_s).with([
        (X, place.x),
        (Y, place.y),
        (Z, place.z),
        (Qx, turn.i),
        (Qy, turn.j),
        (Qz, turn.k),
        (Qw, turn.w),
    ])
}
