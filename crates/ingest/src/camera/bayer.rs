//! Demosaics a Bayer frame, by the gradient-corrected linear interpolation of Malvar, He and Cutler (2004).

use image::{DynamicImage, ImageBuffer, Luma, Primitive, RgbImage};
use serde::{Deserialize, Serialize};

/// The colours of the top left 2×2 pixels, row by row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Bayer {
    /// Red, green; green, blue.
    #[serde(alias = "RGGB")]
    Rggb,
    /// Green, red; blue, green.
    #[serde(alias = "GRBG")]
    Grbg,
    /// Green, blue; red, green.
    #[serde(alias = "GBRG")]
    Gbrg,
    /// Blue, green; green, red.
    #[serde(alias = "BGGR")]
    Bggr,
}

impl Bayer {
    /// The colour picture of a grey one, at the same depth. Any other picture is returned as it is.
    pub fn demosaic(self, image: DynamicImage) -> DynamicImage {
        let (width, height) = (image.width(), image.height());
        let colour: Option<DynamicImage> = match &image {
            _ if width.min(height) < 3 => None,
            DynamicImage::ImageLuma8(raw) => {
                RgbImage::from_raw(width, height, self.interpolate(raw, |value| value.clamp(0, 255) as u8))
                    .map(Into::into)
            }
            DynamicImage::ImageLuma16(raw) => {
                let samples = self.interpolate(raw, |value| value.clamp(0, 65535) as u16);
                ImageBuffer::from_raw(width, height, samples).map(DynamicImage::ImageRgb16)
            }
            _ => None,
        };
        colour.unwrap_or(image)
    }

    fn interpolate<T: Primitive + Into<i32>>(
        self,
        raw: &ImageBuffer<Luma<T>, Vec<T>>,
        narrow: impl Fn(i32) -> T,
    ) -> Vec<T> {
        let (red_x, red_y) = match self {
            Self::Rggb => (0, 0),
            Self::Grbg => (1, 0),
            Self::Gbrg => (0, 1),
            Self::Bggr => (1, 1),
        };
        let (width, height, raw) = (raw.width() as usize, raw.height() as usize, raw.as_raw());
        // Mirrored at the edge, which keeps the colour of the filter.
        let taps = |at: usize, size: usize| {
            [0, 1, 2, 3, 4].map(|step| size - 1 - (size - 1).abs_diff((at + step).abs_diff(2)))
        };
        let mut samples = Vec::with_capacity(3 * width * height);
        for y in 0..height {
            let rows = taps(y, height).map(|row| &raw[row * width..][..width]);
            for x in 0..width {
                let columns = taps(x, width);
                let at = |column: usize, row: usize| -> i32 { rows[row][columns[column]].into() };
                let (centre, corners) = (at(2, 2), at(1, 1) + at(3, 1) + at(1, 3) + at(3, 3));
                let (horizontal, far_horizontal) = (at(1, 2) + at(3, 2), at(0, 2) + at(4, 2));
                let (vertical, far_vertical) = (at(2, 1) + at(2, 3), at(2, 0) + at(2, 4));
                // The paper's four 5×5 filters, in sixteenths.
                let green = 8 * centre + 4 * (horizontal + vertical) - 2 * (far_horizontal + far_vertical);
                let opposite = 12 * centre + 4 * corners - 3 * (far_horizontal + far_vertical);
                let of_row = 10 * centre + 8 * horizontal - 2 * (far_horizontal + corners) + far_vertical;
                let of_column = 10 * centre + 8 * vertical - 2 * (far_vertical + corners) + far_horizontal;
                let pixel = match (x % 2 == red_x, y % 2 == red_y) {
                    (true, true) => [16 * centre, green, opposite],
                    (false, false) => [opposite, green, 16 * centre],
                    (false, true) => [of_row, 16 * centre, of_column],
                    (true, false) => [of_column, 16 * centre, of_row],
                };
                samples.extend(pixel.map(|value| narrow((value + 8) >> 4)));
            }
        }
        samples
    }
}
