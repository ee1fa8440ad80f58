//! Where on the Earth an exported map lies.

use divemap_core::geodesy::{Crs, Geodetic};
use nalgebra::Vector2;

/// The place of a map's origin in a coordinate reference system. The map itself is in metres, with z up.
pub struct Anchor {
    pub crs: Crs,
    /// x and y in the units of the CRS, and the height in metres.
    pub origin: [f64; 3],
    /// Metres of the grid to one of the map.
    pub stretch: f64,
}

impl Anchor {
    pub fn geodetic_from_map(&self, [x, y, _]: [f64; 3]) -> Option<Geodetic> {
        let origin = Vector2::new(self.origin[0], self.origin[1]);
        self.crs.unproject(origin + Vector2::new(x, y) * self.stretch / self.crs.metres_per_unit())
    }

    pub fn depth_m(&self, [_, _, z]: [f64; 3]) -> f64 {
        -z - self.origin[2]
    }

    pub fn map_from_geodetic(&self, place: Geodetic, depth_m: f64) -> Option<[f64; 3]> {
        let offset = self.crs.project(place)? - Vector2::new(self.origin[0], self.origin[1]);
        Some((offset * self.crs.metres_per_unit() / self.stretch).push(-depth_m - self.origin[2]).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_map_in_metres_lies_on_a_grid_in_feet() {
        let anchor = Anchor { crs: "EPSG:2263".parse().unwrap(), origin: [1e6, 2e5, -10.0], stretch: 1.0 };
        let place = anchor.geodetic_from_map([30.48, 0.0, 0.0]).unwrap();
        assert!((anchor.crs.project(place).unwrap().x - 1_000_100.0).abs() < 0.01);
        let [x, y, z] = anchor.map_from_geodetic(place, 12.0).unwrap();
        assert!((x - 30.48).abs() < 1e-3 && y.abs() < 1e-3 && z == -2.0);
    }
}
