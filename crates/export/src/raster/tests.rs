use std::io::Cursor;
use std::process::Command;

use divemap_core::geodesy::{Crs, Geodetic, Georeference};
use image::{DynamicImage, GenericImageView, ImageBuffer, Rgba};
use tiff::decoder::{Decoder, DecodingResult};

use super::*;

const SIZE_PX: [u32; 2] = [1100, 530];
const PICTURES: [Pixels; 4] = [Pixels::Grey8, Pixels::Grey16, Pixels::Rgb8, Pixels::Rgb16];

/// Smooth colours, with no data beyond a slanted edge that leaves some tiles empty.
fn scene(pixels: Pixels, [left, top]: [u32; 2], [width, height]: [u32; 2]) -> DynamicImage {
    let picture = DynamicImage::ImageRgba16(ImageBuffer::from_fn(width, height, |x, y| {
        let (x, y) = (left + x, top + y);
        let shown = x + y < 1000 && y < SIZE_PX[1];
        Rgba(if shown { [x * 60, y * 110, 9000 + (x + y) * 30, 65535].map(|value| value as u16) } else { [0; 4] })
    }));
    match pixels {
        Pixels::Grey8 => picture.to_luma_alpha8().into(),
        Pixels::Grey16 => picture.to_luma_alpha16().into(),
        Pixels::Rgb8 => picture.to_rgba8().into(),
        _ => picture,
    }
}

fn written(raster: &Raster) -> Vec<u8> {
    let mut file = Vec::new();
    let tile = |[column, row]: [u32; 2]| {
        let picture = || scene(raster.pixels, [column * TILE_PX, row * TILE_PX], [TILE_PX; 2]);
        (column < 2 && row < 2 && column + row < 2).then(|| Tile::from_picture(picture())).transpose()
    };
    raster.write(&mut file, Cursor::new(Vec::new()), tile).unwrap();
    file
}

fn in_feet() -> Option<Placement> {
    let origin = Geodetic { latitude_deg: 32.7, longitude_deg: -117.2 };
    let site = Georeference::new(origin, Some(Crs::from_epsg(2230).unwrap())).unwrap();
    Some(Placement::new([-3.0, 4.0], 0.003048006096, Some(&site)))
}

#[test]
fn every_kind_of_picture_comes_back_whole_with_its_place() {
    for (pixels, always_bigtiff) in PICTURES.into_iter().zip([false, true, true, false]) {
        let raster = Raster { always_bigtiff, ..Raster::new(SIZE_PX, pixels, in_feet()) };
        let reader = Reader::new(Cursor::new(written(&raster))).unwrap();
        assert_eq!(reader.raster(), &raster);
        assert!(reader.picture(0, [500, 490], [700, 60]).unwrap() == scene(pixels, [500, 490], [700, 60]));
    }
    assert!((in_feet().unwrap().pixel - 0.01).abs() < 1e-9);
}

#[test]
fn another_decoder_reads_the_same_pixels() {
    for always_bigtiff in [false, true] {
        let file = written(&Raster { always_bigtiff, ..Raster::new(SIZE_PX, Pixels::Rgb8, None) });
        let DecodingResult::U8(samples) = Decoder::new(Cursor::new(file)).unwrap().read_image().unwrap() else {
            panic!("not 8 bits");
        };
        assert!(samples == scene(Pixels::Rgb8, [0, 0], SIZE_PX).as_bytes());
    }
}

#[test]
fn an_overview_averages_only_what_has_data() {
    let reader = Reader::new(Cursor::new(written(&Raster::new(SIZE_PX, Pixels::Rgb16, None)))).unwrap();
    let (overview, level) = reader.overview(600).unwrap();
    assert_eq!((overview.dimensions(), level), ((550, 265), 1));
    let overview = overview.into_rgba16();
    assert_eq!(overview[(300, 10)].0, [36030, 2255, 27630, 65535]);
    // Three of this one's four pixels have data.
    assert_eq!(overview[(489, 10)].0, [58700, 2237, 38960, 65535]);
}

#[test]
fn jpeg_tiles_are_close_and_keep_an_exact_mask() {
    for pixels in [Pixels::Grey8, Pixels::Rgb8] {
        let file = written(&Raster { jpeg_quality: Some(90), ..Raster::new(SIZE_PX, pixels, None) });
        let read = Reader::new(Cursor::new(file)).unwrap().picture(0, [0, 0], SIZE_PX).unwrap().into_rgba8();
        let truth = scene(pixels, [0, 0], SIZE_PX).into_rgba8();
        assert!(read.pixels().zip(truth.pixels()).all(|(a, b)| a[3] == b[3]));
        let error: usize = read.iter().zip(truth.iter()).map(|(a, &b)| usize::from(a.abs_diff(b))).sum();
        assert!(error < read.len() / 2, "{error}");
    }
}

