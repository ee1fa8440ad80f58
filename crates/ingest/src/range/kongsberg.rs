//! Kongsberg EM multibeam `.all` files: XYZ88 soundings, positions and installation parameters.

use std::collections::BTreeMap;

use divemap_core::geodesy::Geodetic;
use divemap_core::scan::Scan;
use nalgebra::Point3;

use super::frames::{self, Framing};
use super::record::{Ping, Record};
use super::source::{Source, bytes, read_up_to};
use crate::error::Error;

/// From the length to the head's serial number.
const HEADER_BYTES: usize = 20;
const MAX_DATAGRAM_BYTES: usize = 1 << 20;
/// Files are cut between fixes, so their first and last pings need the track carried on this long.
const MAX_EXTRAPOLATION_S: f64 = 5.0;
/// Across a longer gap between fixes, the ship's place is not known.
const MAX_GAP_S: f64 = 120.0;

#[derive(Clone, Copy)]
pub(super) struct ByteOrder {
    big_endian: bool,
}

/// The order in which the file's first datagram has a sound length and date; if that is damaged, a later one's.
pub(super) fn byte_order(head: &[u8]) -> Option<ByteOrder> {
    let orders = [false, true].map(|big_endian| ByteOrder { big_endian });
    let starts = |order: &ByteOrder| !matches!(order.framing(head), Framing::Invalid) && head.len() >= HEADER_BYTES;
    let follows = |order: &ByteOrder| (0..head.len()).any(|at| matches!(order.framing(&head[at..]), Framing::Frame(_)));
    orders.into_iter().find(starts).or_else(|| orders.into_iter().find(follows))
}

impl ByteOrder {
    fn little<const N: usize>(self, datagram: &[u8], at: usize) -> [u8; N] {
        let mut field = bytes(datagram, at);
        if self.big_endian {
            field.reverse();
        }
        field
    }

    fn u16(self, datagram: &[u8], at: usize) -> u16 {
        u16::from_le_bytes(self.little(datagram, at))
    }

    fn i32(self, datagram: &[u8], at: usize) -> i32 {
        i32::from_le_bytes(self.little(datagram, at))
    }

    fn f32(self, datagram: &[u8], at: usize) -> f64 {
        f32::from_le_bytes(self.little(datagram, at)).into()
    }

    fn framing(self, stream: &[u8]) -> Framing {
        let length = self.i32(stream, 0).max(0) as usize + 4;
        if stream.len() < HEADER_BYTES {
            return Framing::Incomplete;
        }
        if stream[4] != 2
            || !(HEADER_BYTES + 3..MAX_DATAGRAM_BYTES).contains(&length)
            || !(19_700_000..21_000_000).contains(&self.i32(stream, 8))
        {
            return Framing::Invalid;
        }
        match stream.get(5..length - 2).and_then(<[u8]>::split_last).filter(|_| stream.len() >= length) {
            Some((3, summed)) if frames::checksum(summed) == self.u16(stream, length - 2) => Framing::Frame(length),
            Some(_) => Framing::Invalid,
            None => Framing::Incomplete,
        }
    }

    fn time_s(self, datagram: &[u8]) -> Result<f64, String> {
        let date = self.i32(datagram, 8);
        let day = format!("{}-{:02}-{:02}", date / 10_000, date / 100 % 100, date % 100);
        let midnight_s = crate::logs::parse_time(&day).ok_or_else(|| format!("{date} is not a date"))?;
        Ok(midnight_s + f64::from(self.i32(datagram, 12)) / 1000.0)
    }
}

/// What the pings are placed by.
#[derive(Default)]
struct Metadata {
    fixes: Vec<(f64, Geodetic)>,
    installation: BTreeMap<String, f64>,
    has_old_depths: bool,
}

pub(super) fn read(source: &mut Source<'_>) -> Result<(), Error> {
    let mut head = Vec::new();
    read_up_to(&mut crate::logs::open(source.path)?, 1 << 16, &mut head).map_err(|cause| source.error(cause))?;
    let order = byte_order(&head).ok_or_else(|| source.error("has no Kongsberg datagram near its start"))?;

    // A ping is logged before the fix that follows it, so the fixes are gathered first.
    let mut metadata = Metadata::default();
    frames::read(source, |stream| order.framing(stream), |datagram| metadata.add(order, datagram).map(|()| None))?;
    metadata.fixes.sort_by(|a, b| a.0.total_cmp(&b.0));
    metadata.fixes.dedup_by_key(|fix| fix.0);

    source.damage = Default::default();
    let parse = |datagram: &[u8]| (datagram[5] == b'X').then(|| metadata.ping(order, datagram)).transpose();
    frames::read(source, |stream| order.framing(stream), parse)?;
    if source.kept == 0 && metadata.has_old_depths {
        return Err(source.error("has only the depth datagrams of older sounders; divemap reads XYZ88 datagrams"));
    }
    Ok(())
}

