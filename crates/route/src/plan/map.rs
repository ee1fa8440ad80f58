//! Grids and octrees seen alike: as boxes in the `aligned` frame, whose axes run along their cells.

use divemap_octree::{Occupancy, Octree};
use nalgebra::{Point2, Vector3};

use crate::grid::Grid;

pub(super) type Vector = Vector3<f64>;
pub(super) type Bounds = [Vector; 2];

/// A map to plan on.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Map<'a> {
    /// For a route in a plane.
    Grid(&'a Grid),
    /// For a route in space.
    Octree(&'a Octree),
}

impl Map<'_> {
    #[doc(hidden)]
    pub fn axes(self) -> usize {
        if matches!(self, Self::Grid(_)) { 2 } else { 3 }
    }

    #[doc(hidden)]
    pub fn resolution_m(self) -> f64 {
        match self {
            Self::Grid(grid) => grid.resolution_m,
            Self::Octree(tree) => tree.resolution_m(),
        }
    }

    /// The minimum and maximum x, y and z in the map's frame; `None` if it is empty.
    #[doc(hidden)]
    pub fn bounds_m(self) -> Option<[[f64; 3]; 2]> {
        match self {
            Self::Grid(grid) => Some(grid.bounds().map(|[x, y]| [x, y, 0.0])),
            Self::Octree(tree) => tree.bounds(),
        }
    }

    pub(super) fn occupancy(self, place: [f64; 3]) -> Occupancy {
        match self {
            Self::Grid(grid) => grid.occupancy([place[0], place[1]]),
            Self::Octree(tree) => tree.occupancy(place),
        }
    }

    pub(super) fn aligned_from_map(self, [x, y, z]: [f64; 3]) -> Vector {
        match self {
            Self::Grid(grid) => grid.map_from_grid.inverse_transform_point(&Point2::new(x, y)).coords.push(0.0),
            Self::Octree(_) => Vector::new(x, y, z),
        }
    }

    pub(super) fn map_from_aligned(self, aligned: Vector) -> [f64; 3] {
        match self {
            Self::Grid(grid) => (grid.map_from_grid * Point2::from(aligned.xy())).coords.push(0.0).into(),
            Self::Octree(_) => aligned.into(),
        }
    }

    pub(super) fn aligned_bounds(self) -> Option<Bounds> {
        match self {
            Self::Grid(Grid { size: [columns, rows], resolution_m, .. }) => {
                Some([Vector::zeros(), Vector::new(*columns as f64, *rows as f64, 0.0) * *resolution_m])
            }
            Self::Octree(tree) => tree.bounds().map(|corners| corners.map(Vector::from)),
        }
    }

    /// About how many points a lattice has that covers a box.
    pub(super) fn node_count(self, [low, high]: Bounds, cell_m: f64) -> f64 {
        (high - low).iter().take(self.axes()).map(|side_m| side_m / cell_m + 3.0).product()
    }

    /// Gives `visit` the corners of each known box that may meet the window, and whether it is occupied.
    pub(super) fn visit_known(self, [low, high]: Bounds, mut visit: impl FnMut(Bounds, bool)) {
        match self {
            Self::Grid(grid) => {
                for (row, cells) in grid.cells.chunks(grid.size[0].max(1)).enumerate() {
                    let mut column = 0;
                    for run in cells.chunk_by(|a, b| a == b) {
                        let corners = [(column, row), (column + run.len(), row + 1)];
                        if run[0] != Occupancy::Unknown {
                            let metres = |(x, y)| Vector::new(x as f64, y as f64, 0.0) * grid.resolution_m;
                            visit(corners.map(metres), run[0] == Occupancy::Occupied);
                        }
                        column += run.len();
                    }
                }
            }
            Self::Octree(tree) => {
                for leaf in tree.leaves_in(low.into(), high.into()) {
                    let corner = |side: f64| Vector::from(leaf.centre).add_scalar(side * leaf.size_m);
                    visit([corner(-0.5), corner(0.5)], leaf.is_occupied());
                }
            }
        }
    }
}
