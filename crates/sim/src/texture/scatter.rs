//! Decals scattered over the ground: pebbles, shells, mussels, starfish and survey marks.

use std::f64::consts::TAU;

use nalgebra::{UnitComplex, Vector2};

use super::ground::mussel_cover;
use super::tile::{Colour, Face, STORED, Tile};
use crate::world::World;
use crate::world::procedural::{CellRandom, floor, smoothstep, value_noise};

const MARK_RADIUS_M: f64 = 0.05;
/// Of a coded target's disc, in whose radii its ring runs from 2 to 3 and its card to the second.
const DISC_RADIUS_M: f64 = 0.018;
const CARD_RADII: f64 = 4.0;
/// How far a decal's shadow reaches, in its own radii.
const SHADOW: f64 = 1.45;

/// One kind of decal, of which each cell of a grid may hold one.
struct Decal {
    cell_m: f64,
    radius_m: [f64; 2],
    /// Width over length.
    aspect: [f64; 2],
    arms: bool,
    /// Each one's colour lies between these.
    colours: [[f32; 3]; 2],
}

const PEBBLE: Decal = Decal {
    cell_m: 0.06,
    radius_m: [0.005, 0.024],
    aspect: [0.6, 0.95],
    arms: false,
    colours: [[0.10, 0.095, 0.09], [0.50, 0.40, 0.30]],
};
const SHELL: Decal =
    Decal { cell_m: 0.045, radius_m: [0.003, 0.013], colours: [[0.55, 0.47, 0.38], [0.85, 0.83, 0.76]], ..PEBBLE };
const MUSSEL: Decal = Decal {
    cell_m: 0.024,
    radius_m: [0.02, 0.036],
    aspect: [0.38, 0.5],
    arms: false,
    colours: [[0.02, 0.024, 0.04], [0.13, 0.15, 0.23]],
};
const STARFISH: Decal = Decal {
    cell_m: 0.9,
    radius_m: [0.06, 0.11],
    aspect: [1.0, 1.0],
    arms: true,
    colours: [[0.7, 0.13, 0.04], [0.8, 0.36, 0.08]],
};

pub(super) fn paint(world: &World, face: Face, tile: &mut Tile) {
    let seed = world.seed;
    let patchy = |salt: u64, place| smoothstep(value_noise(seed ^ salt, place, 0.8), -0.3, 0.9);
    if face == Face::Seabed {
        let on_sediment = |place| f64::from(world.seabed.rock(place) < -0.1);
        scatter(tile, &PEBBLE, seed ^ 40, |place| (0.07 + 0.7 * patchy(41, place)) * on_sediment(place));
        scatter(tile, &MUSSEL, seed ^ 42, |place| mussel_cover(world, place) * on_sediment(place));
        scatter(tile, &SHELL, seed ^ 43, |place| 0.08 + 0.3 * patchy(44, place));
        scatter(tile, &STARFISH, seed ^ 45, |_| 0.16);
    } else {
        scatter(tile, &PEBBLE, seed ^ 46, |_| 0.12);
        scatter(tile, &SHELL, seed ^ 47, |place| 0.05 + 0.6 * patchy(48, place));
    }
    if world.coded_marks {
        return world.marks.iter().zip(ring_codes()).for_each(|(mark, code)| paint_target(tile, face.uv(*mark), code));
    }
    for mark in &world.marks {
        paint_round(tile, face.uv(*mark), MARK_RADIUS_M, |offset, texel| {
            if offset.norm() < MARK_RADIUS_M {
                *texel = if offset.x * offset.y > 0.0 { Colour::new(0.85, 0.75, 0.1) } else { Colour::repeat(0.02) };
            }
        });
    }
}

/// The numbers of 12 bits that are their own least rotation, and have three runs of ones or more.
fn ring_codes() -> impl Iterator<Item = u32> {
    let turned = |code: u32, by: u32| (code << by | code >> (12 - by)) & 0xfff;
    (1..0xfff)
        .filter(move |&code| (1..12).all(|by| turned(code, by) >= code) && (code ^ turned(code, 1)).count_ones() >= 6)
}

