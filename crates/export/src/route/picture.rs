//! Paths drawn over occupancy grids, with a labelled graticule in metres.

use divemap_octree::Occupancy;
use divemap_route::Grid;
use image::codecs::png::PngEncoder;
use image::{ImageEncoder, ImageResult, Rgb, RgbImage};
use nalgebra::Vector2;

const SIDE_PX: f64 = 1100.0;
const GAP_PX: u32 = 8;
/// From Okabe and Ito's palette, which people with any kind of colour vision can tell apart.
const COLOURS: [[u8; 3]; 6] =
    [[0, 114, 178], [213, 94, 0], [0, 158, 115], [204, 121, 167], [230, 159, 0], [86, 180, 233]];
/// The digits, the minus and the point, in five rows of three pixels: one octal digit to a row.
const GLYPHS: [u16; 12] =
    [0o75557, 0o26227, 0o71747, 0o71717, 0o55711, 0o74717, 0o74757, 0o71111, 0o75757, 0o75717, 0o00700, 0o00002];
/// EXIF that gives `divemap` as the software, by which an earlier picture is known.
const EXIF: &[u8] = b"II*\0\x08\0\0\0\x01\0\x31\x01\x02\0\x08\0\0\0\x1a\0\0\0\0\0\0\0divemap\0";

/// One view. Each line starts at a ring and ends at a dot, in a pale band of the radius.
pub(super) struct Panel<'a> {
    pub(super) grid: &'a Grid,
    pub(super) bounds: [Vector2<f64>; 2],
    pub(super) lines: Vec<Vec<Vector2<f64>>>,
    pub(super) radius_m: f64,
}

