//! Renders a made-up colour survey of over a gigapixel into a GeoTIFF, and checks the result against its ground.
//!
//! `cargo run --release -p divemap-pipeline --example gigapixel -- FILE [WIDTH HEIGHT]`
//!
//! The full size needs 12 GB of disk.

use std::error::Error;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Write};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

use divemap_core::work::{Key, MemoryStore};
use divemap_export::raster::{Pixels, Placement, Raster, Reader, TILE_PX, Tile};
use divemap_mosaic::render::{Canvas, Outline, RenderSettings};
use divemap_mosaic::{FrameSource, Projection};
use image::{DynamicImage, RgbImage};
use nalgebra::Vector2;

const FRAME_PX: [usize; 2] = [720, 576];
const SPACING_PX: [usize; 2] = [540, 430];
/// The ground repeats after this many pixels, which is no multiple of a tile.
const PERIOD_PX: usize = 1001;

/// Frames in rows and columns. The plane's unit is the pixel, and its y is minus the row.
struct Survey {
    columns: usize,
    frames: Vec<usize>,
    /// One period of rows, each long enough for a frame to start anywhere in the period.
    ground: Vec<Vec<u8>>,
    lamp: Vec<f32>,
    loads: AtomicUsize,
}

impl Survey {
    fn new(size_px: [u32; 2]) -> Self {
        let [columns, rows] = [0, 1].map(|axis| (size_px[axis] as usize).div_ceil(SPACING_PX[axis]));
        let mut grains = vec![0u8; 3 * PERIOD_PX * PERIOD_PX];
        blake3::Hasher::new().finalize_xof().fill(&mut grains);
        let row = |grains: &[u8]| grains.iter().chain(grains).map(|grain| 60 + grain / 3).collect();
        let lamp = |k: usize| {
            let (x, y) = ((k / 3 % FRAME_PX[0]) as f32 - 400.0, (k / 3 / FRAME_PX[0]) as f32 - 250.0);
            1.3 * (-(x * x + y * y) / 300_000.0).exp()
        };
        Self {
            columns,
            frames: (0..columns * rows).collect(),
            ground: grains.chunks(3 * PERIOD_PX).map(row).collect(),
            lamp: (0..3 * FRAME_PX[0] * FRAME_PX[1]).map(lamp).collect(),
            loads: AtomicUsize::new(0),
        }
    }

    fn corner(&self, frame: usize) -> [usize; 2] {
        [frame % self.columns * SPACING_PX[0], frame / self.columns * SPACING_PX[1]]
    }
}

impl FrameSource for Survey {
    fn count(&self) -> usize {
        self.frames.len()
    }

    fn size_px(&self, _: usize) -> [u32; 2] {
        FRAME_PX.map(|side| side as u32)
    }

    fn key(&self, frame: usize) -> Key {
        Key::of("frame", &frame)
    }

    fn load(&self, frame: usize) -> Result<DynamicImage, String> {
        self.loads.fetch_add(1, Ordering::Relaxed);
        let ([left, top], exposure) = (self.corner(frame), 1.0 + 0.2 * (1.7 * frame as f32).sin());
        let mut samples = Vec::with_capacity(self.lamp.len());
        for (y, lamp) in self.lamp.chunks(3 * FRAME_PX[0]).enumerate() {
            let ground = &self.ground[(top + y) % PERIOD_PX][3 * (left % PERIOD_PX)..];
            samples.extend(lamp.iter().zip(ground).map(|(lamp, &grain)| (exposure * lamp * f32::from(grain)) as u8));
        }
        let [width, height] = self.size_px(frame);
        Ok(RgbImage::from_raw(width, height, samples).ok_or("a frame has the wrong size")?.into())
    }
}

impl Projection for Survey {
    fn frames(&self) -> &[usize] {
        &self.frames
    }

