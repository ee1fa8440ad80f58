//! ROS 1 and ROS 2 bags. A message's fields are mapped as a table's columns are.

mod bag;
mod container;
mod db3;
mod definition;
mod images;
mod mcap;
mod message;
mod ros1;
mod scans;
mod topics;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use divemap_core::measurement::Kind;
use divemap_core::scan::Scan;

use super::quantity::Sample;
use super::settings::Axes;
use super::sink::{Sink, Source, penalty};
use super::{Damage, Format, ReadSettings};
use crate::{Error, Location};
use bag::Entry;
use scans::NamedFields;
use topics::Binding;

/// Reads a bag once for all the sensors that want something of it.
pub(super) fn decode(path: &Path, format: Format, sinks: &mut [Sink<'_>]) -> Result<(), Error> {
    // For each topic, its bindings and the sink of each; made when its first message comes.
    let mut bound: Vec<Option<Vec<(usize, Binding)>>> = Vec::new();
    let mut refusal = None;
    let damage = bag::walk(path, format, |entry| {
        let (topic, fault) = (entry.topic, |cause| Error::new(path, entry.location, cause));
        bound.resize_with(bound.len().max(topic.index + 1), || None);
        if bound[topic.index].as_ref().is_some_and(Vec::is_empty) {
            return ControlFlow::Continue(());
        }
        let message = entry.decode();
        let bindings = match &mut bound[topic.index] {
            Some(bindings) => bindings,
            unbound => match topics::bind_all(path, topic, message.as_ref().ok(), sinks) {
                Ok(bindings) => unbound.insert(bindings),
                Err(cause) => {
                    refusal = Some(Error::new(path, Location::File, format!("topic {}: {cause}", topic.name)));
                    return ControlFlow::Break(());
                }
            },
        };
        for (index, binding) in bindings {
            let sink = &mut sinks[*index];
            let outcome = message.as_ref().map_err(String::clone).and_then(|message| {
                let time_s = binding
                    .time
                    .as_mut()
                    .map_or_else(|| Ok(entry.time_s(message, sink.settings)), |time| time.read(message))?;
                let sample = if binding.filter.keeps(message) {
                    binding.mapping.read(message, time_s)?
                } else {
                    Sample::at(time_s)
                };
                sink.push(&binding.source(topic), &sample)
            });
            outcome.unwrap_or_else(|cause| sink.damage.add(fault(cause)));
        }
        ControlFlow::Continue(())
    })?;
    sinks.iter_mut().for_each(|sink| sink.damage.absorb(damage.clone()));
    refusal.map_or(Ok(()), Err)
}

pub(super) fn scans<E: From<Error>>(
    files: &[(PathBuf, Format)],
    settings: &ReadSettings,
    each: &mut impl FnMut(Scan) -> Result<(), E>,
) -> Result<Damage, E> {
    each_message(files, Kind::Points, settings, |fields, time_s| {
        let is_ned = topics::names_ned(fields.0, fields.1);
        let axes = settings.axes.unwrap_or(if is_ned { Axes::Ned } else { Axes::Enu });
        let mut scan =
            if fields.0.kind.ends_with("LaserScan") { scans::laser(fields, axes) } else { scans::cloud(fields, axes)? };
        scan.time_s = Some(time_s);
        Ok(each(scan))
    })
}

pub(super) fn images<E: From<Error>>(
    files: &[(PathBuf, Format)],
    settings: &ReadSettings,
    each: &mut impl FnMut(f64, &str, &[u8]) -> Result<(), E>,
) -> Result<Damage, E> {
    each_message(files, Kind::Camera, settings, |fields, time_s| {
        let is_compressed = fields.0.kind.ends_with("CompressedImage");
        let (extension, content) = if is_compressed { images::compressed(fields)? } else { images::raw(fields)? };
        Ok(each(time_s, extension, &content))
    })
}

/// Streams the one topic of scans or frames that fits. The outer error of `each` costs a message, the inner one all.
fn each_message<E: From<Error>>(
    files: &[(PathBuf, Format)],
    kind: Kind,
    settings: &ReadSettings,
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
