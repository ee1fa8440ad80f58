//! Takes frames from videos. They are written to the output folder, where `locate` and the user can find them.

use std::path::{Path, PathBuf};

use divemap_core::work::{Key, Store};
use divemap_features::Detector;
use divemap_ingest::logs::Clock;
use divemap_opencv::{Keyframes, Video};
use serde::{Deserialize, Serialize};

use super::examine::file_state;
use super::listing::{file_name, seconds};
use crate::error::InFile;
use crate::settings::Sensor;
use crate::workspace::Job;
use crate::{Error, Result};

/// What came of one video. The picks' JPEG files are pieces of their own.
#[derive(Serialize, Deserialize)]
struct Picks {
    /// Each pick's index and time in the video.
    frames: Vec<(u64, f64)>,
    decoded_s: f64,
    stated_s: f64,
}

/// The chosen frames' files, with their times if the videos' starts are known.
pub(crate) fn frames(
    job: &Job<'_>,
    sensor: &Sensor,
    videos: &[PathBuf],
    detector: &dyn Detector,
) -> Result<Vec<(PathBuf, Option<f64>)>> {
    let (mut starts, mut frames) = (Starts::new(sensor)?, Vec::new());
    for path in videos {
        let stem = free_stem(job, path);
        let name = |index: u64| format!("video/{stem}-{index:06}.jpg");
        let key = Key::of("video", &(file_state(path).in_file(path)?, detector.id(), sensor.camera.video_overlap));
        let keep = |index: u64, jpeg: &[u8]| job.out.write_bytes(&name(index), jpeg);
        let picks = match restore(&job.cache, key, &keep)? {
            Some(picks) => picks,
            None => pick(job, path, Keyframes::new(detector, sensor.camera.video_overlap), key, &keep)?,
        };
        if picks.decoded_s < 0.95 * picks.stated_s - 2.0 {
            job.warn(
                format!(
                    "{}: only {:.0} s of its {:.0} s can be decoded",
                    file_name(path),
                    picks.decoded_s,
                    picks.stated_s
                ),
                "the file may be cut off; copy it again",
            );
        }
        let start_s = starts.next(path, picks.decoded_s)?;
        let frame =
            |&(index, time_s): &(u64, f64)| (job.out.root().join(name(index)), start_s.map(|start_s| start_s + time_s));
        frames.extend(picks.frames.iter().map(frame));
    }
    Ok(frames)
}

/// The video's name without its extension, and with a number if another video has had that name.
fn free_stem(job: &Job<'_>, path: &Path) -> String {
    let (own, written) = (path.file_stem().unwrap_or_default().to_string_lossy(), job.out.written());
    let own = own.replace(|letter: char| letter.is_control() || letter == '\\', "_");
    let is_free = |stem: &String| !written.iter().any(|name| name.starts_with(&format!("video/{stem}-")));
    std::iter::once(own.clone()).chain((2..).map(|count| format!("{own}.{count}"))).find(is_free).unwrap_or(own)
}

fn frame_key(video: Key, index: u64) -> Key {
    Key::of("video frame", &(video, index))
}

/// The picks of an earlier run, if the cache still has them all.
fn restore(store: &dyn Store, key: Key, keep: &dyn Fn(u64, &[u8]) -> Result<()>) -> Result<Option<Picks>> {
    let Some(picks) = store.get(key).and_then(|bytes| postcard::from_bytes::<Picks>(&bytes).ok()) else {
        return Ok(None);
    };
    for &(index, _) in &picks.frames {
        let Some(jpeg) = store.get(frame_key(key, index)) else { return Ok(None) };
        keep(index, &jpeg)?;
    }
    Ok(Some(picks))
}

fn pick(
    job: &Job<'_>,
    path: &Path,
    mut keyframes: Keyframes<'_>,
    key: Key,
    keep: &dyn Fn(u64, &[u8]) -> Result<()>,
) -> Result<Picks> {
    let mut video = Video::open(path).in_file(path)?;
    let (stated_frames, stated_s) = video.stated_length();
    job.observer.begin("Choosing video frames", Some(stated_frames).filter(|&count| count > 0));
    let (mut frames, mut shown) = (Vec::new(), 0);
    while let Some(frame) = keyframes.next_pick(&mut video).in_file(path)? {
        let jpeg = frame.to_jpeg().in_file(path)?;
        keep(frame.index(), &jpeg)?;
        job.cache.put(frame_key(key, frame.index()), &jpeg);
        frames.push((frame.index(), frame.time_s()));
        let decoded = video.decoded_length().0;
        job.observer.advance(decoded - std::mem::replace(&mut shown, decoded));
    }
    if frames.is_empty() {
        return Err(Error::in_file(path, "has no frame that can be decoded"));
    }
    let picks = Picks { frames, decoded_s: video.decoded_length().1, stated_s };
    job.cache.put(key, &postcard::to_stdvec(&picks).map_err(Error::new)?);
    Ok(picks)
}

/// The times at which the videos start and end, where known, and the number of their frames.
pub(crate) fn span(sensor: &Sensor, videos: &[PathBuf]) -> Result<(Vec<f64>, u64)> {
    let (mut starts, mut times, mut count) = (Starts::new(sensor)?, Vec::new(), 0);
    for path in videos {
        let (frames, length_s) = Video::open(path).in_file(path)?.stated_length();
        times.extend(starts.next(path, length_s)?.into_iter().flat_map(|start_s| [start_s, start_s + length_s]));
        count += frames;
    }
    times.sort_by(f64::total_cmp);
    Ok((times, count))
}

/// When each video starts. After a `start_time` they follow on, as a recorder's chapters do; else their names tell.
struct Starts<'a> {
    sensor: &'a Sensor,
    next_s: Option<f64>,
}

impl<'a> Starts<'a> {
    fn new(sensor: &'a Sensor) -> Result<Self> {
        let given = sensor.camera.start_time.as_deref().map(|text| Clock::new(Path::new(""), &sensor.log).read(text));
        Ok(Self { sensor, next_s: given.transpose().map_err(Error::new)?.map(|time_s| time_s + sensor.clock_offset_s) })
    }

    fn next(&mut self, path: &Path, length_s: f64) -> Result<Option<f64>> {
        if let Some(start_s) = self.next_s {
            self.next_s = Some(start_s + length_s);
            return Ok(Some(start_s));
        }
        let stamp = self.sensor.camera.name_pattern().map_err(Error::new)?.stamp(&file_name(path));
        Ok(stamp.map(|stamp| seconds(self.sensor, stamp)))
    }
}
