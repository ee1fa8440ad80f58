//! A flat occupancy map.

use divemap_octree::Occupancy;
use nalgebra::{Isometry2, Point2, Vector2};

/// Square cells in rows of rising y, as in a ROS occupancy grid.
#[derive(Clone, Debug)]
pub struct Grid {
    pub(crate) size: [usize; 2],
    pub(crate) resolution_m: f64,
    pub(crate) map_from_grid: Isometry2<f64>,
    pub(crate) cells: Vec<Occupancy>,
}

impl Grid {
    /// A grid of `size` columns and rows. `origin` is the x, y and yaw of the first cell's outer corner. The cells
    /// come row by row; any that are missing are unknown.
    pub fn new(
        size: [usize; 2],
        resolution_m: f64,
        origin: [f64; 3],
        cells: impl IntoIterator<Item = Occupancy>,
    ) -> Self {
        let cells = cells.into_iter().chain(std::iter::repeat(Occupancy::Unknown)).take(size[0] * size[1]).collect();
        Self { size, resolution_m, map_from_grid: Isometry2::new(Vector2::new(origin[0], origin[1]), origin[2]), cells }
    }

    /// A grid whose cells take the state that `state` gives for their centres.
    pub fn from_fn(
        size: [usize; 2],
        resolution_m: f64,
        origin: [f64; 3],
        state: impl Fn([f64; 2]) -> Occupancy,
    ) -> Self {
        let mut grid = Self::new(size, resolution_m, origin, []);
        for (index, cell) in grid.cells.iter_mut().enumerate() {
            let centre = Point2::new(index % size[0], index / size[0]).map(|k| (k as f64 + 0.5) * resolution_m);
            *cell = state((grid.map_from_grid * centre).into());
        }
        grid
    }

    /// The edge of a cell.
    pub fn resolution_m(&self) -> f64 {
        self.resolution_m
    }

    /// The state at a map x and y; unknown outside the grid.
    pub fn occupancy(&self, place: [f64; 2]) -> Occupancy {
        let cell = self.map_from_grid.inverse_transform_point(&place.into()) / self.resolution_m;
        let inside = (0..2).all(|axis| (0.0..self.size[axis] as f64).contains(&cell[axis]));
        if inside { self.cells[cell.y as usize * self.size[0] + cell.x as usize] } else { Occupancy::Unknown }
    }

    /// The minimum and maximum map x and y of the grid.
    pub fn bounds(&self) -> [[f64; 2]; 2] {
        let [width, height] = self.size.map(|cells| cells as f64 * self.resolution_m);
        let corners = [[0.0, 0.0], [width, 0.0], [0.0, height], [width, height]];
        let [a, b, c, d] = corners.map(|corner| self.map_from_grid * Point2::from(corner));
        [a.inf(&b).inf(&c).inf(&d).into(), a.sup(&b).sup(&c).sup(&d).into()]
    }
}
