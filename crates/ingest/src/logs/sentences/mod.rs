//! Logs with one sentence to a line: NMEA 0183 and the formats of USBLs, inertial systems and DVLs that resemble it.

mod coordinates;
mod decoder;
mod dvl;
mod ins;
mod line;
mod nmea;
mod own_time;
mod timeline;
mod usbl;

use std::path::Path;

use super::sink::{FOREIGN_RANK, Sink};
use super::time::{ASK_FOR_DATE, quote};
use super::{Lines, Note};
use crate::{Error, Location};
use decoder::Decoder;
use line::{Family, Fields};
use timeline::{Timeline, Untimed};

/// After this many sentences of one name with a checksum, one without is taken as cut off.
const MIN_CHECKSUMS: u32 = 10;
/// So many first lines decide whether a file holds sentences.
const SAMPLE_LINES: u64 = 500;
const MAX_NAMES: usize = 64;

/// Whether a fair share of a file's first lines are sentences.
pub(super) fn occur_in(path: &Path) -> Result<bool, Error> {
    let mut lines = Lines::open(path)?;
    let (mut all, mut sentences) = (0, 0);
    while let Ok(Some(next)) = lines.next() {
        if next.number > SAMPLE_LINES {
            break;
        }
        let is_sentence = line::locate(next.text).is_some_and(|(prefix, family, sentence)| match family {
            Family::Json => sentence.contains("\"velocity_valid\"") || sentence.contains("\"position_local\""),
            _ => timeline::is_prefix(prefix) && sentence.contains(','),
        });
        all += usize::from(!is_comment(next.text));
        sentences += usize::from(is_sentence);
    }
    Ok(sentences > 0 && 4 * sentences >= all)
}

fn is_comment(line: &str) -> bool {
    matches!(line.trim_ascii_start().as_bytes().first(), None | Some(b'#' | b'%'))
}

pub(super) fn decode(path: &Path, sink: &mut Sink<'_>) -> Result<(), Error> {
    let timeline = Timeline::new(path, sink.clock_for(path), sink.settings)?;
    let mut decoder = Decoder {
        sink,
        timeline,
        line: 0,
        untimed: None,
        timed: false,
        checksums: Vec::new(),
        sigma: None,
        coordinates: Default::default(),
        has_unmeasured_fixes: false,
        is_topside: false,
        seapath_faults: [false; 2],
        imu_status: None,
        phins: Default::default(),
        dvl: Default::default(),
    };
    let mut lines = Lines::open(path)?;
    while let Some(next) = lines.next().transpose() {
        let Ok(next) = next.map_err(|fault| decoder.sink.damage.add(fault)) else { continue };
        let fault = |cause| Error::new(path, Location::Line(next.number), cause);
        decoder.line = next.number;
        let outcome = match line::locate(next.text) {
            _ if is_comment(next.text) => Ok(()),
            Some((prefix, family, text)) => {
                decoder.timeline.begin(prefix).map_err(fault)?;
                decoder.line_of(family, text, next.ended)
            }
            // Ships' AIS messages, and what a modem says besides its fixes.
            None if next.text.contains("!AIVD") || next.text.contains("+++AT") => Ok(()),
            None => Err(format!("{} is not a sentence", quote(next.text))),
        };
        if let Err(cause) = outcome {
            decoder.sink.damage.add(fault(cause));
        }
    }
    if let Some((line, untimed)) = decoder.untimed.filter(|_| !decoder.timed) {
        let cause = match untimed {
            Untimed::NoDate => format!("the log has no date, nor has its name; {ASK_FOR_DATE}"),
            Untimed::NoTime => "these sentences have no time, and no logger put one before them".to_owned(),
        };
        return Err(Error::new(path, Location::Line(line), cause));
    }
    let Decoder { timeline, coordinates, has_unmeasured_fixes, is_topside, .. } = decoder;
    let (clock, mut notes) = timeline.finish();
    notes.extend(coordinates.note());
    if has_unmeasured_fixes {
        let message = "fixes that are marked as dead reckoned, typed in or simulated are left out";
        let advice = "To use them too, add `-all` to the stream's name, as in `stream = \"GGA-all\"`.";
        notes.push(Note::note("unmeasured-fixes", message, advice));
    }
    if is_topside {
        sink.remarks_on(&["DPT", "DBT"]).for_each(|ships_sounder| ships_sounder.min_rank = FOREIGN_RANK);
    }
    sink.clock = clock;
    notes.into_iter().for_each(|note| sink.note(note));
    Ok(())
}

impl Decoder<'_, '_> {
    fn line_of(&mut self, family: Family, mut text: &str, ended: bool) -> Result<(), String> {
        if family == Family::Json {
            return self.json(text);
        }
        // Where a line end was lost, the sentence after the gap is still whole.
        let mut outcome = Ok(());
        while let Some(next) = memchr::memchr(b'$', &text.as_bytes()[1..]).filter(|_| family == Family::Nmea) {
            outcome = outcome.and(self.sentence(family, &text[..=next], false));
            text = &text[next + 1..];
        }
        outcome.and(self.sentence(family, text, ended))
    }

    fn sentence(&mut self, family: Family, text: &str, ended: bool) -> Result<(), String> {
        let (body, checked) = line::verify(text, family)?;
        let fields = Fields::split(body);
        let name = fields.text(0);
        let has_room = self.checksums.len() < MAX_NAMES;
        match self.checksums.iter_mut().find(|(known, _)| known == name) {
            Some((_, count)) if checked => *count = count.saturating_add(1),
            Some((_, count)) if *count >= MIN_CHECKSUMS || !ended => {
                return Err(format!("{} is cut off", quote(text)));
            }
            None if checked && has_room => self.checksums.push((name.to_owned(), 1)),
            _ => {}
        }
        self.is_topside |= family == Family::EvoLogics || matches!(name, "PSIMSSB" | "PSONLLD" | "PTSAG");
        match (family, name) {
            (Family::Pd6, _) => self.pd6(&fields),
            (Family::WaterLinked, _) => self.water_linked(&fields),
            (Family::EvoLogics, _) => self.usbllong(&fields),
            (_, "PSIMSSB") => self.psimssb(&fields),
            (_, "PSONLLD") => self.psonlld(&fields),
            (_, "PTSAG") => self.ptsag(&fields),
            (_, "PIXSE") => self.pixse(&fields),
            _ if name.starts_with('P') => self.motion(&fields),
            _ => self.standard(&fields),
        }
    }
}
