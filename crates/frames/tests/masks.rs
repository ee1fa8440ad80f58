//! The masks that are found in real frames.

use std::path::PathBuf;

use divemap_core::work::MemoryStore;
use divemap_frames::{CameraSensor, Selection, inspect};
use divemap_ingest::camera::listing::Listing;
use divemap_ingest::camera::{NamePattern, Tagger};
use divemap_ingest::logs::ReadSettings;

/// Whether an overlay is found, and how many pixels are masked.
fn found_in(name: &str) -> (bool, usize) {
    let folder = PathBuf::from(std::env::var_os("DIVEMAP_DATA").unwrap()).join("images").join(name);
    let files = Listing::of_paths(&[folder], |_| None).unwrap().pictures.into_iter().map(|path| (path, None));
    let (settings, store) = (ReadSettings::default(), MemoryStore::default());
    let tagger = Tagger::new(&[], NamePattern::default(), &settings, 0.0).unwrap();
    let (candidates, unreadable) = inspect(files.collect(), &tagger, &store, &());
    let sensor = CameraSensor {
        index: 0,
        name: name.into(),
        mount: Default::default(),
        calibration: None,
        mask: None,
        find_mask: true,
        screen: true,
        bayer: None,
    };
    let mut selection = Selection::default();
    selection.add(&sensor, candidates, unreadable, &store, &drop).unwrap();
    let (frames, figures) = selection.finish(None, None, &drop).unwrap();
    (figures[0].has_overlays, frames.source.mask(0).map_or(0, |mask| mask.iter().filter(|&&shown| shown == 0).count()))
}

#[test]
#[ignore = "needs the frames in DIVEMAP_DATA"]
fn scenes_with_no_overlay_get_no_mask_and_junk_rows_are_found() {
    assert_eq!(["reef-oblique", "coral-orbit", "tow-seamount", "kelp-tape"].map(found_in), [(false, 0); 4]);
    for name in ["skerki-mud", "skerki-wreck"] {
        assert!(matches!(found_in(name), (false, 576..5000)), "{name}");
    }
}
