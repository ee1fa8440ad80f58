//! Extracts a video's keyframes as JPEG files, which are cached.

use std::path::Path;

use divemap_core::warning::Warning;
use divemap_core::work::{Key, Progress, Store};
use divemap_ingest::camera::listing::file_name;
use serde::{Deserialize, Serialize};

use crate::bridge::in_file;
use crate::keyframes::Keyframes;
use crate::video::Video;

/// A video is truncated if less than this fraction of its stated length, less a margin, can be decoded. Empirical.
const MIN_DECODED_FRACTION: f64 = 0.95;
const DECODED_MARGIN_S: f64 = 2.0;

/// Takes a keyframe's index in the video, and its JPEG file.
type Sink<'a> = &'a dyn Fn(u64, &[u8]) -> Result<(), String>;

/// The keyframes of one video. Their JPEG files are pieces of their own in the store.
#[derive(Serialize, Deserialize)]
pub struct Extraction {
    /// Each keyframe's index and time in the video.
    pub frames: Vec<(u64, f64)>,
    pub decoded_s: f64,
    stated_s: f64,
}

impl Extraction {
    /// Hands `sink` each keyframe: from the store if that has them all under `key`, else from the video.
    pub fn run(
        path: &Path,
        mut keyframes: Keyframes<'_>,
        key: Key,
        store: &dyn Store,
        progress: &dyn Progress,
        sink: Sink<'_>,
    ) -> Result<Self, String> {
        if let Some(restored) = Self::restore(store, key, sink)? {
            return Ok(restored);
        }
        let mut video = Video::open(path).map_err(in_file(path))?;
        let (stated_frames, stated_s) = video.stated_length();
        progress.begin("Choosing video frames", Some(stated_frames).filter(|&count| count > 0));
        let (mut frames, mut reported) = (Vec::new(), 0);
        while let Some(frame) = keyframes.next_pick(&mut video).map_err(in_file(path))? {
            let jpeg = frame.to_jpeg().map_err(in_file(path))?;
            sink(frame.index(), &jpeg)?;
            store.put(frame_key(key, frame.index()), &jpeg);
            frames.push((frame.index(), frame.time_s()));
            let decoded = video.decoded_length().0;
            progress.advance(decoded - std::mem::replace(&mut reported, decoded));
        }
        if frames.is_empty() {
            return Err(format!("{}: has no frame that can be decoded", path.display()));
        }
        let extraction = Self { frames, decoded_s: video.decoded_length().1, stated_s };
        store.put(key, &postcard::to_stdvec(&extraction).map_err(|error| error.to_string())?);
        Ok(extraction)
    }

    fn restore(store: &dyn Store, key: Key, sink: Sink<'_>) -> Result<Option<Self>, String> {
        let stored = store.get(key).and_then(|bytes| postcard::from_bytes::<Self>(&bytes).ok());
        for &(index, _) in stored.iter().flat_map(|stored| &stored.frames) {
            let Some(jpeg) = store.get(frame_key(key, index)) else { return Ok(None) };
            sink(index, &jpeg)?;
        }
        Ok(stored)
    }

    /// The warning for a video that ends early.
    pub fn truncation(&self, path: &Path) -> Option<Warning> {
        let Self { decoded_s, stated_s, .. } = *self;
        let message = format!("{}: only {decoded_s:.0} s of its {stated_s:.0} s can be decoded", file_name(path));
        let is_truncated = decoded_s < MIN_DECODED_FRACTION * stated_s - DECODED_MARGIN_S;
        is_truncated.then(|| Warning::check("video-cut-off", message, "the file may be cut off; copy it again"))
    }
}

fn frame_key(video: Key, index: u64) -> Key {
    Key::of("video frame", &(video, index))
}
