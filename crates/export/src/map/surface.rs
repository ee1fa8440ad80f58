//! The ground as a mosaic's frames measured it: a raster of heights, a cloud, a mesh and its areas, a tile at a time.

use std::collections::BTreeSet;
use std::io::{self, Read, Seek, Write};

use divemap_mosaic::georef::PlacedMosaic;
use nalgebra::{Point3, Vector2, Vector3};
use rayon::prelude::*;

use super::cells::Extent;
use super::cloud::{CloudPoint, CloudWriter};
use super::mesh::Mesh;
use super::picture::{HeightMap, MAX_PX};
use crate::mosaic::MosaicColours;
use crate::raster::{Pixels, Placement, Raster, TILE_PX, Tile};

/// A tile's nodes along a side. The last are the next tile's first.
const SIDE: usize = TILE_PX as usize + 1;
/// A mesh takes every second, fourth or further cell, so that it has about this many vertices at most.
const MAX_VERTICES: f64 = 2e6;

/// A north-up grid over a mosaic, in its plane. Its nodes are the centres of its cells.
#[doc(hidden)]
pub struct SurfaceGrid<'a> {
    mosaic: &'a PlacedMosaic,
    pub cell_m: f64,
    size: [u32; 2],
    /// The row and column of each tile that may have heights.
    tiles: BTreeSet<[u32; 2]>,
    mesh_step: usize,
}

/// What one pass over the cells gives beside the cloud.
#[derive(Default)]
#[doc(hidden)]
pub struct Gathered {
    pub points: u64,
    /// Of the triangles between the nodes, and of the same in plan.
    pub area_m2: f64,
    pub plan_area_m2: f64,
    mesh: Mesh,
}

impl<'a> SurfaceGrid<'a> {
    /// `None` if the mosaic has no scale, or none of its ground was measured.
    pub fn new(mosaic: &'a PlacedMosaic) -> Option<Self> {
        let cell_m: f64 = format!("{:.1e}", mosaic.measured.cell().filter(|_| mosaic.metric)?).parse().ok()?;
        let size = mosaic.size_px.map(|side| (f64::from(side) * mosaic.pixel / cell_m).ceil() as u32);
        let (mut tiles, patches) = (BTreeSet::new(), mosaic.measured.patches(&mosaic.geometry));
        for (centre, radius) in &patches {
            let span = |metres: f64, cells: u32| {
                let [first, last] = [metres - radius, metres + radius].map(|metres| (metres / cell_m) as u32);
                first / TILE_PX..=last.min(cells - 1) / TILE_PX
            };
            let columns = span(centre.x - mosaic.top_left[0], size[0]);
            tiles.extend(
                span(mosaic.top_left[1] - centre.y, size[1])
                    .flat_map(|row| columns.clone().map(move |column| [row, column])),
            );
        }
        let cells: f64 = patches.iter().map(|patch| 2.0 * (patch.1 / cell_m).powi(2)).sum();
        let cells = cells.min(f64::from(size[0]) * f64::from(size[1]));
        let mesh_step = ((cells / MAX_VERTICES).sqrt().ceil() as usize).next_power_of_two().min(64);
        Some(Self { mosaic, cell_m, size, tiles, mesh_step })
    }

    pub fn mesh_cell_m(&self) -> f64 {
        self.mesh_step as f64 * self.cell_m
    }

    fn node(&self, [column, row]: [u32; 2]) -> Option<Point3<f64>> {
        let offset = Vector2::new(f64::from(column) + 0.5, -f64::from(row) - 0.5) * self.cell_m;
        let place = Vector2::from(self.mosaic.top_left) + offset;
        (column < self.size[0] && row < self.size[1]).then_some(())?;
        Some(place.push(self.mosaic.measured.height(&self.mosaic.geometry, place)?).into())
    }

    /// Row after row, with so many along a side.
    fn nodes(&self, [row, column]: [u32; 2], side: usize) -> Vec<Option<Point3<f64>>> {
        let node =
            |index: usize| self.node([column * TILE_PX + (index % side) as u32, row * TILE_PX + (index / side) as u32]);
        (0..side * side).into_par_iter().map(node).collect()
    }

    /// `spool` is an empty temporary file.
    pub fn write_geotiff(&self, out: impl Write, spool: impl Read + Write + Seek + Send) -> io::Result<()> {
        let placement = Placement::new(self.mosaic.top_left, self.cell_m, self.mosaic.georeference.as_ref());
        let mut raster = Raster::new(self.size, Pixels::Float(1), Some(placement));
        raster.band_names = vec!["height_m".to_owned()];
        raster.write(out, spool, |[column, row]| {
            let nodes =
                if self.tiles.contains(&[row, column]) { self.nodes([row, column], SIDE - 1) } else { Vec::new() };
            let heights = nodes.iter().map(|node| node.map_or(f32::NAN, |node| node.z as f32));
            nodes.iter().any(Option::is_some).then(|| Tile::from_floats(heights.collect())).transpose()
        })
    }

