//! The lines of a text file, whatever its encoding and line ends.

use std::fmt::Display;
use std::io::{self, BufRead};
use std::path::{Path, PathBuf};

use encoding_rs::Decoder;

use super::input::{Input, open};
use crate::text::{decode_line, utf16_of};
use crate::{Error, Location};

/// Far above a sonar's row of some thousand bins.
const MAX_LINE_BYTES: usize = 16 << 20;

/// Streams lines. Reads UTF-8, UTF-16 and Latin-1, with or without a byte-order mark, ended by LF, CR LF or CR.
pub struct Lines {
    path: PathBuf,
    input: Option<Input>,
    utf16: Option<Decoder>,
    /// Text that has been read; the part before `start` has been handed out.
    buffer: Vec<u8>,
    start: usize,
    latin1: String,
    number: u64,
    after_return: bool,
    ended: bool,
}

impl Lines {
    /// Opens a text file, which may be packed with gzip or bzip2.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let mut input = open(path)?;
        let head = input.fill_buf().map_err(|cause| Error::new(path, Location::File, cause))?;
        Ok(Self {
            path: path.to_owned(),
            utf16: utf16_of(head).map(encoding_rs::Encoding::new_decoder),
            input: Some(input),
            buffer: Vec::new(),
            start: 0,
            latin1: String::new(),
            number: 0,
            after_return: false,
            ended: true,
        })
    }

    /// The next line, without its end. An error costs one overlong line or the unreadable rest; reading may go on.
    pub fn next_line(&mut self) -> Result<Option<&str>, Error> {
        Ok(self.next()?.map(|line| line.text))
    }

    /// The number of the line last read, from 1.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// A fault in the line last read.
    pub fn error(&self, cause: impl Display) -> Error {
        Error::new(&self.path, Location::Line(self.number), cause)
    }

    /// Whether the line last read was not UTF-8, and was taken as Windows-1252.
    pub(crate) fn was_legacy(&self) -> bool {
        !self.latin1.is_empty()
    }

    pub(crate) fn next(&mut self) -> Result<Option<Line<'_>>, Error> {
        let Some((from, to)) = self.advance().map_err(|cause| self.error(cause))? else { return Ok(None) };
        let text = decode_line(&self.buffer[from..to], &mut self.latin1);
        Ok(Some(Line { text, number: self.number, ended: self.ended }))
    }

    /// The next line's place in the buffer.
    fn advance(&mut self) -> io::Result<Option<(usize, usize)>> {
        let (mut searched, mut overlong) = (0, false);
        let length = loop {
            if self.after_return && self.start < self.buffer.len() {
                self.start += usize::from(self.buffer[self.start] == b'\n');
                self.after_return = false;
            }
            let rest = &self.buffer[self.start..];
            if let Some(found) = memchr::memchr2(b'\n', b'\r', &rest[searched..]) {
                (self.after_return, self.ended) = (rest[searched + found] == b'\r', true);
                break searched + found;
            }
            searched = rest.len();
            if searched > MAX_LINE_BYTES {
                (self.start, searched, overlong) = (self.buffer.len(), 0, true);
            }
            match self.refill() {
                Ok(true) => {}
                Ok(false) if searched == 0 && !overlong => return Ok(None),
                Ok(false) => {
                    self.ended = false;
                    break searched;
                }
                Err(cause) => {
                    (self.input, self.start, self.number) = (None, self.buffer.len(), self.number + 1);
                    return Err(cause);
                }
            }
        };
        let from = self.start;
        self.start += length + usize::from(self.ended);
        self.number += 1;
        if overlong {
            return Err(io::Error::other("the line is over 16 MB long"));
        }
        Ok(Some((from, from + length)))
    }

    /// Whether there was more to read.
    fn refill(&mut self) -> io::Result<bool> {
        self.buffer.drain(..self.start);
        self.start = 0;
        let Some(input) = &mut self.input else { return Ok(false) };
        let bytes = input.fill_buf()?;
        let count = bytes.len();
        match &mut self.utf16 {
            Some(decoder) => {
                let mut text = String::with_capacity(2 * count + 16);
                let _ = decoder.decode_to_string(bytes, &mut text, false);
                self.buffer.extend_from_slice(text.as_bytes());
            }
            None => self.buffer.extend_from_slice(bytes),
        }
        input.consume(count);
        Ok(count > 0)
    }
}

pub(crate) struct Line<'a> {
    pub(crate) text: &'a str,
    pub(crate) number: u64,
    /// False for a last line with no line end, which may have been cut off.
    pub(crate) ended: bool,
}
