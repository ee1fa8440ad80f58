//! Procedural noise: repeatable randomness by position, so that any part of an endless world can be made on its own.

use nalgebra::Vector2;

/// Random numbers that depend only on a seed and a cell of a grid.
pub(crate) struct CellRandom(u64);

impl CellRandom {
    pub(crate) fn new(seed: u64, cell: [i64; 2]) -> Self {
        Self(hash(seed, cell))
    }

    /// The next number, uniform from `low` to `high`.
    pub(crate) fn between(&mut self, low: f64, high: f64) -> f64 {
        self.0 = mix(self.0.wrapping_add(GOLDEN));
        low + (high - low) * unit(self.0)
    }

    pub(crate) fn chance(&mut self, probability: f64) -> bool {
        self.between(0.0, 1.0) < probability
    }
}

const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;

/// The finaliser of SplitMix64.
fn mix(bits: u64) -> u64 {
    let bits = (bits ^ (bits >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    bits ^ (bits >> 31)
}

fn hash(seed: u64, [x, y]: [i64; 2]) -> u64 {
    let place = (x as u64).wrapping_mul(0xD6E8_FEB8_6659_FD93).wrapping_add((y as u64).wrapping_mul(GOLDEN));
    mix(place ^ seed.wrapping_mul(0xA076_1D64_78BD_642F))
}

fn unit(bits: u64) -> f64 {
    f64::from((bits >> 40) as u32) / f64::from(1 << 24)
}

/// The whole number at or below `value`. Unlike `floor`, this needs no call on a plain x86-64.
pub(crate) fn floor(value: f64) -> i64 {
    let cut = value as i64;
    cut.saturating_sub(i64::from(cut as f64 > value))
}

/// Value noise between −1 and 1, with features about `size` across.
pub(crate) fn value_noise(seed: u64, place: Vector2<f64>, size: f64) -> f64 {
    // Turned off the axes, so that the lattice does not show.
    let (u, v) = ((0.8 * place.x + 0.6 * place.y) / size, (0.8 * place.y - 0.6 * place.x) / size);
    let (i, j) = (floor(u), floor(v));
    let [s, t] = [u - i as f64, v - j as f64].map(|x| x * x * (3.0 - 2.0 * x));
    let corner = |di: i64, dj: i64| unit(hash(seed, [i.wrapping_add(di), j.wrapping_add(dj)]));
    let (near, far) = (corner(0, 0) * (1.0 - s) + corner(1, 0) * s, corner(0, 1) * (1.0 - s) + corner(1, 1) * s);
    2.0 * (near * (1.0 - t) + far * t) - 1.0
}

/// [`value_noise`] with finer and weaker octaves added; mostly between −1 and 1.
pub(crate) fn fractal_noise(seed: u64, mut place: Vector2<f64>, size: f64, octaves: u64) -> f64 {
    let (mut sum, mut weight) = (0.0, 0.7);
    for octave in 0..octaves {
        sum += weight * value_noise(seed.wrapping_add(octave * 101), place, size);
        place = Vector2::new(2.0 * place.x - 1.1 * place.y, 1.1 * place.x + 2.0 * place.y);
        weight *= 0.6;
    }
    sum
}

/// Rises smoothly from 0 at `low` to 1 at `high`.
pub(crate) fn smoothstep(value: f64, low: f64, high: f64) -> f64 {
    let x = ((value - low) / (high - low)).clamp(0.0, 1.0);
    x * x * (3.0 - 2.0 * x)
}