fn paint_target(tile: &mut Tile, centre: Vector2<f64>, code: u32) {
    paint_round(tile, centre, CARD_RADII * DISC_RADIUS_M, |offset, texel| {
        let sector = (offset.y.atan2(offset.x).rem_euclid(TAU) / TAU * 12.0) as u32 % 12;
        match offset.norm() / DISC_RADIUS_M {
            ..1.0 => *texel = Colour::repeat(0.02),
            2.0..3.0 if code >> (11 - sector) & 1 == 1 => *texel = Colour::repeat(0.02),
            ..CARD_RADII => *texel = Colour::repeat(0.8),
            _ => {}
        }
    });
}

/// Cells are visited in one order whatever the tile, so that overlapping decals look the same from both sides.
fn scatter(tile: &mut Tile, decal: &Decal, seed: u64, density: impl Fn(Vector2<f64>) -> f64) {
    // Specks far smaller than a texel would not show, and there would be millions to a tile.
    if decal.radius_m[1] < tile.texel_m / 2.0 {
        return;
    }
    let (margin_m, side_m) = (decal.radius_m[1] * SHADOW, STORED as f64 * tile.texel_m);
    let [columns, rows] = [tile.corner.x, tile.corner.y]
        .map(|low_m| floor((low_m - margin_m) / decal.cell_m)..=floor((low_m + side_m + margin_m) / decal.cell_m));
    for cell in rows.flat_map(|row| columns.clone().map(move |column| [column, row])) {
        let mut random = CellRandom::new(seed, cell);
        let centre = Vector2::from(cell).map(|index| (index as f64 + random.between(0.0, 1.0)) * decal.cell_m);
        if random.chance(density(centre)) {
            paint_decal(tile, decal, centre, &mut random);
        }
    }
}

fn paint_decal(tile: &mut Tile, decal: &Decal, centre: Vector2<f64>, random: &mut CellRandom) {
    let radius_m = decal.radius_m[0] + (decal.radius_m[1] - decal.radius_m[0]) * random.between(0.0, 1.0).powi(2);
    let radii = Vector2::new(radius_m, radius_m * random.between(decal.aspect[0], decal.aspect[1]));
    let turn = UnitComplex::new(random.between(0.0, TAU));
    let colour = Colour::from(decal.colours[0]).lerp(&decal.colours[1].into(), random.between(0.0, 1.0) as f32);
    let edge = (0.7 * tile.texel_m / radii.y).min(0.4);
    paint_round(tile, centre, radius_m * SHADOW, |offset, texel| {
        let inside = (turn * offset).component_div(&radii);
        let outline = if decal.arms { 0.28 + 0.72 * (2.5 * inside.y.atan2(inside.x)).cos().powi(4) } else { 1.0 };
        let reach = inside.norm() / outline;
        if reach < SHADOW {
            let shaded = *texel * (0.6 + 0.4 * smoothstep(reach, 0.9, SHADOW)) as f32;
            let rounded = colour * (1.25 - 0.55 * reach * reach + 0.25 * inside.y).max(0.3) as f32;
            *texel = rounded.lerp(&shaded, smoothstep(reach, 1.0 - edge, 1.0 + edge) as f32);
        }
    });
}

/// Calls `paint` for each texel of the square round `centre`, with its offset.
fn paint_round(tile: &mut Tile, centre: Vector2<f64>, reach_m: f64, paint: impl Fn(Vector2<f64>, &mut Colour)) {
    let from_corner = centre - tile.corner;
    let [columns, rows] = [from_corner.x, from_corner.y].map(|middle_m| {
        let index = |metres: f64| floor(metres / tile.texel_m + 1.0).clamp(0, STORED as i64) as usize;
        index(middle_m - reach_m)..index(middle_m + reach_m)
    });
    for row in rows {
        for column in columns.clone() {
            let offset = Vector2::new(column as f64, row as f64) * tile.texel_m - from_corner;
            paint(offset, &mut tile.texels[row * STORED + column]);
        }
    }
}
