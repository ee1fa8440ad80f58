//! A square of texture, and the surfaces that it lies on.

use nalgebra::{Point3, Vector2, Vector3};

use crate::world::Hit;

/// Texels along a tile's side. It stores one more, shared with its neighbour, to interpolate up to the edge.
pub(super) const SIDE: usize = 128;
pub(super) const STORED: usize = SIDE + 1;

/// The albedo in red, green and blue.
pub(super) type Colour = Vector3<f32>;

/// A planar projection of the texture.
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

    /// A point's texture coordinates, in metres.
    pub(crate) fn uv(self, point: Point3<f64>) -> Vector2<f64> {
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
