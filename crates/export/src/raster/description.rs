//! A GeoTIFF's size, levels and place.

use std::io;

use divemap_core::geodesy::Georeference;

use super::pixels::{Pixels, TILE_PX};

/// The most tiles that a file may span, empty ones included: a square of two million pixels a side.
const MAX_TILES: u64 = 1 << 24;

/// Where a north-up raster lies.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Placement {
    /// The outer corner of the top left pixel, in the units of the CRS.
    pub top_left: [f64; 2],
    /// The side of a pixel, in the units of the CRS.
    pub pixel: f64,
    /// The projected CRS; `None` for metres in a frame of the raster's own.
    pub epsg: Option<u32>,
}

impl Placement {
    /// The placement of a raster whose corner and pixel are given in metres of the map frame.
    pub fn new(top_left_m: [f64; 2], pixel_m: f64, georeference: Option<&Georeference>) -> Self {
        match georeference {
            Some(site) => Self {
                top_left: site.grid_from_map(top_left_m.into()).into(),
                pixel: pixel_m / site.metres_per_unit(),
                epsg: Some(site.crs().epsg()),
            },
            None => Self { top_left: top_left_m, pixel: pixel_m, epsg: None },
        }
    }
}

/// All about a GeoTIFF but its pixels.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Raster {
    /// Width and height.
    pub size_px: [u32; 2],
    /// What each pixel holds.
    pub pixels: Pixels,
    /// `None` for a plain picture.
    pub placement: Option<Placement>,
    /// From 1 to 100 for JPEG tiles, which only 8-bit pictures can have; `None` for lossless ones.
    pub jpeg_quality: Option<u8>,
    /// What a GIS calls the bands. It may be empty.
    pub band_names: Vec<String>,
    /// Use 64-bit offsets even if the file is under 4 GB.
    pub always_bigtiff: bool,
}

impl Raster {
    /// A lossless raster.
    pub fn new(size_px: [u32; 2], pixels: Pixels, placement: Option<Placement>) -> Self {
        Self { size_px, pixels, placement, jpeg_quality: None, band_names: Vec::new(), always_bigtiff: false }
    }

    /// Refuses a raster that cannot be written, before any work is spent on its tiles.
    pub fn check(&self) -> io::Result<()> {
        let [width, height] = self.size_px;
        let tiles = self.tiles(0).map(u64::from);
        let cause = if width == 0 || height == 0 || self.pixels.samples() == 0 {
            "a raster needs at least one pixel and one band".to_owned()
        } else if tiles[0] * tiles[1] > MAX_TILES {
            format!("{width} x {height} pixels span more than {MAX_TILES} tiles; choose a larger pixel")
        } else if self.jpeg_quality.is_some() && self.pixels.sample_bytes() != 1 {
            "JPEG tiles hold 8-bit pictures only".to_owned()
        } else {
            return Ok(());
        };
        Err(io::Error::new(io::ErrorKind::InvalidInput, cause))
    }

    /// How many levels the file has. Level 0 is full size, each next one half as large, the last a single tile.
    pub fn levels(&self) -> u32 {
        let [across, down] = self.tiles(0);
        across.max(down).next_power_of_two().ilog2() + 1
    }

    /// Width and height at a level.
    pub fn level_size_px(&self, level: u32) -> [u32; 2] {
        self.size_px.map(|side| side.div_ceil(1 << level.min(31)))
    }

    /// The finest level with no side over `max_px`, or else the last.
    pub fn level_within(&self, max_px: u32) -> u32 {
        let fits = |&level: &u32| self.level_size_px(level).iter().all(|&side| side <= max_px);
        (0..self.levels()).find(fits).unwrap_or(self.levels() - 1)
    }

    /// Columns and rows of tiles at a level.
    pub fn tiles(&self, level: u32) -> [u32; 2] {
        self.level_size_px(level).map(|side| side.div_ceil(TILE_PX))
    }
}
