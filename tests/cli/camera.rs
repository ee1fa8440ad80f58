//! Frames as cameras and recorders really leave them, and `divemap mosaic`.

mod opencv;

use image::imageops::{blur, crop_imm};
use image::{DynamicImage, GrayImage, ImageBuffer, Luma, Rgb, RgbImage};

use crate::support::{Folder, Row, assert_has, number, real_data};

const SIZE_PX: (u32, u32) = (240, 180);
const STEP_PX: u32 = 50;

/// A number from 0 to 255 that depends on nothing but the arguments.
fn noise(seed: u32, x: u32, y: u32) -> u8 {
    let hash = (u64::from(seed) << 40 | u64::from(y) << 20 | u64::from(x)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((hash ^ hash >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 56) as u8
}

/// Frames that move up a sandy seabed, whose shades stay between 50 and 170.
fn strip(seed: u32, count: u32) -> Vec<RgbImage> {
    let (width, height) = (SIZE_PX.0 + 24, SIZE_PX.1 + STEP_PX * (count - 1));
    let shade = |x: u32, y: u32| {
        let grain = |size: u32| u32::from(noise(seed + 100 * size, (x + size / 2) / size, (y + size / 3) / size));
        Luma([(50 + (grain(3) + grain(7) + grain(13)) * 120 / 765) as u8])
    };
    let ground = blur(&GrayImage::from_fn(width, height, shade), 1.0);
    let frame = |index: u32| {
        let seen = crop_imm(&ground, index * 7 % 24, STEP_PX * (count - 1 - index), SIZE_PX.0, SIZE_PX.1).to_image();
        RgbImage::from_fn(SIZE_PX.0, SIZE_PX.1, |x, y| {
            Rgb([4, 3, 2].map(|part| (u32::from(seen[(x, y)][0]) * part / 4) as u8))
        })
    };
    (0..count).map(frame).collect()
}

fn save(folder: &Folder, name: &str, image: impl Into<DynamicImage>) {
    folder.write(name, "");
    image.into().save(folder.path(name)).unwrap();
}

fn save_all(folder: &Folder, prefix: &str, frames: impl IntoIterator<Item = impl Into<DynamicImage>>) {
    (0..).zip(frames).for_each(|(index, frame)| save(folder, &format!("{prefix}{index:02}.png"), frame));
}

fn column<'a>(rows: &'a [Row], name: &str) -> Vec<&'a str> {
    rows.iter().map(|row| row[name].as_str()).collect()
}

/// The mosaic's pixels that are not transparent.
fn mosaic_pixels(folder: &Folder) -> Vec<[u8; 3]> {
    let mosaic = image::open(folder.path("out/mosaic.tif")).unwrap().into_rgba8();
    mosaic.pixels().filter(|pixel| pixel[3] > 0).map(|pixel| [pixel[0], pixel[1], pixel[2]]).collect()
}

#[test]
fn frames_of_any_format_come_in_the_order_of_their_numbers_and_products_are_not_frames() {
    let (folder, names) = (Folder::new(), ["1.JPG", "2.tif", "9.ppm", "10.png", "11.jpeg"]);
    for (name, frame) in names.iter().zip(strip(1, 5)) {
        let frame = DynamicImage::from(frame);
        save(&folder, name, if name.ends_with("tif") { frame.into_rgb16().into() } else { frame });
    }
    folder.write("._1.JPG", "left by macOS");
    folder.write("notes.txt", "a calm day");
    for _ in 0..2 {
        assert_eq!(folder.run(&["mosaic", ".", "--out", ".", "--quiet"]).stderr, "");
        let rows = folder.table("frames.csv");
        assert_eq!((column(&rows, "image"), column(&rows, "placed")), (names.to_vec(), vec!["matches"; 5]));
    }
}

#[test]
fn bayer_frames_of_twelve_bits_in_sixteen_give_a_bright_colour_mosaic() {
    let folder = Folder::new();
    let raw = |frame: RgbImage| {
        let sample = |x, y| Luma([16 * u16::from(frame[(x, y)][[1, 2, 0, 1][(y % 2 * 2 + x % 2) as usize]])]);
        ImageBuffer::from_fn(SIZE_PX.0, SIZE_PX.1, sample)
    };
    save_all(&folder, "raw/", strip(1, 3).into_iter().map(raw));
    folder.run(&["mosaic", "raw", "--bayer", "gbrg", "--out", "out"]);
    assert_eq!(folder.json("out/summary.json")["frames"]["cameras"][0]["bits"], 12);
    let pixels = mosaic_pixels(&folder);
    let [red, green, blue] =
        [0, 1, 2].map(|at| pixels.iter().map(|pixel| usize::from(pixel[at])).sum::<usize>() / pixels.len());
    assert!(red > 80 && red > green + 10 && green > blue + 10, "{red} {green} {blue}");
}

