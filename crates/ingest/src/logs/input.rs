//! Opens a file as a stream of bytes, undoing gzip, bzip2 and Zstandard.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use crate::{Error, Location};

const BUFFER_BYTES: usize = 1 << 16;
/// A packed file may unpack to this much, plus [`MAX_RATIO`] times its own size. Logs pack 5 to 50 times.
const BASE_LIMIT_BYTES: u64 = 256 << 20;
const MAX_RATIO: u64 = 500;

/// The content of a file. Reading fails where a packed file is cut off, damaged or unpacks beyond the limit.
pub struct Input {
    reader: BufReader<Box<dyn Read + Send>>,
}

/// Opens a file, unpacking it on the way if its content is gzip, bzip2 or Zstandard.
pub fn open(path: &Path) -> Result<Input, Error> {
    try_open(path).map_err(|cause| Error::new(path, Location::File, cause))
}

fn try_open(path: &Path) -> io::Result<Input> {
    let mut file = File::open(path)?;
    let metadata = file.metadata()?;
    if metadata.is_dir() {
        return Err(io::Error::other("is a folder; name a file, or a pattern such as \"logs/*.csv\""));
    }
    let mut magic = Vec::new();
    file.by_ref().take(10).read_to_end(&mut magic)?;
    let left = metadata.len().saturating_mul(MAX_RATIO).saturating_add(BASE_LIMIT_BYTES);
    let whole = Cursor::new(magic.clone()).chain(file);
    let source: Box<dyn Read + Send> = match magic[..] {
        [0x1f, 0x8b, 8, ..] => Box::new(Unpacked { inner: flate2::read::MultiGzDecoder::new(whole), left }),
        [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, 0x26, 0x53, 0x59] => {
            Box::new(Unpacked { inner: bzip2::read::MultiBzDecoder::new(whole), left })
        }
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Box::new(Unpacked { inner: zstd::Decoder::new(whole)?, left }),
        _ => Box::new(whole),
    };
    Ok(Input { reader: BufReader::with_capacity(BUFFER_BYTES, source) })
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read(buffer)
    }
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.reader.fill_buf()
    }

    fn consume(&mut self, amount: usize) {
        self.reader.consume(amount);
    }
}

struct Unpacked<R> {
    inner: R,
    left: u64,
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let damaged = |cause| io::Error::other(format!("the packed file is cut off or damaged here ({cause})"));
        let count = self.inner.read(buffer).map_err(damaged)?;
        let too_large = || io::Error::other(format!("unpacks to over {MAX_RATIO} times its size; unpack it first"));
        self.left = self.left.checked_sub(count as u64).ok_or_else(too_large)?;
        Ok(count)
    }
}
