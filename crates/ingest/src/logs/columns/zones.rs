//! The time zone that a table states: in a time's header, in a title, or in a column.

use jiff::tz::TimeZone;

use super::header::among;
use super::{Cells, Header, Name};
use crate::logs::time::{quote, stated_zone};
use crate::logs::{Clock, Note};

/// Each of these stands for several zones.
const UNCLEAR: &str =
    "LOCAL LT LST LDT CST CDT IST BST AST GPST TAI PACIFIC MOUNTAIN CENTRAL EASTERN ATLANTIC LOCALE LOKAL ORTSZEIT";

/// A column that gives each row's zone.
#[derive(Clone, Debug)]
pub(super) struct ZoneColumn {
    pub(super) index: usize,
    /// How many of its numbers' unit make an hour.
    per_hour: f64,
    /// Of the row before.
    last: String,
}

impl ZoneColumn {
    /// For the times in the column `time`. Beside times that are named as UTC, a zone is only the place's.
    pub(super) fn find(header: &Header, time: usize, samples: &[impl Cells]) -> Option<Self> {
        let own = header.label(time).to_uppercase();
        if ["UTC", "GMT", "GPS"].iter().any(|name| own.contains(name)) {
            return None;
        }
        let names = ["time zone", "tz cd", "offset time original", "tz"];
        // Beside tx and ty, tz is a height.
        let names = &names[..names.len() - usize::from(header.position("tx").is_some())];
        let is_offset = |name: &Name| name.has("offset") && name.has("utc gmt tz timezone zone");
        let holds = |index: &usize, test: &dyn Fn(&str) -> bool| {
            samples.iter().map(|row| row.text(*index)).find(|text| !text.is_empty()).is_some_and(test)
        };
        let first = |names: &[&str]| header.all_known(names).first().map(|found| found.index);
        // A bare `Zone` may be UTM's or a survey's, and an `Offset` anything's.
        let is_zone = |text: &str| text.len() > 2 && text.parse::<f64>().is_err() && stated_zone(text).is_some();
        let named =
            first(names).or_else(|| header.parsed.iter().position(is_offset)).filter(|index| holds(index, &|_| true));
        let index = named.or_else(|| first(&["zone", "offset"]).filter(|index| holds(index, &is_zone)))?;
        let unit = Name::parse(&header.label(index).replace(['(', ')', '[', ']'], " "));
        let units = [("min mins minutes", 60.0), ("s sec secs seconds", 3600.0)];
        let per_hour = units.iter().find(|(names, _)| unit.has(names)).map_or(1.0, |unit| unit.1);
        Some(Self { index, per_hour, last: String::new() })
    }

    /// Sets the clock to a row's zone. An empty cell leaves it as it was.
    pub(super) fn apply(&mut self, cells: &impl Cells, clock: &mut Clock) -> Result<(), String> {
        let text = cells.text(self.index);
        if text == self.last || text.is_empty() {
            return Ok(());
        }
        // +0010 is no ten hours.
        let is_count = self.per_hour > 1.0 || text.len() < 5 + usize::from(text.contains(['.', ',']));
        let hours = cells.number(self.index).ok().flatten().map(|count| count / self.per_hour);
        let hours = hours.filter(|hours| hours.abs() <= 14.0 && is_count);
        let fixed = hours.and_then(|hours| jiff::tz::Offset::from_seconds((hours * 3600.0) as i32).ok());
        let zone = fixed.map(TimeZone::fixed).or_else(|| stated_zone(text));
        let unknown = || {
            format!(
                "{} is no zone, or could mean several; add one such as `time_zone = \"Europe/Madrid\"`",
                quote(text)
            )
        };
        clock.set_zone(zone.ok_or_else(unknown)?);
        text.clone_into(&mut self.last);
        Ok(())
    }
}

/// The zone in the names of the time's columns, or in a title on it. The error names one that is not clear.
pub(super) fn in_header(header: &Header, indices: &[usize]) -> Option<Result<TimeZone, Note>> {
    let is_about_zone = |line: &&String| {
        ["time zone", "timezone", "time_zone", "times "].iter().any(|word| line.to_lowercase().contains(word))
    };
    let names = indices.iter().rev().filter_map(|index| header.names.get(*index));
    names.chain(header.preamble.iter().filter(is_about_zone)).find_map(|text| {
        let message = || format!("{} does not say how far its times are from UTC; they are read as UTC", quote(text));
        let advice = "Give the zone, as in `time_zone = \"Europe/Madrid\"` or `\"+02:00\"`.";
        Some(in_text(text)?.ok_or_else(|| Note::check("zone-not-clear", message(), advice)))
    })
}

/// `Some(None)` for a zone that is not clear.
fn in_text(text: &str) -> Option<Option<TimeZone>> {
    let upper = text.to_uppercase().replace('−', "-");
    let after = ["UTC", "GMT"].iter().filter_map(|name| Some(upper.split_once(name)?.1.replace([' ', '_'], "")));
    let is_offset = |rest: &String| matches!(rest.as_bytes(), [b'+' | b'-', b'0'..=b'9', ..]);
    if let Some(rest) = after.into_iter().find(is_offset) {
        let length = rest[1..].find(|letter: char| !letter.is_ascii_digit() && !":.".contains(letter));
        return Some(stated_zone(rest[..length.map_or(rest.len(), |length| length + 1)].trim_end_matches('.')));
    }
    let words = || text.split(|letter: char| letter.is_whitespace() || "()[]{},;=\"".contains(letter));
    let parts = || words().flat_map(|word| word.split(['_', '.', ':']));
    // In lower case these are words: an estimate, for one.
    let abbreviations =
        parts().filter(|part| part.len() > 2 && !among("est wet west", part) && part.chars().all(char::is_alphabetic));
    let found = words().filter(|word| word.len() > 2).find_map(stated_zone);
    let found = found.or_else(|| abbreviations.into_iter().find_map(|part| stated_zone(&part.to_uppercase())));
    found.map(Some).or_else(|| parts().any(|part| among(UNCLEAR, &part.to_uppercase())).then_some(None))
}
