//! The sentences of motion sensors and inertial navigation systems.

use divemap_core::measurement::Kind;

use super::decoder::Decoder;
use super::line::Fields;
use super::own_time::SentenceTime;
use crate::logs::Note;
use crate::logs::quantity::{Quantity::*, Sample};
use crate::logs::sink::Source;

/// A sensor that is still aligning states errors of tens of degrees, and one that works a few at most.
const MAX_SIGMA_DEG: f64 = 10.0;
/// In the low word of a PHINS's ALGSTS.
const COARSE_ALIGNMENT: u32 = 1 << 1;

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
                self.watch_imu_status(fields.text(11));
                let known = |index: usize, sigma: usize| {
                    let is_unknown = fields.number(sigma).is_ok_and(|sigma_deg| sigma_deg > Some(MAX_SIGMA_DEG));
                    fields.number(index).map(|angle| angle.filter(|_| !is_unknown))
                };
                (1, SentenceTime::of(None, fields.time(1)?), [known(4, 7)?, known(5, 8)?, known(2, 9)?])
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
            "PSXN" | "PASHR" => return self.pass_over(&format!("{name},{}", fields.text(1))),
            _ => return self.pass_over(name),
        };
        self.emit(&Source::new(name, Kind::Attitude, rank), own, Sample::attitude(0.0, angles))
    }

    /// To SBG a 1 there is a fault, and to NovAtel an alignment that is done. So only a change tells of anything.
    fn watch_imu_status(&mut self, status: &str) {
        if self.imu_status.get_or_insert_with(|| status.to_owned()) != status {
            let message =
                "PASHR's status of the IMU changes, and all its angles are read: makers differ on its meaning";
            let note = Note::note("flag-not-used", message, "Look it up, and cut the part with a fault from the log.");
            self.sink.remark(&Source::new("PASHR", Kind::Attitude, 1), |remarks| remarks.add(note));
        }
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
            "ALGSTS" => {
                let low_word = u32::from_str_radix(fields.text(2), 16).unwrap_or(0);
                self.phins.is_aligning = low_word & COARSE_ALIGNMENT != 0;
                if self.phins.is_aligning {
                    let message = "the PHINS's poses and headings from its coarse alignment are left out";
                    self.sink.note(Note::note("unmeasured-fixes", message, ""));
                }
            }
            "GPSIN_" if matches!(fields.text(6), "0" | "6" | "7" | "8") => {}
            "GPSIN_" => {
                let sample = Sample::at(0.0).with([(Latitude, fields.number(2)?), (Longitude, fields.number(3)?)]);
                self.emit(&Source { rank: 6, ..source(Kind::Position) }, timed(5)?, sample)?;
            }
            _ => return self.pass_over(tag),
        }
        Ok(())
    }

    fn close_epoch(&mut self, own: SentenceTime) -> Result<(), String> {
        let [roll, pitch] = self.phins.tilt_deg.take().unwrap_or_default();
        let [latitude, longitude, height] = self.phins.position.take().unwrap_or_default();
        let place =
            [(Latitude, latitude), (Longitude, longitude), (Depth, opposite(height)), (Sigma, self.phins.sigma_m)];
        let sample = Sample::attitude(0.0, [roll, pitch, self.phins.heading_deg.take()]).with(place);
        let sample = sample.with([(Valid, f64::from(!self.phins.is_aligning))]);
        self.emit(&Source::new("PIXSE", Kind::Pose, 5), own, sample)
    }
}
