//! Reduced pictures of mosaics, for the report, the KMZ and the viewer.

use std::io;

use divemap_quality::plane::Xy;
use divemap_quality::scene::Mosaic;
use image::GenericImageView;

/// A mosaic, small enough to hold in memory.
pub struct Overview {
    /// With alpha.
    pub picture: image::DynamicImage,
    /// The low and the high corner on the mosaic's plane.
    pub bounds: [Xy; 2],
}

impl Overview {
    /// Whether the mosaic has no data at a point of its plane.
    pub fn is_blank(&self, point: Xy) -> bool {
        let Self { picture, bounds: [low, high] } = self;
        let x = ((point.x - low.x) / (high.x - low.x) * f64::from(picture.width())) as u32;
        let y = ((high.y - point.y) / (high.y - low.y) * f64::from(picture.height())) as u32;
        picture.in_bounds(x, y) && picture.get_pixel(x, y).0[3] == 0
    }

    /// Reads the finest level of a mosaic's GeoTIFF with no side over `max_px`.
    pub fn read(mosaic: &Mosaic, file: impl io::Read + io::Seek + Send, max_px: u32) -> io::Result<Self> {
        let (picture, level) = crate::raster::Reader::new(file)?.overview(max_px)?;
        // Odd sides are rounded up at each level, so an overview reaches a little beyond the mosaic.
        let [width, height] = [picture.width(), picture.height()].map(|side| f64::from(side << level) * mosaic.pixel);
        let picture =
            if picture.color().has_color() { picture.into_rgba8().into() } else { picture.into_luma_alpha8().into() };
        Ok(Self { picture, bounds: [mosaic.top_left - Xy::y() * height, mosaic.top_left + Xy::x() * width] })
    }
}

/// A picture as a PNG file, packed for speed.
pub(crate) fn png(picture: &image::DynamicImage) -> io::Result<Vec<u8>> {
    use image::codecs::png::{CompressionType, FilterType, PngEncoder};
    let mut bytes = Vec::new();
    let encoder = PngEncoder::new_with_quality(&mut bytes, CompressionType::Fast, FilterType::Up);
    picture.write_with_encoder(encoder).map_err(io::Error::other)?;
    Ok(bytes)
}
