//! The sentences of motion sensors and inertial navigation systems.

use divemap_core::measurement::Kind;

use super::decoder::Decoder;
use super::line::Fields;
use super::own_time::SentenceTime;
use crate::logs::quantity::{Quantity::*, Sample};
use crate::logs::sink::Source;

fn opposite(value: Option<f64>) -> Option<f64> {
    value.map(|value| -value)
}

impl Decoder<'_, '_> {
    pub(super) fn motion(&mut self, fields: &Fields<'_>) -> Result<(), String> {
        let name = fields.text(0);
        let (rank, own, angles) = match name {
            // Ashtech's other messages of this name start with a word.
            "PASHR" if !fields.text(1).starts_with(char::is_alphabetic) => {
                fields.need(6)?;
                (1, SentenceTime::of(None, fields.time(1)?), fields.numbers([4, 5, 2])?)
            }
            // Its qualities are of position, height, heading, and roll and pitch; 2 is invalid.
            "PSXN" if fields.text(1) == "20" => {
                self.seapath_faults = [4, 5].map(|index| fields.text(index) == "2");
                return Ok(());
            }
            "PSXN" if fields.text(1) == "23" => {
                fields.need(5)?;
                let [roll, pitch, heading] = fields.numbers([2, 3, 4])?;
                let [has_heading, has_tilt] = self.seapath_faults.map(|fault| !fault);
                let angles = [roll.filter(|_| has_tilt), pitch.filter(|_| has_tilt), heading.filter(|_| has_heading)];
                (3, SentenceTime::Nothing, angles)
            }
            "PRDID" => {
                fields.need(3)?;
                (4, SentenceTime::Nothing, fields.numbers([2, 1, 3])?)
            }
            "PHOCT" => {
                fields.need(10)?;
                let good =
                    |index: usize| Ok::<_, String>(fields.number(index)?.filter(|_| fields.text(index + 1) == "T"));
                let seconds = fields.time(2)?.filter(|_| fields.text(3) == "T");
                (2, SentenceTime::of(None, seconds), [good(7)?, opposite(good(9)?), good(5)?])
            }
            _ => return Ok(()),
        };
        self.emit(&Source::new(name, Kind::Attitude, rank), own, Sample::attitude(0.0, angles))
    }

    pub(super) fn pixse(&mut self, fields: &Fields<'_>) -> Result<(), String> {
        let tag = fields.text(1);
        let source = |kind| Source::new(tag.trim_end_matches('_'), kind, 0);
        let timed = |index: usize| fields.need(index).and_then(|()| Ok(SentenceTime::of(None, fields.time(index)?)));
        let one = |quantity, index| fields.number(index).map(|value| Sample::at(0.0).with([(quantity, value)]));
        match tag {
            "TIME__" => return self.close_epoch(timed(2)?),
            "ATITUD" => {
                fields.need(3)?;
                // With no TIME__ in the log, the logger's time has to do.
                if self.phins.tilt_deg.is_some() {
                    let heading_deg = self.phins.heading_deg;
                    self.close_epoch(SentenceTime::Nothing)?;
                    self.phins.heading_deg = heading_deg;
                }
                self.phins.tilt_deg = Some([fields.number(2)?, opposite(fields.number(3)?)]);
            }
            "POSITI" => self.phins.position = Some(fields.need(4).and_then(|()| fields.numbers([2, 3, 4]))?),
            "STDPOS" => self.phins.sigma_m = fields.sigma(2)?,
            "LOGIN_" => {
                let [forward, port, up] = fields.numbers([2, 3, 4])?;
                let sample = Sample::at(0.0).with([(Vx, forward), (Vy, opposite(port)), (Vz, opposite(up))]);
                self.emit(&source(Kind::Velocity), timed(6)?, sample)?;
            }
            "LOGDVL" => self.emit(&source(Kind::Altitude), SentenceTime::Nothing, one(Altitude, 4)?)?,
            "DEPIN_" => self.emit(&source(Kind::Depth), timed(3)?, one(Depth, 2)?)?,
            "GPSIN_" if !matches!(fields.text(6), "0" | "6" | "7" | "8") => {
                let sample = Sample::at(0.0).with([(Latitude, fields.number(2)?), (Longitude, fields.number(3)?)]);
                self.emit(&Source { rank: 6, ..source(Kind::Position) }, timed(5)?, sample)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn close_epoch(&mut self, own: SentenceTime) -> Result<(), String> {
        let [roll, pitch] = self.phins.tilt_deg.take().unwrap_or_default();
        let [latitude, longitude, height] = self.phins.position.take().unwrap_or_default();
        let place =
            [(Latitude, latitude), (Longitude, longitude), (Depth, opposite(height)), (Sigma, self.phins.sigma_m)];
        let sample = Sample::attitude(0.0, [roll, pitch, self.phins.heading_deg.take()]).with(place);
        self.emit(&Source::new("PIXSE", Kind::Pose, 5), own, sample)
    }
}
