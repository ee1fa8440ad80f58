//! The TIFF and GeoTIFF tags that describe one level of a raster.

use super::description::{Placement, Raster};
use super::pixels::{Pixels, TILE_PX};

pub(super) mod tag {
    pub(in crate::raster) const SUBFILE_TYPE: u16 = 254;
    pub(in crate::raster) const WIDTH: u16 = 256;
    pub(in crate::raster) const HEIGHT: u16 = 257;
    pub(in crate::raster) const BITS: u16 = 258;
    pub(in crate::raster) const COMPRESSION: u16 = 259;
    pub(in crate::raster) const PHOTOMETRIC: u16 = 262;
    pub(in crate::raster) const SAMPLES: u16 = 277;
    pub(in crate::raster) const PLANAR: u16 = 284;
    pub(in crate::raster) const SOFTWARE: u16 = 305;
    pub(in crate::raster) const PREDICTOR: u16 = 317;
    pub(in crate::raster) const TILE_WIDTH: u16 = 322;
    pub(in crate::raster) const TILE_HEIGHT: u16 = 323;
    pub(in crate::raster) const TILE_OFFSETS: u16 = 324;
    pub(in crate::raster) const TILE_LENGTHS: u16 = 325;
    pub(in crate::raster) const EXTRA_SAMPLES: u16 = 338;
    pub(in crate::raster) const SAMPLE_FORMAT: u16 = 339;
    pub(in crate::raster) const CHROMA_SUBSAMPLING: u16 = 530;
    pub(in crate::raster) const REFERENCE_BLACK_WHITE: u16 = 532;
    pub(in crate::raster) const PIXEL_SCALE: u16 = 33550;
    pub(in crate::raster) const TIE_POINT: u16 = 33922;
    pub(in crate::raster) const GEO_KEYS: u16 = 34735;
    pub(in crate::raster) const GDAL_METADATA: u16 = 42112;
    pub(in crate::raster) const GDAL_NO_DATA: u16 = 42113;
}

pub(super) const JPEG: u16 = 7;
pub(super) const DEFLATE: u16 = 8;
/// The GeoTIFF key that holds the EPSG code of a projected system.
pub(super) const PROJECTED_CRS: u16 = 3072;

/// A tag and its values, little-endian.
pub(super) struct Field {
    pub(super) tag: u16,
    pub(super) kind: u16,
    pub(super) count: u64,
    pub(super) bytes: Vec<u8>,
}

impl Field {
    fn of<const N: usize>(tag: u16, kind: u16, values: impl Iterator<Item = [u8; N]>) -> Self {
        let bytes: Vec<u8> = values.flatten().collect();
        Self { tag, kind, count: (bytes.len() / N) as u64, bytes }
    }

    fn text(tag: u16, text: &str) -> Self {
        Self::of(tag, 2, text.bytes().chain([0]).map(|byte| [byte]))
    }

    fn shorts(tag: u16, values: &[u16]) -> Self {
        Self::of(tag, 3, values.iter().map(|value| value.to_le_bytes()))
    }

    pub(super) fn longs(tag: u16, values: impl IntoIterator<Item = u32>) -> Self {
        Self::of(tag, 4, values.into_iter().map(u32::to_le_bytes))
    }

    fn whole_rationals(tag: u16, values: &[u32]) -> Self {
        Self::of(tag, 5, values.iter().map(|&value| (1 << 32 | u64::from(value)).to_le_bytes()))
    }

    fn doubles(tag: u16, values: &[f64]) -> Self {
        Self::of(tag, 12, values.iter().map(|value| value.to_le_bytes()))
    }

    pub(super) fn long_longs(tag: u16, values: impl IntoIterator<Item = u64>) -> Self {
        Self::of(tag, 16, values.into_iter().map(u64::to_le_bytes))
    }
}

