//! Recognises a camera's files by their first bytes.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::{calibration, geo_txt, ifdo, picture, text};

/// A kind of file that belongs to a camera.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Content {
    /// A JPEG, PNG, TIFF or PNM picture.
    Frame,
    /// A video.
    Video,
    /// A camera calibration.
    Calibration,
    /// Positions of frames by name: a geo.txt or an iFDO.
    Geotags,
}

/// What a file holds, judged by its first few kilobytes; `None` if it is none of these, or cannot be read.
pub fn recognise(path: &Path) -> Option<Content> {
    let mut head = Vec::new();
    File::open(path).ok()?.take(4096).read_to_end(&mut head).ok()?;
    if picture::format(&head).is_some() {
        return Some(Content::Frame);
    }
    if is_video(&head) {
        return Some(Content::Video);
    }
    let text = text::decode(&head);
    if ifdo::recognise(&text) || geo_txt::recognise(&text) {
        return Some(Content::Geotags);
    }
    calibration::recognise(&text).then_some(Content::Calibration)
}

fn is_video(head: &[u8]) -> bool {
    let at = |offset: usize, magic: &[u8]| head.get(offset..).is_some_and(|rest| rest.starts_with(magic));
    // HEIF pictures and Canon's raw files use MP4's container.
    let still = [b"heic", b"heix", b"mif1", b"avif", b"crx "].iter().any(|brand| at(8, *brand));
    let transport_stream = |first: usize, packet: usize| (0..5).all(|index| at(first + index * packet, b"G"));
    ([b"ftyp", b"moov", b"mdat", b"wide"].iter().any(|atom| at(4, *atom)) && !still)
        || (at(0, b"RIFF") && at(8, b"AVI "))
        // Matroska, an MPEG program stream, ASF and MXF.
        || [b"\x1a\x45\xdf\xa3", b"\0\0\x01\xba", b"\x30\x26\xb2\x75", b"\x06\x0e\x2b\x34"].iter().any(|magic| at(0, *magic))
        || (head.contains(&0) && (transport_stream(0, 188) || transport_stream(4, 192)))
}
