//! Walks the messages of a bag, whatever file holds them.

use std::cell::{LazyCell, OnceCell};
use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::Path;
use std::rc::Rc;

use divemap_core::statistics::median;

use super::container::{Event, Listener, ZSTD_MAGIC, unpack_message};
use super::definition::{Type, plain_name};
use super::message::{Encoding, Message};
use super::{db3, mcap, ros1};
use crate::logs::columns::{Cells, Header, Name};
use crate::logs::settings::TimeSource;
use crate::logs::{Damage, Format, ReadSettings};
use crate::{Error, Location};

/// The name under which the time of recording can be mapped.
const RECORDED: &str = "recorded";
/// So many stamped messages show how far the recorder's clock was from the sensors'.
const OFFSET_SAMPLES: usize = 500;
/// A smaller difference between the two clocks is only the delay of delivery.
const MAX_LATENCY_S: f64 = 1.0;
const MAX_TOPICS: usize = 10_000;
/// A bag's head ends at either of these. Latched messages, such as its fixed transforms, are recorded first.
const HEAD_MESSAGES: usize = 20_000;
const HEAD_BYTES: usize = 64 << 20;

/// How much of a bag to read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Extent {
    Head,
    Whole,
}

pub(super) struct Topic {
    /// Counts the bag's topics from 0. Several publishers of one name and type share a topic.
    pub(super) index: usize,
    pub(super) name: String,
    /// Such as `sensor_msgs/Imu`.
    pub(super) kind: String,
    /// Or why the messages cannot be decoded.
    pub(super) layout: Result<(Rc<Type>, Encoding), String>,
    pub(super) header: Header,
    stamp: Option<usize>,
}

impl Topic {
    fn new(index: usize, name: &str, kind: &str, definition: &str, encoding: Option<Encoding>) -> Self {
        let encoding = encoding.ok_or_else(|| "its messages are in neither of ROS's encodings".to_owned());
        let layout = encoding.and_then(|encoding| Ok((Type::parse(kind, definition)?, encoding)));
        let mut names = Vec::new();
        layout.iter().for_each(|(kind, _)| kind.names("", &mut names));
        names.push(RECORDED.to_owned());
        let stamp = names.iter().position(|name| name == "header.stamp");
        let (kind, mut header) = (plain_name(kind), Header::new(names, 0));
        if matches!(kind.as_str(), "std_msgs/Float32" | "std_msgs/Float64") {
            header.parsed[0] = meaning(name).unwrap_or_else(|| header.parsed[0].clone());
        }
        Self { index, name: name.to_owned(), kind, layout, header, stamp }
    }

    /// Whether it carries transforms between frames, as `/tf` and `/tf_static` do.
    pub(super) fn is_tf(&self) -> bool {
        matches!(self.kind.as_str(), "tf2_msgs/TFMessage" | "tf/tfMessage")
    }

    /// The slot of a field; one past all slots if there is none.
    pub(super) fn slot(&self, name: &str) -> usize {
        self.header.names.iter().position(|other| other == name).unwrap_or(usize::MAX)
    }

    /// The time in a message's header, if its publisher set it.
    pub(super) fn stamp(&self, message: &Message<'_>) -> Option<f64> {
        message.number(self.stamp?).ok().flatten().filter(|time_s| *time_s > 0.0)
    }
}

/// What the name of a topic of bare numbers says that they are. MAVROS's `rel_alt` is the height above the start.
fn meaning(topic: &str) -> Option<Name> {
    let last = topic.rsplit('/').next()?;
    let name = Name::parse(if topic.ends_with("global_position/rel_alt") { "depth (positive up)" } else { last });
    let is_control = topic.split('/').any(|part| Name::parse(part).has("pid control controller thruster effort"));
    (name.has("depth altitude heading hdg") && !is_control).then_some(name)
}

/// A message that has not been decoded yet.
pub(super) struct Entry<'a> {
    pub(super) topic: &'a Topic,
    pub(super) recorded_s: f64,
    pub(super) location: Location,
    pub(super) is_in_head: bool,
    data: &'a [u8],
    unpacked: OnceCell<Result<Vec<u8>, String>>,
    recorder_lead_s: &'a dyn Fn() -> f64,
}