/// The image file directory (IFD) of a level's image or of its mask, but for the table of tiles.
pub(super) fn describe(raster: &Raster, level: u32, mask: bool) -> Vec<Field> {
    let [width, height] = raster.level_size_px(level);
    let mut fields = vec![
        Field::longs(tag::SUBFILE_TYPE, [u32::from(level > 0) | u32::from(mask) << 2]),
        Field::longs(tag::WIDTH, [width]),
        Field::longs(tag::HEIGHT, [height]),
        Field::shorts(tag::PLANAR, &[1]),
        Field::longs(tag::TILE_WIDTH, [TILE_PX]),
        Field::longs(tag::TILE_HEIGHT, [TILE_PX]),
    ];
    if mask {
        fields.extend(sample_fields(1, 1, DEFLATE, 4));
        return fields;
    }
    fields.extend(if raster.jpeg_quality.is_some() { jpeg(raster.pixels) } else { lossless(raster.pixels) });
    if level == 0 {
        fields.push(Field::text(tag::SOFTWARE, "divemap"));
        fields.extend(raster.placement.iter().flat_map(place));
        fields.extend((!raster.band_names.is_empty()).then(|| band_names(&raster.band_names)));
    }
    fields
}

fn sample_fields(samples: usize, bits: u16, compression: u16, photometric: u16) -> Vec<Field> {
    vec![
        Field::shorts(tag::SAMPLES, &[samples as u16]),
        Field::shorts(tag::BITS, &vec![bits; samples]),
        Field::shorts(tag::COMPRESSION, &[compression]),
        Field::shorts(tag::PHOTOMETRIC, &[photometric]),
    ]
}

fn jpeg(pixels: Pixels) -> Vec<Field> {
    if pixels == Pixels::Grey8 {
        return sample_fields(1, 8, JPEG, 1);
    }
    let mut fields = sample_fields(3, 8, JPEG, 6);
    fields.push(Field::shorts(tag::CHROMA_SUBSAMPLING, &[2, 2]));
    fields.push(Field::whole_rationals(tag::REFERENCE_BLACK_WHITE, &[0, 255, 128, 255, 128, 255]));
    fields
}

fn lossless(pixels: Pixels) -> Vec<Field> {
    let (samples, colour) = (pixels.samples(), matches!(pixels, Pixels::Rgb8 | Pixels::Rgb16));
    let mut fields = sample_fields(samples, 8 * pixels.sample_bytes() as u16, DEFLATE, if colour { 2 } else { 1 });
    if let Pixels::Float(_) = pixels {
        fields.push(Field::shorts(tag::PREDICTOR, &[3]));
        fields.push(Field::shorts(tag::SAMPLE_FORMAT, &vec![3; samples]));
        fields.push(Field::text(tag::GDAL_NO_DATA, "nan"));
        fields.extend((samples > 1).then(|| Field::shorts(tag::EXTRA_SAMPLES, &vec![0; samples - 1])));
    } else {
        fields.push(Field::shorts(tag::PREDICTOR, &[2]));
        // Alpha that the colours are not multiplied by.
        fields.push(Field::shorts(tag::EXTRA_SAMPLES, &[2]));
    }
    fields
}

fn place(&Placement { top_left: [x, y], pixel, epsg }: &Placement) -> Vec<Field> {
    let mut fields = vec![
        Field::doubles(tag::PIXEL_SCALE, &[pixel, pixel, 0.0]),
        Field::doubles(tag::TIE_POINT, &[0.0, 0.0, 0.0, x, y, 0.0]),
    ];
    if let Some(code) = epsg.and_then(|code| u16::try_from(code).ok()) {
        // A header, then: the model is projected; a pixel is an area; the system, which also names the unit.
        let keys = [[1, 1, 0, 3], [1024, 0, 1, 1], [1025, 0, 1, 1], [PROJECTED_CRS, 0, 1, code]];
        fields.push(Field::shorts(tag::GEO_KEYS, keys.as_flattened()));
    }
    fields
}

fn band_names(names: &[String]) -> Field {
    let item = |(band, name): (usize, &String)| {
        // GDAL unescapes a value twice: once as XML, once more on its own.
        let name = name.replace('&', "&amp;amp;").replace('<', "&amp;lt;").replace('>', "&amp;gt;");
        format!(r#"<Item name="DESCRIPTION" sample="{band}" role="description">{name}</Item>"#)
    };
    let items: String = names.iter().enumerate().map(item).collect();
    Field::text(tag::GDAL_METADATA, &format!("<GDALMetadata>{items}</GDALMetadata>"))
}
