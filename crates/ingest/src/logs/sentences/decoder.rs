//! The state that the decoders of all sentences share.

use super::MAX_NAMES;
use super::coordinates::Coordinates;
use super::own_time::SentenceTime;
use super::timeline::{Timeline, Untimed};
use crate::logs::quantity::Sample;
use crate::logs::sink::{Sink, Source};

pub(super) struct Decoder<'s, 'a> {
    pub(super) sink: &'s mut Sink<'a>,
    pub(super) timeline: Timeline,
    pub(super) line: u64,
    /// The first wanted sentence that could not be given a time, and whether any could.
    pub(super) untimed: Option<(u64, Untimed)>,
    pub(super) timed: bool,
    /// How many sentences of each name had a checksum.
    pub(super) checksums: Vec<(String, u32)>,
    /// The time and the error that the last GST gave.
    pub(super) sigma: Option<(f64, f64)>,
    pub(super) coordinates: Coordinates,
    /// Whether any fix was marked as dead reckoned, typed in or simulated.
    pub(super) has_unmeasured_fixes: bool,
    /// Whether the log has an acoustic positioning system's sentences, and so was kept on the ship.
    pub(super) is_topside: bool,
    /// Whether the last PSXN,20 marked the heading, and the roll and pitch, as invalid.
    pub(super) seapath_faults: [bool; 2],
    /// The last field of the last PASHR.
    pub(super) imu_status: Option<String>,
    pub(super) phins: PhinsEpoch,
    pub(super) dvl: DvlState,
}

/// What a PHINS has said since its last `TIME__`, which comes after the values that it dates.
#[derive(Default)]
pub(super) struct PhinsEpoch {
    pub(super) heading_deg: Option<f64>,
    pub(super) tilt_deg: Option<[Option<f64>; 2]>,
    pub(super) position: Option<[Option<f64>; 3]>,
    pub(super) sigma_m: Option<f64>,
    /// Whether its last status was that of coarse alignment, in which it knows no heading.
    pub(super) is_aligning: bool,
}

#[derive(Default)]
pub(super) struct DvlState {
    /// PD6 gives the attitude before the time.
    pub(super) angles_deg: Option<[Option<f64>; 3]>,
    /// Of the present ensemble.
    pub(super) time: Option<SentenceTime>,
    /// Whether each of its two velocities was given, and valid.
    pub(super) locked: [bool; 2],
    /// The sum of Water Linked's intervals.
    pub(super) elapsed_s: f64,
}

impl Decoder<'_, '_> {
    /// Hands over a reading, whose time is set here. Those before a log's first time are passed over.
    pub(super) fn emit(&mut self, source: &Source<'_>, own: SentenceTime, mut sample: Sample) -> Result<(), String> {
        let time = self.timeline.time(own);
        if !self.sink.wants(source) {
            return Ok(());
        }
        match time {
            Ok(time_s) => {
                (sample.time_s, self.timed) = (time_s, true);
                return self.sink.push(source, &sample);
            }
            Err(Untimed::NoDate) if self.untimed.is_none_or(|(_, first)| first == Untimed::NoTime) => {
                self.untimed = Some((self.line, Untimed::NoDate));
            }
            Err(untimed) => self.untimed = self.untimed.or(Some((self.line, untimed))),
        }
        Ok(())
    }

    /// Lists a sentence that is not read.
    pub(super) fn pass_over(&mut self, name: &str) -> Result<(), String> {
        let unused = &mut self.sink.unused;
        if self.sink.wanted.is_none() && unused.len() < MAX_NAMES && !unused.iter().any(|known| known == name) {
            unused.push(name.to_owned());
        }
        Ok(())
    }

    /// Notes a time that the sentences after it share.
    pub(super) fn tick(&mut self, own: SentenceTime) {
        // A lack of date is reported when a reading suffers from it.
        let _ = self.timeline.time(own);
    }
}
