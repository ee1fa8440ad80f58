//! Reads each frame once, for all that must be known before any is matched.

use std::path::Path;

use divemap_core::work::{Key, Store, cached};
use divemap_ingest::camera::{Metadata, Picture};
use divemap_ingest::{Error, Location};
use serde::{Deserialize, Serialize};

use super::screen::Look;
use super::shades::Shades;

const MIN_SIDE_PX: u32 = 32;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Examined {
    /// The hash of the file.
    pub(super) content: Key,
    pub(super) size_px: [u32; 2],
    pub(super) is_colour: bool,
    /// The highest sample, if they have 16 bits.
    pub(super) peak: Option<u16>,
    pub(super) metadata: Metadata,
    pub(super) look: Look,
}

pub(super) fn examine(store: &dyn Store, path: &Path) -> Result<Examined, Error> {
    let state = file_state(path).map_err(|error| Error::new(path, Location::File, error))?;
    cached(store, Key::of("examined", &state), || {
        let picture = Picture::read(path)?;
        let image = picture.decode()?;
        let (width, height) = (image.width(), image.height());
        if width.min(height) < MIN_SIDE_PX {
            return Err(Error::new(path, Location::File, format!("is only {width}x{height} pixels")));
        }
        Ok(Examined {
            content: Key::of_bytes(picture.bytes()),
            size_px: [width, height],
            is_colour: image.color().has_color(),
            peak: image.as_flat_samples_u16().map(|flat| flat.samples.iter().fold(0, |peak, &sample| sample.max(peak))),
            metadata: picture.metadata(),
            // A Bayer frame needs no care: the first halving sums one of each filter.
            look: Look::of(&Shades::of(&image)),
        })
    })
}

/// Changes whenever the file does, so that a second run need not read it to know it.
pub(super) fn file_state(path: &Path) -> std::io::Result<Key> {
    let file = path.metadata()?;
    // Copying may keep the time of modification, but never that of the last change of status.
    #[cfg(unix)]
    let changed = (std::os::unix::fs::MetadataExt::ctime(&file), std::os::unix::fs::MetadataExt::ctime_nsec(&file));
    #[cfg(not(unix))]
    let changed = file.created().ok();
    let modified = file.modified().ok().and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
    Ok(Key::of("file", &(std::path::absolute(path)?.as_os_str().as_encoded_bytes(), file.len(), modified, changed)))
}
