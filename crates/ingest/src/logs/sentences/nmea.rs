//! The standard sentences of NMEA 0183: fixes, their errors, heading and time.

use divemap_core::measurement::Kind;

use super::decoder::Decoder;
use super::line::{Fields, talker_and_type};
use super::own_time::{SentenceTime, rmc_day};
use crate::logs::quantity::{Quantity::*, Sample};
use crate::logs::sink::Source;

/// A GST describes the fixes of this long after it, until the next one comes.
const MAX_SIGMA_AGE_S: f64 = 5.0;

impl Decoder<'_, '_> {
    pub(super) fn standard(&mut self, fields: &Fields<'_>) -> Result<(), String> {
        let Some((talker, name)) = talker_and_type(fields) else { return Ok(()) };
        let position = |rank| Source::new(name, Kind::Position, rank).tagged(talker);
        match name {
            "GGA" => {
                fields.need(9)?;
                let own = SentenceTime::of(None, fields.time(1)?);
                self.fix(&position(0), own, fields, 2, !matches!(fields.text(6), "" | "0"))
            }
            "RMC" => {
                fields.need(9)?;
                let valid = fields.text(2) == "A" && fields.text(12) != "N";
                let own = SentenceTime::of(rmc_day(fields).filter(|_| valid), fields.time(1)?);
                self.fix(&position(1), own, fields, 3, valid)
            }
            "GLL" => {
                fields.need(4)?;
                let own = SentenceTime::of(None, fields.time(5)?);
                self.fix(&position(2), own, fields, 1, fields.text(6) != "V" && fields.text(7) != "N")
            }
            "GST" => self.gst(fields),
            "ZDA" => {
                fields.need(4)?;
                self.tick(SentenceTime::of(fields.day(2), fields.time(1)?));
                Ok(())
            }
            "HDT" | "THS" => {
                fields.need(2)?;
                let heading = fields.number(1)?.filter(|_| fields.text(2) != "V");
                self.phins.heading_deg = heading;
                let source = Source::new(name, Kind::Attitude, 10 + u8::from(name == "THS")).tagged(talker);
                self.emit(&source, SentenceTime::Nothing, Sample::attitude(0.0, [None, None, heading]))
            }
            _ => Ok(()),
        }
    }

    /// `first` is the field with the latitude.
    fn fix(
        &mut self,
        source: &Source<'_>,
        own: SentenceTime,
        fields: &Fields<'_>,
        first: usize,
        valid: bool,
    ) -> Result<(), String> {
        let time_s = self.timeline.time(own).unwrap_or(f64::NAN);
        if !valid || !self.sink.wants(source) {
            return Ok(());
        }
        let sigma_m = self.sigma.filter(|(from_s, _)| (time_s - from_s).abs() <= MAX_SIGMA_AGE_S).map(|sigma| sigma.1);
        let values =
            [(Latitude, fields.coordinate(first)?), (Longitude, fields.coordinate(first + 2)?), (Sigma, sigma_m)];
        self.emit(source, own, Sample::at(0.0).with(values))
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
