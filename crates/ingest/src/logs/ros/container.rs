//! What the three containers of ROS messages share: the events that they yield, and compressed chunks.

use std::io::Read;
use std::ops::ControlFlow;

use super::message::Encoding;
use crate::Location;

/// The most that a record may hold, and a chunk unpack to. Recorders write chunks of some megabytes.
pub(super) const MAX_RECORD_BYTES: usize = 512 << 20;
pub(super) const ZSTD_MAGIC: &[u8] = b"\x28\xb5\x2f\xfd";

/// What a bag's file says, in its order. A topic's `encoding` is `None` if it is not ROS's.
pub(super) enum Event<'a> {
    Topic { id: u32, name: &'a str, kind: &'a str, definition: &'a str, encoding: Option<Encoding> },
    Message { id: u32, recorded_s: f64, data: &'a [u8], location: Location },
}

pub(super) type Listener<'a> = dyn FnMut(Event<'_>) -> ControlFlow<()> + 'a;

/// Unpacks a chunk into `records`. After an error they hold what came before it.
pub(super) fn unpack(compression: &[u8], packed: &[u8], size: u64, records: &mut Vec<u8>) -> Result<(), String> {
    records.clear();
    if size > MAX_RECORD_BYTES as u64 {
        return Err("a chunk unpacks to over 512 MB".into());
    }
    let reader: Box<dyn Read> = match compression {
        b"" | b"none" => Box::new(packed),
        b"bz2" => Box::new(bzip2::bufread::BzDecoder::new(packed)),
        b"lz4" => Box::new(lz4_flex::frame::FrameDecoder::new(packed)),
        b"zstd" => Box::new(zstd::Decoder::with_buffer(packed).map_err(|cause| cause.to_string())?),
        _ => return Err("a chunk has an unknown compression".into()),
    };
    // One byte more, so that the decoder reaches its own checksum.
    match reader.take(size + 1).read_to_end(records) {
        Ok(count) if count as u64 == size => Ok(()),
        Ok(_) => Err("a chunk is cut off or damaged".into()),
        Err(cause) => Err(format!("a chunk is cut off or damaged ({cause})")),
    }
}

/// A message that was compressed on its own, as rosbag2 does with `--compression-mode message`.
pub(super) fn unpack_message(packed: &[u8]) -> Result<Vec<u8>, String> {
    let mut message = Vec::new();
    let limit = MAX_RECORD_BYTES as u64 + 1;
    match zstd::Decoder::with_buffer(packed).and_then(|decoder| decoder.take(limit).read_to_end(&mut message)) {
        Ok(count) if count <= MAX_RECORD_BYTES => Ok(message),
        Ok(_) => Err("a message unpacks to over 512 MB".into()),
        Err(cause) => Err(format!("a packed message is damaged ({cause})")),
    }
}

/// Splits off a run of bytes that follows its 32-bit length.
pub(super) fn counted(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u32::from_le_bytes(*length) as usize)
}
