//! Latitudes and longitudes as `ddmm.mmmm`, from writers that may leave out leading zeros.

use super::line::Fields;
use crate::logs::Note;
use crate::logs::time::quote;

/// A short field is read with one digit of minutes only if that puts it this near to the last sure one.
const MAX_STEP_DEG: f64 = 0.1;

/// `433.0` is 4° 33' with a zero missing before the degrees, or 43° 3' with one missing before the minutes.
#[derive(Default)]
pub(super) struct Coordinates {
    /// The last latitude and longitude that had all their digits.
    sure_deg: [Option<f64>; 2],
    /// Whether a field with all its digits has shown that the minutes keep their zero.
    pads_minutes: bool,
    /// The first short field.
    doubtful: Option<String>,
}

impl Coordinates {
    /// Latitude and longitude, from the four fields that start at `first`.
    pub(super) fn read(&mut self, fields: &Fields<'_>, first: usize) -> Result<[Option<f64>; 2], String> {
        Ok([self.one(fields, first, 0)?, self.one(fields, first + 2, 1)?])
    }

    fn one(&mut self, fields: &Fields<'_>, index: usize, axis: usize) -> Result<Option<f64>, String> {
        let (text, full_digits) = (fields.text(index), [4, 5][axis]);
        let digits = text.split('.').next().unwrap_or_default();
        let Some(packed) = fields.number(index)?.filter(|packed| *packed > 0.0) else {
            return fields.coordinate(index);
        };
        if digits.len() >= full_digits {
            let degrees = fields.coordinate(index)?;
            self.pads_minutes |= packed % 100.0 < 10.0;
            self.sure_deg[axis] = degrees;
            return Ok(degrees);
        }
        self.doubtful.get_or_insert_with(|| quote(text));
        let size_deg = (packed / 10.0).floor() + packed % 10.0 / 60.0;
        let other_deg = if matches!(fields.text(index + 1), "S" | "W") { -size_deg } else { size_deg };
        match self.sure_deg[axis] {
            Some(sure_deg) if !self.pads_minutes && (other_deg - sure_deg).abs() < MAX_STEP_DEG => Ok(Some(other_deg)),
            _ => fields.coordinate(index),
        }
    }

    pub(super) fn note(self) -> Option<Note> {
        let example = self.doubtful.filter(|_| !self.pads_minutes)?;
        Some(Note::check(
            "unpadded-coordinates",
            format!("coordinates such as {example} have too few digits for ddmm.mmmm, so a leading zero is missing"),
            "It is taken to be the degrees', unless the fixes before show that it is the minutes'. \
             Check where the track lies; if that is wrong, pad the minutes to two digits.",
        ))
    }
}
