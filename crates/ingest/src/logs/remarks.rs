//! What a reader finds out about a stream as a whole.

use divemap_core::pose::Mount;

use super::Note;
use super::sink::FOREIGN_RANK;

/// The air's pressure and two metres of water. The air in a hull stays below this as it warms.
const SUBMERGED_DBAR: f64 = 12.2;

#[derive(Default)]
pub(crate) struct Remarks {
    /// Raises the rank that its records gave it.
    pub(crate) min_rank: u8,
    pub(crate) mount: Option<Mount>,
    pub(crate) notes: Vec<Note>,
    pub(super) barometer: Option<Barometer>,
}

pub(super) struct Barometer {
    is_usually_inside: bool,
    peak_dbar: f64,
}

impl Remarks {
    pub(crate) fn add(&mut self, note: Note) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// Takes a reading of a barometer that could be in the water or inside the hull.
    pub(crate) fn barometer_reads(&mut self, absolute_dbar: f64, is_usually_inside: bool) {
        let barometer = self.barometer.get_or_insert(Barometer { is_usually_inside, peak_dbar: 0.0 });
        barometer.peak_dbar = barometer.peak_dbar.max(absolute_dbar);
    }
}

/// A barometer that never shows water is in the hull if another does show it, or if that is its usual place.
/// That is cause for doubt only where a stream `is_for_use`, rather than listed among all.
pub(super) fn find_dry_barometers(streams: Vec<&mut Remarks>, is_for_use: bool) {
    let is_submerged = |barometer: &Barometer| barometer.peak_dbar > SUBMERGED_DBAR;
    let has_dived = streams.iter().any(|stream| stream.barometer.as_ref().is_some_and(is_submerged));
    for stream in streams {
        if stream.barometer.as_ref().is_some_and(|own| !is_submerged(own) && (has_dived || own.is_usually_inside)) {
            stream.min_rank = FOREIGN_RANK;
            let message = "it stays at the pressure of the air, as the barometer inside a hull does";
            let advice = "Take the depth from the sensor in the water, or from the vehicle's own estimate.";
            stream.add(match is_for_use {
                true => Note::check("hull-barometer", message, advice),
                false => Note::note("hull-barometer", message, advice),
            });
        }
    }
}