#[test]
fn black_blurred_cut_off_empty_and_repeated_frames_are_listed_and_the_rest_are_placed() {
    let (folder, frames) = (Folder::new(), strip(1, 9));
    let noisy = |seed: u32, light: &dyn Fn(u32, u32) -> u8| {
        RgbImage::from_fn(SIZE_PX.0, SIZE_PX.1, |x, y| Rgb([light(x, y) + noise(seed, x, y) / 40; 3]))
    };
    save_all(&folder, "in/", frames.clone());
    save(&folder, "in/00-black.png", noisy(1, &|_, _| 0));
    save(
        &folder,
        "in/00-water.png",
        noisy(2, &|x, y| 140 - ((x.abs_diff(120).pow(2) + y.abs_diff(90).pow(2)) / 300) as u8),
    );
    save(&folder, "in/04.png", blur(&frames[4], 4.0));
    save(&folder, "in/05-cut.jpg", frames[5].clone());
    let whole = std::fs::read(folder.path("in/05-cut.jpg")).unwrap();
    folder.write("in/05-cut.jpg", &whole[..whole.len() / 2]);
    for copy in 0..100 {
        // The vehicle sways by a few pixels.
        let swayed = |x: u32, y: u32| frames[8][((x + copy % 3).min(SIZE_PX.0 - 1), (y + copy % 8).min(SIZE_PX.1 - 1))];
        let frame = RgbImage::from_fn(SIZE_PX.0, SIZE_PX.1, |x, y| {
            Rgb(swayed(x, y).0.map(|value| value + noise(copy, x, y) / 64))
        });
        save(&folder, &format!("in/09-{copy}.ppm"), frame);
    }
    assert_has(
        &folder.run(&["mosaic", "in", "--out", "out"]).stderr,
        &["left out", "05-cut.jpg: the picture is cut off"],
    );
    let rows = folder.table("out/frames.csv");
    let reason = |name: &str| rows.iter().find(|row| row["image"] == name).unwrap()["reason"].as_str();
    let reasons = ["00-black.png", "00-water.png", "04.png", "05-cut.jpg", "09-0.ppm"].map(reason);
    assert_eq!(
        reasons,
        ["is black", "shows nothing, as in open water", "is blurred", "the picture is cut off", "repeats 08.png"]
    );
    let placed = rows.iter().filter(|row| row["placed"] == "matches" && row["mosaic"] == "mosaic.tif").count();
    assert!(rows.len() == 112 && (8..=10).contains(&placed), "{placed} of {}", rows.len());
}

/// A white clock whose last digits change, two laser dots that wander, a dark skid with bolts, and junk rows.
fn clutter(index: u32, mut frame: RgbImage) -> RgbImage {
    for (x, y, pixel) in frame.enumerate_pixels_mut() {
        let glyph = if x >= 58 { index + 1 } else { 0 };
        let is_dot = |at: u32| x.abs_diff(at).pow(2) + y.abs_diff(90).pow(2) < 8;
        let sway = index * 5 % 7;
        if (10..82).contains(&x) && (8..22).contains(&y) && (x - 10) % 12 < 10 && noise(glyph, x / 2, y / 2) < 100 {
            *pixel = Rgb([255; 3]);
        } else if is_dot(100 - sway) || is_dot(140 + sway) {
            *pixel = Rgb([255, 235, 235]);
        } else if x + y > 350 && y < 177 {
            *pixel = Rgb([if x % 16 < 4 && y % 16 < 4 { 250 } else { 5 + noise(index, x, y) / 128 }; 3]);
        } else if y >= 177 {
            *pixel = Rgb([255 * (noise(index, x, y) % 2); 3]);
        }
    }
    frame
}

/// How many of the mosaic's pixels are grey or white, as the clutter is, and not sandy.
fn foreign_pixels(folder: &Folder) -> usize {
    mosaic_pixels(folder).iter().filter(|[red, _, blue]| f64::from(*red) < 1.3 * f64::from(*blue)).count()
}

