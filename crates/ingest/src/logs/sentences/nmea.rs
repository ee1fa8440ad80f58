//! The standard sentences of NMEA 0183: fixes, their errors, heading, soundings and time.

use divemap_core::measurement::Kind;

use super::decoder::Decoder;
use super::line::{Fields, talker_and_type};
use super::own_time::{SentenceTime, rmc_day};
use crate::logs::Note;
use crate::logs::collect::Conventions;
use crate::logs::quantity::{Quantity::*, Sample};
use crate::logs::sink::Source;
use crate::logs::time::quote;

/// A GST describes the fixes of this long after it, until the next one comes.
const MAX_SIGMA_AGE_S: f64 = 5.0;
const FOOT_M: f64 = 0.3048;
const FATHOM_M: f64 = 6.0 * FOOT_M;

/// What a sentence says of its own position.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Quality {
    NoFix,
    /// Dead reckoned, typed in or simulated.
    Unmeasured,
    Measured,
}

impl Quality {
    /// From the mode letters, of which GNS has one for each satellite system. Older receivers write none.
    fn of_mode(mode: &str) -> Self {
        match mode {
            _ if mode.is_empty() || mode.contains(|letter| !"NEMS".contains(letter)) => Self::Measured,
            _ if mode.contains(['E', 'M', 'S']) => Self::Unmeasured,
            _ => Self::NoFix,
        }
    }
}

impl Decoder<'_, '_> {
    pub(super) fn standard(&mut self, fields: &Fields<'_>) -> Result<(), String> {
        let Some((talker, name)) = talker_and_type(fields) else { return Ok(()) };
        let position = |rank| Source::new(name, Kind::Position, rank).tagged(talker);
        match name {
            "GGA" => {
                fields.need(9)?;
                let own = SentenceTime::of(None, fields.time(1)?);
                let quality = match fields.text(6).trim_start_matches('0') {
                    "" => Quality::NoFix,
                    "6" | "7" | "8" => Quality::Unmeasured,
                    _ => Quality::Measured,
                };
                self.fix(&position(0), own, fields, 2, quality)
            }
            "GNS" => {
                fields.need(6)?;
                let own = SentenceTime::of(None, fields.time(1)?);
                self.fix(&position(3), own, fields, 2, Quality::of_mode(fields.text(6)))
            }
            "RMC" => {
                fields.need(9)?;
                let valid = fields.text(2) == "A" && fields.text(12) != "N";
                let own = SentenceTime::of(rmc_day(fields).filter(|_| valid), fields.time(1)?);
                self.fix(
                    &position(1),
                    own,
                    fields,
                    3,
                    if valid { Quality::of_mode(fields.text(12)) } else { Quality::NoFix },
                )
            }
            "GLL" => {
                fields.need(4)?;
                let own = SentenceTime::of(None, fields.time(5)?);
                let quality = if fields.text(6) == "V" { Quality::NoFix } else { Quality::of_mode(fields.text(7)) };
                self.fix(&position(2), own, fields, 1, quality)
            }
            "GST" => self.gst(fields),
            "ZDA" => {
                fields.need(4)?;
                self.tick(SentenceTime::of(fields.day(2), fields.time(1)?));
                Ok(())
            }
            "HDT" | "THS" => {
                fields.need(2)?;
                let heading = fields
                    .number(1)?
                    .filter(|_| !matches!(fields.text(2), "V" | "S") && (name, fields.text(2)) != ("THS", "M"));
                let heading = heading.filter(|_| !self.phins.is_aligning);
                self.phins.heading_deg = heading;
                let mut source = Source::new(name, Kind::Attitude, 10 + u8::from(name == "THS")).tagged(talker);
                source.conventions.magnetic = (name, fields.text(2)) == ("HDT", "M");
                self.emit(&source, SentenceTime::Nothing, Sample::attitude(0.0, [None, None, heading]))
            }
            "HDG" | "HDM" => self.compass(fields, talker, name),
            // Both count from the transducer. DPT's offset to the waterline or the keel is what a mount says.
            "DPT" | "DBT" => {
                fields.need(2)?;
                let units: &[_] = if name == "DPT" { &[(1, 1.0)] } else { &[(3, 1.0), (1, FOOT_M), (5, FATHOM_M)] };
                let (field, unit_m) = units.iter().find(|unit| !fields.text(unit.0).is_empty()).unwrap_or(&units[0]);
                let sample = Sample::at(0.0).with([(Altitude, fields.number(*field)?.map(|length| length * unit_m))]);
                let source = Source::new(name, Kind::Altitude, 1 + u8::from(name == "DBT")).tagged(talker);
                self.emit(&source, SentenceTime::Nothing, sample)
            }
            "DTM" if matches!(fields.text(1), "W84" | "") || self.sink.settings.crs.is_some() => Ok(()),
            "DTM" => {
                let message =
                    format!("DTM gives the fixes' datum as {}, and they are read as WGS 84", quote(fields.text(1)));
                self.sink.note(Note::check("datum-shift-unknown", message, "Give the datum, as in `crs = \"ED50\"`."));
                Ok(())
            }
            _ => self.pass_over(fields.text(0)),
        }
    }