    /// The point of the map frame from which the mesh counts: whole metres, near its middle.
    fn origin(&self) -> Point3<f64> {
        let middle = Vector2::from(self.mosaic.top_left)
            + Vector2::new(f64::from(self.size[0]), -f64::from(self.size[1])) * self.cell_m / 2.0;
        let middle = Point3::from(middle.push(self.mosaic.geometry.median_height()));
        (self.mosaic.map_from_plane().unwrap_or_default() * middle).map(|metres| metres.round() + 0.0)
    }

    /// That point, with x and y in the CRS if there is one.
    pub fn origin_in_crs(&self) -> [f64; 3] {
        let origin = self.origin();
        self.mosaic
            .map_georeference()
            .map_or(origin.coords, |site| site.grid_from_map(origin.coords.xy()).push(origin.z))
            .into()
    }

    /// Writes a point for each cell as LAZ. `colours` has this mosaic alone.
    pub fn write_cloud(
        &self,
        out: impl Write + Seek + Send + Sync + 'static,
        colours: &MosaicColours,
    ) -> io::Result<Gathered> {
        let (origin, map_from_plane) = (self.origin(), self.mosaic.map_from_plane().unwrap_or_default());
        let reach_m = f64::from(self.size[0] + self.size[1]) * self.cell_m + 1e3;
        let mut writer = CloudWriter::in_steps(out, self.mosaic.map_georeference(), origin, [reach_m, 1e-4], true)?;
        let mut gathered = Gathered::default();
        for &[row, column] in &self.tiles {
            let nodes = self.nodes([row, column], SIDE);
            let mut found =
                colours.colours(&Vec::from_iter(nodes.iter().flatten().map(|node| [node.x, node.y])))?.into_iter();
            let points = nodes.iter().map(|node| {
                let place_m = map_from_plane * (*node)?;
                Some(CloudPoint { place_m, colour: found.next()?.unwrap_or_default(), ..CloudPoint::default() })
            });
            let points = Vec::from_iter(points);
            let own = (0..SIDE * (SIDE - 1)).filter(|index| index % SIDE < SIDE - 1);
            let cloud = Vec::from_iter(own.clone().filter_map(|index| points[index]));
            writer.write(&cloud)?;
            gathered.points += cloud.len() as u64;
            for corners in
                own.flat_map(|first| [[first, first + SIDE, first + 1], [first + 1, first + SIDE, first + SIDE + 1]])
            {
                if let [Some(a), Some(b), Some(c)] = corners.map(|index| nodes[index]) {
                    let normal: Vector3<f64> = (b - a).cross(&(c - a)) / 2.0;
                    gathered.area_m2 += normal.norm();
                    gathered.plan_area_m2 += normal.z;
                }
            }
            let (step, side) = (self.mesh_step, (SIDE - 1) / self.mesh_step + 1);
            gathered.mesh.add_tile([column, row].map(|tile| tile * (side as u32 - 1)), side as u32, |index| {
                let point = points[(index / side * SIDE + index % side) * step]?;
                Some(((point.place_m - origin).cast::<f32>().into(), point.colour.map(|band| (band >> 8) as u8)))
            });
        }
        writer.finish().map(|()| gathered)
    }

    pub fn write_mesh(&self, out: impl Write, gathered: &Gathered) -> io::Result<()> {
        let [x, y, z] = self.origin_in_crs();
        let system = self.mosaic.map_georeference().map_or("its own frame".to_owned(), |site| site.crs().to_string());
        gathered.mesh.write_ply(out, &format!("metres from the origin {x} {y} {z} in {system}"))
    }

    /// Its heights at the size of a picture.
    pub fn overview(&self) -> HeightMap {
        let step = self.size[0].max(self.size[1]).div_ceil(MAX_PX);
        let (size, cell_m) = (self.size.map(|side| side.div_ceil(step)), self.cell_m * f64::from(step));
        let low_m = [self.mosaic.top_left[0], self.mosaic.top_left[1] - f64::from(size[1]) * cell_m];
        let height = |index: u32| {
            self.node([index % size[0] * step, index / size[0] * step]).map_or(f32::NAN, |node| node.z as f32)
        };
        let heights_m = (0..size[0] * size[1]).into_par_iter().map(height).collect();
        HeightMap { extent: Extent { low_m, cell_m, size }, heights_m, is_free: Vec::new() }
    }
}
