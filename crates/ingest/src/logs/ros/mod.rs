//! ROS 1 and ROS 2 bags. A message's fields are mapped as a table's columns are.

mod bag;
mod camera_info;
mod container;
mod db3;
mod definition;
mod fields;
mod frames;
mod images;
mod mcap;
mod message;
mod mount;
mod placing;
mod readings;
mod ros1;
mod scans;
mod statements;
mod topics;
mod tree;

use std::ops::ControlFlow;
use std::path::PathBuf;

use divemap_core::measurement::Kind;
use divemap_core::scan::Scan;

use super::remarks::Remarks;
use super::sink::{Sink, Source, penalty};
use super::{Damage, Format, Log, ReadSettings};
use crate::{Error, Location};
use bag::Entry;
pub(super) use bag::Extent;
use camera_info::CameraInfos;
use fields::NamedFields;
use mount::SensorFrame;
use placing::ScanFrames;
pub(super) use readings::decode;
pub(super) use statements::Statements;
use tree::Tree;

pub(super) fn scans<E: From<Error>>(
    files: &[(PathBuf, Format)],
    settings: &ReadSettings,
    each: &mut impl FnMut(Scan) -> Result<(), E>,
    log: &mut Log,
) -> Result<(), E> {
    let mut frames = ScanFrames::new(files, settings);
    let take = |fields: &NamedFields<'_>, time_s: f64| {
        let mut scan = if fields.0.kind.ends_with("LaserScan") { scans::laser(fields) } else { scans::cloud(fields)? };
        frames.convert(*fields, fields.0.stamp(fields.1).unwrap_or(time_s), &mut scan)?;
        scan.time_s = Some(time_s);
        Ok(each(scan))
    };
    log.count(&each_message(files, Kind::Points, settings, |_| {}, take)?);
    let Remarks { mount, notes, .. } = frames.remarks.unwrap_or_default();
    log.mount = mount;
    log.notes.extend(notes);
    Ok(())
}

pub(super) fn images<E: From<Error>>(
    files: &[(PathBuf, Format)],
    settings: &ReadSettings,
    each: &mut impl FnMut(f64, &str, &[u8]) -> Result<(), E>,
    log: &mut Log,
) -> Result<(), E> {
    let (mut tree, mut infos, mut first) = (Tree::before(&files[0].0, &files[0].0), CameraInfos::default(), None);
    let learn = |entry: &Entry<'_>| {
        tree.learn(entry);
        infos.learn(entry);
    };
    let take = |fields: &NamedFields<'_>, time_s: f64| {
        first.get_or_insert_with(|| (fields.0.name.clone(), fields.frame().to_owned()));
        let is_compressed = fields.0.kind.ends_with("CompressedImage");
        let (extension, content) = if is_compressed { images::compressed(fields)? } else { images::raw(fields)? };
        Ok(each(time_s, extension, &content))
    };
    log.count(&each_message(files, Kind::Camera, settings, learn, take)?);
    let (topic, frame) = first.unwrap_or_default();
    log.camera_info = infos.of(&topic, &frame);
    tree.finish();
    let mut remarks = Remarks::default();
    SensorFrame { name: frame, ..SensorFrame::default() }.remark(&tree, Kind::Camera, settings.axes, &mut remarks);
    log.mount = remarks.mount;
    log.notes.extend(remarks.notes);
    Ok(())
}

/// Streams the one topic of scans or frames that fits. The outer error of `each` costs a message, the inner one all.
/// `watch` sees the messages of all topics.
fn each_message<E: From<Error>>(
    files: &[(PathBuf, Format)],
    kind: Kind,
    settings: &ReadSettings,
    mut watch: impl FnMut(&Entry<'_>),
    mut each: impl FnMut(&NamedFields<'_>, f64) -> Result<Result<(), E>, String>,
) -> Result<Damage, E> {
    let mut sink = Sink::new(Some(kind), settings);
    let (mut chosen, mut kept, mut failure) = (None::<String>, 0, None);
    for (path, format) in files {
        let mut take = |entry: &Entry<'_>| -> Result<(), E> {
            let topic = entry.topic;
            let Some(&offered) = topics::standard_kinds(topic).first() else { return Ok(()) };
            if !sink.wants(&Source::new(&topic.name, offered, 0)) || penalty(kind, offered).is_none() {
                return Ok(());
            }
            let first = chosen.get_or_insert_with(|| topic.name.clone());
            if *first != topic.name {
                let (kind, second) = (kind.name(), &topic.name);
                let cause =
                    format!("has several {kind} streams: {first}, {second}; choose one, as in `stream = {first:?}`");
                return Err(Error::new(path, Location::File, cause).into());
            }
            let outcome = entry
                .decode()
                .and_then(|message| each(&NamedFields(topic, &message), entry.time_s(&message, settings)));
            kept += u64::from(outcome.is_ok());
            outcome.unwrap_or_else(|cause| {
                sink.damage.add(Error::new(path, entry.location, cause));
                Ok(())
            })
        };
        let damage = bag::walk(path, *format, |entry| {
            watch(entry);
            failure = take(entry).err();
            if failure.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        failure.take().map_or(Ok(()), Err)?;
        sink.damage.absorb(damage);
    }
    let damage = sink.damage.clone();
    if kept == 0 {
        // It holds nothing, and says so with the streams that there are.
        sink.into_log(&files[0].0, "")?;
    }
    Ok(damage)
}
