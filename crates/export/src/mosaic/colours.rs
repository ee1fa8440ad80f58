//! Looks up the seabed's colour in the finished mosaics.

use std::io;
use std::path::PathBuf;

use divemap_mosaic::georef::PlacedMosaic;
use rayon::prelude::*;

use crate::raster::{self, TILE_PX, in_file};

/// A sounding stands for more ground than a pixel does, so colours come from an overview with pixels up to this size.
const MAX_PIXEL_M: f64 = 0.01;

/// The mosaics that were written in the map frame, the largest first.
#[derive(Default)]
pub struct MosaicColours(Vec<MosaicOnMap>);

struct MosaicOnMap {
    path: PathBuf,
    top_left_m: [f64; 2],
    pixel_m: f64,
    max_pixel_m: f64,
}

impl MosaicColours {
    pub fn add(&mut self, path: PathBuf, mosaic: &PlacedMosaic) {
        self.add_within(path, mosaic, MAX_PIXEL_M);
    }

    /// Its colours then come from an overview with pixels up to `max_pixel_m`.
    pub fn add_within(&mut self, path: PathBuf, mosaic: &PlacedMosaic, max_pixel_m: f64) {
        self.0.push(MosaicOnMap { path, top_left_m: mosaic.top_left, pixel_m: mosaic.pixel, max_pixel_m });
    }

    /// The colour of the seabed at each map x and y, where a mosaic of the map frame covers it.
    ///
    /// Each call decodes the tiles under its points once, so large batches are cheapest. An error names its file.
    pub fn colours(&self, map_xy: &[[f64; 2]]) -> io::Result<Vec<Option<[u16; 3]>>> {
        let mut colours = vec![None; map_xy.len()];
        self.0.iter().try_for_each(|mosaic| mosaic.fill(map_xy, &mut colours).map_err(|e| in_file(&mosaic.path, e)))?;
        Ok(colours)
    }
}

impl MosaicOnMap {
    fn fill(&self, map_xy: &[[f64; 2]], colours: &mut [Option<[u16; 3]>]) -> io::Result<()> {
        let reader = raster::open(&self.path)?;
        let level = ((self.max_pixel_m / self.pixel_m).log2().max(0.0) as u32).min(reader.raster().levels() - 1);
        let (pixel_m, size_px) = (self.pixel_m * f64::from(1 << level), reader.raster().level_size_px(level));
        let pixel = |index: usize| {
            let [x, y] = map_xy[index];
            let place = [x - self.top_left_m[0], self.top_left_m[1] - y].map(|metres| metres / pixel_m);
            let inside = place.iter().zip(size_px).all(|(place, side)| (0.0..f64::from(side)).contains(place));
            (inside && colours[index].is_none()).then(|| (place.map(|place| place as u32), index))
        };
        let mut pixels: Vec<([u32; 2], usize)> = (0..map_xy.len()).filter_map(pixel).collect();
        let tile = |pixel: &([u32; 2], usize)| pixel.0.map(|place| place / TILE_PX);
        pixels.par_sort_unstable_by_key(tile);

        let read = |pixels: &[([u32; 2], usize)]| {
            let corner = tile(&pixels[0]).map(|k| i64::from(k * TILE_PX));
            let picture = reader.picture(level, corner, [TILE_PX; 2])?.into_rgba16();
            Ok(pixels.iter().map(|&([x, y], index)| (index, picture[(x % TILE_PX, y % TILE_PX)].0)).collect())
        };
        let found: Vec<Vec<_>> = pixels.par_chunk_by(|a, b| tile(a) == tile(b)).map(read).collect::<io::Result<_>>()?;
        for (index, [red, green, blue, alpha]) in found.into_iter().flatten() {
            colours[index] = (alpha > 0).then_some([red, green, blue]);
        }
        Ok(())
    }
}
