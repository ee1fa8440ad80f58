//! Video, SIFT and calibration, in builds with OpenCV and without.

use super::*;

#[test]
#[cfg(not(feature = "opencv"))]
fn a_build_without_opencv_says_how_to_get_it() {
    let folder = Folder::new();
    folder.write("dive.mp4", b"\0\0\0\x18ftypisom");
    save_all(&folder, "in/", strip(1, 2));
    for command in ["mosaic dive.mp4", "mosaic in --detector sift", "calibrate camera in --corners 9x6"] {
        folder.fails(&command.split(' ').collect::<Vec<_>>(), &["needs OpenCV", "libopencv-dev", "--features opencv"]);
    }
}

#[test]
#[cfg(feature = "opencv")]
fn sift_makes_a_mosaic_and_is_the_default_without_surf() {
    let folder = Folder::new();
    save_all(&folder, "in/", strip(1, 4));
    let choice: &[&str] = if cfg!(feature = "surf") { &["--detector", "sift"] } else { &[] };
    folder.run(&[&["mosaic", "in", "--out", "out"], choice].concat());
    assert_eq!(folder.json("out/summary.json")["frames"]["detector"], "sift");
    assert_eq!(column(&folder.table("out/frames.csv"), "placed"), ["matches"; 4]);
    if !cfg!(feature = "surf") {
        folder.fails(&["mosaic", "in", "--detector", "surf"], &["built without SURF"]);
    }
}

#[test]
#[cfg(feature = "opencv")]
fn pictures_of_a_chessboard_give_a_file_that_a_mosaic_accepts() {
    let folder = Folder::new();
    // A pinhole of 300 px, 15 squares from a board that is tilted by 0.5 rad toward six directions in turn.
    let picture = |view: u32| {
        let ((sin, cos), (tilt_sin, tilt_cos)) = (f64::from(view).sin_cos(), 0.5f64.sin_cos());
        GrayImage::from_fn(320, 240, |x, y| {
            let (right, down) = ((f64::from(x) - 159.5) / 300.0, (f64::from(y) - 119.5) / 300.0);
            let (along, across) = (cos * right + sin * down, cos * down - sin * right);
            let depth = 15.0 / (1.0 - along * tilt_sin / tilt_cos);
            let (along, across) = (depth * along / tilt_cos, depth * across);
            let (u, v) = (cos * along - sin * across, sin * along + cos * across);
            let wave = |place: f64| (5.0 * (std::f64::consts::PI * place).sin()).tanh();
            Luma([if u.abs() < 5.0 && v.abs() < 3.5 { (120.0 + 80.0 * wave(u) * wave(v + 0.5)) as u8 } else { 200 }])
        })
    };
    save_all(&folder, "board/", (0..6).map(picture));
    folder.fails(&["calibrate", "camera", "board", "--corners", "11x8"], &["no board of 11x8 corners"]);
    let printed = folder.run(&["calibrate", "camera", "board", "--corners", "9x6"]);
    let focal_px: f64 = printed.stdout.split(' ').nth(3).unwrap().parse().unwrap();
    assert!((focal_px - 300.0).abs() < 3.0, "{}", printed.stdout);
    folder.fails(&["calibrate", "camera", "board", "--corners", "9x6"], &["camera.yaml: exists already"]);
    save_all(&folder, "in/", strip(1, 2));
    folder.run(&["mosaic", "in", "--intrinsics", "camera.yaml", "--out", "out", "--until", "align"]);
    assert_eq!(folder.json("out/summary.json")["frames"]["cameras"][0]["calibrated"], true);
}

#[test]
#[cfg(feature = "opencv")]
#[ignore = "needs the Sparus clip in DIVEMAP_DATA"]
fn the_sparus_clip_becomes_a_mosaic_of_a_few_of_its_frames() {
    let (folder, clip) = (Folder::new(), real_data("images/sparus-video/sparus_snippet.mp4"));
    folder.run(&["mosaic", &clip, "--out", "out"]);
    let (rows, mosaic) = (folder.table("out/frames.csv"), mosaic_pixels(&folder));
    assert!((3..=9).contains(&rows.len()), "{rows:?}");
    assert!(
        rows.iter().all(|row| row["mosaic"] == "mosaic.tif" && folder.path("out/video").join(&row["image"]).exists())
    );
    // The first and the last frame share under half of their ground.
    assert!(mosaic.len() > 384 * 288 * 5 / 4, "{}", mosaic.len());

    let sensor = format!("kind = \"camera\"\npath = {clip:?}\nstart_time = 2013-07-01T14:00:08.618Z");
    folder.write("pipeline.toml", format!("version = 1\n[sensors.camera]\n{sensor}\n"));
    folder.run(&["run", "--out", "out"]);
    let timed = folder.table("out/frames.csv");
    assert_eq!((column(&timed, "image"), &timed[0]["time"][..14]), (column(&rows, "image"), "1372687208.618"));
    assert!((3.5..4.5).contains(&(number(&timed[rows.len() - 1], "time") - number(&timed[0], "time"))));

    let whole = std::fs::read(&clip).unwrap();
    folder.write("cut.mp4", &whole[..200]);
    folder.fails(&["mosaic", "cut.mp4", "--out", "cut"], &["cut.mp4: cannot be opened as a video"]);
}
