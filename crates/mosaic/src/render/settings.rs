//! The switches of rendering.

use serde::Serialize;

/// Which steps to take. All are on by default; with all off, a pixel has the value that its frame has.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RenderSettings {
    /// Flat-field correction: divide out the pattern of the lamps and the lens.
    pub lamp: bool,
    /// Gain compensation: level the exposure and white balance between frames.
    pub exposure: bool,
    /// Make up for the light, most of all red, that is lost as the range grows.
    pub attenuation: bool,
    /// Take off the veil of backscatter.
    pub haze: bool,
    /// Remove the water's overall cast.
    pub white_balance: bool,
    /// How much of each change of hue is made, from 0 to 1.
    pub colour: f32,
    /// Set the overall brightness, and compress highlights instead of clipping them.
    pub levels: bool,
    /// Move seams off what the frames disagree on, by graph cuts. Otherwise the nearest centre wins.
    pub route_seams: bool,
    /// Hide the steps at seams with a Poisson blend.
    pub blend: bool,
    /// Give 16 bits for each sample instead of 8.
    pub sixteen_bits: bool,
    /// Which camera took each frame of the source. It may be empty if there is one.
    pub cameras: Vec<usize>,
}

impl Default for RenderSettings {
    fn default() -> Self {
        Self {
            lamp: true,
            exposure: true,
            attenuation: true,
            haze: true,
            white_balance: true,
            colour: 1.0,
            levels: true,
            route_seams: true,
            blend: true,
            sixteen_bits: false,
            cameras: Vec::new(),
        }
    }
}
