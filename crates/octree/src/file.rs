//! OctoMap's files: `.ot` keeps every probability, `.bt` only free and occupied.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::Path;

use crate::block::{MAX_LOG_ODDS, MIN_LOG_ODDS};
use crate::error::Error;
use crate::key::ROOT_LEVEL;
use crate::tree::{Builder, Octree};
use crate::walk::Node;

const BT_TITLE: &str = "# Octomap OcTree binary file";
const OT_TITLE: &str = "# Octomap OcTree file";
/// Opens a `.bt` from before the text header.
const LEGACY_MARK: [u8; 4] = 3i32.to_le_bytes();
const MAX_HEADER_BYTES: u64 = 1 << 16;

/// A child in a `.bt` record.
const FREE: u16 = 1;
const OCCUPIED: u16 = 2;
const INNER: u16 = 3;

impl Octree {
    /// Reads a `.bt` or `.ot` file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::read(File::open(path)?)
    }

    /// Reads either format, known by its content. The colours of a `ColorOcTree` are left out.
    pub fn read(input: impl Read) -> Result<Self, Error> {
        let mut input = BufReader::with_capacity(1 << 16, input);
        let read = Header::read(&mut input).and_then(|header| header.read_body(input));
        read.map_err(|error| match error {
            Error::Io(error) if error.kind() == io::ErrorKind::UnexpectedEof => damaged("the file is cut short"),
            other => other,
        })
    }

    /// Writes a `.bt` file, fully pruned.
    pub fn write_bt(&self, mut output: impl Write) -> io::Result<()> {
        let mut body = Vec::new();
        let nodes = self.root().map_or(0, |root| 1 + self.encode_bt(&root, &mut body));
        self.write_header(&mut output, BT_TITLE, nodes)?;
        output.write_all(&body)
    }

    /// Writes an `.ot` file.
    pub fn write_ot(&self, output: impl Write) -> io::Result<()> {
        let mut output = BufWriter::with_capacity(1 << 16, output);
        self.write_header(&mut output, OT_TITLE, self.root().map_or(0, |root| self.count_nodes(&root)))?;
        self.root().map_or(Ok(()), |root| self.encode_ot(&root, &mut output))?;
        output.flush()
    }

    fn write_header(&self, output: &mut dyn Write, title: &str, nodes: u64) -> io::Result<()> {
        write!(output, "{title}\nid OcTree\nsize {nodes}\nres {}\ndata\n", self.resolution_m())
    }

    /// Appends the records of an inner node and of those below it, and counts its descendants.
    fn encode_bt(&self, node: &Node<'_>, body: &mut Vec<u8>) -> u64 {
        let state = |log_odds: f32| if log_odds >= 0.0 { OCCUPIED } else { FREE };
        if node.level == 1 {
            let (known, values) = node.voxels();
            let children = (0..8).filter(|child| known >> child & 1 == 1);
            body.extend(
                children.zip(values).map(|(child, value)| state(value) << (2 * child)).sum::<u16>().to_le_bytes(),
            );
            return known.count_ones().into();
        }
        let (at, mut record, mut count) = (body.len(), 0, 0);
        body.extend([0; 2]);
        for (index, child) in node.children(self).iter().enumerate() {
            let Some(child) = child else { continue };
            let (min, max) = (state(child.summary.min), state(child.summary.max));
            let is_leaf = child.summary.complete && min == max;
            record |= if is_leaf { max } else { INNER } << (2 * index);
            count += if is_leaf { 1 } else { 1 + self.encode_bt(child, body) };
        }
        body[at..at + 2].copy_from_slice(&record.to_le_bytes());
        count
    }

    fn count_nodes(&self, node: &Node<'_>) -> u64 {
        1 + match node.level {
            _ if node.summary.is_uniform() => 0,
            1 => node.voxels().0.count_ones().into(),
            _ => node.children(self).iter().flatten().map(|child| self.count_nodes(child)).sum(),
        }
    }

    fn encode_ot(&self, node: &Node<'_>, output: &mut BufWriter<impl Write>) -> io::Result<()> {
        let mut record = |log_odds: f32, children: u8| {
            let [a, b, c, d] = log_odds.to_le_bytes();
            output.write_all(&[a, b, c, d, children])
        };
        if node.summary.is_uniform() {
            return record(node.summary.max, 0);
        }
        if node.level == 1 {
            let (known, mut values) = node.voxels();
            record(node.summary.max, known)?;
            return values.try_for_each(|value| record(value, 0));
        }
        let children = node.children(self);
        record(node.summary.max, (0..8).map(|child| u8::from(children[child].is_some()) << child).sum())?;
        children.iter().flatten().try_for_each(|child| self.encode_ot(child, output))
    }
}