impl Entry<'_> {
    pub(super) fn decode(&self) -> Result<Message<'_>, String> {
        let (kind, encoding) = self.topic.layout.as_ref().map_err(String::clone)?;
        let fault = |cause: &str| format!("{}: {cause}", self.topic.name);
        let data = match encoding {
            Encoding::Cdr if self.data.starts_with(ZSTD_MAGIC) => {
                self.unpacked.get_or_init(|| unpack_message(self.data)).as_deref().map_err(|cause| fault(cause))?
            }
            _ => self.data,
        };
        Message::decode(kind, *encoding, data, self.recorded_s, self.topic.is_tf()).map_err(fault)
    }

    /// The header's time; or else the time of recording, brought to the clock of the other headers.
    pub(super) fn time_s(&self, message: &Message<'_>, settings: &ReadSettings) -> f64 {
        if settings.time_source == Some(TimeSource::Logger) {
            return self.recorded_s;
        }
        self.topic.stamp(message).unwrap_or_else(|| self.recorded_s - (self.recorder_lead_s)())
    }
}

#[derive(Default)]
struct Topics {
    all: Vec<Topic>,
    by_id: BTreeMap<u32, usize>,
}

impl Topics {
    fn learn(&mut self, event: &Event<'_>) {
        let &Event::Topic { id, name, kind, definition, encoding } = event else { return };
        if self.by_id.contains_key(&id) || self.by_id.len() == MAX_TOPICS {
            return;
        }
        let known = self.all.iter().position(|topic| topic.name == name && topic.kind == plain_name(kind));
        self.by_id.insert(id, known.unwrap_or(self.all.len()));
        if known.is_none() {
            self.all.push(Topic::new(self.all.len(), name, kind, definition, encoding));
        }
    }
}

fn events(path: &Path, format: Format, listener: &mut Listener<'_>) -> Result<Damage, Error> {
    match format {
        Format::Ros1 => ros1::events(path, listener),
        Format::Mcap => mcap::events(path, listener),
        Format::Db3 => db3::events(path, listener),
        _ => Err(Error::new(path, Location::File, "is not a ROS bag")),
    }
}

/// Hands over each message in the order of recording, and gives the damage found on the way.
pub(super) fn walk(
    path: &Path,
    format: Format,
    mut each: impl FnMut(&Entry<'_>) -> ControlFlow<()>,
) -> Result<Damage, Error> {
    let (mut topics, mut searched, mut orphans) = (Topics::default(), false, Damage::default());
    // Found when the first message without a stamp comes.
    let lead_s = LazyCell::new(|| recorder_lead_s(path, format));
    let (mut messages, mut bytes) = (0, 0);
    let mut damage = events(path, format, &mut |event| {
        topics.learn(&event);
        let Event::Message { id, recorded_s, data, location } = event else { return ControlFlow::Continue(()) };
        // A topic is described before its first message and again at the end, which helps if the first was damaged.
        if !topics.by_id.contains_key(&id) && !std::mem::replace(&mut searched, true) {
            let _ = events(path, format, &mut |event| {
                topics.learn(&event);
                ControlFlow::Continue(())
            });
        }
        let Some(&index) = topics.by_id.get(&id) else {
            orphans.add(Error::new(path, location, "a message of a topic that the bag does not describe"));
            return ControlFlow::Continue(());
        };
        let (topic, is_in_head) = (&topics.all[index], messages < HEAD_MESSAGES && bytes < HEAD_BYTES);
        (messages, bytes) = (messages + 1, bytes + data.len());
        let (unpacked, recorder_lead_s) = (OnceCell::new(), &|| *lead_s);
        each(&Entry { topic, recorded_s, location, is_in_head, data, unpacked, recorder_lead_s })
    })?;
    damage.absorb(orphans);
    Ok(damage)
}

/// How far the recorder's clock was ahead of the stamps in the messages, as it is in a bag that was replayed.
fn recorder_lead_s(path: &Path, format: Format) -> f64 {
    let mut leads = Vec::new();
    let _ = walk(path, format, |entry| {
        let stamp = entry.topic.stamp.and_then(|_| entry.topic.stamp(&entry.decode().ok()?));
        leads.extend(stamp.map(|stamp_s| entry.recorded_s - stamp_s));
        if leads.len() < OFFSET_SAMPLES { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    median(leads).filter(|lead_s| lead_s.abs() > MAX_LATENCY_S).unwrap_or(0.0)
}