#[test]
fn a_clock_laser_dots_a_skid_and_junk_rows_are_kept_out_of_the_mosaic() {
    let folder = Folder::new();
    save_all(&folder, "in/", (0..).zip(strip(1, 12)).map(|(index, frame)| clutter(index, frame)));
    assert_has(
        &folder.run(&["mosaic", "in", "--out", "out"]).stderr,
        &["does not move with the scene", "found-mask.png"],
    );
    let mask = image::open(folder.path("out/found-mask.png")).unwrap().into_luma8();
    for index in 0..12 {
        let plain = RgbImage::from_pixel(SIZE_PX.0, SIZE_PX.1, Rgb([99; 3]));
        let missed = clutter(index, plain)
            .enumerate_pixels()
            .find(|&(x, y, pixel)| pixel[1] != 99 && mask[(x, y)][0] > 0)
            .map(|(x, y, _)| (x, y));
        assert_eq!(missed, None);
    }
    assert!(mask.iter().filter(|&&shown| shown > 0).count() > mask.len() * 3 / 4);
    let rows = folder.table("out/frames.csv");
    assert_eq!(column(&rows, "placed"), ["matches"; 12]);
    assert!((number(&rows[0], "mosaic_y") - number(&rows[11], "mosaic_y")).abs() > 500.0);
    assert_eq!(foreign_pixels(&folder), 0);
    assert_eq!(
        folder.json("out/summary.json")["frames"]["cameras"][0]["junk_edges_px"],
        serde_json::json!([0, 0, 0, 3])
    );

    folder.fails(&["mosaic", "in", "--out", "out", "--mask", "out/found-mask.png"], &["give the mask another name"]);
    folder.run(&["mosaic", "in", "--out", "out", "--no-find-mask"]);
    assert!(foreign_pixels(&folder) > 100);
}

#[test]
fn a_given_mask_of_any_size_is_used_and_is_not_a_frame() {
    let folder = Folder::new();
    save_all(&folder, "in/", (0..).zip(strip(1, 3)).map(|(index, frame)| clutter(index, frame)));
    save(
        &folder,
        "in/mask.png",
        GrayImage::from_fn(24, 18, |x, y| Luma([u8::from(y > 2 && x + y < 33 && !(8..10).contains(&y))])),
    );
    folder.run(&["mosaic", "in", "--mask", "in/mask.png", "--out", "out"]);
    assert_eq!((column(&folder.table("out/frames.csv"), "placed"), foreign_pixels(&folder)), (vec!["matches"; 3], 0));
    save(&folder, "square.png", GrayImage::new(50, 50));
    folder.fails(
        &["mosaic", "in", "--mask", "square.png", "--out", "out"],
        &["square.png: is 50x50 pixels, but the frames are 240x180"],
    );
}

#[test]
fn each_size_is_a_camera_unless_a_mask_rules_its_shape_out() {
    let (folder, mut frames) = (Folder::new(), strip(1, 4));
    frames[0] = crop_imm(&frames[0], 0, 0, 180, 180).to_image();
    save_all(&folder, "in/", frames);
    save(&folder, "in/tiny.png", GrayImage::new(31, 31));
    save(&folder, "mask.png", GrayImage::from_pixel(4, 3, Luma([1])));
    let arguments = ["mosaic", "in", "--out", "out", "--until", "align"];
    assert_has(&folder.run(&arguments).stderr, &["left out 1 of 5", "tiny.png: is only 31x31 pixels"]);
    let cameras = &folder.json("out/summary.json")["frames"]["cameras"];
    assert_eq!([0, 1].map(|camera| cameras[camera]["size_px"][0].as_u64()), [Some(240), Some(180)]);
    let printed = folder.run(&[&arguments[..], &["--mask", "mask.png"]].concat());
    assert_has(&printed.stderr, &["left out 2 of 5", "00.png: is 180x180 pixels, unlike"]);
}

#[test]
fn two_groups_become_two_mosaics_or_one_if_the_frames_have_positions() {
    let folder = Folder::new();
    save_all(&folder, "in/a", strip(1, 4));
    save_all(&folder, "in/b", strip(2, 3));
    folder.run(&["mosaic", "in", "--out", "out"]);
    assert_eq!(
        column(&folder.table("out/frames.csv"), "mosaic"),
        [&["mosaic.tif"; 4][..], &["mosaic-2.tif"; 3]].concat()
    );

    // A pixel is 1 cm.
    let place = |name: char, index: u32| {
        let easting_m = 400_000.0 + f64::from(index * 7 % 24) / 100.0 + if name == 'b' { 4.0 } else { 0.0 };
        (format!("{name}{index:02}.png"), easting_m, 4_600_000.0 + f64::from(index * STEP_PX) / 100.0)
    };
    let places: Vec<_> = (0..4).map(|index| place('a', index)).chain((0..3).map(|index| place('b', index))).collect();
    let lines: Vec<_> = places.iter().map(|(name, x, y)| format!("{name} {x} {y} -20 0 0 0 0.02 0.02")).collect();
    folder.write("in/geo.txt", format!("EPSG:25831\n{}", lines.join("\n")));
    folder.run(&["mosaic", "in", "--out", "out"]);
    for (row, (name, easting_m, northing_m)) in folder.table("out/frames.csv").iter().zip(places) {
        assert_eq!((&row["image"], row["mosaic"].as_str()), (&name, "mosaic.tif"));
        assert!((number(row, "easting_m") - easting_m).hypot(number(row, "northing_m") - northing_m) < 0.1, "{row:?}");
    }
}