fn damaged(cause: impl ToString) -> Error {
    Error::Format(cause.to_string())
}

struct Header {
    binary: bool,
    coloured: bool,
    nodes: u64,
    resolution_m: f64,
}

impl Header {
    fn read(input: &mut impl BufRead) -> Result<Self, Error> {
        let start: [u8; 4] = bytes(input)?;
        if start == LEGACY_MARK {
            let resolution_m = f64::from_le_bytes(bytes(input)?);
            let nodes = u32::from_le_bytes(bytes(input)?).into();
            return Ok(Self { binary: true, coloured: false, nodes, resolution_m });
        }
        let mut lines = start.chain(input).take(MAX_HEADER_BYTES).split(b'\n');
        let title = lines.next().transpose()?.unwrap_or_default();
        let binary = title.starts_with(BT_TITLE.as_bytes());
        if !binary && !title.starts_with(OT_TITLE.as_bytes()) {
            return Err(damaged("this is not an OctoMap .bt or .ot file"));
        }
        let (mut coloured, mut nodes, mut resolution_m) = (false, None, None);
        for line in lines {
            let line = String::from_utf8_lossy(&line?).into_owned();
            let mut words = line.split_whitespace();
            match (words.next().unwrap_or_default(), words.next().unwrap_or_default()) {
                ("id", "ColorOcTree") => coloured = true,
                ("id", "OcTree" | "OcTreeStamped" | "1") => {}
                ("id", other) if !binary => return Err(damaged(format!("{other:?} is not an occupancy tree"))),
                ("size", number) => nodes = number.parse().ok(),
                ("res", number) => resolution_m = number.parse().ok(),
                ("data", _) => {
                    let (nodes, resolution_m) =
                        nodes.zip(resolution_m).ok_or_else(|| damaged("the header lacks size or res"))?;
                    return Ok(Self { binary, coloured, nodes, resolution_m });
                }
                _ => {}
            }
        }
        Err(damaged("the header has no line `data`"))
    }

    fn read_body(self, input: impl Read) -> Result<Octree, Error> {
        let builder = Builder::new(Octree::new(self.resolution_m)?.grid);
        let mut body = Body { input, builder, coloured: self.coloured, nodes: 0 };
        match (self.nodes, self.binary) {
            (0, _) => {}
            (_, true) => body.read_bt(0, ROOT_LEVEL)?,
            (_, false) => body.read_ot(0, ROOT_LEVEL)?,
        }
        if body.nodes != self.nodes {
            return Err(damaged(format!("the header promises {} nodes, but there are {}", self.nodes, body.nodes)));
        }
        Ok(body.builder.finish())
    }
}

struct Body<R> {
    input: R,
    builder: Builder,
    coloured: bool,
    nodes: u64,
}

impl<R: Read> Body<R> {
    fn read_bt(&mut self, code: u64, level: u32) -> Result<(), Error> {
        let record = u16::from_le_bytes(bytes(&mut self.input)?);
        self.nodes += 1;
        for index in 0..8 {
            let (child, level) = child(code, level, index)?;
            match record >> (2 * index) & 3 {
                0 => {}
                INNER => self.read_bt(child, level)?,
                state => {
                    self.nodes += 1;
                    self.builder.push(child, level, if state == OCCUPIED { MAX_LOG_ODDS } else { MIN_LOG_ODDS });
                }
            }
        }
        Ok(())
    }

    fn read_ot(&mut self, code: u64, level: u32) -> Result<(), Error> {
        let log_odds = f32::from_le_bytes(bytes(&mut self.input)?);
        if self.coloured {
            bytes::<3>(&mut self.input)?;
        }
        let [children] = bytes(&mut self.input)?;
        self.nodes += 1;
        match children {
            0 if log_odds.is_finite() => self.builder.push(code, level, log_odds),
            0 => return Err(damaged(format!("node {} has a probability that is not a number", self.nodes))),
            _ => {}
        }
        (0..8).filter(|index| children >> index & 1 == 1).try_for_each(|index| {
            let (child, level) = child(code, level, index)?;
            self.read_ot(child, level)
        })
    }
}

fn child(code: u64, level: u32, index: u64) -> Result<(u64, u32), Error> {
    let level = level.checked_sub(1).ok_or_else(|| damaged("the tree is more than 16 levels deep"))?;
    Ok((code | index << (3 * level), level))
}

fn bytes<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes)
}
