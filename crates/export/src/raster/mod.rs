//! Cloud-optimised GeoTIFFs, written and read a tile at a time.
//!
//! Describe the file with a [`Raster`], then [`Raster::write`] it. A [`Reader`] gives any window of any overview back.

mod codec;
mod directory;
mod preview;
mod pyramid;
mod read;
#[cfg(test)]
mod tests;
mod tile;
mod write;

use std::io::{self, Cursor, Read, Seek, Write};

use divemap_core::geodesy::Georeference;

pub use preview::{data_url, write_jpeg};
pub(crate) use read::in_file;
pub use read::{Reader, open};
pub use tile::Tile;

/// The side of a tile.
pub const TILE_PX: u32 = 512;

/// The most tiles that a file may span, empty ones included: a square of two million pixels a side.
const MOST_TILES: u64 = 1 << 24;

/// What a pixel holds. Pictures also have an alpha sample, which is zero where there is no data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pixels {
    /// 8-bit grey.
    Grey8,
    /// 16-bit grey.
    Grey16,
    /// 8-bit colour.
    Rgb8,
    /// 16-bit colour.
    Rgb16,
    /// This many 32-bit floats; NaN is no data.
    Float(u8),
}

impl Pixels {
    /// Samples in a pixel, alpha included.
    fn samples(self) -> usize {
        match self {
            Self::Grey8 | Self::Grey16 => 2,
            Self::Rgb8 | Self::Rgb16 => 4,
            Self::Float(bands) => bands.into(),
        }
    }

    fn sample_bytes(self) -> usize {
        match self {
            Self::Grey8 | Self::Rgb8 => 1,
            Self::Grey16 | Self::Rgb16 => 2,
            Self::Float(_) => 4,
        }
    }

    /// The size of one uncompressed pixel.
    pub fn bytes(self) -> usize {
        self.samples() * self.sample_bytes()
    }
}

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
                pixel: pixel_m / site.crs().metres_per_unit(),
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

    /// Writes the file, with its overviews.
    ///
    /// `tile` is asked once for each column and row of tiles, from any thread, neighbours close in time;
    /// it gives `None` for an empty one. The compressed tiles wait in `spool`, an empty temporary file,
    /// because the format puts the overviews first.
    pub fn write(
        &self,
        out: impl Write,
        mut spool: impl Read + Write + Seek + Send,
        tile: impl Fn([u32; 2]) -> io::Result<Option<Tile>> + Sync,
    ) -> io::Result<()> {
        self.check()?;
        let spooled = pyramid::build(self, &mut spool, &tile)?;
        write::assemble(self, &spooled, &mut spool, out)
    }

    /// Writes a raster of [`Pixels::Float`] that is small enough to compress in memory.
    /// `value` gives a band at a column and a row, or NaN.
    pub fn write_floats(&self, out: impl Write, value: impl Fn([u32; 2], usize) -> f32 + Sync) -> io::Result<()> {
        let bands = self.pixels.samples();
        self.write(out, Cursor::new(Vec::new()), |tile| {
            let mut values = vec![f32::NAN; (TILE_PX * TILE_PX) as usize * bands];
            for (index, pixel) in (0..).zip(values.chunks_exact_mut(bands)) {
                let place = [tile[0] * TILE_PX + index % TILE_PX, tile[1] * TILE_PX + index / TILE_PX];
                if place[0] < self.size_px[0] && place[1] < self.size_px[1] {
                    pixel.iter_mut().enumerate().for_each(|(band, sample)| *sample = value(place, band));
                }
            }
            values.iter().any(|value| !value.is_nan()).then(|| Tile::from_floats(values)).transpose()
        })
    }

    /// Refuses a raster that cannot be written, before any work is spent on its tiles.
    pub fn check(&self) -> io::Result<()> {
        let [width, height] = self.size_px;
        let tiles = self.tiles(0).map(u64::from);
        let cause = if width == 0 || height == 0 || self.pixels.samples() == 0 {
            "a raster needs at least one pixel and one band".to_owned()
        } else if tiles[0] * tiles[1] > MOST_TILES {
            format!("{width} x {height} pixels span more than {MOST_TILES} tiles; choose a larger pixel")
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

    /// The finest level with no side over `most_px`, or else the last.
    pub fn level_within(&self, most_px: u32) -> u32 {
        let fits = |&level: &u32| self.level_size_px(level).iter().all(|&side| side <= most_px);
        (0..self.levels()).find(fits).unwrap_or(self.levels() - 1)
    }

    /// Columns and rows of tiles at a level.
    pub fn tiles(&self, level: u32) -> [u32; 2] {
        self.level_size_px(level).map(|side| side.div_ceil(TILE_PX))
    }
}

fn invalid(cause: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.to_string())
}
