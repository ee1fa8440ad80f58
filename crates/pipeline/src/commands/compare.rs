//! `divemap compare`: what changed between two surveys of one site.

use std::f64::consts::SQRT_2;
use std::fs::File;
use std::io;
use std::path::Path;

use divemap_export::compare::{Findings, HeightChange, MosaicFile, write_change_map, write_registered};
use divemap_export::report;
use divemap_mosaic::render::compare::Comparison;
use divemap_mosaic::render::compare::guess::Guess;
use image::DynamicImage;

use crate::error::{Error, InFile, Result};
use crate::workspace::output::{OutputFolder, earlier_product};
use crate::workspace::{Observer, Outcome, Warning};

/// The smallest change, in pixels of the change map, unless the user sets an area.
const MIN_CHANGE_PX: usize = 600;
/// With less of the common ground matched, the user is told to check the registration.
const MIN_MATCHED_FRACTION: f64 = 0.5;

/// How to compare two surveys.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CompareOptions {
    /// How far the two surveys' positions may differ.
    pub search_m: f64,
    /// The smallest change to list; by default, 600 pixels of the change map.
    pub least_area_m2: Option<f64>,
}

impl Default for CompareOptions {
    fn default() -> Self {
        Self { search_m: 3.0, least_area_m2: None }
    }
}

/// Registers the mosaic in `after` onto that in `before`, and writes both, a change map and a page to `out`.
///
/// Each survey is an output folder, or a mosaic in one.
pub fn compare(
    before: &Path,
    after: &Path,
    out: &Path,
    options: &CompareOptions,
    observer: &dyn Observer,
) -> Result<Outcome> {
    let mut before = MosaicFile::open(before).map_err(Error::new)?;
    let mut after = MosaicFile::open(after).map_err(Error::new)?;
    let out = OutputFolder::open(out, &[before.path.clone(), after.path.clone()])?;
    observer.begin("Registering the surveys", None);
    // Each is coarsened to within a factor of √2 of the other.
    after.coarsen(before.working_pixel_m().map(|pixel| pixel / SQRT_2));
    before.coarsen(after.working_pixel_m().map(|pixel| pixel / SQRT_2));
    let (comparison, guess) = compute(&before, &after, options)?;
    let height = HeightChange::new(&before, &after, &comparison, &guess.marks).map_err(Error::new)?;
    // Refused before any is written, since half of a comparison beside half of an earlier one would mislead.
    let mut rasters = ["before.tif", "after.tif", "change.tif"].into_iter();
    rasters.try_for_each(|name| out.check_name(name))?;
    height.iter().try_for_each(|height| out.write("change-height.tif", |file| height.write_geotiff(file)))?;
    let findings = Findings::new(&before, &after, &comparison, guess.marks.len(), height.map(|height| height.figures));
    write(&out, [&before, &after], &comparison, &findings, observer)?;
    out.remove_stale()?;
    let mut warnings: Vec<_> =
        [&before.path, &after.path].into_iter().filter_map(|path| earlier_product(path)).collect();
    if findings.matched_share < MIN_MATCHED_FRACTION {
        let message = format!("only {:.0} % of the common ground could be matched", 100.0 * findings.matched_share);
        warnings.push(Warning::check(
            "little-matched",
            message,
            "Check with the slider in compare.html that the two line up.",
        ));
    }
    Ok(Outcome::close(&out, findings.headlines(), warnings, observer))
}

fn compute(before: &MosaicFile, after: &MosaicFile, options: &CompareOptions) -> Result<(Comparison, Guess)> {
    let CompareOptions { search_m, least_area_m2 } = *options;
    let names = format!("{} and {}", before.path.display(), after.path.display());
    let pictures = [before.picture().map_err(Error::new)?, after.picture().map_err(Error::new)?];
    let transforms = before.transform().zip(after.transform());
    let guess = transforms.and_then(|both| Guess::from_positions(both.into(), before.working_size_px(), search_m));
    let guess = Guess::from_marks(&before.shared_marks(after), before.working_size_px()).or(guess);
    let guess = guess.map_or_else(|| guess_from_features(&pictures), Ok);
    let guess = guess.map_err(|cause| Error::new(format!("{names} are not both georeferenced, and {cause}")))?;
    let min_px = least_area_m2.zip(before.working_pixel_m()).map(|(area, pixel)| area / pixel.powi(2));
    let min_px = min_px.map_or(MIN_CHANGE_PX, |pixels| pixels.ceil() as usize);
    Comparison::from_guess(&pictures[0], &pictures[1], &guess, min_px).map(|found| (found, guess)).ok_or_else(|| {
        let advice = format!("if their positions may differ by over {search_m} m, raise --search");
        Error::new(format!("{names} show no common ground; {advice}"))
    })
}

#[cfg(feature = "surf")]
fn guess_from_features(pictures: &[DynamicImage; 2]) -> Result<Guess, String> {
    Guess::from_features(&divemap_features::Surf::default(), pictures)
}

#[cfg(not(feature = "surf"))]
fn guess_from_features(_: &[DynamicImage; 2]) -> Result<Guess, String> {
    Err("only a build with the `surf` feature can register such mosaics".into())
}

fn write(
    out: &OutputFolder,
    [before, after]: [&MosaicFile; 2],
    comparison: &Comparison,
    findings: &Findings,
    observer: &dyn Observer,
) -> Result<()> {
    let mut original = File::open(&before.path).in_file(&before.path)?;
    out.write("before.tif", |file| io::copy(&mut original, file))?;
    observer.begin("Resampling the later survey", Some(before.raster().tiles(0).map(u64::from).iter().product()));
    let spool = tempfile::tempfile_in(out.scratch()).in_file(&out.scratch())?;
    out.write("after.tif", |file| write_registered(file, spool, before, after, comparison, observer))?;
    out.write("change.tif", |file| write_change_map(file, before, comparison))?;

    out.write("changes.csv", |file| findings.write_table(file))?;
    out.write("compare.json", |file| serde_json::to_writer_pretty(file, findings))?;
    let pictures = ["before.tif", "after.tif"].map(|name| out.root().join(name));
    out.write("compare.html", |file| report::compare::write(file, &pictures, before, comparison, findings))
}
