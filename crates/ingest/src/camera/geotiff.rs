//! The position, heading and scale of a frame that is a GeoTIFF.

use std::io::{Read, Seek};

use divemap_core::geodesy::{InputCrs, LocalFrame};
use nalgebra::{Matrix2, Vector2};
use tiff::decoder::Decoder;
use tiff::tags::Tag;

use super::metadata::{Doubt, Geotag, Metadata};

type Affine = (Matrix2<f64>, Vector2<f64>);

const RASTER_TYPE_KEY: u16 = 1025;
const PIXEL_IS_POINT: f64 = 2.0;

/// Adds what the file's transform says. Its position, heading and scale replace those of other tags.
pub(super) fn add<R: Read + Seek>(mut metadata: Metadata, tiff: &mut Decoder<R>, size_px: [u32; 2]) -> Metadata {
    let directory = tiff.get_tag_u16_vec(Tag::GeoKeyDirectoryTag).unwrap_or_default();
    let doubles = tiff.get_tag_f64_vec(Tag::GeoDoubleParamsTag).unwrap_or_default();
    // After a header, entries of key, tag that holds the value (0: this one), count, and value or its index there.
    let key = |wanted: u16| match directory.as_chunks::<4>().0.iter().skip(1).find(|entry| entry[0] == wanted) {
        Some(&[_, 0, _, value]) => vec![f64::from(value)],
        Some(&[_, tag, count, index]) if tag == Tag::GeoDoubleParamsTag.to_u16() => {
            doubles.iter().skip(index.into()).take(count.into()).copied().collect()
        }
        _ => Vec::new(),
    };
    let (crs, transform) = (InputCrs::from_geo_keys(&key), model_from_raster(tiff));
    let first_corner = if key(RASTER_TYPE_KEY) == [PIXEL_IS_POINT] { -0.5 } else { 0.0 };
    match transform.and_then(|transform| geotag(&crs, transform, first_corner, size_px)) {
        Some(geotag) => {
            metadata.geotag = Some(geotag);
            metadata.doubt = Doubt::of_datum(&crs);
        }
        None if transform.is_some() || !directory.is_empty() => metadata.doubt = Some(Doubt::UnusableGeoTiff),
        None => {}
    }
    metadata
}

fn geotag(crs: &InputCrs, (linear, origin): Affine, first_corner: f64, size_px: [u32; 2]) -> Option<Geotag> {
    let size = Vector2::from(size_px).cast::<f64>();
    let geodetic = |fraction: Vector2<f64>| {
        crs.unproject(origin + linear * size.component_mul(&fraction).add_scalar(first_corner))
    };
    let centre = geodetic([0.5, 0.5].into())?;
    let mut geotag = Geotag::at(centre.latitude_deg, centre.longitude_deg)?;
    let local = LocalFrame::new(centre);
    let (up, right) = (local.north_east(geodetic([0.5, 0.0].into())?), local.north_east(geodetic([1.0, 0.5].into())?));
    geotag.heading_deg = Some(up.y.atan2(up.x).to_degrees());
    geotag.pixel_m = Some((4.0 * up.perp(&right).abs() / size.product()).sqrt());
    geotag.epsg = crs.projected_epsg();
    geotag.pixel_m.is_some_and(f64::is_normal).then_some(geotag)
}

/// The affine transform from column and row to the model's x and y.
fn model_from_raster<R: Read + Seek>(tiff: &mut Decoder<R>) -> Option<Affine> {
    let mut numbers = |tag: Tag| tiff.get_tag_f64_vec(tag).unwrap_or_default();
    if let [a, b, _, x, c, d, _, y, ..] = numbers(Tag::ModelTransformationTag)[..] {
        return Some((Matrix2::new(a, b, c, d), Vector2::new(x, y)));
    }
    let [across, down] = *numbers(Tag::ModelPixelScaleTag).first_chunk()?;
    let [column, row, _, x, y] = *numbers(Tag::ModelTiepointTag).first_chunk()?;
    Some((Matrix2::new(across, 0.0, 0.0, -down), Vector2::new(x - column * across, y + row * down)))
}