    /// HDG's deviation gives the magnetic heading, and its variation then the true one. Both add if they are east.
    fn compass(&mut self, fields: &Fields<'_>, talker: &str, name: &str) -> Result<(), String> {
        fields.need(if name == "HDG" { 5 } else { 2 })?;
        let eastward = |index: usize| {
            let degrees = if name == "HDG" { fields.number(index)? } else { None };
            Ok::<_, String>(degrees.map(|degrees| if fields.text(index + 1) == "W" { -degrees.abs() } else { degrees }))
        };
        let (deviation, variation) = (eastward(2)?, eastward(4)?);
        let heading = fields.number(1)?.map(|logged| logged + deviation.unwrap_or(0.0) + variation.unwrap_or(0.0));
        let (name, rank) = match (name, variation) {
            ("HDG", Some(_)) => ("HDG", 13),
            ("HDG", None) => ("HDG-magnetic", 14),
            _ => (name, 15),
        };
        let conventions = Conventions { magnetic: variation.is_none(), ..Conventions::PLAIN };
        let source = Source { conventions, ..Source::new(name, Kind::Attitude, rank) }.tagged(talker);
        self.emit(&source, SentenceTime::Nothing, Sample::attitude(0.0, [None, None, heading]))
    }

    /// `first` is the field with the latitude.
    fn fix(
        &mut self,
        source: &Source<'_>,
        own: SentenceTime,
        fields: &Fields<'_>,
        first: usize,
        quality: Quality,
    ) -> Result<(), String> {
        let time_s = self.timeline.time(own).unwrap_or(f64::NAN);
        let named = self.sink.settings.stream.as_deref().and_then(|stream| stream.split('@').next());
        let with_unmeasured = named.filter(|named| named.strip_suffix("-all") == Some(source.name));
        let source = &Source { name: with_unmeasured.unwrap_or(source.name), ..*source };
        if quality == Quality::NoFix || !self.sink.wants(source) {
            return Ok(());
        }
        if quality == Quality::Unmeasured && with_unmeasured.is_none() {
            self.has_unmeasured_fixes = true;
            return Ok(());
        }
        let sigma_m = self.sigma.filter(|(from_s, _)| (time_s - from_s).abs() <= MAX_SIGMA_AGE_S).map(|sigma| sigma.1);
        let [latitude, longitude] = self.coordinates.read(fields, first)?;
        self.emit(source, own, Sample::at(0.0).with([(Latitude, latitude), (Longitude, longitude), (Sigma, sigma_m)]))
    }

    fn gst(&mut self, fields: &Fields<'_>) -> Result<(), String> {
        fields.need(7)?;
        let time = self.timeline.time(SentenceTime::of(None, fields.time(1)?));
        if let (Ok(time_s), Some(sigma_m)) = (time, fields.sigma(6)?) {
            self.sigma = Some((time_s, sigma_m));
            self.sink.amend_sigma(time_s, sigma_m);
        }
        Ok(())
    }
}
