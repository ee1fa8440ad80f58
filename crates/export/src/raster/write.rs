//! Lays a file out in GDAL's cloud-optimised order: all directories, then the tiles from the smallest overview up.

use std::io::{self, Cursor, Read, Seek, SeekFrom, Write};

use super::description::Raster;
use super::directory::{self, Field, tag};
use super::pixels::TILE_PX;
use super::pyramid::{self, Index, Spooled};
use super::tile::Tile;

/// Up to this many empty tiles are written out, because picture editors cannot read a file that omits any.
const MAX_BLANKS_WRITTEN: u64 = 256;

/// Each tile follows its length and is followed by its last four bytes again, so GDAL can read it in one request.
const FRAMING_BYTES: u64 = 8;

/// A tile in the order of the file. One that is not in the spool is blank.
struct Slot<'a> {
    level: u32,
    /// Its place in the level's table.
    number: usize,
    spooled: Option<&'a Spooled>,
}

struct TileOrder<'a> {
    raster: &'a Raster,
    slots: Vec<Slot<'a>>,
    /// The parts of an empty tile.
    blank: Vec<Vec<u8>>,
}

impl Raster {
    /// Writes the file, with its overviews.
    ///
    /// `tile` is asked once for each column and row of tiles, from any thread, neighbours close in time;
    /// it gives `None` for an empty one. The compressed tiles wait in `spool`, an empty temporary file,
    /// because the format puts the overviews first.
    pub fn write(
        &self,
        out: impl Write,
        mut spool: impl Read + Write + Seek + Send,
        tile: impl Fn([u32; 2]) -> io::Result<Option<Tile>> + Sync,
    ) -> io::Result<()> {
        self.check()?;
        let spooled = pyramid::build(self, &mut spool, &tile)?;
        assemble(self, &spooled, &mut spool, out)
    }

    /// Writes a raster of [`Pixels::Float`] that is small enough to compress in memory.
    /// `value` gives a band at a column and a row, or NaN.
    pub fn write_floats(&self, out: impl Write, value: impl Fn([u32; 2], usize) -> f32 + Sync) -> io::Result<()> {
        let bands = self.pixels.samples();
        self.write(out, Cursor::new(Vec::new()), |tile| {
            let mut values = vec![f32::NAN; (TILE_PX * TILE_PX) as usize * bands];
            for (index, pixel) in (0..).zip(values.chunks_exact_mut(bands)) {
                let place = [tile[0] * TILE_PX + index % TILE_PX, tile[1] * TILE_PX + index / TILE_PX];
                if place[0] < self.size_px[0] && place[1] < self.size_px[1] {
                    pixel.iter_mut().enumerate().for_each(|(band, sample)| *sample = value(place, band));
                }
            }
            values.iter().any(|value| !value.is_nan()).then(|| Tile::from_floats(values)).transpose()
        })
    }
}

fn assemble(raster: &Raster, index: &Index, spool: &mut (impl Read + Seek), mut out: impl Write) -> io::Result<()> {
    let blank = Tile::blank(raster.pixels).encode(raster.jpeg_quality)?;
    let order = TileOrder { raster, slots: slots(raster, index), blank };
    let tile_bytes: u64 = order.slots.iter().flat_map(|slot| order.lengths(slot)).map(framed).sum();
    let big = raster.always_bigtiff || order.header(false, 0).len() as u64 + tile_bytes > u64::from(u32::MAX);
    // The header's length does not depend on the offsets in it.
    let header_bytes = order.header(big, 0).len() as u64;
    out.write_all(&order.header(big, header_bytes))?;

    let mut part = Vec::new();
    for slot in &order.slots {
        let Some(spooled) = slot.spooled else {
            order.blank.iter().try_for_each(|part| write_framed(&mut out, part))?;
            continue;
        };
        spool.seek(SeekFrom::Start(spooled.start))?;
        for &length in &spooled.lengths {
            part.resize(length as usize, 0);
            spool.read_exact(&mut part)?;
            write_framed(&mut out, &part)?;
        }
    }
    Ok(())
}

fn framed(length: u32) -> u64 {
    u64::from(length) + FRAMING_BYTES
}

fn write_framed(out: &mut impl Write, part: &[u8]) -> io::Result<()> {
    out.write_all(&(part.len() as u32).to_le_bytes())?;
    out.write_all(part)?;
    out.write_all(&part[part.len() - 4..])
}

fn slots<'a>(raster: &Raster, index: &'a Index) -> Vec<Slot<'a>> {
    let count = |level| raster.tiles(level).map(u64::from).iter().product::<u64>();
    let blanks = (0..raster.levels()).map(count).sum::<u64>() - index.len() as u64;
    let mut slots = Vec::new();
    for level in (0..raster.levels()).rev() {
        let across = raster.tiles(level)[0];
        let slot = |number: u32, spooled| Slot { level, number: number as usize, spooled };
        if blanks <= MAX_BLANKS_WRITTEN {
            slots.extend((0..count(level) as u32).map(|n| slot(n, index.get(&[level, n / across, n % across]))));
        } else {
            let filled = index.range([level, 0, 0]..[level + 1, 0, 0]);
            slots.extend(filled.map(|(&[_, row, column], spooled)| slot(row * across + column, Some(spooled))));
        }
    }
    slots
}

