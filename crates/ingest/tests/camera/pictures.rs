//! Pixels.

use std::io::Cursor;

use divemap_ingest::camera::{Bayer, Content, Picture, recognise};
use image::{DynamicImage, ImageBuffer, ImageFormat, Luma, Rgb, RgbImage};

use crate::{tiff_file, with_file};

fn ramps() -> RgbImage {
    RgbImage::from_fn(48, 32, |x, y| Rgb([40 + 4 * x as u8, 200 - 5 * y as u8, 30 + (x + y) as u8]))
}

pub(crate) fn encoded(image: &DynamicImage, format: ImageFormat) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    image.write_to(&mut file, format).unwrap();
    file.into_inner()
}

fn decode(file: &[u8]) -> Result<DynamicImage, String> {
    with_file("frame", file, |path| Picture::read(path)?.decode()).map_err(|error| error.to_string())
}

fn mean_difference(a: &DynamicImage, b: &RgbImage) -> f64 {
    a.to_rgb8().iter().zip(b.iter()).map(|(a, b)| f64::from(a.abs_diff(*b))).sum::<f64>() / b.len() as f64
}

fn every_format() -> Vec<Vec<u8>> {
    let formats = [ImageFormat::Jpeg, ImageFormat::Png, ImageFormat::Tiff, ImageFormat::Pnm];
    let mut files = formats.map(|format| encoded(&ramps().into(), format)).to_vec();
    files.push(tiff_file::write(tiff_file::picture_tags([48, 32], 7, 6), Some(&files[0])));
    files
}

#[test]
fn each_format_is_known_by_its_content_and_keeps_its_colours() {
    for file in every_format() {
        assert_eq!(with_file("frame.dat", &file, recognise), Some(Content::Frame));
        assert!(mean_difference(&decode(&file).unwrap(), &ramps()) < 2.0);
    }
}

#[test]
fn grey_and_sixteen_bits_are_kept_and_alpha_is_dropped() {
    let colour = DynamicImage::from(ramps());
    for format in [ImageFormat::Png, ImageFormat::Tiff] {
        for image in [colour.to_luma8().into(), colour.to_luma16().into(), DynamicImage::from(colour.to_rgb16())] {
            assert_eq!(decode(&encoded(&image, format)).unwrap(), image);
        }
        assert_eq!(decode(&encoded(&colour.to_rgba8().into(), format)).unwrap(), colour);
    }
    let twelve_bits = decode(b"P5 2 1 4095\n\x0f\xff\x00\x00").unwrap();
    assert_eq!(twelve_bits.as_luma16().unwrap().as_raw(), &[65535, 0]);
}

#[test]
fn a_file_cut_off_anywhere_is_refused() {
    for file in every_format() {
        for share in [0.0, 0.01, 0.1, 0.5, 0.9] {
            assert!(decode(&file[..(share * file.len() as f64) as usize]).is_err(), "{share} of {:?}", &file[..4]);
        }
    }
    let jpeg = &every_format()[0];
    assert!(decode(&jpeg[..jpeg.len() - 20]).unwrap_err().ends_with("the picture is cut off"));
    assert!(decode(&[jpeg, &[0; 100][..]].concat()).is_ok());
}

#[test]
fn damaged_files_never_panic() {
    for file in every_format() {
        for index in 0..file.len().min(250) {
            let mut damaged = file.clone();
            damaged[index] ^= [0x01, 0x10, 0x08][index % 3];
            let picture = with_file("frame", damaged, Picture::read);
            assert!(picture.is_ok() || index < 4);
            let _ = picture.map(|picture| (picture.decode(), picture.metadata()));
        }
    }
}

#[test]
fn a_header_that_claims_gigapixels_is_refused_at_once() {
    assert!(decode(b"P5 90000 90000 255\n....").unwrap_err().ends_with("is over 250 megapixels"));
}

#[test]
fn each_bayer_order_gives_the_colours_back_and_a_wrong_one_does_not() {
    let orders = [
        (Bayer::Rggb, [0, 1, 1, 2]),
        (Bayer::Grbg, [1, 0, 2, 1]),
        (Bayer::Gbrg, [1, 2, 0, 1]),
        (Bayer::Bggr, [2, 1, 1, 0]),
    ];
    let truth = ramps();
    for (order, filters) in orders {
        let raw = ImageBuffer::from_fn(48, 32, |x, y| Luma([truth[(x, y)][filters[(y % 2 * 2 + x % 2) as usize]]]));
        let raw = DynamicImage::ImageLuma8(raw);
        for (tried, _) in orders {
            for raw in [raw.clone(), raw.to_luma16().into()] {
                assert_eq!(
                    mean_difference(&tried.demosaic(raw), &truth) < 0.5,
                    tried == order,
                    "{tried:?} on {order:?}"
                );
            }
        }
    }
}

#[test]
fn videos_are_told_from_stills_in_the_same_container() {
    let content = |head: &[u8]| with_file("clip", head, recognise);
    assert_eq!(content(b"\0\0\0\x18ftypisom"), Some(Content::Video));
    assert_eq!(content(b"RIFF\0\0\0\0AVI LIST"), Some(Content::Video));
    assert_eq!([content(b"\0\0\0\x18ftypheic"), content(b"time,image\n"), content(&[b'G'; 2000])], [None; 3]);
}
