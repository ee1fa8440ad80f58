//! The world's colours, painted in tiles when first seen and kept while they are in use.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use nalgebra::{Point3, Vector2, Vector3};

use super::{Hit, World, paint};
use crate::noise::floor;

/// Texels along a tile's side. It stores one more, shared with its neighbour, to interpolate up to the edge.
const SIDE: usize = 128;
pub(super) const STORED: usize = SIDE + 1;

/// About 200 MB. Past this all tiles are dropped, and painted again as needed.
const MOST_TILES: usize = 1000;

/// The share of red, green and blue light that a surface sends back.
pub(super) type Colour = Vector3<f32>;

/// A flat picture that is laid on surfaces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Face {
    Seabed,
    /// The sides of solids that face along this axis.
    Solid(usize),
}

impl Face {
    pub(crate) fn of(hit: &Hit) -> Self {
        if hit.on_solid { Self::Solid(hit.normal.iamax()) } else { Self::Seabed }
    }

    /// Where a point lies in the picture.
    pub(crate) fn flatten(self, point: Point3<f64>) -> Vector2<f64> {
        match self {
            Self::Solid(0) => point.coords.yz(),
            Self::Solid(1) => point.coords.xz(),
            _ => point.coords.xy(),
        }
    }
}

/// A square of [`STORED`] texels a side, in rows of equal second coordinate.
pub(super) struct Tile {
    pub(super) corner: Vector2<f64>,
    pub(super) texel_m: f64,
    pub(super) texels: Vec<Colour>,
}

type TileId = (Face, [i64; 2]);
type Shared = Arc<OnceLock<Tile>>;

pub(crate) struct Texture<'a> {
    world: &'a World,
    texel_m: f64,
    tiles: Mutex<HashMap<TileId, Shared>>,
}

impl<'a> Texture<'a> {
    pub(crate) fn new(world: &'a World, texel_m: f64) -> Self {
        Self { world, texel_m, tiles: Mutex::default() }
    }

    pub(crate) fn reader(&self) -> Reader<'_> {
        Reader { texture: self, recent: Default::default() }
    }

    fn shared(&self, id: TileId) -> Shared {
        let mut tiles = self.tiles.lock().unwrap_or_else(PoisonError::into_inner);
        if tiles.len() >= MOST_TILES {
            tiles.clear();
        }
        tiles.entry(id).or_default().clone()
    }
}

/// One thread's view of a texture. It remembers its last tiles, so that most reads take no lock.
pub(crate) struct Reader<'a> {
    texture: &'a Texture<'a>,
    recent: [[Option<(TileId, Shared)>; 8]; 8],
}

impl Reader<'_> {
    pub(crate) fn colour(&mut self, face: Face, place: Vector2<f64>) -> Colour {
        let Texture { world, texel_m, .. } = *self.texture;
        let scaled = place / texel_m;
        let texel = [floor(scaled.x), floor(scaled.y)];
        let id = (face, texel.map(|index| index.div_euclid(SIDE as i64)));
        let slot = &mut self.recent[id.1[0] as usize % 8][id.1[1] as usize % 8];
        slot.take_if(|(held, _)| *held != id);
        let tile = slot.get_or_insert_with(|| (id, self.texture.shared(id))).1.get_or_init(|| {
            paint::tile(world, face, Vector2::from(id.1).map(|index| index as f64 * SIDE as f64 * texel_m), texel_m)
        });
        let [column, row] = texel.map(|index| index.rem_euclid(SIDE as i64) as usize);
        let (across, down) = ((scaled.x - texel[0] as f64) as f32, (scaled.y - texel[1] as f64) as f32);
        let along =
            |row: usize| tile.texels[row * STORED + column].lerp(&tile.texels[row * STORED + column + 1], across);
        along(row).lerp(&along(row + 1), down)
    }
}
