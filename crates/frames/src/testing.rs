//! Made frames for the unit tests.

use image::{GrayImage, Luma};

/// A frame of 240×180 pixels.
pub(crate) fn frame(shade: impl Fn(u32, u32) -> u8) -> GrayImage {
    GrayImage::from_fn(240, 180, |x, y| Luma([shade(x, y)]))
}

/// A number from 0 to 255 that depends on nothing but the arguments.
pub(crate) fn noise(seed: u32, x: u32, y: u32) -> u8 {
    let hash = (u64::from(seed) << 40 | u64::from(y) << 20 | u64::from(x)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((hash ^ hash >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 56) as u8
}

/// Gravel of three sizes, in shades from 50 to 176. Each seed is another place.
pub(crate) fn seabed(seed: u32, x: u32, y: u32) -> u8 {
    50 + [3, 7, 13].map(|size| noise(seed + 100 * size, x / size, y / size) / 6).iter().sum::<u8>()
}
