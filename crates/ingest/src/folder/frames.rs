//! Folders of frames as cameras, and the lists of geotags that belong to them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use divemap_core::measurement::Kind;

use super::{Candidate, Inventory, Unread};
use crate::camera::listing::{classify, file_name};
use crate::camera::{Content, GeotagIndex};
use crate::logs::among;
use crate::paths::without_digits;

/// Folders with such a name and a number hold one camera's frames, a stretch of the survey each.
const STRETCHES: &str = "line transect leg track strip part pass";

/// Adds a camera for each folder of frames, or run of folders, with the one of the `lists` that places most of them.
pub(super) fn add(found: &mut Inventory, frames: Vec<PathBuf>, lists: &[PathBuf]) {
    let mut cameras: BTreeMap<PathBuf, Vec<PathBuf>> = BTreeMap::new();
    for frame in frames {
        let folder = frame.parent().unwrap_or(Path::new(""));
        let shared =
            if is_stretch(folder) { folder.with_file_name(without_digits(folder) + "*") } else { folder.into() };
        cameras.entry(shared).or_default().push(frame);
    }
    let mut indices = Vec::new();
    for list in lists {
        match GeotagIndex::read(std::slice::from_ref(list)) {
            Ok(index) => indices.push((list, index, false)),
            Err(fault) if is_list_only(list) => {
                found.unread.push(Unread { path: list.clone(), cause: fault.cause, first_row: None });
            }
            Err(_) => {}
        }
    }
    for frames in cameras.into_values() {
        let mut folders: Vec<_> = frames.iter().filter_map(|frame| Some(frame.parent()?.to_owned())).collect();
        folders.dedup();
        let mut camera = Candidate::new(Kind::Camera, folders, "folder", frames.len() as u64);
        let mut most = 0;
        // The camera's reader finds such lists itself, and takes them all.
        let is_inside = |list: &Path| is_list_only(list) && camera.paths.iter().any(|own| list.parent() == Some(own));
        let has_own = indices.iter().any(|(list, ..)| is_inside(list));
        for (list, index, is_used) in &mut indices {
            index.set_frames(frames.iter());
            let placed = frames.iter().filter(|frame| index.get(frame).is_some_and(|own| own.geotag.is_some())).count();
            *is_used |= placed > 0;
            if placed > most && !has_own {
                (most, camera.geotags) = (placed, Some((*list).clone()));
            }
        }
        found.unread.retain(|unread| camera.geotags.as_ref() != Some(&unread.path));
        found.candidates.push(camera);
    }
    for (list, ..) in indices.into_iter().filter(|(list, _, is_used)| !is_used && is_list_only(list)) {
        let cause = "a list of geotags that gives none of the frames a position".to_owned();
        found.unread.push(Unread { path: list.clone(), cause, first_row: None });
    }
}

/// Whether it is a geo.txt or an iFDO, rather than a table that may also be a log.
fn is_list_only(list: &Path) -> bool {
    classify(list) == Some(Content::Geotags)
}

/// `line2`; or `101GOPRO`, as a camera names the folders on its card.
fn is_stretch(folder: &Path) -> bool {
    let name = file_name(folder);
    let is_on_card = name.len() == 8 && name.bytes().take_while(u8::is_ascii_digit).count() == 3;
    let letters = name.to_lowercase().replace(|letter: char| !letter.is_alphabetic(), "");
    is_on_card || (name.contains(char::is_numeric) && among(STRETCHES, &letters))
}
