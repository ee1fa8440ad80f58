//! The Blue Robotics Ping360: its messages, Ping Viewer's logs of them, and tables of angle by sample.

use std::f64::consts::TAU;
use std::io::{self, Read};

use divemap_core::scan::SonarBeam;

use super::frames::{self, Deframer, Framing};
use super::record::Record;
use super::source::{Source, bytes, cells, echo_strength, number, read_up_to, word};
use super::tritech;
use crate::error::{Error, Location};
use crate::logs::{self, Clock};

const DEVICE_DATA: u16 = 2300;
const AUTO_DEVICE_DATA: u16 = 2301;
const PAYLOAD_AT: usize = 8;
const VIEWER_TITLE: &str = "PingViewer sensor log file";
/// Far above any message; a larger count is damage.
const MAX_BLOB_BYTES: u32 = 1 << 20;

/// Ping Viewer draws 200 gradians straight ahead.
fn bearing(gradians: f64) -> f64 {
    (gradians - 200.0) / 400.0 * TAU
}

pub(super) fn frame(stream: &[u8]) -> Framing {
    let sum_at = PAYLOAD_AT + usize::from(word(stream, 2));
    match stream {
        [b'B'] => Framing::Incomplete,
        [b'B', b'R', ..] if stream.len() < sum_at + 2 => Framing::Incomplete,
        [b'B', b'R', ..] if frames::checksum(&stream[..sum_at]) == word(stream, sum_at) => Framing::Frame(sum_at + 2),
        _ => Framing::Invalid,
    }
}

pub(super) fn is_beam(message: &[u8]) -> bool {
    matches!(word(message, 4), DEVICE_DATA | AUTO_DEVICE_DATA)
}

fn beam(message: &[u8], time_s: Option<f64>, sound_speed_mps: f64) -> Result<Option<Record>, String> {
    let payload = &message[PAYLOAD_AT..message.len() - 2];
    let data_at = if word(message, 4) == DEVICE_DATA { 14 } else { 20 };
    let (samples, length) = (word(payload, data_at - 4), word(payload, data_at - 2));
    // The sonar also answers a move with no ping, and then sends few samples or none.
    if !is_beam(message) || length == 0 || length < samples {
        return Ok(None);
    }
    let bins =
        payload.get(data_at..data_at + usize::from(length)).ok_or("the message has fewer samples than it says")?;
    let bin_m = f64::from(word(payload, 6)) * 25e-9 * sound_speed_mps / 2.0;
    Ok(Some(Record::Beam(SonarBeam::new(time_s, bearing(word(payload, 2).into()), bin_m, bins.to_vec()))))
}

pub(super) fn read_messages(source: &mut Source<'_>) -> Result<(), Error> {
    let sound_speed_mps = source.options.sound_speed_mps;
    frames::read(source, frame, |message| beam(message, None, sound_speed_mps))
}

pub(super) fn is_viewer_log(head: &[u8]) -> bool {
    head.get(4..).is_some_and(|rest| text(&rest[..rest.len().min(2 * VIEWER_TITLE.len())]).starts_with(VIEWER_TITLE))
}

/// Qt's strings are UTF-16, and some loggers write bytes; the ones here are plain ASCII either way.
fn text(blob: &[u8]) -> String {
    blob.iter().filter(|&&byte| byte != 0).map(|&byte| char::from(byte)).collect()
}

/// Reads a big-endian count and that many bytes. False at the end of the file.
fn blob(input: &mut impl Read, buffer: &mut Vec<u8>) -> io::Result<bool> {
    if !read_up_to(input, 4, buffer)? && buffer.is_empty() {
        return Ok(false);
    }
    // Qt writes a null string as the largest count.
    let count = Some(u32::from_be_bytes(bytes(buffer, 0))).filter(|&count| count != u32::MAX).unwrap_or(0);
    let whole = buffer.len() == 4 && count <= MAX_BLOB_BYTES && read_up_to(input, count.into(), buffer)?;
    if whole { Ok(true) } else { Err(io::Error::other("a record is damaged or cut off")) }
}