#[test]
fn positions_that_cannot_place_the_mosaic_are_named() {
    let folder = Folder::new();
    save_all(&folder, "in/", strip(1, 3));
    folder.write("in/geo.txt", "EPSG:4326\n00.png 2 41\n01.png 2 41\n");
    let printed = folder.run(&["mosaic", "in", "--out", "out", "--until", "align"]);
    assert_has(&printed.stderr, &["1 of 3 frames have no position", "are all the same; they are not used"]);
}

#[test]
fn times_from_names_set_the_order_and_follow_the_zone_and_the_offset() {
    let (folder, names) =
        (Folder::new(), ["9998_240331-143000.png", "9999_240331-143002.png", "0001_240331-143004.png"]);
    names.iter().zip(strip(1, 3)).for_each(|(name, frame)| save(&folder, &format!("in/{name}"), frame));
    let pipeline = |pattern: &str| {
        let keys = format!("time_pattern = \"{pattern}\"\ntime_zone = \"+02:00\"\nclock_offset_s = 0.5");
        folder
            .write("pipeline.toml", format!("version = 1\n[sensors.down]\nkind = \"camera\"\npath = \"in\"\n{keys}\n"));
    };
    pipeline("%y%m%d-%H%M%S");
    folder.run(&["run", "--out", "out", "--until", "align"]);
    let rows = folder.table("out/frames.csv");
    assert_eq!((column(&rows, "image"), number(&rows[0], "time")), (names.to_vec(), 1_711_888_200.5));
    pipeline("%Y-%m-%d %H%M%S");
    folder.fails(&["run", "--out", "out"], &["sensor down: time_pattern", "fits no name"]);
    pipeline("%H%M%S");
    folder.fails(&["run", "--out", "out"], &["pipeline.toml:5", "must give the date"]);
}

#[test]
fn frames_of_one_name_in_two_folders_keep_their_folders_and_a_video_among_them_is_mentioned() {
    let (folder, frames) = (Folder::new(), strip(1, 4));
    save_all(&folder, "in/line1/", frames[..2].to_vec());
    save_all(&folder, "in/line2/", frames[2..].to_vec());
    folder.write("in/line2/clip.mp4", b"\0\0\0\x18ftypisom");
    assert_has(&folder.run(&["mosaic", "in", "--out", "out", "--until", "align"]).stderr, &["clip.mp4 is not used"]);
    assert_eq!(
        column(&folder.table("out/frames.csv"), "image"),
        ["line1/00.png", "line1/01.png", "line2/00.png", "line2/01.png"]
    );
}

#[test]
fn input_that_gives_no_mosaic_is_explained() {
    let folder = Folder::new();
    folder.write("empty/notes.txt", "");
    folder.write("raw/1.CR2", "II*\0");
    folder.write("broken/1.jpg", "<html>");
    save(&folder, "dark/1.png", GrayImage::new(64, 64));
    save_all(&folder, "in/", strip(1, 2));
    folder.write("wide.yaml", "image_width: 1920\nimage_height: 1080\nK: [900, 0, 960, 0, 900, 540, 0, 0, 1]\nD: []\n");
    folder.write("list.txt", "EPSG:4326\nother.png 2 41\n");
    let cases: [(&[&str], &str); 8] = [
        (&["absent"], "absent: "),
        (&["empty"], "empty: holds no JPEG"),
        (&["raw"], "1.CR2: divemap reads JPEG, PNG, TIFF and PNM"),
        (&["broken"], "1.jpg: is not a JPEG"),
        (&["dark"], "no frame is usable (1.png: is black)"),
        (
            &["in", "--intrinsics", "wide.yaml"],
            "wide.yaml: is for pictures of 1920x1080 pixels, but the frames are 240x180",
        ),
        (&["in", "--geotags", "list.txt"], "list.txt: names none of the frames"),
        (&["in", "--bayer", "rggb"], "in colour already"),
    ];
    for (arguments, message) in cases {
        folder.fails(&[&["mosaic", "--out", "out"], arguments].concat(), &[message]);
        assert!(!folder.path("out/mosaic.tif").exists());
    }
}

#[test]
#[ignore = "needs the Skerki and reef frames in DIVEMAP_DATA"]
fn real_frames_lose_their_junk_edges_and_little_else() {
    for (set, count, edges_px) in [("skerki-wreck", 30, [0, 0, 3, 1]), ("reef-geotiff/test4", 9, [0; 4])] {
        let folder = Folder::new();
        folder.run(&["mosaic", &real_data(&format!("images/{set}")), "--out", "out", "--until", "align"]);
        let camera = &folder.json("out/summary.json")["frames"]["cameras"][0];
        assert_eq!((&camera["frames"], &camera["junk_edges_px"]), (&count.into(), &edges_px.to_vec().into()));
        assert!(camera["masked_share"].as_f64().unwrap() < 0.015, "{camera}");
    }
}