    fn plane_from_pixel(&self, frame: usize, pixel: Vector2<f64>) -> Option<Vector2<f64>> {
        let place = pixel + Vector2::from(self.corner(frame)).cast();
        Some(Vector2::new(place.x, -place.y))
    }

    fn pixel_from_plane(&self, frame: usize, point: Vector2<f64>) -> Option<Vector2<f64>> {
        Some(Vector2::new(point.x, -point.y) - Vector2::from(self.corner(frame)).cast())
    }

    fn range(&self, _: usize, _: Vector2<f64>) -> Option<f64> {
        None
    }
}

/// Prints how far the last tiles' columns stray from a straight line through the true values, in grey levels.
fn check(survey: &Survey, path: &Path) -> io::Result<()> {
    let reader = Reader::new(BufReader::new(File::open(path)?))?;
    let [left, top] = reader.raster().tiles(0).map(|tiles| (tiles.saturating_sub(5) * TILE_PX) as usize);
    let window = reader.picture(0, [left as i64, top as i64], [4 * TILE_PX, TILE_PX])?.into_rgba8();
    let sums = |x: u32| {
        let truth = |y: u32| survey.ground[(top + y as usize) % PERIOD_PX][3 * ((left + x as usize) % PERIOD_PX) + 1];
        (0..TILE_PX).map(|y| Vector2::new(truth(y), window[(x, y)][1]).cast::<f64>()).sum::<Vector2<f64>>()
    };
    let columns: Vec<_> = (0..4 * TILE_PX).map(|x| sums(x) / f64::from(TILE_PX)).collect();
    let mean = columns.iter().sum::<Vector2<f64>>() / columns.len() as f64;
    let moments: Vector2<f64> = columns.iter().map(|column| (column - mean) * (column.x - mean.x)).sum();
    let misses: Vec<_> = columns.iter().map(|c| c.y - mean.y - (c.x - mean.x) * moments.y / moments.x).collect();
    let step = |x: usize| (misses[x] - misses[x - 1]).abs();
    let at_borders = (1..4).map(|k| step(k * TILE_PX as usize)).fold(0.0, f64::max);
    let anywhere = (1..misses.len()).map(step).fold(0.0, f64::max);
    println!("largest step between columns: {at_borders:.2} grey levels at tile borders, {anywhere:.2} anywhere");
    println!("BigTIFF: {}, {:.2} GB", reader.raster().always_bigtiff, path.metadata()?.len() as f64 / 1e9);
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (path, size_px) = match &arguments[..] {
        [path] => (Path::new(path), [42_000, 26_000]),
        [path, width, height] => (Path::new(path), [width.parse()?, height.parse()?]),
        _ => return Err("give the file to write, and optionally a width and a height".into()),
    };
    let (survey, store) = (Survey::new(size_px), MemoryStore::default());
    let outline = Outline::new(&survey, &survey, Canvas::new([-0.5, 0.5], 1.0, size_px))?;
    println!("{} frames, estimate {} MB", survey.count(), outline.least_memory_bytes() / 1_000_000);
    let renderer = outline.plan(&RenderSettings::default(), 1 << 30, &store, &())?;

    let mut file = BufWriter::new(File::create_new(path)?);
    let spool = tempfile::tempfile_in(path.canonicalize()?.parent().unwrap_or(path))?;
    Raster::new(size_px, Pixels::Rgb8, Some(Placement::new([0.0; 2], 0.0003, None))).write(
        &mut file,
        spool,
        |place| {
            let picture = renderer.tile(place.map(|k| k * TILE_PX), TILE_PX).map_err(io::Error::other)?;
            picture.map(Tile::from_picture).transpose()
        },
    )?;
    file.flush()?;
    let decodes = survey.loads.load(Ordering::Relaxed) as f64 / survey.count() as f64;
    println!("{:.2} gigapixels, {decodes:.2} decodes a frame", renderer.figures().covered_px as f64 / 1e9);
    Ok(check(&survey, path)?)
}