/// After a damaged count, reads on through the next time, which is in UTF-16 and has its own count before it.
fn find_time(input: &mut impl Read, buffer: &mut Vec<u8>) -> bool {
    let mut window = [0; 28];
    while input.read_exact(&mut window[27..]).is_ok() {
        if window[..4] == 24u32.to_be_bytes() && tritech::seconds(&text(&window[4..])).is_some() {
            *buffer = window[4..].to_vec();
            return true;
        }
        window.rotate_left(1);
    }
    false
}

pub(super) fn read_viewer_log(source: &mut Source<'_>) -> Result<(), Error> {
    let (mut input, mut stamp, mut messages) = (logs::open(source.path)?, Vec::new(), Vec::new());
    // The title, a version, five strings on the build and the computer, and the sensor's family and type.
    let mut header = || {
        blob(&mut input, &mut stamp)?;
        read_up_to(&mut input, 4, &mut stamp)?;
        (0..5).try_for_each(|_| blob(&mut input, &mut stamp).map(drop))?;
        read_up_to(&mut input, 8, &mut stamp)
    };
    header().map_err(|cause| Error::new(source.path, Location::Byte(0), cause))?;

    let (start_s, sound_speed_mps) = (start_s(source), source.options.sound_speed_mps);
    let (mut deframer, mut found) = (Deframer::default(), false);
    loop {
        let record = if found { Ok(true) } else { blob(&mut input, &mut stamp) };
        let record = record.and_then(|more| Ok(more && blob(&mut input, &mut messages)?));
        match (record, tritech::seconds(&text(&stamp))) {
            (Ok(false), _) => return Ok(()),
            (Ok(true), Some(_)) if messages.is_empty() => found = false,
            (Ok(true), Some(elapsed_s)) => {
                let parse = |message: &[u8]| beam(message, Some(start_s + elapsed_s), sound_speed_mps);
                deframer.feed(&messages, source, frame, parse)?;
                found = false;
            }
            _ => {
                source.damage.add(source.error(format!("the record after beam {} is damaged or cut off", source.kept)));
                found = find_time(&mut input, &mut stamp);
                if !found {
                    return Ok(());
                }
            }
        }
    }
}

/// The log counts from its start, which only its name tells: `YYYYMMDD-hhmmsszzz.bin`. Else the `date` setting does.
fn start_s(source: &Source<'_>) -> f64 {
    let mut clock = Clock::new(source.path, &source.options.log);
    let name = source.path.file_name().unwrap_or_default().to_string_lossy();
    let runs: Vec<_> = name.split(|letter: char| !letter.is_ascii_digit()).collect();
    let stamp = runs.windows(2).find(|pair| (pair[0].len(), pair[1].len()) == (8, 9)).map(|pair| {
        let (day, time) = (pair[0], pair[1]);
        let date = format!("{}-{}-{}", &day[..4], &day[4..6], &day[6..]);
        format!("{date} {}:{}:{}.{}", &time[..2], &time[2..4], &time[4..6], &time[6..])
    });
    clock.read(stamp.as_deref().unwrap_or("0")).unwrap_or(0.0)
}

pub(super) fn read_table(source: &mut Source<'_>) -> Result<(), Error> {
    let unknown = "the table does not say what range its samples span; give `sonar_range_m`, or --sonar-range";
    let range_m = source.options.sonar_range_m.ok_or_else(|| source.error(unknown))?;
    let mut width = None;
    source.take_lines(|line| {
        let mut cells = cells(line);
        let Some(Ok(angle)) = cells.next().map(number) else { return Ok(None) };
        let bins: Vec<_> = cells.map(|cell| echo_strength(number(cell)?)).collect::<Result<_, _>>()?;
        match *width.get_or_insert(bins.len()) {
            width if width != bins.len() => {
                Err(format!("the row has {} samples and the first had {width}", bins.len()))
            }
            width => Ok(Some(Record::Beam(SonarBeam::new(None, bearing(angle), range_m / width as f64, bins)))),
        }
    })
}
