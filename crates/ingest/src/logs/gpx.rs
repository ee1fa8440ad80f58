//! The track points of a GPX file, which are in WGS 84 by definition.

use std::io::Read;
use std::path::Path;

use divemap_core::measurement::Kind;
use roxmltree::Node;

use super::quantity::{Quantity::*, Sample};
use super::sink::{Sink, Source};
use super::time::quote;
use super::{Clock, SHIP_WORDS, open, parse_time};
use crate::camera::text::xml;
use crate::{Error, Location, text};

/// Some two million points. The file is parsed as a whole.
const MAX_BYTES: u64 = 256 << 20;
/// So many tracks are compared with each other.
const MAX_TRACKS: usize = 200;
const WHOLE: Source<'static> = Source::new("", Kind::Position, 0);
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
    let document = match xml(text) {
        Ok(document) => document,
        // A logger that loses power leaves its last elements open.
        Err((line, cause)) => {
            let fault = Error::new(path, Location::Line(line), format!("damaged XML: {cause}"));
            let whole = text.rfind(POINT_END).map_or("", |at| &text[..at]);
            closed = format!("{whole}{POINT_END}</trkseg></trk></gpx>");
            let document = xml(&closed).map_err(|_| fault)?;
            sink.damage.add(Error::new(path, Location::File, "the file is cut off"));
            document
        }
    };
    let tracks: Vec<_> = named(document.root(), "trk").take(MAX_TRACKS).collect();
    let are_apart = overlap(&tracks);
    let mut clock = sink.clock_for(path);
    let (mut line, mut counted) = (1, 0);
    for (track, number) in named(document.root(), "trk").zip(1..) {
        let name = child(track, "name").map_or_else(|| number.to_string(), str::to_owned);
        let is_namesake = are_apart && tracks.iter().filter(|other| child(**other, "name") == Some(&name)).count() > 1;
        let name = if is_namesake { format!("{name} {number}") } else { name };
        let is_ships = SHIP_WORDS.iter().chain(&["master"]).any(|word| name.to_lowercase().contains(word));
        let source = if are_apart { Source::new(&name, Kind::Position, is_ships.into()) } else { WHOLE };
        for point in named(track, "trkpt") {
            let start = point.range().start;
            line += memchr::memchr_iter(b'\n', text.as_bytes().get(counted..start).unwrap_or_default()).count() as u64;
            counted = start;
            let outcome = fix(point, &mut clock).and_then(|fix| sink.push(&source, &fix));
            outcome.unwrap_or_else(|cause| sink.damage.add(Error::new(path, Location::Line(line), cause)));
        }
    }
    let unread = ["ele", "wpt", "rte", "extensions"].into_iter();
    sink.unused.extend(unread.filter(|name| named(document.root(), name).next().is_some()).map(str::to_owned));
    Ok(())
}

fn named<'a, 'i>(within: Node<'a, 'i>, name: &str) -> impl Iterator<Item = Node<'a, 'i>> {
    within.descendants().filter(move |node| node.tag_name().name() == name)
}

fn child<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    node.children().find(|node| node.tag_name().name() == name)?.text().map(str::trim)
}

/// Whether two tracks were logged at one time, and so by two receivers.
fn overlap(tracks: &[Node<'_, '_>]) -> bool {
    let span = |track: &Node<'_, '_>| {
        let mut times = named(*track, "trkpt").filter_map(|point| child(point, "time"));
        Some((parse_time(times.next()?)?, parse_time(times.last()?)?))
    };
    let mut spans: Vec<_> = tracks.iter().filter_map(span).collect();
    spans.sort_by(|a, b| a.0.total_cmp(&b.0));
    spans.windows(2).any(|pair| pair[1].0 < pair[0].1)
}

/// `ele` is the receiver's height, which is no depth.
fn fix(point: Node<'_, '_>, clock: &mut Clock) -> Result<Sample, String> {
    let degrees = |name: &str| {
        let text = point.attribute(name).unwrap_or_default().trim();
        text.parse::<f64>().map_err(|_| format!("{name} {} is not a number", quote(text)))
    };
    let time = child(point, "time").ok_or("a track point has no time")?;
    let time_s = clock.read(time).map_err(|cause| format!("time {}: {cause}", quote(time)))?;
    let valid = f64::from(child(point, "fix") != Some("none"));
    Ok(Sample::at(time_s).with([(Latitude, degrees("lat")?), (Longitude, degrees("lon")?), (Valid, valid)]))
}
