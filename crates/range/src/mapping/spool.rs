//! Scans that wait on disk, so that memory need not hold them.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::Path;

use tempfile::NamedTempFile;

use super::error::Error;
use super::scan::PlacedScan;

/// Each scan is its length and then its bytes.
pub(super) struct Spool(BufWriter<NamedTempFile>);

impl Spool {
    pub(super) fn new(scratch: &Path) -> Result<Self, Error> {
        let file = NamedTempFile::new_in(scratch).map_err(|cause| Error::in_file(scratch, cause))?;
        Ok(Self(BufWriter::with_capacity(1 << 16, file)))
    }

    pub(super) fn push(&mut self, scan: &PlacedScan) -> Result<(), Error> {
        let bytes = postcard::to_stdvec(scan).map_err(|cause| self.error(io::Error::other(cause)))?;
        let length = (bytes.len() as u64).to_le_bytes();
        self.0.write_all(&length).and_then(|()| self.0.write_all(&bytes)).map_err(|cause| self.error(cause))
    }

    pub(super) fn flush(&mut self) -> Result<(), Error> {
        self.0.flush().map_err(|cause| self.error(cause))
    }

    /// The first `count` scans. Several readers may run at once.
    pub(super) fn read(&self, count: u64) -> Result<impl Iterator<Item = Result<PlacedScan, Error>>, Error> {
        let file = File::open(self.0.get_ref().path()).map_err(|cause| self.error(cause))?;
        let mut input = BufReader::with_capacity(1 << 16, file);
        let mut next = move || {
            let mut length = [0; 8];
            input.read_exact(&mut length)?;
            let mut bytes = vec![0; u64::from_le_bytes(length) as usize];
            input.read_exact(&mut bytes)?;
            postcard::from_bytes(&bytes).map_err(io::Error::other)
        };
        Ok((0..count).map(move |_| next().map_err(|cause| self.error(cause))))
    }

    fn error(&self, cause: io::Error) -> Error {
        Error::in_file(self.0.get_ref().path(), cause)
    }
}
