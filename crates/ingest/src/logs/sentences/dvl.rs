//! The text reports of DVLs: Teledyne's PD6, and Water Linked's serial lines and JSON.

use divemap_core::measurement::Kind;
use serde::Deserialize;

use super::decoder::Decoder;
use super::line::Fields;
use super::own_time::SentenceTime;
use crate::logs::quantity::{Quantity::*, Sample};
use crate::logs::sink::{DERIVED_RANK, Source};
use crate::logs::time::MIN_UNIX_S;

const SHIP_FRAME: Source<'static> = Source::new("BS", Kind::Velocity, 0);
const INSTRUMENT_FRAME: Source<'static> = Source::new("BI", Kind::Velocity, 1);

/// Either of Water Linked's JSON reports.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Report {
    /// Milliseconds since the report before.
    time: Option<f64>,
    time_of_validity: Option<f64>,
    vx: Option<f64>,
    vy: Option<f64>,
    vz: Option<f64>,
    fom: Option<f64>,
    altitude: Option<f64>,
    velocity_valid: Option<bool>,
    r#type: Option<String>,
    ts: Option<f64>,
    x: Option<f64>,
    y: Option<f64>,
    z: Option<f64>,
    std: Option<f64>,
    roll: Option<f64>,
    pitch: Option<f64>,
    yaw: Option<f64>,
    /// Of the dead reckoning, 0 if it is good.
    status: Option<f64>,
}

impl Decoder<'_, '_> {
    pub(super) fn pd6(&mut self, fields: &Fields<'_>) -> Result<(), String> {
        let own = self.dvl.time.unwrap_or(SentenceTime::Nothing);
        match fields.text(0) {
            ":SA" => {
                fields.need(3)?;
                let angles_deg = Some(fields.numbers([2, 1, 3])?).filter(|angles| *angles != [Some(0.0); 3]);
                // A new ensemble: the time of the last is not to be used for it, should its own be lost.
                (self.dvl.angles_deg, self.dvl.time) = (angles_deg, None);
                Ok(())
            }
            ":TS" => self.pd6_time(fields),
            name @ (":BI" | ":BS") => {
                let (source, status) = if name == ":BS" { (SHIP_FRAME, 4) } else { (INSTRUMENT_FRAME, 5) };
                fields.need(status)?;
                let [Some(x), Some(y), Some(z)] = fields.numbers([1, 2, 3])? else { return Ok(()) };
                // With the `axes` setting, the instrument's own three values are taken as they stand.
                let as_logged = name == ":BI" && self.sink.settings.axes.is_some();
                let velocity = if as_logged { [x, y, z] } else { [y, x, -z] }.map(|mm| mm / 1e3);
                self.dvl.locked[usize::from(source.rank)] = fields.text(status) == "A";
                self.emit(&source, own, Sample::velocity(0.0, velocity, fields.text(status) == "A"))
            }
            ":BD" => {
                fields.need(5)?;
                let sample = Sample::at(0.0).with([(Altitude, fields.number(4)?)]);
                let mut locked = [SHIP_FRAME, INSTRUMENT_FRAME].into_iter().zip(std::mem::take(&mut self.dvl.locked));
                locked.try_for_each(|(source, locked)| if locked { self.emit(&source, own, sample) } else { Ok(()) })
            }
            name => self.pass_over(name),
        }
    }

    fn pd6_time(&mut self, fields: &Fields<'_>) -> Result<(), String> {
        fields.need(4)?;
        let digits = fields.text(1);
        let pair = |index: usize| digits.get(2 * index..2 * index + 2)?.parse::<u32>().ok();
        let parts = (0..7).map(pair).collect::<Option<Vec<_>>>().unwrap_or_default();
        let [year, month, day, hour, minute, second, hundredths] = parts[..] else {
            return Err("the time of :TS is not YYMMDDhhmmsscc".into());
        };
        let seconds = f64::from(second) + f64::from(hundredths) / 100.0;
        let own = SentenceTime::Device(self.timeline.clock.calendar([year, month, day, hour, minute], seconds)?);
        self.dvl.time = Some(own);
        self.tick(own);
        if let Some(angles_deg) = self.dvl.angles_deg.take() {
            self.emit(&Source::new("SA", Kind::Attitude, 12), own, Sample::attitude(0.0, angles_deg))?;
        }
        let depth = fields.number(4)?.filter(|depth| *depth != 0.0);
        self.emit(&Source::new("TS", Kind::Depth, 1), own, Sample::at(0.0).with([(Depth, depth)]))
    }

