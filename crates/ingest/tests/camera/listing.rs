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
}

#[test]
fn a_list_outranks_the_frames_own_geotag_whatever_the_case_and_folder() {
    let settings = ReadSettings::default();
    let (tagger, own) = with_file("geo.txt", "EPSG:4326\nimages\\A.JPG 2 41\nown.jpg 3 50\n", |path| {
        let tagger = Tagger::new(&[path.into()], NamePattern::default(), &settings, 0.0).unwrap();
        (tagger, read_geotags(path).unwrap()["own.jpg"])
    });
    let latitude_deg = |name: &str| tagger.time_and_geotag(Path::new(name), &own).1.unwrap().place.latitude_deg;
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
