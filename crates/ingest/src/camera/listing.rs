//! Lists the pictures, videos and other files that a camera's paths lead to.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use divemap_core::warning::Warning;

use super::content::{Content, recognise};
use crate::logs::is_bag;
use crate::{Error, Location, natural_order};

/// A file with such a name is meant as a frame, so it is reported if it is not one.
const PICTURES: &[&str] = &["jpg", "jpeg", "jpe", "png", "tif", "tiff", "pgm", "ppm", "pnm"];
/// Pictures that are not read. Many are TIFF files inside, which would yield their thumbnails.
const UNSUPPORTED: &[&str] = &[
    "arw", "bmp", "cr2", "cr3", "dng", "gpr", "heic", "nef", "heif", "nrw", "orf", "pef", "raf", "raw", "rw2", "srw",
    "webp",
];
/// What cameras, editors and GIS programs leave beside a picture or a video: small or earlier copies of it.
const COPIES: &[&str] = &["thm", "lrv", "lrf", "ovr", "msk", "bak", "old", "orig", "original", "tmp", "part"];
/// So few pictures beside subfolders with more are a slate or a cover, and not the survey.
const MAX_STRAYS: usize = 2;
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
    /// A geo.txt beside a folder of frames, which may as well belong to another.
    nearby_list: Option<PathBuf>,
    /// Pictures of formats that are not read.
    unsupported: Vec<PathBuf>,
    /// Subfolders of a folder that has frames itself, each with the count of its pictures.
    passed_over: Vec<(PathBuf, usize)>,
}

impl Listing {
    pub fn of_paths(paths: &[PathBuf], products: Products) -> Result<Self, Error> {
        let mut listing = Self::default();
        let mut folders = Vec::new();
        for path in paths {
            if is_bag(path) {
                listing.logs.push(path.clone());
            } else if path.is_dir() {
                let known = listing.unsupported.len();
                if !listing.add_folder(path, MAX_DEPTH, products)? {
                    return Err(match listing.unsupported.get(known) {
                        Some(raw) => Error::new(raw, Location::File, CONVERT),
                        None => {
                            Error::new(path, Location::File, "holds no JPEG, PNG, TIFF or PNM picture, and no video")
                        }
                    });
                }
                // OpenDroneMap keeps geo.txt beside the folder `images`.
                folders.extend(path.parent().filter(|_| path.ends_with("images")));
                listing.nearby_list = Some(path.with_file_name("geo.txt")).filter(|list| list.is_file());
            } else {
                listing.add_file(path, paths.len() == 1).map_err(|cause| Error::new(path, Location::File, cause))?;
                folders.extend(path.parent());
            }
        }
        if let Some(raw) =
            listing.unsupported.first().filter(|_| listing.pictures.is_empty() && listing.videos.is_empty())
        {
            return Err(Error::new(raw, Location::File, CONVERT));
        }
        listing.passed_over.retain(|(folder, _)| !paths.iter().any(|path| path.starts_with(folder)));
        folders.dedup();
        let beside = folders.iter().map(|folder| folder.join("geo.txt"));
        listing.geotags.extend(beside.filter(|path| classify(path) == Some(Content::Geotags)));
        Ok(listing)
    }

    /// What lies among the frames and is not used.
    pub fn warnings(&self) -> Vec<Warning> {
        let mut warnings = Vec::new();
        if let Some(video) = self.unused_videos.first() {
            let message = format!("{} is not used, because its folder has pictures", file_name(video));
            warnings.push(Warning::note("frames-passed-over", message, "to use a video, name it as the path"));
        }
        if let Some(list) = self.nearby_list.as_ref().filter(|_| self.geotags.is_empty()) {
            let message = format!("{} lies beside the frames' folder, and is not used", list.display());
            warnings.push(Warning::note("geotags-not-used", message, "if it lists these frames, name it as `geotags`"));
        }
        let stems: BTreeSet<_> = self.pictures.iter().map(|path| path.file_stem()).collect();
        let unread: Vec<_> = self.unsupported.iter().filter(|raw| !stems.contains(&raw.file_stem())).collect();
        if let Some(raw) = unread.first() {
            let message = format!("{} files such as {} are not read", unread.len(), file_name(raw));
            warnings.push(Warning::note("frames-passed-over", message, CONVERT));
        }
        if let Some((folder, _)) = self.passed_over.first() {
            let count: usize = self.passed_over.iter().map(|(_, count)| count).sum();
            let message = format!(
                "{count} pictures in subfolders such as {} are not used, because the folder above has frames",
                file_name(folder)
            );
            let advice = "to use them, name the subfolders as the path";
            warnings.push(match count > self.pictures.len() {
                true => Warning::check("frames-passed-over", message, advice),
                false => Warning::note("frames-passed-over", message, advice),
            });
        }
        warnings
    }

