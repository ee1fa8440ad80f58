//! Gives each frame its time and geotag, from the most trusted source that has them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::listing::file_name;
use super::metadata::{Geotag, Metadata, Stamp};
use super::names::NamePattern;
use super::{geo_txt, ifdo, text};
use crate::Error;
use crate::logs::{Clock, ReadSettings, format_time};

/// Reads an OpenDroneMap geo.txt or an iFDO: what it says of each frame, by file name.
pub fn read_geotags(path: &Path) -> Result<BTreeMap<String, Metadata>, Error> {
    let text = text::read(path, 1024)?;
    if ifdo::recognise(&text) { ifdo::read(path, &text) } else { geo_txt::read(path, &text) }
}

/// What is known of a camera's frames besides their own tags: its clock, their names, and lists of geotags.
#[doc(hidden)]
pub struct Tagger<'a> {
    pattern: NamePattern,
    /// For the time zone.
    log: &'a ReadSettings,
    clock_offset_s: f64,
    listed: BTreeMap<String, Metadata>,
}

impl<'a> Tagger<'a> {
    pub fn new(lists: &[PathBuf], pattern: NamePattern, log: &'a ReadSettings, offset_s: f64) -> Result<Self, Error> {
        let mut listed = BTreeMap::new();
        for path in lists {
            listed.extend(read_geotags(path)?.into_iter().map(|(name, metadata)| (lookup_key(&name), metadata)));
        }
        Ok(Self { pattern, log, clock_offset_s: offset_s, listed })
    }

    /// The frame's entry in the lists.
    pub fn listed(&self, path: &Path) -> Option<Metadata> {
        self.listed.get(&lookup_key(&file_name(path))).copied()
    }

    /// A pattern that the user gave comes first, then a list, then the frame's `own` tags, then its name.
    pub fn time_and_geotag(&self, path: &Path, own: &Metadata) -> (Option<f64>, Option<Geotag>) {
        let listed = self.listed(path).unwrap_or_default();
        let tagged = listed.stamp.or(own.stamp).filter(|_| self.pattern == NamePattern::default());
        (tagged.map(|stamp| self.time_s(stamp)).or_else(|| self.time_in_name_s(path)), listed.geotag.or(own.geotag))
    }

    /// Tells when each video starts, given its path and length. After a `start_time` they follow on, as a recorder's
    /// chapters do; else their names tell.
    pub fn video_starts(&self, start_time: Option<&str>) -> Result<impl FnMut(&Path, f64) -> Option<f64>, String> {
        let mut next_s = start_time.map(|text| self.read_s(text)).transpose()?.map(|utc_s| utc_s + self.clock_offset_s);
        Ok(move |path: &Path, length_s: f64| match next_s {
            Some(start_s) => next_s.replace(start_s + length_s),
            None => self.time_in_name_s(path),
        })
    }

    fn time_in_name_s(&self, path: &Path) -> Option<f64> {
        self.pattern.stamp(&file_name(path)).map(|stamp| self.time_s(stamp))
    }

    /// Unix seconds, with the clock offset added. A stamp with no zone of its own is in the camera's.
    fn time_s(&self, stamp: Stamp) -> f64 {
        let stamp = if self.log.time_zone.is_some() { stamp.without_receiver() } else { stamp };
        let whole_s = stamp.time_s.floor();
        let utc_s = if stamp.has_zone { None } else { self.read_s(&format_time(whole_s)).ok() };
        stamp.time_s + utc_s.map_or(0.0, |utc_s| utc_s - whole_s) + self.clock_offset_s
    }

    fn read_s(&self, text: &str) -> Result<f64, String> {
        Clock::new(Path::new(""), self.log).read(text)
    }
}

/// Lists made on Windows may give a folder, and differ from the file in letter case.
fn lookup_key(name: &str) -> String {
    name.rsplit(['/', '\\']).next().unwrap_or(name).to_lowercase()
}
