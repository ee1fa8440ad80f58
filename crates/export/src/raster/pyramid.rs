//! Makes every level's tiles in one walk of their quadtree, so that only a few are in memory at a time.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::description::Raster;
use super::error::invalid;
use super::pixels::Samples;
use super::tile::Tile;

/// Where a tile's parts lie in the spool, one after the other.
pub(super) struct Spooled {
    pub(super) start: u64,
    pub(super) lengths: Vec<u32>,
}

/// The tiles that have data, by level, row and column.
pub(super) type Index = BTreeMap<[u32; 3], Spooled>;

type Source<'a> = dyn Fn([u32; 2]) -> io::Result<Option<Tile>> + Sync + 'a;

struct Spool<'a> {
    file: &'a mut (dyn Write + Send),
    length: u64,
    index: Index,
}

struct Walk<'a> {
    raster: &'a Raster,
    source: &'a Source<'a>,
    spool: Mutex<Spool<'a>>,
}

pub(super) fn build(raster: &Raster, file: &mut (dyn Write + Send), source: &Source<'_>) -> io::Result<Index> {
    let walk = Walk { raster, source, spool: Mutex::new(Spool { file, length: 0, index: Index::new() }) };
    walk.visit(raster.levels() - 1, [0, 0])?;
    let spool = walk.spool.into_inner().unwrap_or_else(PoisonError::into_inner);
    spool.file.flush()?;
    Ok(spool.index)
}

impl Walk<'_> {
    /// Spools a tile and all below it, and gives it back halved.
    fn visit(&self, level: u32, [column, row]: [u32; 2]) -> io::Result<Option<Samples>> {
        let [across, down] = self.raster.tiles(level);
        if column >= across || row >= down {
            return Ok(None);
        }
        let made = if level == 0 { (self.source)([column, row])? } else { self.merge(level, [column, row])? };
        let Some(mut tile) = made else { return Ok(None) };
        if tile.pixels != self.raster.pixels {
            return Err(invalid(format!("a tile holds {:?} in a raster of {:?}", tile.pixels, self.raster.pixels)));
        }
        let parts = tile.encode(self.raster.jpeg_quality)?;
        let half = tile.halved();

        let mut spool = self.spool.lock().unwrap_or_else(PoisonError::into_inner);
        let spooled = Spooled { start: spool.length, lengths: parts.iter().map(|part| part.len() as u32).collect() };
        for part in &parts {
            spool.file.write_all(part)?;
            spool.length += part.len() as u64;
        }
        spool.index.insert([level, row, column], spooled);
        Ok(Some(half))
    }

    fn merge(&self, level: u32, [column, row]: [u32; 2]) -> io::Result<Option<Tile>> {
        let child = |quarter: u32| self.visit(level - 1, [2 * column + quarter % 2, 2 * row + quarter / 2]);
        let quarters: Vec<_> = (0..4).into_par_iter().map(child).collect::<io::Result<_>>()?;
        let mut tile = None;
        for (quarter, half) in quarters.iter().enumerate() {
            if let Some(half) = half {
                tile.get_or_insert_with(|| Tile::blank(self.raster.pixels)).set_quarter(quarter, half);
            }
        }
        Ok(tile)
    }
}
