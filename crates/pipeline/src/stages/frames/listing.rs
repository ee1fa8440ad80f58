//! Finds a camera's files, and the times that come with them.

use std::path::{Path, PathBuf};

use divemap_ingest::camera::{Content, Stamp, recognise};
use divemap_ingest::logs::{Clock, format_time, is_bag};

use crate::Error;
use crate::error::{InFile, Result};
use crate::settings::Sensor;
use crate::workspace::output;

/// A file with such a name is meant as a frame, so it is reported if it is not one.
const PICTURE_EXTENSIONS: &[&str] = &["jpg", "jpeg", "jpe", "png", "tif", "tiff", "pgm", "ppm", "pnm"];
/// Pictures that are not read. Many are TIFF files inside, which would yield their thumbnails.
const OTHER_PICTURES: &[&str] =
    &["arw", "bmp", "cr2", "cr3", "dng", "gpr", "heic", "nef", "orf", "pef", "raf", "rw2", "webp"];
/// What cameras and GIS programs leave beside a picture or a video: small copies of it.
const SIDECARS: &[&str] = &["thm", "lrv", "lrf", "ovr", "msk"];
const MAX_DEPTH: u8 = 4;

/// What a camera's paths lead to.
#[derive(Default)]
pub(crate) struct Listing {
    pub(crate) pictures: Vec<PathBuf>,
    pub(crate) videos: Vec<PathBuf>,
    /// Videos in a folder that has pictures too.
    pub(crate) passed_over: Vec<PathBuf>,
    /// Tables and bags.
    pub(crate) logs: Vec<PathBuf>,
    /// A geo.txt or an iFDO that lies with the pictures.
    pub(crate) geotags: Vec<PathBuf>,
}

impl Listing {
    pub(crate) fn of_paths(paths: &[PathBuf]) -> Result<Self> {
        let mut listing = Self::default();
        let mut folders = Vec::new();
        for path in paths {
            if is_bag(path) {
                listing.logs.push(path.clone());
            } else if path.is_dir() {
                if !listing.add_folder(path, MAX_DEPTH)? {
                    return Err(nothing_in(path));
                }
                // OpenDroneMap keeps geo.txt beside the folder `images`.
                folders.extend(path.parent().filter(|_| path.ends_with("images")));
            } else {
                listing.add_named(path, paths.len() == 1)?;
                folders.extend(path.parent());
            }
        }
        folders.dedup();
        let beside = folders.iter().map(|folder| folder.join("geo.txt"));
        listing.geotags.extend(beside.filter(|path| recognise(path) == Some(Content::Geotags)));
        Ok(listing)
    }

    /// `alone` if the user named just this file; otherwise it may be a stray that a pattern such as `*` caught.
    fn add_named(&mut self, path: &Path, alone: bool) -> Result<()> {
        match content(path) {
            Some(Content::Frame) => self.pictures.push(path.to_owned()),
            Some(Content::Video) => self.videos.push(path.to_owned()),
            Some(Content::Geotags) if !alone => self.geotags.push(path.to_owned()),
            _ if alone && has_extension(path, OTHER_PICTURES) => return Err(Error::in_file(path, CONVERT)),
            Some(_) if alone => return Err(Error::in_file(path, "is not a frame, a video or a table of frames")),
            None if !has_extension(path, OTHER_PICTURES) && !has_extension(path, SIDECARS) => {
                self.logs.push(path.to_owned());
            }
            _ => {}
        }
        Ok(())
    }

    /// Adds the folder's pictures; failing those, its videos; failing those, what its folders hold.
    fn add_folder(&mut self, folder: &Path, depth: u8) -> Result<bool> {
        let (folders, files): (Vec<_>, Vec<_>) = entries(folder)?.into_iter().partition(|path| path.is_dir());
        let products = output::owned_files(folder);
        let files = files.into_iter().filter(|path| !products.contains(&file_name(path)));
        let files: Vec<_> = files.map(|path| (content(&path), path)).collect();
        let all = |wanted| files.iter().filter(move |(found, _)| *found == Some(wanted)).map(|(_, path)| path.clone());
        self.geotags.extend(all(Content::Geotags));
        let has_pictures = all(Content::Frame).next().is_some();
        self.pictures.extend(all(Content::Frame));
        if has_pictures { &mut self.passed_over } else { &mut self.videos }.extend(all(Content::Video));
        if has_pictures || all(Content::Video).next().is_some() {
            return Ok(true);
        }
        let mut found = false;
        for inner in folders.iter().filter(|inner| depth > 0 && !output::private_folder(inner).exists()) {
            found |= self.add_folder(inner, depth - 1)?;
        }
        Ok(found)
    }
}

const CONVERT: &str = "divemap reads JPEG, PNG, TIFF and PNM pictures; convert raw and other formats first";

fn nothing_in(folder: &Path) -> Error {
    match entries(folder).unwrap_or_default().iter().find(|path| has_extension(path, OTHER_PICTURES)) {
        Some(picture) => Error::in_file(picture, CONVERT),
        None => Error::in_file(folder, "holds no JPEG, PNG, TIFF or PNM picture, and no video"),
    }
}

/// What a file is to a camera.
pub(crate) fn content(path: &Path) -> Option<Content> {
    match path {
        _ if has_extension(path, PICTURE_EXTENSIONS) => Some(Content::Frame),
        _ if has_extension(path, OTHER_PICTURES) || has_extension(path, SIDECARS) || !path.is_file() => None,
        _ => recognise(path),
    }
}

/// In natural order, without hidden ones.
pub(crate) fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let listed = std::fs::read_dir(folder).in_file(folder)?.collect::<Result<Vec<_>, _>>().in_file(folder)?;
    let shown = listed.iter().filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    let mut paths: Vec<_> = shown.map(std::fs::DirEntry::path).collect();
    paths.sort_by(|a, b| divemap_ingest::natural_order(a, b));
    Ok(paths)
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|own| extensions.iter().any(|extension| own.eq_ignore_ascii_case(extension)))
}

pub(crate) fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// A stamp as Unix seconds, in the sensor's `time_zone` if it has none of its own, with the clock offset added.
pub(crate) fn seconds(sensor: &Sensor, stamp: Stamp) -> f64 {
    let whole_s = stamp.time_s.floor();
    let in_zone = || Clock::new(Path::new(""), &sensor.log).read(&format_time(whole_s)).ok();
    let shift_s = (!stamp.has_zone).then(in_zone).flatten().map_or(0.0, |utc_s| utc_s - whole_s);
    stamp.time_s + shift_s + sensor.clock_offset_s
}