fn depth([x, y]: [u32; 2], band: usize) -> f32 {
    if x > 900 { f32::NAN } else { -20.0 - 0.01 * x as f32 + (y * band as u32) as f32 }
}

#[test]
fn floats_come_back_with_their_gaps() {
    let mut file = Vec::new();
    Raster::new(SIZE_PX, Pixels::Float(2), None).write_floats(&mut file, depth).unwrap();
    let values = Reader::new(Cursor::new(file)).unwrap().floats(0, [900, 520], [2, 1]).unwrap();
    assert_eq!(values[..2], [-29.0, 491.0]);
    assert!(values[2].is_nan() && values[3].is_nan());
}

#[test]
fn empty_tiles_of_a_long_side_take_no_room() {
    let file = written(&Raster::new([70_000, 40_000], Pixels::Grey8, None));
    assert!(file.len() < 700_000, "{}", file.len());
    let reader = Reader::new(Cursor::new(file)).unwrap();
    assert!(reader.picture(0, [69_990, 39_990], [20, 20]).unwrap().as_bytes().iter().all(|&byte| byte == 0));
    assert!(reader.picture(0, [5, 5], [9, 9]).unwrap() == scene(Pixels::Grey8, [5, 5], [9, 9]));
}

#[test]
fn a_damaged_file_or_an_impossible_raster_is_an_error() {
    let file = written(&Raster::new([600, 300], Pixels::Grey8, in_feet()));
    let read = |file: &[u8]| Reader::new(Cursor::new(file))?.picture(0, [0, 0], [600, 4]);
    for length in [0, 3, 100, 400, file.len() - 100] {
        assert!(read(&file[..length]).is_err(), "{length}");
    }
    let refused =
        (0..700).step_by(3).filter(|&place| read(&[&file[..place], &[0xff], &file[place + 1..]].concat()).is_err());
    assert!(refused.count() > 30);
    assert!(Raster::new([0, 5], Pixels::Rgb8, None).check().is_err());
    assert!(Raster::new([u32::MAX; 2], Pixels::Rgb8, None).check().is_err());
    assert!(Raster { jpeg_quality: Some(90), ..Raster::new([5, 5], Pixels::Rgb16, None) }.check().is_err());
}

#[test]
#[ignore = "needs GDAL's tools and Python bindings (gdal-bin, python3-gdal)"]
fn gdal_accepts_every_kind_as_cloud_optimised() {
    let placed = |pixels| Raster::new(SIZE_PX, pixels, in_feet());
    let mut files: Vec<_> = PICTURES.map(|pixels| written(&placed(pixels))).into();
    files.extend(
        [Pixels::Grey8, Pixels::Rgb8].map(|pixels| written(&Raster { jpeg_quality: Some(85), ..placed(pixels) })),
    );
    files.push(written(&Raster { always_bigtiff: true, size_px: [12_000, 9_000], ..placed(Pixels::Grey8) }));
    let mut floats = Vec::new();
    let named = Raster { band_names: vec!["height".into(), "a < b".into()], ..placed(Pixels::Float(2)) };
    named.write_floats(&mut floats, depth).unwrap();
    files.push(floats);

    let path = std::env::temp_dir().join(format!("divemap-cog-{}.tif", std::process::id()));
    let run = |program: &str, arguments: &[&str]| {
        let done = Command::new(program).args(arguments).arg(&path).output().unwrap();
        let said = String::from_utf8_lossy(&[&done.stdout[..], &done.stderr].concat()).into_owned();
        assert!(done.status.success() && done.stderr.is_empty(), "{said}");
        said
    };
    for file in files {
        std::fs::write(&path, file).unwrap();
        let validator = ["-m", "osgeo_utils.samples.validate_cloud_optimized_geotiff", "--full-check=yes"];
        let verdict = run("/usr/bin/python3", &validator);
        assert!(verdict.contains("is a valid cloud") && !verdict.contains("warning"), "{verdict}");
        let facts = run("gdalinfo", &["-checksum"]);
        assert!(["LAYOUT=COG", "ID[\"EPSG\",2230]", "Overviews"].iter().all(|fact| facts.contains(fact)), "{facts}");
        assert!(facts.contains("PER_DATASET") || facts.contains("Description = a < b"), "{facts}");
    }
    std::fs::remove_file(&path).unwrap();
}