/// The panels, one under another at one scale. The `mark` follows the EXIF, near the start of the file.
pub(super) fn png(panels: &[Panel<'_>], mark: &[u8]) -> ImageResult<Vec<u8>> {
    let pixel_m = panels.iter().map(|panel| (panel.bounds[1] - panel.bounds[0]).max()).fold(1e-3, f64::max) / SIDE_PX;
    let drawn: Vec<RgbImage> = panels.iter().map(|panel| Canvas::draw(panel, pixel_m)).collect();
    let width = drawn.iter().map(RgbImage::width).max().unwrap_or(1);
    let height = drawn.iter().map(|panel| panel.height() + GAP_PX).sum::<u32>().saturating_sub(GAP_PX);
    let (mut whole, mut top) = (RgbImage::from_pixel(width, height, Rgb([255; 3])), 0);
    for panel in &drawn {
        image::imageops::replace(&mut whole, panel, 0, top);
        top += i64::from(panel.height() + GAP_PX);
    }
    let mut bytes = Vec::new();
    let mut encoder = PngEncoder::new(&mut bytes);
    encoder.set_exif_metadata([EXIF, mark].concat()).map_err(image::ImageError::Unsupported)?;
    encoder.write_image(&whole, width, height, image::ExtendedColorType::Rgb8)?;
    Ok(bytes)
}

/// Whether a file that starts with these bytes is a picture of a route.
pub fn is_picture(head: &[u8]) -> bool {
    head.windows(EXIF.len()).any(|bytes| bytes == EXIF)
}

struct Canvas {
    image: RgbImage,
    top_left_m: Vector2<f64>,
    pixel_m: f64,
}

impl Canvas {
    fn draw(panel: &Panel<'_>, pixel_m: f64) -> RgbImage {
        let [low, high] = panel.bounds;
        let size = (high - low).map(|side_m| ((side_m / pixel_m) as u32).max(1));
        let centre = |x: u32, y: u32| [low.x + (f64::from(x) + 0.5) * pixel_m, high.y - (f64::from(y) + 0.5) * pixel_m];
        let shade = |x: u32, y: u32| match panel.grid.occupancy(centre(x, y)) {
            Occupancy::Free => Rgb([255; 3]),
            Occupancy::Unknown => Rgb([205; 3]),
            Occupancy::Occupied => Rgb([30; 3]),
        };
        let image = RgbImage::from_fn(size.x, size.y, shade);
        let mut canvas = Self { image, top_left_m: Vector2::new(low.x, high.y), pixel_m };
        let lines = || panel.lines.iter().zip(COLOURS.into_iter().cycle());
        for (line, colour) in lines() {
            canvas.stroke(line, panel.radius_m / pixel_m, |under| {
                if under == [255; 3] { colour.map(|band| 204 + band / 5) } else { under }
            });
        }
        canvas.graticule(panel.bounds);
        for (line, colour) in lines().filter(|(line, _)| !line.is_empty()) {
            canvas.stroke(line, 1.2, |_| colour);
            for (end, radius_px, colour) in [(line.len() - 1, 6.0, colour), (0, 6.0, colour), (0, 3.5, [255; 3])] {
                canvas.stroke(&[line[end]; 2], radius_px, |_| colour);
            }
        }
        canvas.image
    }

    fn pixel(&self, place_m: Vector2<f64>) -> Vector2<f64> {
        Vector2::new(place_m.x - self.top_left_m.x, self.top_left_m.y - place_m.y) / self.pixel_m
    }

    /// Repaints the pixels within `radius_px` of a line.
    fn stroke(&mut self, line: &[Vector2<f64>], radius_px: f64, paint: impl Fn([u8; 3]) -> [u8; 3]) {
        for leg in line.windows(2) {
            let (from, to) = (self.pixel(leg[0]), self.pixel(leg[1]));
            let (low, high) = (from.inf(&to).add_scalar(-radius_px), from.sup(&to).add_scalar(radius_px + 1.0));
            for y in low.y as u32..(high.y as u32).min(self.image.height()) {
                for x in low.x as u32..(high.x as u32).min(self.image.width()) {
                    let offset = Vector2::new(f64::from(x) + 0.5, f64::from(y) + 0.5) - from;
                    let share = (offset.dot(&(to - from)) / (to - from).norm_squared().max(1e-12)).clamp(0.0, 1.0);
                    if (offset - (to - from) * share).norm_squared() <= radius_px * radius_px {
                        self.image[(x, y)].0 = paint(self.image[(x, y)].0);
                    }
                }
            }
        }
    }

    fn graticule(&mut self, [low, high]: [Vector2<f64>; 2]) {
        let decade_m = 10f64.powf((80.0 * self.pixel_m).log10().floor());
        let step_m =
            decade_m * [1.0, 2.0, 5.0].into_iter().find(|k| k * decade_m >= 80.0 * self.pixel_m).unwrap_or(10.0);
        let decimals = (-step_m.log10().floor()).max(0.0) as usize;
        for axis in 0..2 {
            for tick in (low[axis] / step_m).ceil() as i64..=(high[axis] / step_m).floor() as i64 {
                let mut ends = [Vector2::new(low.x, high.y), Vector2::new(high.x, low.y)];
                ends.iter_mut().for_each(|end| end[axis] = tick as f64 * step_m);
                self.stroke(&ends, 0.5, |under| under.map(|band| band.saturating_sub(25)));
                self.label(&format!("{:.decimals$}", ends[0][axis]), self.pixel(ends[0]).map(|px| px as u32 + 2));
            }
        }
    }

    fn label(&mut self, text: &str, corner: Vector2<u32>) {
        let glyphs: Vec<u16> = text.chars().filter_map(|sign| "0123456789-.".find(sign)).map(|k| GLYPHS[k]).collect();
        for (x, y) in (0..8 * glyphs.len() as u32).flat_map(|x| (0..12).map(move |y| (x, y))) {
            let (column, row) = (x % 8 / 2, y / 2);
            let inked = column < 3 && row < 5 && glyphs[x as usize / 8] >> (14 - 3 * row - column) & 1 == 1;
            if let Some(pixel) = self.image.get_pixel_mut_checked(corner.x + x, corner.y + y) {
                *pixel = Rgb(if inked { [60; 3] } else { [255; 3] });
            }
        }
    }
}
