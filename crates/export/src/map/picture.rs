//! Pictures of a map for people: a view from above, shaded terrain, and a sonar's sweep.

use std::f64::consts::TAU;
use std::io::{self, Write};

use divemap_core::scan::SonarBeam;
use divemap_core::statistics::order_statistic;
use divemap_octree::{Octree, Point};
use divemap_range::mapping::OctreeCube;
use image::codecs::png::{CompressionType, FilterType, PngEncoder};
use image::{Rgba, RgbaImage};
use nalgebra::Point3;

use super::cells::Extent;

/// The longer side of a picture is at most this, and a small grid is enlarged to about half of it.
pub(super) const MAX_PX: u32 = 1600;
const SWEEP_PX: u32 = 800;
const SECTORS: usize = 3600;
/// From low to high: dark blue through green to yellow.
const RAMP: [[f32; 3]; 5] =
    [[44.0, 34.0, 110.0], [42.0, 104.0, 160.0], [40.0, 160.0, 140.0], [130.0, 200.0, 90.0], [250.0, 225.0, 60.0]];
const FREE: Rgba<u8> = Rgba([226, 232, 238, 255]);
const ECHO: Rgba<u8> = Rgba([60, 255, 120, 255]);

fn write_png(out: impl Write, picture: &RgbaImage) -> io::Result<()> {
    let encoder = PngEncoder::new_with_quality(out, CompressionType::Level(2), FilterType::Up);
    picture.write_with_encoder(encoder).map_err(io::Error::other)
}

/// A height map, drawn with hillshading. Rows run from the north.
pub struct HeightMap {
    pub(super) extent: Extent,
    /// NaN where there is no surface.
    pub(super) heights_m: Vec<f32>,
    /// Where there is free space; it may be empty.
    pub(super) is_free: Vec<bool>,
}

impl HeightMap {
    /// The heights at the ends of the colour ramp.
    fn range_m(&self) -> [f32; 2] {
        let mut known: Vec<f32> = self.heights_m.iter().copied().filter(|height_m| !height_m.is_nan()).collect();
        let ranks = [1, 99].map(|percent| known.len() * percent / 100);
        ranks.map(|rank| order_statistic(&mut known, rank).unwrap_or(0.0))
    }

    /// The style that QGIS loads with a raster of the same name: its first band in this picture's colours.
    pub fn write_qgis_style(&self, mut out: impl Write) -> io::Result<()> {
        let [low_m, high_m] = self.range_m();
        let high_m = high_m.max(low_m + 0.01);
        writeln!(
            out,
            r#"<qgis version="3.22.0" styleCategories="Symbology"><pipe>
<rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" alphaBand="-1" classificationMin="{low_m}" classificationMax="{high_m}">
<rastershader><colorrampshader colorRampType="INTERPOLATED" clip="0" minimumValue="{low_m}" maximumValue="{high_m}">"#
        )?;
        for (step, [red, green, blue]) in RAMP.map(|colour| colour.map(|band| band as u8)).into_iter().enumerate() {
            let value = low_m + (high_m - low_m) * step as f32 / (RAMP.len() - 1) as f32;
            writeln!(
                out,
                r##"<item value="{value}" label="{value:.2} m" color="#{red:02x}{green:02x}{blue:02x}" alpha="255"/>"##
            )?;
        }
        writeln!(out, "</colorrampshader></rastershader></rasterrenderer></pipe></qgis>")
    }

    /// Writes a PNG, and tells where it lies.
    pub fn write(&self, out: impl Write) -> io::Result<Extent> {
        let ([width, height], [low_m, high_m]) = (self.extent.size, self.range_m());
        // A flat seabed is exaggerated until its relief shows.
        let width_m = self.extent.cell_m as f32 * width.max(height) as f32;
        let exaggeration = (0.1 * width_m / (high_m - low_m)).clamp(1.0, 5.0) / self.extent.cell_m as f32;
        let small = RgbaImage::from_fn(width, height, |column, row| {
            let index = (row * width + column) as usize;
            let here_m = self.heights_m[index];
            if here_m.is_nan() {
                return if self.is_free.get(index) == Some(&true) { FREE } else { Rgba([0; 4]) };
            }
            let at =
                |column: u32, row: u32| self.heights_m[(row.min(height - 1) * width + column.min(width - 1)) as usize];
            let or_here = |height_m: f32| if height_m.is_nan() { here_m } else { height_m };
            let east = (or_here(at(column + 1, row)) - or_here(at(column.saturating_sub(1), row))) / 2.0 * exaggeration;
            let south =
                (or_here(at(column, row + 1)) - or_here(at(column, row.saturating_sub(1)))) / 2.0 * exaggeration;
            let light = (1.0 + 0.7 * (east + south)) / (1.0 + east * east + south * south).sqrt();
            colour((here_m - low_m) / (high_m - low_m).max(1e-6), 0.45 + 0.5 * light.max(0.0))
        });
        let zoom = (MAX_PX / 2).div_ceil(width.max(height));
        let large = RgbaImage::from_fn(width * zoom, height * zoom, |column, row| small[(column / zoom, row / zoom)]);
        write_png(out, &large)?;
        Ok(Extent { cell_m: self.extent.cell_m / f64::from(zoom), size: [width * zoom, height * zoom], ..self.extent })
    }
}

fn colour(share: f32, light: f32) -> Rgba<u8> {
    let place = share.clamp(0.0, 0.9999) * (RAMP.len() - 1) as f32;
    let (below, above, share) = (RAMP[place as usize], RAMP[place as usize + 1], place.fract());
    let [red, green, blue] = [0, 1, 2].map(|band| ((below[band] + share * (above[band] - below[band])) * light) as u8);
    Rgba([red, green, blue, 255])
}

