//! Lists the pictures, videos and other files that a camera's paths lead to.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::content::{Content, recognise};
use crate::logs::is_bag;
use crate::{Error, Location, natural_order};

/// A file with such a name is meant as a frame, so it is reported if it is not one.
const PICTURES: &[&str] = &["jpg", "jpeg", "jpe", "png", "tif", "tiff", "pgm", "ppm", "pnm"];
/// Pictures that are not read. Many are TIFF files inside, which would yield their thumbnails.
const UNSUPPORTED: &[&str] =
    &["arw", "bmp", "cr2", "cr3", "dng", "gpr", "heic", "nef", "orf", "pef", "raf", "rw2", "webp"];
/// What cameras and GIS programs leave beside a picture or a video: small copies of it.
const SIDECARS: &[&str] = &["thm", "lrv", "lrf", "ovr", "msk"];
const MAX_DEPTH: u8 = 4;
const CONVERT: &str = "divemap reads JPEG, PNG, TIFF and PNM pictures; convert raw and other formats first";

/// Gives the names of the files that divemap wrote in a folder, or `None` if it is not an output folder.
pub type Products = fn(&Path) -> Option<BTreeSet<String>>;

/// What a camera's paths lead to.
#[derive(Debug, Default)]
pub struct Listing {
    pub pictures: Vec<PathBuf>,
    pub videos: Vec<PathBuf>,
    /// Videos in a folder that has pictures too.
    pub unused_videos: Vec<PathBuf>,
    /// Tables and bags.
    pub logs: Vec<PathBuf>,
    /// A geo.txt or an iFDO that lies with the pictures.
    pub geotags: Vec<PathBuf>,
}

impl Listing {
    pub fn of_paths(paths: &[PathBuf], products: Products) -> Result<Self, Error> {
        let mut listing = Self::default();
        let mut folders = Vec::new();
        for path in paths {
            if is_bag(path) {
                listing.logs.push(path.clone());
            } else if path.is_dir() {
                if !listing.add_folder(path, MAX_DEPTH, products)? {
                    return Err(no_frames_in(path));
                }
                // OpenDroneMap keeps geo.txt beside the folder `images`.
                folders.extend(path.parent().filter(|_| path.ends_with("images")));
            } else {
                listing.add_file(path, paths.len() == 1).map_err(|cause| Error::new(path, Location::File, cause))?;
                folders.extend(path.parent());
            }
        }
        folders.dedup();
        let beside = folders.iter().map(|folder| folder.join("geo.txt"));
        listing.geotags.extend(beside.filter(|path| recognise(path) == Some(Content::Geotags)));
        Ok(listing)
    }

    /// `alone` if the user named just this file; otherwise a pattern such as `*` may have matched it by accident.
    fn add_file(&mut self, path: &Path, alone: bool) -> Result<(), &'static str> {
        match classify(path) {
            Some(Content::Frame) => self.pictures.push(path.to_owned()),
            Some(Content::Video) => self.videos.push(path.to_owned()),
            Some(Content::Geotags) if !alone => self.geotags.push(path.to_owned()),
            _ if alone && has_extension(path, UNSUPPORTED) => return Err(CONVERT),
            Some(_) if alone => return Err("is not a frame, a video or a table of frames"),
            None if !has_extension(path, UNSUPPORTED) && !has_extension(path, SIDECARS) => self.logs.push(path.into()),
            _ => {}
        }
        Ok(())
    }

    /// Adds the folder's pictures; failing those, its videos; failing those, what its folders hold.
    fn add_folder(&mut self, folder: &Path, depth: u8, products: Products) -> Result<bool, Error> {
        let (folders, files): (Vec<_>, Vec<_>) = entries(folder)?.into_iter().partition(|path| path.is_dir());
        let own_products = products(folder).unwrap_or_default();
        let files = files.into_iter().filter(|path| !own_products.contains(&file_name(path)));
        let files: Vec<_> = files.map(|path| (classify(&path), path)).collect();
        let all = |wanted| files.iter().filter(move |(found, _)| *found == Some(wanted)).map(|(_, path)| path.clone());
        self.geotags.extend(all(Content::Geotags));
        let has_pictures = all(Content::Frame).next().is_some();
        self.pictures.extend(all(Content::Frame));
        if has_pictures { &mut self.unused_videos } else { &mut self.videos }.extend(all(Content::Video));
        if has_pictures || all(Content::Video).next().is_some() {
            return Ok(true);
        }
        let mut found = false;
        for inner in folders.iter().filter(|inner| depth > 0 && products(inner).is_none()) {
            found |= self.add_folder(inner, depth - 1, products)?;
        }
        Ok(found)
    }
}

fn no_frames_in(folder: &Path) -> Error {
    match entries(folder).unwrap_or_default().iter().find(|path| has_extension(path, UNSUPPORTED)) {
        Some(picture) => Error::new(picture, Location::File, CONVERT),
        None => Error::new(folder, Location::File, "holds no JPEG, PNG, TIFF or PNM picture, and no video"),
    }
}

/// What a file is to a camera: by its extension where that tells, else by its content.
pub fn classify(path: &Path) -> Option<Content> {
    match path {
        _ if has_extension(path, PICTURES) => Some(Content::Frame),
        _ if has_extension(path, UNSUPPORTED) || has_extension(path, SIDECARS) || !path.is_file() => None,
        _ => recognise(path),
    }
}

/// In natural order, without hidden ones.
fn entries(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let listed = std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<_> = listed.map_err(|error| Error::new(folder, Location::File, error))?;
    paths.retain(|path| !file_name(path).starts_with('.'));
    paths.sort_by(|a, b| natural_order(a, b));
    Ok(paths)
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|own| extensions.iter().any(|extension| own.eq_ignore_ascii_case(extension)))
}

pub fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}