    /// `alone` if the user named just this file; otherwise a pattern such as `*` may have matched it by accident.
    fn add_file(&mut self, path: &Path, alone: bool) -> Result<(), &'static str> {
        match classify(path) {
            Some(Content::Frame) => self.pictures.push(path.to_owned()),
            Some(Content::Video) => self.videos.push(path.to_owned()),
            Some(Content::Geotags) if !alone => self.geotags.push(path.to_owned()),
            _ if has_extension(path, UNSUPPORTED) => self.unsupported.push(path.to_owned()),
            Some(_) if alone => return Err("is not a frame, a video or a table of frames"),
            None if !is_copy(path) => self.logs.push(path.into()),
            _ => {}
        }
        Ok(())
    }

    /// Adds the folder's pictures; failing those, its videos; failing those, or beside strays, what its folders hold.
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
        self.unsupported
            .extend(files.iter().map(|(_, path)| path).filter(|path| has_extension(path, UNSUPPORTED)).cloned());
        let folders: Vec<_> = folders.into_iter().filter(|inner| depth > 0 && products(inner).is_none()).collect();
        let mut found = has_pictures || all(Content::Video).next().is_some();
        if found {
            let counted = folders.iter().map(|inner| (inner.clone(), count_pictures(inner, depth - 1, products)));
            let below: Vec<_> = counted.filter(|(_, count)| *count > 0).collect();
            let (own, in_folders) = (all(Content::Frame).count(), below.iter().map(|(_, count)| count).sum::<usize>());
            if !(1..=MAX_STRAYS).contains(&own) || in_folders <= own {
                self.passed_over.extend(below);
                return Ok(true);
            }
        }
        for inner in &folders {
            found |= self.add_folder(inner, depth - 1, products)?;
        }
        Ok(found)
    }
}

/// By their names alone, since they may not be wanted.
fn count_pictures(folder: &Path, depth: u8, products: Products) -> usize {
    let count = |path: &PathBuf| match has_extension(path, PICTURES) {
        false if depth > 0 && path.is_dir() && products(path).is_none() => count_pictures(path, depth - 1, products),
        is_picture => usize::from(is_picture),
    };
    entries(folder).unwrap_or_default().iter().map(count).sum()
}

/// What a file is to a camera: by its extension where that tells, else by its content.
pub fn classify(path: &Path) -> Option<Content> {
    match path {
        _ if has_extension(path, PICTURES) => Some(Content::Frame),
        _ if has_extension(path, UNSUPPORTED) || is_copy(path) || !path.is_file() => None,
        // By its name, so that a fault in it is reported.
        _ if file_name(path).eq_ignore_ascii_case("geo.txt") => Some(Content::Geotags),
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

/// ExifTool keeps `a.jpg_original` beside a file that it changes, and editors `a.jpg~`.
fn is_copy(path: &Path) -> bool {
    has_extension(path, COPIES) || ["_original", "_exiftool_tmp", "~"].iter().any(|end| file_name(path).ends_with(end))
}

pub(crate) fn is_picture_name(name: &str) -> bool {
    has_extension(Path::new(name), PICTURES) || has_extension(Path::new(name), UNSUPPORTED)
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|own| extensions.iter().any(|extension| own.eq_ignore_ascii_case(extension)))
}

pub fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}
