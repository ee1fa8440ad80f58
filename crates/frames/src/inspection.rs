//! Decodes each frame once, for all that must be known before any is matched.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use divemap_core::work::{Key, Progress, Store, cached};
use divemap_ingest::camera::{Geotag, Metadata, Picture, Stamp, Tagger};
use divemap_ingest::{Error, Location};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::quality::FrameQuality;
use crate::thumbnail::thumbnails;

/// A smaller picture can be neither screened nor matched.
const MIN_SIDE_PX: u32 = 32;

/// A frame that can be read, before screening.
pub struct Candidate {
    pub path: PathBuf,
    pub time_s: Option<f64>,
    pub(crate) geotag: Option<Geotag>,
    pub(crate) info: FrameInfo,
}

impl Candidate {
    pub fn size_px(&self) -> [u32; 2] {
        self.info.size_px
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct FrameInfo {
    /// The hash of the file.
    pub(crate) content: Key,
    pub(crate) size_px: [u32; 2],
    pub(crate) is_colour: bool,
    /// If the samples have 16 bits.
    pub(crate) max_sample: Option<u16>,
    pub(crate) metadata: Metadata,
    pub(crate) quality: FrameQuality,
}

/// The readable `files`, each once, and the errors of the others. A time that comes with a file outranks the `tagger`'s.
pub fn inspect(
    mut files: Vec<(PathBuf, Option<f64>)>,
    tagger: &Tagger<'_>,
    store: &dyn Store,
    progress: &dyn Progress,
) -> (Vec<Candidate>, Vec<Error>) {
    let mut seen = HashSet::new();
    files.retain(|(path, _)| seen.insert(path.clone()));
    progress.begin("Reading the frames", Some(files.len() as u64));
    let read = |(path, logged_s): (PathBuf, Option<f64>)| {
        let info = frame_info(store, &path);
        progress.advance(1);
        Ok(Candidate { path, time_s: logged_s, geotag: None, info: info? })
    };
    let (mut candidates, mut errors) = (Vec::new(), Vec::new());
    for result in files.into_par_iter().map(read).collect::<Vec<_>>() {
        result.map_or_else(|error| errors.push(error), |candidate| candidates.push(candidate));
    }
    Stamp::distrust_old_fixes(candidates.iter_mut().filter_map(|candidate| candidate.info.metadata.stamp.as_mut()));
    candidates.par_iter_mut().for_each(|candidate| {
        let (tagged_s, geotag) = tagger.time_and_geotag(&candidate.path, &candidate.info.metadata);
        (candidate.time_s, candidate.geotag) = (candidate.time_s.or(tagged_s), geotag);
    });
    sort_by_time(&mut candidates, |candidate| candidate.time_s);
    (candidates, errors)
}

/// Only if all have a time. A counter in the names may roll over or start again; the clock does not.
pub(crate) fn sort_by_time<T>(frames: &mut [T], time_s: impl Fn(&T) -> Option<f64>) {
    if frames.iter().all(|frame| time_s(frame).is_some()) {
        frames.sort_by(|a, b| time_s(a).unwrap_or_default().total_cmp(&time_s(b).unwrap_or_default()));
    }
}

fn frame_info(store: &dyn Store, path: &Path) -> Result<FrameInfo, Error> {
    let file = file_key(path).map_err(|error| Error::new(path, Location::File, error))?;
    cached(store, Key::of("examined", &file), || {
        let picture = Picture::read(path)?;
        let image = picture.decode()?;
        let (width, height) = (image.width(), image.height());
        if width.min(height) < MIN_SIDE_PX {
            return Err(Error::new(path, Location::File, format!("is only {width}x{height} pixels")));
        }
        // A Bayer frame needs no care: the first halving sums one of each filter.
        let [grey] = thumbnails(&image, 1);
        Ok(FrameInfo {
            content: Key::of_bytes(picture.bytes()),
            size_px: [width, height],
            is_colour: image.color().has_color(),
            max_sample: image.as_flat_samples_u16().and_then(|flat| flat.samples.iter().copied().max()),
            metadata: picture.metadata(),
            quality: FrameQuality::of(&grey),
        })
    })
}

/// Changes whenever the file does, so that a second run need not read it to know it.
pub fn file_key(path: &Path) -> std::io::Result<Key> {
    let file = path.metadata()?;
    // Copying may keep the time of modification, but never that of the last change of status.
    #[cfg(unix)]
    let changed = (std::os::unix::fs::MetadataExt::ctime(&file), std::os::unix::fs::MetadataExt::ctime_nsec(&file));
    #[cfg(not(unix))]
    let changed = file.created().ok();
    let modified = file.modified().ok().and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
    Ok(Key::of("file", &(std::path::absolute(path)?.as_os_str().as_encoded_bytes(), file.len(), modified, changed)))
}