    pub(super) fn water_linked(&mut self, fields: &Fields<'_>) -> Result<(), String> {
        let name = fields.text(0);
        let (rank, valid, [vx, vy, vz, altitude, fom, time], time_of_validity) = match name {
            "wrz" => {
                (0, fields.need(11).map(|()| fields.text(4))?, fields.numbers([1, 2, 3, 5, 6, 10])?, fields.number(8)?)
            }
            "wrx" => (1, fields.need(8).map(|()| fields.text(7))?, fields.numbers([2, 3, 4, 6, 5, 1])?, None),
            "wrp" => {
                fields.need(9)?;
                let [ts, x, y, z, std, roll, pitch, yaw, status] = fields.numbers([1, 2, 3, 4, 5, 6, 7, 8, 9])?;
                return self
                    .dead_reckoning(name, &Report { ts, x, y, z, std, roll, pitch, yaw, status, ..Report::default() });
            }
            _ => return self.pass_over(name),
        };
        // A DVL may send each report in both forms, and the intervals must count once.
        let time = time.filter(|_| rank == 1 || !self.checksums.iter().any(|(name, _)| name == "wrx"));
        let velocity_valid = Some(valid == "y");
        let report = Report { time, time_of_validity, vx, vy, vz, fom, altitude, velocity_valid, ..Report::default() };
        self.report(&Source::new(name, Kind::Velocity, rank), &report)
    }

    pub(super) fn json(&mut self, text: &str) -> Result<(), String> {
        let report: Report =
            serde_json::from_str(text).map_err(|cause| format!("not a Water Linked report: {cause}"))?;
        match report.r#type.as_deref() {
            None | Some("velocity") => self.report(&Source::new("velocity", Kind::Velocity, 0), &report),
            Some("position_local") => self.dead_reckoning("position_local", &report),
            Some(other) => self.pass_over(other),
        }
    }

    fn report(&mut self, source: &Source<'_>, report: &Report) -> Result<(), String> {
        self.dvl.elapsed_s += report.time.unwrap_or(0.0) / 1e3;
        let device_s = report.time_of_validity.map(|us| us / 1e6).filter(|time_s| *time_s >= MIN_UNIX_S);
        let sample = Sample::at(0.0).with([
            (Vx, report.vx),
            (Vy, report.vy),
            (Vz, report.vz),
            (Altitude, report.altitude),
            (SpeedSigma, report.fom),
            (Valid, report.velocity_valid.map(f64::from)),
        ]);
        self.emit(source, device_s.map_or(SentenceTime::Elapsed(self.dvl.elapsed_s), SentenceTime::Device), sample)
    }

    /// The DVL's own dead reckoning, from where and how it lay when last reset.
    fn dead_reckoning(&mut self, name: &str, report: &Report) -> Result<(), String> {
        let own = report.ts.map_or(SentenceTime::Nothing, |ts| {
            if ts >= MIN_UNIX_S { SentenceTime::Device(ts) } else { SentenceTime::Elapsed(ts) }
        });
        let valid = report.status.map(|status| f64::from(status == 0.0));
        let values = [(North, report.x), (East, report.y), (Depth, report.z), (Sigma, report.std), (Valid, valid)];
        let sample = Sample::attitude(0.0, [report.roll, report.pitch, report.yaw]).with(values);
        self.emit(&Source::new(name, Kind::Pose, DERIVED_RANK), own, sample)
    }
}
