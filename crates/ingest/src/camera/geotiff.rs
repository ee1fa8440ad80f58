//! The position, heading and scale of a frame that is a GeoTIFF.

use std::io::{Read, Seek};

use divemap_core::geodesy::{Crs, Geodetic, LocalFrame};
use nalgebra::{Matrix2, Vector2};
use tiff::decoder::Decoder;
use tiff::tags::Tag;

use super::metadata::Geotag;

const MODEL_TYPE_KEY: u16 = 1024;
const GEOGRAPHIC: u16 = 2;
const RASTER_TYPE_KEY: u16 = 1025;
const PIXEL_IS_POINT: u16 = 2;
const PROJECTED_CRS_KEY: u16 = 3072;

/// `None` unless the file has a transform, into degrees or into a projected system with an EPSG code.
pub(super) fn read<R: Read + Seek>(tiff: &mut Decoder<R>, size_px: [u32; 2]) -> Option<Geotag> {
    let directory = tiff.get_tag_u16_vec(Tag::GeoKeyDirectoryTag).ok()?;
    // After a header, entries of key, tag that holds the value (0: this one), count and value.
    let entries = directory.as_chunks::<4>().0.get(1..)?;
    let key = |wanted: u16| entries.iter().find(|entry| entry[..2] == [wanted, 0]).map(|entry| entry[3]);
    let crs = match key(MODEL_TYPE_KEY) {
        Some(GEOGRAPHIC) => None,
        _ => Some(Crs::from_epsg(key(PROJECTED_CRS_KEY)?.into()).ok()?),
    };
    let (linear, origin) = model_from_raster(tiff)?;
    let first_corner = if key(RASTER_TYPE_KEY) == Some(PIXEL_IS_POINT) { -0.5 } else { 0.0 };
    let size = Vector2::from(size_px).cast::<f64>();
    let geodetic = |fraction: Vector2<f64>| {
        let model = origin + linear * size.component_mul(&fraction).add_scalar(first_corner);
        match &crs {
            Some(crs) => crs.unproject(model),
            None => Some(Geodetic { latitude_deg: model.y, longitude_deg: model.x }),
        }
    };
    let centre = geodetic([0.5, 0.5].into())?;
    let mut geotag = Geotag::at(centre.latitude_deg, centre.longitude_deg)?;
    let local = LocalFrame::new(centre);
    let (up, right) = (local.north_east(geodetic([0.5, 0.0].into())?), local.north_east(geodetic([1.0, 0.5].into())?));
    geotag.heading_deg = Some(up.y.atan2(up.x).to_degrees());
    geotag.pixel_m = Some((4.0 * up.perp(&right).abs() / size.product()).sqrt());
    geotag.epsg = crs.map(|crs| crs.epsg());
    geotag.pixel_m.is_some_and(f64::is_normal).then_some(geotag)
}

/// The affine transform from column and row to the model's x and y.
fn model_from_raster<R: Read + Seek>(tiff: &mut Decoder<R>) -> Option<(Matrix2<f64>, Vector2<f64>)> {
    let mut numbers = |tag: Tag| tiff.get_tag_f64_vec(tag).unwrap_or_default();
    if let [a, b, _, x, c, d, _, y, ..] = numbers(Tag::ModelTransformationTag)[..] {
        return Some((Matrix2::new(a, b, c, d), Vector2::new(x, y)));
    }
    let [across, down] = *numbers(Tag::ModelPixelScaleTag).first_chunk()?;
    let [column, row, _, x, y] = *numbers(Tag::ModelTiepointTag).first_chunk()?;
    Some((Matrix2::new(across, 0.0, 0.0, -down), Vector2::new(x - column * across, y + row * down)))
}
