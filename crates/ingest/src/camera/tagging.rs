//! Gives each frame its time and geotag, from the most trusted source that has them.

use std::path::{Path, PathBuf};

use divemap_core::warning::Warning;

use super::geotag_list::GeotagIndex;
use super::listing::file_name;
use super::metadata::{Geotag, Metadata, Stamp};
use super::names::NamePattern;
use crate::Error;
use crate::logs::{Clock, ReadSettings, format_time};

/// What is known of a camera's frames besides their own tags: its clock, their names, and lists of geotags.
#[doc(hidden)]
pub struct Tagger<'a> {
    pattern: NamePattern,
    /// For the time zone.
    log: &'a ReadSettings,
    clock_offset_s: f64,
    listed: GeotagIndex,
}

impl<'a> Tagger<'a> {
    pub fn new(lists: &[PathBuf], pattern: NamePattern, log: &'a ReadSettings, offset_s: f64) -> Result<Self, Error> {
        Ok(Self { pattern, log, clock_offset_s: offset_s, listed: GeotagIndex::read(lists)? })
    }

    /// Tells it of all the camera's frames, so that two of one name do not share an entry of the lists.
    pub fn set_frames<'p>(&mut self, paths: impl Iterator<Item = &'p PathBuf>) {
        self.listed.set_frames(paths);
    }

    /// The frame's entry in the lists.
    pub fn listed(&self, path: &Path) -> Option<Metadata> {
        self.listed.get(path)
    }

    /// Whether the frame's name gives a time, by the user's pattern if there is one.
    pub fn has_time_in_name(&self, path: &Path) -> bool {
        self.pattern.stamp(&file_name(path)).is_some()
    }

    /// What the lists state that is not honoured, and whether they fail to tell some of these frames apart.
    pub fn warnings<'p>(&self, mut frames: impl Iterator<Item = &'p PathBuf>) -> Vec<Warning> {
        let unclear = frames.find(|path| self.listed.has_name(path) && self.listed(path).is_none()).map(|path| {
            let message = format!("the list of geotags has the name of {}, but does not single it out, so frames like it get nothing from the list", path.display());
            Warning::check("geotags-ambiguous", message, "list each frame with its folder, as line2/0001.jpg")
        });
        self.listed.warnings.iter().cloned().chain(unclear).collect()
    }

    /// A pattern that the user gave comes first, then a list, then the frame's `own` tags, then its name.
    pub fn time_and_geotag(&self, path: &Path, own: &Metadata) -> (Option<f64>, Option<Geotag>) {
        let listed = self.listed(path).unwrap_or_default();
        let fits_pattern = self.pattern != NamePattern::default() && self.has_time_in_name(path);
        let tagged = listed.stamp.or(own.stamp).filter(|_| !fits_pattern);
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
