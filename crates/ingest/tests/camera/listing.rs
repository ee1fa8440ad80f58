//! Which files are a camera's frames, and which source gives each its time and geotag.

use std::path::{Path, PathBuf};

use divemap_ingest::camera::listing::{Listing, file_name};
use divemap_ingest::camera::{Metadata, NamePattern, Tagger, read_geotags};
use divemap_ingest::logs::ReadSettings;

use crate::with_file;

/// 2024-03-31 12:30:00 UTC.
const START_S: f64 = 1_711_888_200.0;

/// The listing of `path` among these files, where `out` is an output folder that holds `mosaic.tif`.
fn list(names: &[&str], path: &str) -> Listing {
    let folder = tempfile::tempdir().unwrap();
    for file in names.iter().map(|name| folder.path().join(name)) {
        std::fs::create_dir_all(file.parent().unwrap()).unwrap();
        // A video, unless its extension says otherwise.
        std::fs::write(file, b"\0\0\0\x18ftypisom").unwrap();
    }
    let products = |path: &Path| path.ends_with("out").then(|| ["mosaic.tif".into()].into());
    Listing::of_paths(&[folder.path().join(path)], products).unwrap()
}

fn names(paths: &[PathBuf]) -> Vec<String> {
    paths.iter().map(|path| file_name(path)).collect()
}

#[test]
fn pictures_come_in_natural_order_and_outrank_videos_and_subfolders() {
    let listing = list(&["in/10.JPG", "in/2.png", "in/._2.png", "in/2.thm", "in/a.mp4", "in/b/1.png"], "in");
    assert_eq!(names(&listing.pictures), ["2.png", "10.JPG"]);
    assert_eq!(names(&listing.unused_videos), ["a.mp4"]);
    assert!(listing.videos.is_empty());
}

#[test]
fn backups_are_not_frames_and_a_stray_picture_hides_no_folder() {
    let card = ["in/slate.jpg", "in/a/1.jpg", "in/a/1.jpg_original", "in/a/2.jpg", "in/a/2.dng", "in/a/2.jpg~"];
    let listing = list(&card, "in");
    assert_eq!(names(&listing.pictures), ["slate.jpg", "1.jpg", "2.jpg"]);
    assert_eq!(listing.warnings(), []);
    let warnings = list(&["in/1.jpg", "in/2.jpg", "in/3.jpg", "in/4.dng", "in/small/1.jpg"], "in").warnings();
    assert!(warnings[0].message.contains("4.dng") && warnings[1].message.contains("subfolders such as small"));
    assert_eq!(list(&["in/1.jpg", "geo.txt"], "in").warnings()[0].code, "geotags-not-used");
    let raw = Listing::of_paths(&["a.DNG".into(), "b.DNG".into()], |_| None);
    assert!(raw.unwrap_err().cause.contains("convert raw"));
}

#[test]
fn frames_of_one_name_get_their_own_entries_or_none() {
    let settings = ReadSettings::default();
    let frames = ["in/line1/1.jpg", "in/line2/1.jpg"].map(PathBuf::from);
    let latitudes = |rows: &str| {
        let new = |path: &Path| Tagger::new(&[path.into()], NamePattern::default(), &settings, 0.0).unwrap();
        let mut tagger = with_file("geo.txt", format!("EPSG:4326\n{rows}"), new);
        tagger.set_frames(frames.iter());
        let latitudes =
            frames.each_ref().map(|path| tagger.listed(path).map(|own| own.geotag.unwrap().place.latitude_deg.round()));
        (latitudes, tagger.warnings(frames.iter()).len())
    };
    assert_eq!(latitudes("LINE2\\1.JPG 2 42\nline1/1.dng 2 41"), ([Some(41.0), Some(42.0)], 0));
    assert_eq!(latitudes("line2/1.jpg 2 42"), ([None, Some(42.0)], 1));
    assert_eq!(latitudes("1.jpg 2 42"), ([None, None], 1));
}

#[test]
fn products_are_not_frames() {
    let files = ["in/a/1.png", "in/out/2.png", "in/out/mosaic.tif"];
    assert_eq!(names(&list(&files, "in").pictures), ["1.png"]);
    assert_eq!(names(&list(&files, "in/out").pictures), ["2.png"]);
}

#[test]
fn tags_outrank_a_name_unless_a_pattern_is_given_and_the_zone_and_offset_apply() {
    let settings: ReadSettings = toml::from_str("time_zone = \"+02:00\"").unwrap();
    let mut own = Metadata::default();
    own.stamp = NamePattern::default().stamp("1000000000");
    let time_s = |pattern: NamePattern, own: &Metadata| {
        let tagger = Tagger::new(&[], pattern, &settings, 0.5).unwrap();
        tagger.time_and_geotag(Path::new("in/20240331_143000.jpg"), own).0
    };
    assert_eq!(time_s(NamePattern::default(), &own), Some(1e9 + 0.5));
    assert_eq!(time_s(NamePattern::default(), &Metadata::default()), Some(START_S + 0.5));
    assert_eq!(time_s(NamePattern::new("%Y%m%d_%H%M%S").unwrap(), &own), Some(START_S + 0.5));
    assert_eq!(time_s(NamePattern::new("%Y-%m-%d %H%M%S").unwrap(), &own), Some(1e9 + 0.5));
}

#[test]
fn a_list_outranks_the_frames_own_geotag_whatever_the_case_and_folder() {
    let settings = ReadSettings::default();
    let (tagger, own) = with_file("geo.txt", "EPSG:4326\nimages\\A.JPG 2 41\nown.jpg 3 50\n", |path| {
        let tagger = Tagger::new(&[path.into()], NamePattern::default(), &settings, 0.0).unwrap();
        (tagger, read_geotags(path).unwrap()["own.jpg"])
    });
    let latitude_deg = |name: &str| tagger.time_and_geotag(Path::new(name), &own).1.unwrap().place.latitude_deg.round();
    assert_eq!(["in/a.jpg", "in/b.jpg"].map(latitude_deg), [41.0, 50.0]);
}

#[test]
fn videos_follow_on_from_a_start_time_or_else_start_when_their_names_say() {
    let settings = ReadSettings::default();
    let tagger = Tagger::new(&[], NamePattern::default(), &settings, 1.0).unwrap();
    let starts = |start_time| {
        let mut start_s = tagger.video_starts(start_time).unwrap();
        ["20240331_123000.mp4", "b.mp4"].map(|name| start_s(Path::new(name), 60.0))
    };
    assert_eq!(starts(Some("2024-03-31 12:30:10")), [Some(START_S + 11.0), Some(START_S + 71.0)]);
    assert_eq!(starts(None), [Some(START_S + 1.0), None]);
}
