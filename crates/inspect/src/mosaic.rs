//! A mosaic draped on its surface, with its holes.

use std::fs::File;
use std::path::Path;

use divemap_export::overview::Overview;
use divemap_export::raster::{self, Pixels};
use divemap_quality::plane::Xy;
use divemap_quality::scene::Mosaic;
use image::RgbaImage;
use rerun::{Image, LineStrips3D, Mesh3D};

use crate::error::{Result, in_file};
use crate::recording::{Recording, on_screen};

const MAX_TEXTURE_PX: u32 = 4096;
/// Cells along the longer side of the mesh.
const MESH_CELLS: u32 = 500;

/// The entity under which a mosaic's parts are logged, in its plane's frame.
pub(crate) fn path(mosaic: &Mosaic) -> String {
    let root = if mosaic.map_from_plane.is_some() { "world/mosaics" } else { "unplaced" };
    format!("{root}/{}", mosaic.name)
}

pub(crate) fn log(recording: &mut Recording, folder: &Path, mosaic: &Mosaic) -> Result {
    let root = path(mosaic);
    if let Some(map_from_plane) = &mosaic.map_from_plane {
        recording.log_static(&root, &recording.pose(map_from_plane))?;
    }
    let outlines = mosaic.coverage.holes.iter().map(|hole| {
        hole.outline.iter().chain(hole.outline.first()).map(|&point| draped(mosaic, point)).collect::<Vec<_>>()
    });
    recording.log_static(
        &format!("{root}/holes"),
        &LineStrips3D::new(outlines).with_colors([[255, 60, 150]]).with_radii(on_screen(1.0)),
    )?;

    let name = format!("{}.tif", mosaic.name);
    let file = folder.join(&name);
    if !file.exists() {
        recording.notes.push(format!("The folder has no {name}."));
        return Ok(());
    }
    let overview = File::open(&file)
        .and_then(|file| Overview::read(mosaic, file, MAX_TEXTURE_PX))
        .map_err(|error| in_file(&file, error))?;
    let picture = overview.picture.into_rgba8();
    if picture.width() < mosaic.size_px[0] {
        recording.notes.push(format!("{name} is shown {} pixels wide, of its {}.", picture.width(), mosaic.size_px[0]));
    }
    let measured = Surface::read(mosaic, &file);
    recording.log_static(&format!("{root}/surface"), &mesh(mosaic, measured.as_ref(), picture, overview.bounds))
}

/// The heights of a `surface.tif`, which are finer than the scene's own.
struct Surface {
    heights: Vec<f32>,
    size: [u32; 2],
    /// Its cells to one unit of the plane.
    per_unit: f64,
}

impl Surface {
    /// `None` if the folder has none that goes with this mosaic's file.
    fn read(mosaic: &Mosaic, mosaic_file: &Path) -> Option<Self> {
        let own =
            raster::open(&mosaic_file.with_file_name(format!("{}.tif", mosaic.name.replace("mosaic", "surface"))))
                .ok()?;
        let (place, picture) = (own.raster().placement?, raster::open(mosaic_file).ok()?.raster().placement?);
        (place.top_left == picture.top_left && own.raster().pixels == Pixels::Float(1)).then_some(())?;
        let level = own.raster().level_within(2 * MESH_CELLS);
        let (size, per_unit) =
            (own.raster().level_size_px(level), picture.pixel / mosaic.pixel / place.pixel / f64::from(1 << level));
        Some(Self { heights: own.floats(level, [0, 0], size).ok()?, size, per_unit })
    }

    fn draped(&self, mosaic: &Mosaic, point: Xy) -> Option<[f32; 3]> {
        let [x, y] =
            [point.x - mosaic.top_left.x, mosaic.top_left.y - point.y].map(|along| (along * self.per_unit) as u32);
        let z = (x < self.size[0] && y < self.size[1]).then(|| self.heights[(y * self.size[0] + x) as usize])?;
        z.is_finite().then_some([point.x as f32, point.y as f32, z])
    }
}

fn draped(mosaic: &Mosaic, point: Xy) -> [f32; 3] {
    point.push(mosaic.height(point)).cast::<f32>().into()
}

/// The viewer ignores a texture's alpha, so cells outside the mosaic are left out of the mesh.
fn mesh(mosaic: &Mosaic, measured: Option<&Surface>, picture: RgbaImage, [low, high]: [Xy; 2]) -> Mesh3D {
    let size = [picture.width(), picture.height()];
    let step = size[0].max(size[1]).div_ceil(MESH_CELLS);
    let [columns, rows] = size.map(|side| side.div_ceil(step) + 1);
    let pixel = |node: u32| [(node % columns * step).min(size[0] - 1), (node / columns * step).min(size[1] - 1)];
    let shares: Vec<_> = (0..columns * rows)
        .map(|node| [0, 1].map(|axis| (pixel(node)[axis] as f32 + 0.5) / size[axis] as f32))
        .collect();
    let vertices = shares.iter().map(|&[across, down]| {
        let point = Xy::new(low.x + (high.x - low.x) * f64::from(across), high.y - (high.y - low.y) * f64::from(down));
        measured.and_then(|surface| surface.draped(mosaic, point)).unwrap_or_else(|| draped(mosaic, point))
    });
    let cells = (0..columns * (rows - 1)).filter(|node| node % columns + 1 < columns);
    let triangles =
        cells.flat_map(|node| [[node, node + columns, node + 1], [node + 1, node + columns, node + columns + 1]]);
    let seen: Vec<_> =
        triangles.filter(|nodes| nodes.iter().all(|&node| picture[pixel(node).into()].0[3] > 127)).collect();
    Mesh3D::new(vertices)
        .with_triangle_indices(seen)
        .with_vertex_texcoords(shares.iter().copied())
        .with_albedo_texture_image(Image::from_rgba32(picture.into_raw(), size))
}
