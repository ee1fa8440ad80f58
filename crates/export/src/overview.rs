//! Reduced pictures of mosaics and frames, for the report, the KMZ and the viewer.

use std::io;

use divemap_quality::findings::Finding;
use divemap_quality::plane::Xy;
use divemap_quality::scene::{Mosaic, Scene};
use image::{DynamicImage, GenericImageView};

const THUMBNAIL_QUALITY: u8 = 70;

/// A run as judged, which the exports and the report are made from.
pub struct Assessment {
    pub scene: Scene,
    /// The pictures of the scene's first mosaics.
    pub overviews: Vec<Overview>,
    /// The warnings that are about a place.
    pub findings: Vec<Finding>,
}

/// A mosaic, small enough to hold in memory.
pub struct Overview {
    /// With alpha.
    pub picture: DynamicImage,
    /// The low and the high corner on the mosaic's plane.
    pub bounds: [Xy; 2],
}

impl Overview {
    /// Whether the mosaic has no data at a point of its plane.
    pub fn is_blank(&self, point: Xy) -> bool {
        self.pixel(point).is_some_and(|pixel| pixel[3] == 0)
    }

    pub(crate) fn colour(&self, point: Xy) -> Option<[u8; 3]> {
        self.pixel(point).filter(|pixel| pixel[3] > 0).map(|[red, green, blue, _]| [red, green, blue])
    }

    fn pixel(&self, point: Xy) -> Option<[u8; 4]> {
        let Self { picture, bounds: [low, high] } = self;
        let x = ((point.x - low.x) / (high.x - low.x) * f64::from(picture.width())) as u32;
        let y = ((high.y - point.y) / (high.y - low.y) * f64::from(picture.height())) as u32;
        picture.in_bounds(x, y).then(|| picture.get_pixel(x, y).0)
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
pub(crate) fn png(picture: &DynamicImage) -> io::Result<Vec<u8>> {
    use image::codecs::png::{CompressionType, FilterType, PngEncoder};
    let mut bytes = Vec::new();
    let encoder = PngEncoder::new_with_quality(&mut bytes, CompressionType::Fast, FilterType::Up);
    picture.write_with_encoder(encoder).map_err(io::Error::other)?;
    Ok(bytes)
}

/// A frame as a JPEG with no side over `max_px`.
pub fn thumbnail(picture: DynamicImage, max_px: u32) -> Option<Vec<u8>> {
    let mut jpeg = Vec::new();
    crate::raster::write_jpeg(&mut jpeg, &shrunk(picture, max_px)?, THUMBNAIL_QUALITY).ok()?;
    Some(jpeg)
}

/// Keeps the mean of a square of four from each block of pixels: rough, but many times faster than a filter.
fn shrunk(picture: DynamicImage, max_px: u32) -> Option<DynamicImage> {
    let step = picture.width().max(picture.height()).div_ceil(max_px);
    let (width, height) = (picture.width() / step, picture.height() / step);
    if step < 2 || width == 0 || height == 0 {
        return Some(picture);
    }
    let (colour, full_width) = (picture.color().has_color(), picture.width() as usize);
    let (bands, samples) =
        if colour { (3, picture.into_rgb8().into_raw()) } else { (1, picture.into_luma8().into_raw()) };
    let (step, stride, mut small) = (step as usize, full_width * bands, Vec::new());
    for rows in samples.chunks_exact(stride * step) {
        for first in (0..width as usize).map(|column| column * step * bands) {
            let sum = |at: usize| {
                [0, bands, stride, stride + bands].iter().map(|next| u16::from(rows[at + next])).sum::<u16>()
            };
            small.extend((first..first + bands).map(|at| (sum(at) / 4) as u8));
        }
    }
    Some(if colour {
        image::RgbImage::from_raw(width, height, small)?.into()
    } else {
        image::GrayImage::from_raw(width, height, small)?.into()
    })
}
