//! Tells the formats of logs apart by their content.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::binary::{dataflash, mavlink, nortek, occurs, pd0};
use super::table::workbook::is_workbook;
use super::{Format, foreign, gpx, open, sentences};
use crate::text::utf16_of;
use crate::{Error, Location, natural_order};

/// A binary log may start in the middle of a record, or with other data.
const HEAD_BYTES: u64 = 128 << 10;

impl Format {
    /// The format of a file, or of the folder of a ROS 2 bag; `None` for anything else that is not text.
    pub fn recognise(path: &Path) -> Result<Option<Self>, Error> {
        if path.is_dir() {
            return bag_files(path).first().map_or(Ok(None), |file| Self::recognise(file));
        }
        let mut head = Vec::new();
        if let (Err(cause), 0) = (open(path)?.take(HEAD_BYTES).read_to_end(&mut head), head.len()) {
            return Err(Error::new(path, Location::File, cause));
        }
        let start = &head[..head.len().min(4096)];
        let controls = start.iter().filter(|byte| matches!(byte, 0..=8 | 14..=25 | 28..=31)).count();
        let is_text = utf16_of(&head).is_some() || 30 * controls <= start.len();
        Ok(match () {
            () if head.starts_with(b"#ROSBAG V2.0\n") => Some(Self::Ros1),
            () if head.starts_with(b"\x89MCAP0\r\n") => Some(Self::Mcap),
            () if head.starts_with(b"SQLite format 3\0") => Some(Self::Db3),
            () if is_text && gpx::starts(start) => Some(Self::Gpx),
            () if is_workbook(path) => Some(Self::Table),
            () if dataflash::starts(&head) => Some(Self::DataFlash),
            () if !is_text && mavlink::occurs_in(&head) => Some(Self::Tlog),
            () if !is_text && occurs(&head, nortek::start) => Some(Self::Nortek),
            () if !is_text && occurs(&head, pd0::start) => Some(Self::Pd0),
            () if sentences::occur_in(path)? => Some(Self::Sentences),
            () => (is_text || has_text_lines(&head)).then_some(Self::Table),
        })
    }

    /// As [`Format::recognise`], for a file that has to be a log.
    pub(crate) fn of(path: &Path) -> Result<Self, Error> {
        Self::recognise(path)?.ok_or_else(|| {
            let cause = foreign::refusal(path).unwrap_or_else(|| match path.is_dir() {
                true => "is a folder, and no bag; name a file, or a pattern such as \"logs/*.csv\"".to_owned(),
                false => "is not text, nor a workbook, PD0, Nortek DF21, MAVLink, DataFlash or a ROS bag".to_owned(),
            });
            Error::new(path, Location::File, cause)
        })
    }
}

/// Whether a file or folder is a ROS bag.
pub fn is_bag(path: &Path) -> bool {
    matches!(Format::recognise(path), Ok(Some(format)) if format.is_bag())
}

/// A table with a patch of garbage near its start.
fn has_text_lines(head: &[u8]) -> bool {
    let is_plain = |line: &[u8]| line.len() > 2 && line.iter().all(|byte| matches!(byte, b'\t' | b'\r' | b' '..=b'~'));
    head.split(|byte| *byte == b'\n').take(2).filter(|line| is_plain(line) && line.len() > 8).count() == 2
}

/// The files of a ROS 2 bag's folder, in order; none for another folder.
pub(crate) fn bag_files(folder: &Path) -> Vec<PathBuf> {
    let is_part = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        path.is_file() && [".mcap", ".db3"].iter().any(|end| name.trim_end_matches(".zstd").ends_with(end))
    };
    let mut files: Vec<_> =
        folder.read_dir().into_iter().flatten().flatten().map(|e| e.path()).filter(is_part).collect();
    files.sort_by(|a, b| natural_order(a, b));
    files
}
