//! The ground colours of sediment, rock and concrete.

use nalgebra::Vector2;

use super::tile::{Colour, Face, STORED, Tile};
use crate::world::World;
use crate::world::procedural::{fractal_noise, smoothstep, value_noise};

pub(super) fn paint(world: &World, face: Face, corner: Vector2<f64>, texel_m: f64) -> Tile {
    let places =
        (0..STORED * STORED).map(|i| corner + Vector2::new((i % STORED) as f64, (i / STORED) as f64) * texel_m);
    let texels = match face {
        Face::Seabed => places.map(|place| seabed(world, place)).collect(),
        Face::Solid(_) => places.map(|place| concrete(world.seed, place)).collect(),
    };
    Tile { corner, texel_m, texels }
}

/// From 0 outside the mussel beds to 1 well inside one. Their edges are ragged.
pub(super) fn mussel_cover(world: &World, place: Vector2<f64>) -> f64 {
    let reach = world.mussel_beds.iter().map(|bed| (place - Vector2::from(bed.centre_m)).norm() / bed.radius_m);
    match reach.fold(f64::MAX, f64::min) {
        reach if reach > 1.4 => 0.0,
        reach => 1.0 - smoothstep(reach + 0.28 * fractal_noise(world.seed ^ 20, place, 0.3, 2), 0.8, 1.08),
    }
}

fn mix(base: Colour, over: [f32; 3], share: f64) -> Colour {
    base.lerp(&over.into(), share as f32)
}

fn seabed(world: &World, place: Vector2<f64>) -> Colour {
    let rock = world.seabed.rock(place);
    let bare = smoothstep(rock, 0.0, 0.07);
    if bare == 1.0 {
        return stone(world.seed, place);
    }
    let shade = 1.0 - 0.5 * smoothstep(rock, -0.45, 0.0);
    let ground = mix(sediment(world.seed, place), [0.09, 0.085, 0.06], 0.8 * mussel_cover(world, place)) * shade as f32;
    if bare == 0.0 { ground } else { ground.lerp(&stone(world.seed, place), bare as f32) }
}

/// Rippled sand with patches of silt.
fn sediment(seed: u64, place: Vector2<f64>) -> Colour {
    let silt = smoothstep(fractal_noise(seed ^ 21, place, 1.3, 4), -0.1, 0.55);
    let bend = 4.5 * value_noise(seed ^ 22, place, 0.45) + 0.9 * value_noise(seed ^ 23, place, 0.11);
    let ripple = (42.0 * place.x + 25.0 * place.y + bend).sin() * (1.0 - silt);
    let grain = 0.16 * fractal_noise(seed ^ 24, place, 0.05, 3) + 0.13 * value_noise(seed ^ 25, place, 0.005);
    mix(Colour::new(0.50, 0.43, 0.30), [0.32, 0.29, 0.19], silt) * (1.0 + 0.13 * ripple + grain) as f32
}

/// Cracked grey rock with crusts of coralline and green algae.
fn stone(seed: u64, place: Vector2<f64>) -> Colour {
    let pink = smoothstep(fractal_noise(seed ^ 26, place, 0.09, 4), 0.18, 0.3);
    let green = smoothstep(fractal_noise(seed ^ 27, place, 0.14, 4), 0.05, 0.5);
    let crack = 1.0 - 0.55 * (1.0 - smoothstep(fractal_noise(seed ^ 28, place, 0.17, 3).abs(), 0.0, 0.045));
    let crusted = mix(mix(Colour::new(0.25, 0.235, 0.21), [0.13, 0.19, 0.07], green), [0.46, 0.24, 0.25], pink);
    crusted * (crack * (1.0 + 0.42 * fractal_noise(seed ^ 29, place, 0.022, 3))) as f32
}

/// Stained concrete with the joints of its formwork.
fn concrete(seed: u64, place: Vector2<f64>) -> Colour {
    let streaks = smoothstep(fractal_noise(seed ^ 30, Vector2::new(place.x, 0.25 * place.y), 0.2, 4), -0.1, 0.7);
    let rust = smoothstep(fractal_noise(seed ^ 31, place, 0.5, 5), 0.4, 0.7);
    let joint_m = (place.x.rem_euclid(2.4) - 1.2).abs().min((place.y.rem_euclid(1.2) - 0.6).abs());
    let stained = mix(mix(Colour::new(0.45, 0.44, 0.40), [0.19, 0.24, 0.13], streaks), [0.36, 0.2, 0.1], rust);
    stained
        * ((0.55 + 0.45 * smoothstep(joint_m, 0.003, 0.012)) * (1.0 + 0.25 * fractal_noise(seed ^ 32, place, 0.04, 4)))
            as f32
}
