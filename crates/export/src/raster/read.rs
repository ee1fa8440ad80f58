//! Reads windows of the GeoTIFFs that this module writes.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use image::DynamicImage;
use rayon::prelude::*;

use super::codec;
use super::description::{Placement, Raster};
use super::directory::{DEFLATE, JPEG, PROJECTED_CRS, tag};
use super::error::invalid;
use super::pixels::{Pixels, SIDE, Samples, TILE_PX};

/// The largest window: 2 GB of 16-bit colour.
const MAX_WINDOW_PX: u64 = 1 << 28;

/// An open GeoTIFF of divemap's own making. It may be shared between threads.
pub struct Reader<R> {
    file: Mutex<Stream<R>>,
    raster: Raster,
    /// For each level: the image's directory, and the mask's if it has one.
    levels: Vec<Vec<Directory>>,
}

/// Opens a GeoTIFF of divemap's own making.
#[doc(hidden)]
pub fn open(path: &Path) -> io::Result<Reader<BufReader<File>>> {
    Reader::new(BufReader::new(File::open(path)?))
}

struct Stream<R> {
    stream: R,
    length: u64,
}

/// The values of each tag, as unsigned numbers of their own width.
struct Directory(BTreeMap<u16, (usize, Vec<u8>)>);

impl<R: Read + Seek + Send> Reader<R> {
    /// Reads the file's directories. A TIFF in another layout is refused.
    pub fn new(mut stream: R) -> io::Result<Self> {
        let mut file = Stream { length: stream.seek(SeekFrom::End(0))?, stream };
        let (word, directories) = file.directories()?;
        let foreign = || invalid("is not a GeoTIFF as divemap writes them");
        let mut raster = directories.first().and_then(Directory::raster).ok_or_else(foreign)?;
        raster.always_bigtiff = word == 8;
        raster.check()?;
        let mut levels: Vec<Vec<Directory>> = (0..raster.levels()).map(|_| Vec::new()).collect();
        for directory in directories {
            let level = (0..raster.levels()).find(|&level| directory.size_px() == Some(raster.level_size_px(level)));
            levels[level.ok_or_else(foreign)? as usize].push(directory);
        }
        if levels.iter().any(|parts| parts.len() != 1 + usize::from(raster.jpeg_quality.is_some())) {
            return Err(foreign());
        }
        Ok(Self { file: Mutex::new(file), raster, levels })
    }

    /// What the file holds. Band names are not read, and a JPEG file's quality is given as 90.
    pub fn raster(&self) -> &Raster {
        &self.raster
    }

    /// The whole picture, with alpha, at the finest level with no side over `max_px`; and that level.
    pub fn overview(&self, max_px: u32) -> io::Result<(DynamicImage, u32)> {
        let level = self.raster.level_within(max_px);
        Ok((self.picture(level, [0, 0], self.raster.level_size_px(level))?, level))
    }

    /// A window of a picture, with alpha, in pixels of `level`. What lies outside the raster is transparent.
    pub fn picture(&self, level: u32, corner_px: [i64; 2], size_px: [u32; 2]) -> io::Result<DynamicImage> {
        let window = self.window(level, corner_px, size_px)?;
        window.into_picture(self.raster.pixels, size_px).ok_or_else(|| invalid("holds numbers, not a picture"))
    }

    /// A window of a raster of floats, each pixel's bands together. What lies outside the raster is NaN.
    pub fn floats(&self, level: u32, corner_px: [i64; 2], size_px: [u32; 2]) -> io::Result<Vec<f32>> {
        match self.window(level, corner_px, size_px)? {
            Samples::F32(values) => Ok(values),
            _ => Err(invalid("holds a picture, not numbers")),
        }
    }

    fn window(&self, level: u32, corner: [i64; 2], size_px: [u32; 2]) -> io::Result<Samples> {
        let area = u64::from(size_px[0]) * u64::from(size_px[1]);
        if level >= self.raster.levels() || area > MAX_WINDOW_PX {
            return Err(invalid(format!("cannot give {} x {} pixels of level {level}", size_px[0], size_px[1])));
        }
        let (side, bytes) = (i64::from(TILE_PX), self.raster.pixels.bytes());
        let end = [0, 1].map(|axis| {
            corner[axis].saturating_add(size_px[axis].into()).min(self.raster.level_size_px(level)[axis].into())
        });
        let span = |axis: usize| corner[axis].max(0) / side..(end[axis] + side - 1) / side;
        let mut window = Samples::blank(self.raster.pixels, area as usize);
        for row in span(1) {
            let read = |column: i64| Ok((column, self.tile(level, [column as u32, row as u32])?));
            for (column, tile) in span(0).into_par_iter().map(read).collect::<io::Result<Vec<_>>>()? {
                let (left, right) = (corner[0].max(column * side), end[0].min((column + 1) * side));
                let Some(tile) = tile.filter(|_| left < right) else { continue };
                let length = (right - left) as usize * bytes;
                for y in corner[1].max(row * side)..end[1].min((row + 1) * side) {
                    let from = ((y % side) as usize * SIDE + (left % side) as usize) * bytes;
                    let to = ((y - corner[1]) * i64::from(size_px[0]) + left - corner[0]) as usize * bytes;
                    window.bytes_mut()[to..][..length].copy_from_slice(&tile.bytes()[from..][..length]);
                }
            }
        }
        Ok(window)
    }

