//! The sentences of acoustic positioning systems. Each beacon is a stream of its own.

use divemap_core::measurement::{Kind, UsblAxes};

use super::decoder::Decoder;
use super::line::Fields;
use super::own_time::SentenceTime;
use crate::logs::quantity::{Quantity::*, Sample};
use crate::logs::sink::Source;
use crate::logs::time::MIN_UNIX_S;

/// The rank of the ship's own position, after any beacon's and after GPS sentences.
const SHIP_RANK: u8 = 8;
/// PSIMSSB's errors for a fix with no reply, predicted, refused, ambiguous, or made with a faulty motion sensor.
const SPOILING_ERRORS: [&str; 8] = ["NRy", "Pre", "Rej", "AmX", "AmY", "VRU", "GYR", "ATT"];

impl Decoder<'_, '_> {
    /// Kongsberg, whose offsets are already level.
    pub(super) fn psimssb(&mut self, fields: &Fields<'_>) -> Result<(), String> {
        fields.need(11)?;
        let own = SentenceTime::of(None, fields.time(1)?);
        if fields.text(3) != "A" || SPOILING_ERRORS.contains(&fields.text(4)) || fields.text(7) == "P" {
            self.tick(own);
            return Ok(());
        }
        let source = |kind| Source::new("PSIMSSB", kind, 0).tagged(fields.text(2));
        if fields.text(5) == "D" {
            let [depth, sigma] = fields.numbers([12, 13])?;
            let [latitude, longitude] = self.coordinates.read(fields, 8)?;
            let values = [(Latitude, latitude), (Longitude, longitude), (Depth, depth), (Sigma, sigma)];
            return self.emit(&source(Kind::Position), own, Sample::at(0.0).with(values));
        }
        let [Some(a), Some(b), depth, sigma] = fields.numbers([8, 9, 10, 11])? else { return Ok(()) };
        // With the bow up the first is to starboard, as it is to the east with east first.
        let (ahead, across) = if fields.text(6) == "N" { (a, b) } else { (b, a) };
        let (kind, values) = match fields.text(5) {
            "C" => (Kind::Usbl, [(X, ahead), (Y, across)]),
            "P" => (Kind::Usbl, [(X, a * b.to_radians().cos()), (Y, a * b.to_radians().sin())]),
            "U" => (Kind::Position, [(Northing, ahead), (Easting, across)]),
            "R" => (Kind::Position, [(Latitude, a.to_degrees()), (Longitude, b.to_degrees())]),
            _ => return Err("PSIMSSB names an unknown coordinate system".into()),
        };
        let mut source = source(kind);
        (source.name, source.conventions.usbl_axes) = match (kind, fields.text(6)) {
            (Kind::Usbl, "N" | "E") => ("PSIMSSB-north", UsblAxes::North),
            _ => ("PSIMSSB", UsblAxes::Level),
        };
        self.emit(&source, own, Sample::at(0.0).with(values).with([(Z, depth), (Sigma, sigma)]))
    }

    /// Sonardyne.
    pub(super) fn psonlld(&mut self, fields: &Fields<'_>) -> Result<(), String> {
        fields.need(6)?;
        let [latitude, longitude, depth] = fields.numbers([4, 5, 6])?;
        let sigma = fields.sigma(7)?;
        let valid = Some(f64::from(fields.text(3) == "A"));
        let values = [(Latitude, latitude), (Longitude, longitude), (Depth, depth), (Sigma, sigma), (Valid, valid)];
        let name = fields.text(2);
        let source = Source::new("PSONLLD", Kind::Position, if name.starts_with("Ship") { SHIP_RANK } else { 0 });
        self.emit(&source.tagged(name), SentenceTime::of(None, fields.time(1)?), Sample::at(0.0).with(values))
    }

    /// Exail GAPS and Posidonia.
    pub(super) fn ptsag(&mut self, fields: &Fields<'_>) -> Result<(), String> {
        fields.need(13)?;
        let beacon = Some(fields.text(6).trim_start_matches('0')).filter(|beacon| !beacon.is_empty());
        let [latitude, longitude] = self.coordinates.read(fields, 7)?;
        let values = [
            (Latitude, latitude),
            (Longitude, longitude),
            (Depth, fields.number(12)?.filter(|_| fields.text(13) != "0")),
            (Valid, Some(f64::from(fields.text(11) != "0"))),
        ];
        let source = Source::new("PTSAG", Kind::Position, if beacon.is_some() { 0 } else { SHIP_RANK });
        let own = SentenceTime::of(fields.day(3), fields.time(2)?);
        self.emit(&source.tagged(beacon.unwrap_or("0")), own, Sample::at(0.0).with(values))
    }

    /// EvoLogics, whose two frames both have z up.
    pub(super) fn usbllong(&mut self, fields: &Fields<'_>) -> Result<(), String> {
        fields.need(16)?;
        let own = match fields.number(2)? {
            Some(time_s) if time_s >= MIN_UNIX_S => SentenceTime::Device(time_s),
            uptime_s => uptime_s.map_or(SentenceTime::Nothing, SentenceTime::Elapsed),
        };
        for (name, rank, first, axes) in
            [("USBLLONG-north", 0, 7, UsblAxes::North), ("USBLLONG", 1, 4, UsblAxes::Transceiver)]
        {
            let [across, ahead, up] = fields.numbers([first, first + 1, first + 2])?;
            let sample = Sample::at(0.0).with([(X, ahead), (Y, across), (Z, up.map(|up| -up))]);
            let mut source = Source::new(name, Kind::Usbl, rank).tagged(fields.text(3));
            source.conventions.usbl_axes = axes;
            self.emit(&source, own, sample)?;
        }
        Ok(())
    }
}