impl Metadata {
    fn add(&mut self, order: ByteOrder, datagram: &[u8]) -> Result<(), String> {
        match datagram[5] {
            // Bit 7 marks the positioning system in use.
            b'P' if bytes::<1>(datagram, 36)[0] & 0x80 != 0 => {
                let latitude_deg = f64::from(order.i32(datagram, 20)) / 2e7;
                let longitude_deg = f64::from(order.i32(datagram, 24)) / 1e7;
                if latitude_deg.abs() <= 90.0 && longitude_deg.abs() <= 180.0 {
                    self.fixes.push((order.time_s(datagram)?, Geodetic { latitude_deg, longitude_deg }));
                }
            }
            b'I' => {
                let text = String::from_utf8_lossy(&datagram[HEADER_BYTES + 2..]);
                let pairs = text.split(',').filter_map(|pair| pair.split_once('='));
                let numbers =
                    pairs.filter_map(|(key, value)| Some((key.trim().to_owned(), value.trim().parse().ok()?)));
                self.installation.extend(numbers.filter(|(_, value): &(_, f64)| value.is_finite()));
            }
            b'D' => self.has_old_depths = true,
            _ => {}
        }
        Ok(())
    }

    fn ping(&self, order: ByteOrder, datagram: &[u8]) -> Result<Record, String> {
        let beams = datagram
            .get(40..40 + 20 * usize::from(order.u16(datagram, 28)))
            .ok_or("the ping has fewer beams than it says")?;
        let (time_s, heading, depth_m) = (order.time_s(datagram)?, order.u16(datagram, 20), order.f32(datagram, 24));
        if heading > 36_000 || !depth_m.is_finite() {
            return Err("the ping has no heading or no transducer depth".into());
        }
        let mut scan = Scan::default();
        scan.time_s = Some(time_s);
        // The top bits mark an invalid detection, and one that the sounder's own cleaning rejected.
        for beam in beams.chunks(20).filter(|beam| (beam[16] | beam[17]) & 0x80 == 0) {
            scan.points_m.push(Point3::new(order.f32(beam, 8), order.f32(beam, 4), order.f32(beam, 0) + depth_m));
            scan.intensities.push(f32::from(order.u16(beam, 18) as i16) / 10.0);
        }
        // x and y count from the positioning system in use, and the key `APS` is its number less one.
        let setting = |key: String| self.installation.get(&key).copied().unwrap_or(0.0);
        let offset = |axis| setting(format!("S1{axis}")) - setting(format!("P{}{axis}", setting("APS".into()) + 1.0));
        let (transducer_m, heading) =
            (Point3::new(offset('X'), offset('Y'), depth_m), (f64::from(heading) / 100.0).to_radians());
        Ok(Record::Ping(Ping { scan, transducer_m, heading, position: self.position(time_s) }))
    }

    fn position(&self, time_s: f64) -> Option<Geodetic> {
        let last = self.fixes.len().checked_sub(1)?;
        let after = self.fixes.partition_point(|fix| fix.0 < time_s).max(1).min(last);
        let ((from_s, a), (to_s, b)) = (self.fixes[after.saturating_sub(1)], self.fixes[after]);
        let reach_s = if (from_s..=to_s).contains(&time_s) { MAX_GAP_S / 2.0 } else { MAX_EXTRAPOLATION_S };
        // Fixes a few milliseconds apart say nothing of the speed.
        let share = if to_s > from_s { ((time_s - from_s) / (to_s - from_s)).clamp(-50.0, 50.0) } else { 0.0 };
        let east_deg = (b.longitude_deg - a.longitude_deg + 180.0).rem_euclid(360.0) - 180.0;
        ((time_s - from_s).abs().min((time_s - to_s).abs()) <= reach_s).then_some(Geodetic {
            latitude_deg: a.latitude_deg + share * (b.latitude_deg - a.latitude_deg),
            longitude_deg: a.longitude_deg + share * east_deg,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_whose_first_datagram_is_damaged_is_known_by_the_next() {
        let mut datagram = [&[19, 0, 0, 0, 2, b'C', 0, 0][..], &20_240_331i32.to_le_bytes(), &[0; 8], &[3]].concat();
        datagram.extend(frames::checksum(&datagram[5..20]).to_le_bytes());
        let mut damaged = datagram.clone();
        damaged[21] ^= 1;
        assert!(byte_order(&damaged).is_none());
        assert!(byte_order(&[damaged, datagram].concat()).is_some_and(|order| !order.big_endian));
    }
}
