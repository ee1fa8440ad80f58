//! The mosaic's pixels, and `compare`.

use std::fs;

use image::{DynamicImage, GenericImageView};

use crate::support::{Folder, assert_has, number, real_data};

/// North and east of the bed that the second dive finds.
const NEW_BED_M: [f64; 2] = [0.4, 0.5];
const NEW_BED_RADIUS_M: f64 = 0.4;

/// Simulates a small dive into the folder `name`. `top` is added to the scenario's top level, `rest` to its end.
fn simulate(folder: &Folder, name: &str, top: &str, rest: &str) {
    let scenario = format!(
        "version = 1\n{top}\n[survey]\nlines = 3\nlength_m = 2.6\ncrossing_line = false\n\
         [camera]\nsize_px = [288, 216]\nrate_hz = 0.4\n[multibeam]\nenabled = false\n{rest}"
    );
    folder.write("scenario.toml", scenario);
    folder.run(&["simulate", "scenario.toml", "--out", name]);
}

fn picture(folder: &Folder, name: &str) -> DynamicImage {
    image::open(folder.path(name)).unwrap()
}

#[test]
fn compare_finds_a_mussel_bed_added_between_two_dives_and_little_else() {
    let folder = Folder::new();
    let old_bed = "{ centre_m = [-0.8, -0.7], radius_m = 0.4 }";
    let new_bed = format!("{{ centre_m = {NEW_BED_M:?}, radius_m = {NEW_BED_RADIUS_M} }}");
    simulate(&folder, "first", "", &format!("[world]\nmussel_beds = [{old_bed}]"));
    let changed = format!("[world]\nmussel_beds = [{old_bed}, {new_bed}]\n[usbl]\nbias_m = [1.2, -0.9]");
    simulate(&folder, "second", "seed = 7", &changed);
    folder.run(&["run", "first", "--out", "2025"]);
    folder.run(&["run", "second", "--out", "<i>&@rows@"]);
    assert_has(&folder.run(&["compare", "2025", "<i>&@rows@", "--out", "change"]).stdout, &["Changed", "compare.html"]);

    let found = folder.json("change/compare.json");
    let offset = |axis: usize| found["offset_m"][axis].as_f64().unwrap();
    assert!((offset(0) + 0.9).hypot(offset(1) - 1.2) < 0.4, "{found}");
    let (changes, origin) = (folder.table("change/changes.csv"), &folder.table("2025/trajectory.csv"));
    // The lines lie evenly about the origin.
    let middle = |column: &str| {
        let values = || origin.iter().map(|row| number(row, column));
        (values().fold(f64::MAX, f64::min) + values().fold(f64::MIN, f64::max)) / 2.0
    };
    let north = number(&changes[0], "northing") - middle("northing_m") - NEW_BED_M[0];
    let east = number(&changes[0], "easting") - middle("easting_m") - NEW_BED_M[1];
    assert!(north.hypot(east) < 0.15, "{found}");
    let (bed_m2, area_m2) = (std::f64::consts::PI * NEW_BED_RADIUS_M.powi(2), number(&changes[0], "area_m2"));
    assert!((0.5..1.4).contains(&(area_m2 / bed_m2)) && number(&changes[0], "brightness_percent") < -20.0, "{found}");
    let elsewhere_m2 = found["changed_m2"].as_f64().unwrap() - area_m2;
    assert!(elsewhere_m2 < 0.01 * found["common_m2"].as_f64().unwrap(), "{found}");

    assert_eq!(picture(&folder, "change/before.tif").dimensions(), picture(&folder, "change/after.tif").dimensions());
    let page = folder.read("change/compare.html");
    assert_has(&page, &["After: &lt;i&gt;&amp;@rows@", r#"type="range" id="slider""#, "data:image/jpeg;base64,"]);

    folder.run(&["compare", "2025", "2025/mosaic.tif", "--out", "same"]);
    assert!(folder.table("same/changes.csv").is_empty());
    folder.fails(&["compare", "2025", "<i>&@rows@", "--search", "0.3"], &["no common ground", "--search"]);
    folder.fails(&["compare", "2025", "first"], &["first", "has no mosaic.tif"]);
    folder.fails(&["compare", "2025", "change/change.tif"], &["change.tif", "not a mosaic"]);
    folder.fails(&["compare", "2025/mosaic.jpg", "2025"], &["mosaic.jpg", "not a GeoTIFF"]);
}

#[test]
fn the_mosaic_is_stored_as_its_settings_say_and_refused_if_it_cannot_fit() {
    let folder = Folder::new();
    simulate(&folder, "dive", "", "");
    let pipeline = folder.read("dive/pipeline.toml").replace("[mosaic]", "");
    let set = |keys: &str| folder.write("dive/pipeline.toml", format!("{pipeline}\n[mosaic]\n{keys}\n"));
    let run = |keys: &str| {
        set(keys);
        folder.run(&["run", "dive", "--out", "out"]);
        fs::read(folder.path("out/mosaic.tif")).unwrap()
    };

    let lossless = run("");
    let (eight, summary) = (picture(&folder, "out/mosaic.tif").into_rgba8(), folder.json("out/summary.json"));
    assert_eq!(picture(&folder, "out/mosaic.jpg").dimensions(), eight.dimensions());
    let pixel_m = summary["mosaic"]["files"][0]["resolution_m"].as_f64().unwrap();
    let area_m2 = eight.pixels().filter(|pixel| pixel[3] > 0).count() as f64 * pixel_m * pixel_m;
    assert!((summary["mosaic"]["area_m2"].as_f64().unwrap() / area_m2 - 1.0).abs() < 0.01, "{summary}");

    run("bits = 16");
    let DynamicImage::ImageRgba16(sixteen) = picture(&folder, "out/mosaic.tif") else { panic!("not 16 bits") };
    assert!(sixteen.iter().zip(eight.iter()).all(|(&deep, &flat)| deep.abs_diff(257 * u16::from(flat)) <= 129));
    assert!(sixteen.iter().filter(|&deep| deep % 257 != 0).count() > sixteen.len() / 4);
    assert!(run("compression = \"jpeg\"").len() < lossless.len() / 2);
    assert!(run("correct_lamp = false") != lossless && run("") == lossless);

    set("resolution_m = 0.0005");
    folder.fails(&["run", "dive", "--out", "out", "--memory", "150M"], &["a mosaic of", "needs about", "budget is"]);
    assert!(fs::read(folder.path("out/mosaic.tif")).unwrap() == lossless);
    for (keys, cause) in [("bits = 12", "8 or 16"), ("bits = 16\ncompression = \"jpeg\"", "only 8 bits")] {
        set(keys);
        folder.fails(&["run", "dive", "--out", "out"], &["mosaic.bits", cause]);
    }
}

#[test]
fn a_transect_in_pixels_of_a_third_of_a_millimetre_may_pass_32_767_a_side() {
    let folder = Folder::new();
    let scenario = "version = 1\n[world]\nrock_height_m = 0.02\n[multibeam]\nenabled = false\n\
                    [survey]\nlines = 1\nlength_m = 10.5\naltitude_m = 0.8\ncrossing_line = false\nsway = 0.2\n\
                    [camera]\nsize_px = [120, 160]\nfield_of_view_deg = 20\nrate_hz = 1.2";
    folder.write("scenario.toml", scenario);
    folder.run(&["simulate", "scenario.toml", "--out", "dive"]);
    let pipeline = folder.read("dive/pipeline.toml").replace("[mosaic]", "");
    folder.write("dive/pipeline.toml", format!("{pipeline}\n[mosaic]\nresolution_m = 0.0003\n"));
    folder.run(&["run", "dive", "--out", "out", "--until", "mosaic"]);
    let (width, height) = image::image_dimensions(folder.path("out/mosaic.tif")).unwrap();
    assert!(height > 32_767 && width < 5000, "{width} x {height}");
    let preview = picture(&folder, "out/mosaic.jpg").into_luma8();
    let lit = preview.rows().filter(|row| row.clone().any(|pixel| pixel[0] > 40)).count();
    assert!(lit as u32 > preview.height() * 98 / 100, "{lit} of {}", preview.height());
}

#[test]
#[ignore = "needs DIVEMAP_DATA"]
fn two_mosaics_of_a_wreck_with_no_positions_are_registered_and_barely_differ() {
    let folder = Folder::new();
    let mut frames: Vec<String> = fs::read_dir(real_data("images/skerki-wreck"))
        .unwrap()
        .map(|entry| entry.unwrap().path().to_str().unwrap().to_owned())
        .filter(|path| path.ends_with(".tif"))
        .collect();
    frames.sort();
    // The first two tracklines, and the second and third.
    for (range, out) in [(0..15, "a"), (7..22, "b")] {
        let names = frames[range].iter().map(String::as_str);
        folder.run(&["mosaic", "--out", out].into_iter().chain(names).collect::<Vec<_>>());
    }
    folder.run(&["compare", "a", "b", "--out", "change"]);
    let found = folder.json("change/compare.json");
    assert!(
        found["matched_share"].as_f64().unwrap() > 0.7 && found["changed_share"].as_f64().unwrap() < 0.03,
        "{found}"
    );
}
