//! The track points of a GPX file, which are in WGS 84 by definition.

use std::io::Read;
use std::path::Path;

use divemap_core::measurement::Kind;
use roxmltree::{Document, Node};

use super::quantity::{Quantity::*, Sample};
use super::sink::{Sink, Source};
use super::time::quote;
use super::{Clock, open};
use crate::{Error, Location, text};

/// Some two million points. The file is parsed as a whole.
const MAX_BYTES: u64 = 256 << 20;
const POINT_END: &str = "</trkpt>";

pub(super) fn starts(head: &[u8]) -> bool {
    let head = text::decode(head);
    head.trim_start().starts_with('<') && head.contains("<gpx")
}

pub(super) fn decode(path: &Path, sink: &mut Sink<'_>) -> Result<(), Error> {
    let mut bytes = Vec::new();
    open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes).map_err(|cause| Error::new(path, Location::File, cause))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(Error::new(path, Location::File, "is over 256 MB, the limit for GPX; split it"));
    }
    let text = text::decode(&bytes);
    let text = text.trim_start();
    let closed;
    let document = match Document::parse(text) {
        Ok(document) => document,
        // A logger that loses power leaves its last elements open.
        Err(cause) => {
            let fault = Error::new(path, Location::Line(cause.pos().row.into()), format!("damaged XML: {cause}"));
            let whole = text.rfind(POINT_END).map_or("", |at| &text[..at]);
            closed = format!("{whole}{POINT_END}</trkseg></trk></gpx>");
            let document = Document::parse(&closed).map_err(|_| fault)?;
            sink.damage.add(Error::new(path, Location::File, "the file is cut off"));
            document
        }
    };
    let mut clock = sink.clock_for(path);
    let (mut line, mut counted) = (1, 0);
    for point in document.descendants().filter(|node| node.tag_name().name() == "trkpt") {
        let start = point.range().start;
        line += memchr::memchr_iter(b'\n', text.as_bytes().get(counted..start).unwrap_or_default()).count() as u64;
        counted = start;
        let outcome = fix(point, &mut clock).and_then(|fix| sink.push(&Source::new("", Kind::Position, 0), &fix));
        outcome.unwrap_or_else(|cause| sink.damage.add(Error::new(path, Location::Line(line), cause)));
    }
    Ok(())
}

/// `ele` is the receiver's height, which is no depth.
fn fix(point: Node<'_, '_>, clock: &mut Clock) -> Result<Sample, String> {
    let child = |name: &str| point.children().find(|node| node.tag_name().name() == name)?.text().map(str::trim);
    let degrees = |name: &str| {
        let text = point.attribute(name).unwrap_or_default().trim();
        text.parse::<f64>().map_err(|_| format!("{name} {} is not a number", quote(text)))
    };
    let time = child("time").ok_or("a track point has no time")?;
    let time_s = clock.read(time).map_err(|cause| format!("time {}: {cause}", quote(time)))?;
    let valid = f64::from(child("fix") != Some("none"));
    Ok(Sample::at(time_s).with([(Latitude, degrees("lat")?), (Longitude, degrees("lon")?), (Valid, valid)]))
}
