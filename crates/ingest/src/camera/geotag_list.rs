//! Lists of geotags, and which of their entries belongs to which frame.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use divemap_core::warning::Warning;

use super::listing::{file_name, is_picture_name};
use super::metadata::Metadata;
use super::{geo_txt, geotag_table, ifdo, text};
use crate::Error;
use crate::logs::Table;

/// What a file says of each frame, by the name that it gives.
#[derive(Default)]
pub(super) struct GeotagList {
    pub(super) entries: Vec<(String, Metadata)>,
    pub(super) warnings: Vec<Warning>,
}

impl GeotagList {
    fn read(path: &Path) -> Result<Self, Error> {
        match text::read(path, 1024)? {
            text if ifdo::recognise(&text) => ifdo::read(path, &text),
            text if geo_txt::recognise(&text) || file_name(path).eq_ignore_ascii_case("geo.txt") => {
                geo_txt::read(path, &text)
            }
            text => match Table::open_labelled(path) {
                Ok(table)
                    if table.header().is_exiftools()
                        || !table.header().all_mentioning(&["lat", "latitude"]).is_empty() =>
                {
                    geotag_table::read(table)
                }
                _ => geo_txt::read(path, &text),
            },
        }
    }
}

/// Reads an OpenDroneMap geo.txt, an iFDO or a table such as ExifTool's: what it says of each frame, by the name that it gives.
pub fn read_geotags(path: &Path) -> Result<BTreeMap<String, Metadata>, Error> {
    Ok(GeotagList::read(path)?.entries.into_iter().collect())
}

/// A whole path, from the file's name up. Lists made on Windows have backslashes.
#[derive(PartialEq)]
struct Trail(Vec<String>);

impl Trail {
    fn of(path: &Path) -> Self {
        let whole = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        Self(whole.to_string_lossy().rsplit(['/', '\\']).filter(|part| *part != ".").map(str::to_owned).collect())
    }

    /// The name in lower case and without its extension, since a list may have been made for the raw files.
    fn stem(&self) -> String {
        let name = self.0.first().map_or("", String::as_str);
        name.rsplit_once('.').filter(|_| is_picture_name(name)).map_or(name, |(stem, _)| stem).to_lowercase()
    }

    /// The more, the better: shared folders, then the extension, then letter case.
    fn likeness(&self, other: &Self) -> (usize, bool, usize) {
        let pairs = || self.0.iter().zip(&other.0);
        let is_alike = |(a, b): &(&String, &String)| a == b || a.to_lowercase() == b.to_lowercase();
        let is_same_name = pairs().next().is_some_and(|names| is_alike(&names));
        (pairs().skip(1).take_while(is_alike).count(), is_same_name, pairs().take_while(|(a, b)| a == b).count())
    }

    /// The one of `others` that is more like this than any other is.
    fn likest<'a, T>(&self, others: &'a [T], trail: impl Fn(&T) -> &Self) -> Option<&'a T> {
        let best = others.iter().map(|other| self.likeness(trail(other))).max()?;
        let mut likest = others.iter().filter(|other| self.likeness(trail(other)) == best);
        likest.next().filter(|_| likest.next().is_none())
    }
}

/// The entries of a camera's lists, and its frames, each by stem.
#[derive(Default)]
pub(crate) struct GeotagIndex {
    entries: HashMap<String, Vec<(Trail, Metadata)>>,
    frames: HashMap<String, Vec<Trail>>,
    pub(super) warnings: Vec<Warning>,
}

impl GeotagIndex {
    pub(crate) fn read(lists: &[PathBuf]) -> Result<Self, Error> {
        let mut index = Self::default();
        for path in lists {
            let GeotagList { entries, mut warnings } = GeotagList::read(path)?;
            let mut repeated = None;
            for (name, metadata) in entries {
                let trail = Trail::of(&path.with_file_name("").join(&name));
                let alike = index.entries.entry(trail.stem()).or_default();
                let Some((_, known)) = alike.iter_mut().find(|(known, _)| *known == trail) else {
                    alike.push((trail, metadata));
                    continue;
                };
                if known.geotag.zip(metadata.geotag).is_some_and(|(a, b)| a.place != b.place) {
                    repeated.get_or_insert(name);
                }
                (known.stamp, known.geotag) = (metadata.stamp.or(known.stamp), metadata.geotag.or(known.geotag));
            }
            let message =
                repeated.map(|name| format!("{name} is listed twice with different positions, and has the last"));
            let advice = "list each frame once, with its folder if names repeat";
            warnings.extend(message.map(|message| Warning::check("geotags-ambiguous", message, advice)));
            index.warnings.extend(warnings.iter().map(|warning| warning.about(file_name(path))));
        }
        Ok(index)
    }

    pub(crate) fn set_frames<'a>(&mut self, paths: impl Iterator<Item = &'a PathBuf>) {
        self.frames.clear();
        for trail in paths.filter(|_| !self.entries.is_empty()).map(|path| Trail::of(path)) {
            let alike = self.frames.entry(trail.stem()).or_default();
            if !alike.contains(&trail) {
                alike.push(trail);
            }
        }
    }

    /// Whether any entry has this frame's name, be it its own or not.
    pub(super) fn has_name(&self, path: &Path) -> bool {
        self.entries.contains_key(&Trail::of(path).stem())
    }

    /// A frame and an entry belong together if each is the other's likest.
    pub(crate) fn get(&self, path: &Path) -> Option<Metadata> {
        let own = Trail::of(path);
        let (entry, metadata) = own.likest(self.entries.get(&own.stem())?, |(trail, _)| trail)?;
        let rivals = self.frames.get(&own.stem());
        rivals.is_none_or(|frames| entry.likest(frames, |trail| trail) == Some(&own)).then_some(*metadata)
    }
}
