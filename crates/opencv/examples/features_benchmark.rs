//! divemap's SURF and matcher beside OpenCV's SIFT and matcher, on one thread.
//!
//! `cargo run --release -p divemap-opencv --example features_benchmark -- DATA/images`

#[path = "../../features/tests/main/scene.rs"]
mod scene;

use std::error::Error;
use std::path::{Path, PathBuf};

use cpu_time::ThreadTime;
use divemap_features::{Detector, Features, Flattened, MatchSettings, PairSettings, Surf, match_features, match_pair};
use divemap_opencv::Sift;
use opencv::core::{DMatch, KeyPoint, Mat, NORM_L2, Vector, no_array};
use opencv::features2d::{BFMatcher, SIFT};
use opencv::prelude::*;
use scene::Scene;

const FEATURES: usize = 2000;
const REPEATS: usize = 2;

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

fn main() -> Result {
    let images =
        PathBuf::from(std::env::args_os().nth(1).ok_or("give the folder that holds oxford/ and skerki-wreck/")?);
    opencv::core::set_num_threads(0)?;
    println!("OpenCV {}\n", opencv::core::get_version_string()?);
    println!("| Frames | Features | SURF, ms | SIFT, ms | Ratio | Our matcher, ms | BFMatcher, ms | Ratio |");
    println!("| --- | --- | --- | --- | --- | --- | --- | --- |");
    for set in ["skerki-mud", "skerki-wreck", "oxford/boat", "oxford/graf"] {
        speed(&images, set)?;
    }
    println!("\n| Pair | Correct, SURF | Correct, SIFT | Error, SURF, px | Error, SIFT, px |");
    println!("| --- | --- | --- | --- | --- |");
    ["boat", "graf", "leuven"].into_iter().try_for_each(|name| quality(&images.join("oxford"), name))
}

/// The result, and the thread's least processor time over a few runs: other programs can only add to it.
fn timed<T>(mut work: impl FnMut() -> T) -> (T, f64) {
    let mut once = || {
        let start = ThreadTime::now();
        (work(), 1000.0 * start.elapsed().as_secs_f64())
    };
    (1..REPEATS).fold(once(), |(_, least_ms), _| {
        let (result, ms) = once();
        (result, ms.min(least_ms))
    })
}

/// SIFT gets the flattened frame for nothing; SURF's time includes the flattening. Both matchers get SURF's descriptors.
fn speed(images: &Path, set: &str) -> Result {
    let mut paths: Vec<_> = images.join(set).read_dir()?.flatten().map(|entry| entry.path()).collect();
    paths.sort();
    let frames: Vec<_> = paths.iter().filter_map(|path| image::open(path).ok()).take(6).collect();
    let (mut ms, mut all) = ([0.0; 4], Vec::new());
    for frame in &frames {
        let (features, surf_ms) = timed(|| Surf::default().detect(frame, None, FEATURES));
        let (features, flat) = (features?, Flattened::new(frame, None)?.to_image());
        let picture = Mat::new_rows_cols_with_data(flat.height() as i32, flat.width() as i32, flat.as_raw())?;
        let mut sift = SIFT::create(features.len() as i32, 3, 0.04, 10.0, 1.6)?;
        let (mut keypoints, mut descriptors) = (Vector::<KeyPoint>::new(), Mat::default());
        let (done, sift_ms) =
            timed(|| sift.detect_and_compute(&picture, &no_array(), &mut keypoints, &mut descriptors, false));
        done?;
        (ms[0], ms[1]) = (ms[0] + surf_ms / frames.len() as f64, ms[1] + sift_ms / frames.len() as f64);
        all.push(features);
    }
    let (matcher, pairs) = (BFMatcher::create(NORM_L2, false)?, (all.len() - 1) as f64);
    for pair in all.windows(2) {
        ms[2] += timed(|| match_features(&pair[0], &pair[1], &MatchSettings::default())).1 / pairs;
        let (a, b, mut found) = (as_matrix(&pair[0])?, as_matrix(&pair[1])?, Vector::<Vector<DMatch>>::new());
        let (done, peer_ms) = timed(|| matcher.knn_train_match_def(&a, &b, &mut found, 2));
        done?;
        ms[3] += peer_ms / pairs;
    }
    let ([surf, sift, ours, theirs], count) = (ms, all.iter().map(Features::len).sum::<usize>() / all.len());
    println!(
        "| {set} | {count} | {surf:.1} | {sift:.1} | {:.1} | {ours:.2} | {theirs:.1} | {:.0} |",
        sift / surf,
        theirs / ours
    );
    Ok(())
}

fn as_matrix(features: &Features) -> Result<Mat> {
    let row = |index: usize| features.descriptor(index).iter().map(|&value| f32::from(value)).collect::<Vec<_>>();
    Ok(Mat::from_slice_2d(&(0..features.len()).map(row).collect::<Vec<_>>())?)
}

/// The two detectors as divemap uses them. A match is correct within 3 px.
fn quality(oxford: &Path, name: &str) -> Result {
    let scene = Scene::new(oxford, name);
    let detectors: [&dyn Detector; 2] = [&Surf::default(), &Sift::default()];
    let first = detectors
        .iter()
        .map(|one| one.detect(&scene.picture(1), None, FEATURES))
        .collect::<std::result::Result<Vec<_>, _>>()?;
    for other in 2..=6 {
        let (picture, truth, mut cells) = (scene.picture(other), scene.truth(other), [const { Vec::new() }; 2]);
        for (detector, a) in detectors.iter().zip(&first) {
            let b = detector.detect(&picture, None, FEATURES)?;
            let is_near = |at: u32, to: u32| {
                truth.apply(a.point(at as usize)).is_some_and(|p| (p - b.point(to as usize)).norm() < 3.0)
            };
            let matches = match_features(a, &b, &MatchSettings::default());
            cells[0].push(matches.iter().filter(|found| is_near(found.a, found.b)).count().to_string());
            let error = match_pair(a, &b, &PairSettings::default())
                .map(|fit| scene::mean_error_px(&fit.b_from_a, &truth, a.size_px()));
            cells[1].push(error.map_or("none".into(), |error| format!("{error:.2}")));
        }
        println!("| {name} 1-{other} | {} |", cells.concat().join(" | "));
    }
    Ok(())
}
