//! Paints a planned mosaic's tiles, through the cache, into its GeoTIFF.

use std::fs::File;
use std::io::{self, Write};

use divemap_core::work::{Batch, Key, Progress, ShareDone, Store};
use divemap_mosaic::render::Renderer;

use crate::raster::{Raster, TILE_PX, Tile};

/// A cluster task paints squares of this many tiles a side, so that it decodes few frames twice.
const SHARED_TILES: u32 = 8;

pub struct MosaicTiles<'a> {
    pub renderer: Renderer<'a>,
    pub raster: Raster,
    pub store: &'a dyn Store,
}

impl MosaicTiles<'_> {
    /// Offers the store the tiles that may have data, to share among cluster tasks, and counts them.
    pub fn offer(&self) -> Result<usize, ShareDone> {
        let [across, down] = self.raster.tiles(0);
        let places = (0..down).flat_map(|y| (0..across).map(move |x| [x, y]));
        let mut wanted: Vec<_> = places.filter(|&place| self.key(place).is_some()).collect();
        let square = |&[x, y]: &[u32; 2]| [y / SHARED_TILES, x / SHARED_TILES];
        wanted.sort_by_key(square);
        let squares: Vec<_> = wanted.chunk_by(|a, b| square(a) == square(b)).collect();
        let paint = |index: usize| squares[index].iter().for_each(|&place| drop(self.tile(place)));
        self.store.offer(Batch::Tiles, squares.len(), &paint).map(|()| wanted.len())
    }

    /// `spool` is an empty temporary file. `progress` advances by one for each tile that was offered.
    pub fn write(&self, out: impl Write, spool: File, progress: &dyn Progress) -> io::Result<()> {
        let tile = |place| self.tile(place).inspect(|_| progress.advance(self.key(place).is_some().into()));
        self.raster.write(out, spool, tile)
    }

    fn key(&self, place: [u32; 2]) -> Option<Key> {
        self.renderer.tile_key(place.map(|k| k * TILE_PX), TILE_PX)
    }

    /// An empty tile is stored as no bytes.
    fn tile(&self, place: [u32; 2]) -> io::Result<Option<Tile>> {
        let Some(key) = self.key(place) else { return Ok(None) };
        if let Some(packed) = self.store.get(key) {
            return (!packed.is_empty()).then(|| Tile::from_packed(self.raster.pixels, packed)).transpose();
        }
        let picture = self.renderer.tile(place.map(|k| k * TILE_PX), TILE_PX).map_err(io::Error::other)?;
        let mut tile = picture.map(Tile::from_picture).transpose()?;
        self.store.put(key, tile.as_mut().map_or(&[], Tile::packed));
        Ok(tile)
    }
}