    fn tile(&self, level: u32, [column, row]: [u32; 2]) -> io::Result<Option<Samples>> {
        let number = (row * self.raster.tiles(level)[0] + column) as usize;
        let mut parts = Vec::new();
        for directory in &self.levels[level as usize] {
            match directory.nth(tag::TILE_OFFSETS, number).zip(directory.nth(tag::TILE_LENGTHS, number)) {
                Some((_, 0)) => return Ok(None),
                Some((offset, length)) => {
                    parts.push(self.file.lock().unwrap_or_else(PoisonError::into_inner).read(offset, length)?);
                }
                None => return Err(invalid("its table of tiles is too short")),
            }
        }
        codec::decode(self.raster.pixels, &parts).map(Some)
    }
}

impl<R: Read + Seek> Stream<R> {
    fn read(&mut self, offset: u64, length: u64) -> io::Result<Vec<u8>> {
        if offset.saturating_add(length) > self.length {
            return Err(invalid(format!("is cut off or damaged: it ends at byte {}", self.length)));
        }
        let mut bytes = vec![0; length as usize];
        self.stream.seek(SeekFrom::Start(offset))?;
        self.stream.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    /// The size of an offset, and the directories; none if this is no little-endian TIFF.
    fn directories(&mut self) -> io::Result<(u64, Vec<Directory>)> {
        let (word, count_bytes) = match &self.read(0, 4)?[..] {
            b"II*\0" => (4, 2),
            b"II+\0" => (8, 8),
            _ => return Ok((4, Vec::new())),
        };
        let (mut directories, mut next) = (Vec::new(), number(&self.read(word, word)?));
        // No file of ours has more; the bound also ends a chain that loops.
        while next != 0 && directories.len() < 64 {
            let length = number(&self.read(next, count_bytes)?).min(1000) * (4 + 2 * word);
            let mut fields = BTreeMap::new();
            for entry in self.read(next + count_bytes, length)?.chunks_exact(4 + 2 * word as usize) {
                let (count, value) = entry[4..].split_at(word as usize);
                let width = match number(&entry[2..4]) {
                    3 => 2,
                    4 => 4,
                    12 | 16 => 8,
                    _ => continue,
                };
                let length = number(count).saturating_mul(width);
                let bytes =
                    if length <= word { value[..length as usize].to_vec() } else { self.read(number(value), length)? };
                fields.insert(number(&entry[..2]) as u16, (width as usize, bytes));
            }
            directories.push(Directory(fields));
            next = number(&self.read(next + count_bytes + length, word)?);
        }
        Ok((word, directories))
    }
}

fn number(little_endian: &[u8]) -> u64 {
    little_endian.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte))
}

impl Directory {
    fn nth(&self, tag: u16, index: usize) -> Option<u64> {
        let (width, bytes) = self.0.get(&tag)?;
        bytes.chunks_exact(*width).nth(index).map(number)
    }

    fn size_px(&self) -> Option<[u32; 2]> {
        Some([self.nth(tag::WIDTH, 0)?.try_into().ok()?, self.nth(tag::HEIGHT, 0)?.try_into().ok()?])
    }

    fn raster(&self) -> Option<Raster> {
        let first = |tag| self.nth(tag, 0).unwrap_or(1);
        let compression = u16::try_from(first(tag::COMPRESSION)).ok()?;
        let pixels = match (compression, first(tag::PREDICTOR), first(tag::BITS), first(tag::SAMPLES)) {
            (DEFLATE, 2, 8, 2) | (JPEG, _, 8, 1) => Pixels::Grey8,
            (DEFLATE, 2, 8, 4) | (JPEG, _, 8, 3) => Pixels::Rgb8,
            (DEFLATE, 2, 16, 2) => Pixels::Grey16,
            (DEFLATE, 2, 16, 4) => Pixels::Rgb16,
            (DEFLATE, 3, 32, bands) => Pixels::Float(bands.try_into().ok()?),
            _ => return None,
        };
        let tiled =
            [tag::TILE_WIDTH, tag::TILE_HEIGHT].map(first) == [u64::from(TILE_PX); 2] && first(tag::PLANAR) == 1;
        let raster = Raster::new(self.size_px()?, pixels, self.placement());
        tiled.then_some(Raster { jpeg_quality: (compression == JPEG).then_some(90), ..raster })
    }

    fn placement(&self) -> Option<Placement> {
        let double = |tag, index| self.nth(tag, index).map(f64::from_bits).filter(|value| value.is_finite());
        let mut keys =
            (1..).map_while(|key| self.nth(tag::GEO_KEYS, 4 * key).zip(self.nth(tag::GEO_KEYS, 4 * key + 3)));
        Some(Placement {
            top_left: [double(tag::TIE_POINT, 3)?, double(tag::TIE_POINT, 4)?],
            pixel: double(tag::PIXEL_SCALE, 0).filter(|&pixel| pixel > 0.0)?,
            epsg: keys.find(|&(key, _)| key == u64::from(PROJECTED_CRS)).map(|(_, code)| code as u32),
        })
    }
}