impl TileOrder<'_> {
    fn lengths(&self, slot: &Slot<'_>) -> Vec<u32> {
        slot.spooled.map_or_else(|| self.blank.iter().map(|part| part.len() as u32).collect(), |s| s.lengths.clone())
    }

    /// All that comes before the tiles, if these begin at `tiles_at`.
    fn header(&self, big: bool, tiles_at: u64) -> Vec<u8> {
        let masked = self.raster.jpeg_quality.is_some();
        let mut order: Vec<(u32, bool)> = (0..self.raster.levels()).map(|level| (level, false)).collect();
        if masked {
            order.insert(1, (0, true));
            order.extend((1..self.raster.levels()).map(|level| (level, true)));
        }
        let mut header = Header::new(big, masked);
        let mut tables = Vec::new();
        for (level, mask) in order {
            let mut fields = directory::describe(self.raster, level, mask);
            fields.extend(self.table(level, usize::from(mask), big, tiles_at));
            tables.extend(header.add_directory(fields));
        }
        for (pointer, bytes) in tables {
            header.append(pointer, &bytes);
        }
        header.bytes
    }

    /// The offsets and lengths of one part of a level's tiles. An omitted tile has zeros.
    fn table(&self, level: u32, part: usize, big: bool, mut position: u64) -> [Field; 2] {
        let [across, down] = self.raster.tiles(level);
        let mut table = vec![(0, 0); across as usize * down as usize];
        for slot in &self.slots {
            for (k, length) in self.lengths(slot).into_iter().enumerate() {
                if (slot.level, k) == (level, part) {
                    table[slot.number] = (position + 4, length);
                }
                position += framed(length);
            }
        }
        let offsets = table.iter().map(|entry| entry.0);
        let offsets = match big {
            true => Field::long_longs(tag::TILE_OFFSETS, offsets),
            false => Field::longs(tag::TILE_OFFSETS, offsets.map(|offset| offset as u32)),
        };
        [offsets, Field::longs(tag::TILE_LENGTHS, table.iter().map(|entry| entry.1))]
    }
}

struct Header {
    bytes: Vec<u8>,
    /// The size of an offset: 4, or 8 in a BigTIFF.
    word: usize,
    /// Where the next directory's offset goes.
    link: usize,
}

impl Header {
    fn new(big: bool, masked: bool) -> Self {
        let (magic, word): (&[u8], _) = if big { (b"II+\0\x08\0\0\0", 8) } else { (b"II*\0", 4) };
        let layout = format!(
            "LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n\
             BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n {}",
            if masked { "MASK_INTERLEAVED_WITH_IMAGERY=YES\n" } else { "" }
        );
        let note = format!("GDAL_STRUCTURAL_METADATA_SIZE={:06} bytes\n{layout}", layout.len());
        Self { bytes: [magic, &vec![0; word], note.as_bytes()].concat(), word, link: magic.len() }
    }

    /// Adds `bytes` at the next even offset, and writes that offset at `pointer`.
    fn append(&mut self, pointer: usize, bytes: &[u8]) {
        let offset = self.bytes.len().next_multiple_of(2);
        self.bytes.resize(offset, 0);
        self.bytes[pointer..][..self.word].copy_from_slice(&(offset as u64).to_le_bytes()[..self.word]);
        self.bytes.extend(bytes);
    }

    /// Gives back the tables of tiles, each with its pointer. They go last, so one small read finds all directories.
    fn add_directory(&mut self, mut fields: Vec<Field>) -> Vec<(usize, Vec<u8>)> {
        fields.sort_by_key(|field| field.tag);
        self.append(self.link, &(fields.len() as u64).to_le_bytes()[..if self.word == 8 { 8 } else { 2 }]);
        let (mut values, mut tables) = (Vec::new(), Vec::new());
        for Field { tag, kind, count, bytes } in fields {
            self.bytes.extend([tag.to_le_bytes(), kind.to_le_bytes()].as_flattened());
            self.bytes.extend(&count.to_le_bytes()[..self.word]);
            let pointer = self.bytes.len();
            match tag {
                _ if bytes.len() <= self.word => self.bytes.extend(bytes),
                tag::TILE_OFFSETS | tag::TILE_LENGTHS => tables.push((pointer, bytes)),
                _ => values.push((pointer, bytes)),
            }
            self.bytes.resize(pointer + self.word, 0);
        }
        self.link = self.bytes.len();
        self.bytes.resize(self.link + self.word, 0);
        values.iter().for_each(|(pointer, bytes)| self.append(*pointer, bytes));
        tables
    }
}

#[cfg(test)]
mod tests {
    use super::super::Pixels;
    use super::*;

    /// A spool of any length, and a file of which only the start is kept.
    #[derive(Default)]
    struct Endless {
        start: Vec<u8>,
        length: u64,
    }

    impl Read for Endless {
        fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
            Ok(bytes.len())
        }
    }

    impl Seek for Endless {
        fn seek(&mut self, _: SeekFrom) -> io::Result<u64> {
            Ok(0)
        }
    }

    impl Write for Endless {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            if self.length == 0 {
                self.start = bytes.to_vec();
            }
            self.length += bytes.len() as u64;
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn a_file_becomes_a_bigtiff_when_it_passes_four_gigabytes() {
        let raster = Raster::new([100 * 512, 50 * 512], Pixels::Rgb8, None);
        for (tile_bytes, magic) in [(858_000, b"II*\0"), (859_000, b"II+\0")] {
            let spooled = |k: u32| ([0, k / 100, k % 100], Spooled { start: 0, lengths: vec![tile_bytes] });
            let mut file = Endless::default();
            assemble(&raster, &(0..5000).map(spooled).collect(), &mut Endless::default(), &mut file).unwrap();
            assert_eq!((&file.start[..4], file.length >> 32), (&magic[..], u64::from(magic[2] == b'+')));
            let mut decoder = tiff::decoder::Decoder::new(Cursor::new(file.start)).unwrap();
            let offsets = decoder.get_tag_u64_vec(tiff::tags::Tag::TileOffsets).unwrap();
            assert_eq!(offsets[4999] + u64::from(tile_bytes) + 4, file.length);
        }
    }
}