/// A map from above: the highest occupied voxel coloured by height, free space pale, and the unknown clear.
pub struct TopView(HeightMap);

impl TopView {
    /// An empty view of the voxels between two corners.
    pub fn new(low_m: [f64; 2], high_m: [f64; 2], voxel_m: f64) -> Self {
        let voxels = [0, 1].map(|axis| (((high_m[axis] - low_m[axis]) / voxel_m).round() as u32).max(1));
        let cells_per_px = voxels[0].max(voxels[1]).div_ceil(MAX_PX);
        let extent = Extent {
            low_m,
            cell_m: voxel_m * f64::from(cells_per_px),
            size: voxels.map(|side| side.div_ceil(cells_per_px)),
        };
        let count = (extent.size[0] * extent.size[1]) as usize;
        Self(HeightMap { extent, heights_m: vec![f32::NAN; count], is_free: vec![false; count] })
    }

    /// The view of an octree that has these bounds.
    #[doc(hidden)]
    pub fn of(octree: &Octree, cube: &OctreeCube, bounds: [Point; 2]) -> Self {
        let [low, high] = bounds.map(|corner| cube.map_from_octree(corner));
        let mut view = Self::new([low.x, low.y], [high.x, high.y], cube.resolution_m);
        octree.leaves().for_each(|leaf| view.add(cube.map_from_octree(leaf.centre), leaf.size_m, leaf.is_occupied()));
        view
    }

    /// Adds a cube of known voxels.
    pub fn add(&mut self, centre: Point3<f64>, size_m: f64, occupied: bool) {
        let Extent { low_m, cell_m, size } = self.0.extent;
        let half_m = size_m / 2.0 - size_m.min(cell_m) / 4.0;
        let pixel =
            |axis: usize, shift_m: f64| (((centre[axis] + shift_m - low_m[axis]) / cell_m) as u32).min(size[axis] - 1);
        for row in pixel(1, -half_m)..pixel(1, half_m) + 1 {
            let start = (size[1] - 1 - row) * size[0];
            let run = (start + pixel(0, -half_m)) as usize..(start + pixel(0, half_m)) as usize + 1;
            if occupied {
                self.0.heights_m[run].iter_mut().for_each(|top_m| *top_m = top_m.max((centre.z + size_m / 2.0) as f32));
            } else {
                self.0.is_free[run].fill(true);
            }
        }
    }

    /// Writes a PNG, and tells where it lies.
    pub fn write(&self, out: impl Write) -> io::Result<Extent> {
        self.0.write(out)
    }
}

/// Writes a PNG of one sweep twice, each with the sonar in the middle and its forward direction up: on the left as it
/// was `logged`, on the right as it was `cleaned`, with one of `echoes_m` for each beam in green.
///
/// `step` is the angle between beams. Gives the range at the edge.
pub fn write_sweep(
    out: impl Write,
    logged: &[SonarBeam],
    cleaned: &[SonarBeam],
    echoes_m: &[Option<f64>],
    step: f64,
) -> io::Result<f64> {
    let range_m = logged.iter().map(|beam| beam.bin_m * beam.bins.len() as f64).fold(0.0, f64::max);
    let (middle, pixel_m) = (f64::from(SWEEP_PX) / 2.0, 2.0 * range_m / f64::from(SWEEP_PX));
    let panels = [logged, cleaned].map(|beams| by_sector(beams, step));
    let mut picture = RgbaImage::from_fn(2 * SWEEP_PX, SWEEP_PX, |column, row| {
        let (right, ahead) = (f64::from(column % SWEEP_PX) + 0.5 - middle, middle - f64::from(row) - 0.5);
        let bin = |beam: &SonarBeam| beam.bins.get((right.hypot(ahead) * pixel_m / beam.bin_m) as usize).copied();
        panels[(column / SWEEP_PX) as usize][sector(right.atan2(ahead))].and_then(bin).map_or(Rgba([0; 4]), |level| {
            let glow = |gain: f32, start: f32| (gain * (f32::from(level) - start)) as u8;
            Rgba([glow(2.0, 0.0), glow(1.3, 15.0), glow(1.2, 70.0).saturating_add(20), 255])
        })
    });
    for (beam, echo_m) in logged.iter().zip(echoes_m).filter_map(|(beam, echo_m)| Some((beam, (*echo_m)?))) {
        let (right, ahead) = beam.bearing.sin_cos();
        let [column, row] =
            [right, -ahead].map(|share| ((middle + share * echo_m / pixel_m) as u32).clamp(1, SWEEP_PX - 2));
        (0..9).for_each(|index| picture[(SWEEP_PX + column - 1 + index % 3, row - 1 + index / 3)] = ECHO);
    }
    write_png(out, &picture).map(|()| range_m)
}

fn sector(bearing: f64) -> usize {
    (bearing.rem_euclid(TAU) / TAU * SECTORS as f64) as usize % SECTORS
}

/// The last beam to cover each sector.
fn by_sector(beams: &[SonarBeam], step: f64) -> Vec<Option<&SonarBeam>> {
    let (mut shown, width) = (vec![None; SECTORS], sector(step).clamp(3, SECTORS / 20) + 2);
    for beam in beams {
        (0..width).for_each(|index| shown[(sector(beam.bearing) + SECTORS - width / 2 + index) % SECTORS] = Some(beam));
    }
    shown
}
