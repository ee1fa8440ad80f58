//! The world's procedural texture, painted in tiles when first seen and then cached. Its look is chosen by eye.

mod ground;
mod scatter;
mod tile;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use nalgebra::Vector2;

use crate::world::World;
use crate::world::procedural::floor;
pub(crate) use tile::Face;
use tile::{Colour, SIDE, STORED, Tile};

/// About 200 MB. Past this all tiles are dropped, and painted again as needed.
const MAX_TILES: usize = 1000;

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

    pub(crate) fn sampler(&self) -> Sampler<'_> {
        Sampler { texture: self, recent: Default::default() }
    }

    fn shared(&self, id: TileId) -> Shared {
        let mut tiles = self.tiles.lock().unwrap_or_else(PoisonError::into_inner);
        if tiles.len() >= MAX_TILES {
            tiles.clear();
        }
        tiles.entry(id).or_default().clone()
    }
}

/// One thread's view of a texture. It remembers its last tiles, so that most reads take no lock.
pub(crate) struct Sampler<'a> {
    texture: &'a Texture<'a>,
    recent: [[Option<(TileId, Shared)>; 8]; 8],
}

impl Sampler<'_> {
    /// By bilinear interpolation.
    pub(crate) fn colour(&mut self, face: Face, place: Vector2<f64>) -> Colour {
        let Texture { world, texel_m, .. } = *self.texture;
        let scaled = place / texel_m;
        let texel = [floor(scaled.x), floor(scaled.y)];
        let id = (face, texel.map(|index| index.div_euclid(SIDE as i64)));
        let slot = &mut self.recent[id.1[0] as usize % 8][id.1[1] as usize % 8];
        slot.take_if(|(held, _)| *held != id);
        let tile = slot.get_or_insert_with(|| (id, self.texture.shared(id))).1.get_or_init(|| {
            let corner = Vector2::from(id.1).map(|index| index as f64 * SIDE as f64 * texel_m);
            let mut tile = ground::paint(world, face, corner, texel_m);
            scatter::paint(world, face, &mut tile);
            tile
        });
        let [column, row] = texel.map(|index| index.rem_euclid(SIDE as i64) as usize);
        let (across, down) = ((scaled.x - texel[0] as f64) as f32, (scaled.y - texel[1] as f64) as f32);
        let along =
            |row: usize| tile.texels[row * STORED + column].lerp(&tile.texels[row * STORED + column + 1], across);
        along(row).lerp(&along(row + 1), down)
    }
}
