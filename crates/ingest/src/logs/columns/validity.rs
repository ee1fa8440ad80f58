//! Columns that say whether a row holds, and whose it is.

use divemap_core::measurement::Kind;

use super::header::{Name, among};
use super::{Cells, Header, flag};
use crate::logs::Note;
use crate::logs::time::quote;

/// More distinct names than this are labels or counters rather than senders.
const MAX_SENDERS: usize = 8;
const SENDERS: &str =
    "beacon transponder target vehicle platform device sender source remoteaddress remotebeacon sysid system";

/// Whether a name is made of one of the `marks`, and else only of words for what this kind of sensor measures.
fn is_about(name: &Name, kind: Kind, marks: &str) -> bool {
    let subjects = match kind {
        Kind::Velocity => "dvl velocity vel bottom track bt",
        Kind::Attitude => "heading attitude imu compass ahrs",
        Kind::Depth => "depth pressure",
        Kind::Altitude => "altitude alt altimeter range",
        Kind::Position => "position pos gps gnss usbl fix",
        Kind::Usbl => "position pos usbl fix",
        Kind::Pose => "position pos pose nav",
        Kind::Tide => "tide level",
        _ => "",
    };
    name.has(marks)
        && name.words.iter().all(|word| [marks, subjects, "is has data flag"].iter().any(|list| among(list, word)))
}

/// The column that says whether a row is valid, such as `position_valid`, `GPS fix quality`, or a `Status` of A and V.
pub(super) fn find(header: &Header, kind: Kind, samples: &[impl Cells]) -> Option<usize> {
    let holds_flags = |index: usize| samples.iter().all(|row| flag(row, index).is_ok());
    let holds_words = |index: usize| samples.iter().any(|row| row.number(index).is_err());
    // NMEA's and MAVLink's kinds of fix run from 0, for none, to 8. ROS's start at 0 for a good one.
    let holds_fix_types = |index: usize| {
        let types = || samples.iter().filter_map(|row| row.number(index).ok().flatten());
        types().all(|number| (0.0..=8.0).contains(&number) && number.fract() == 0.0)
            && types().any(|number| number > 0.0)
    };
    header.parsed.iter().enumerate().position(|(index, name)| {
        let is_fix_type =
            kind == Kind::Position && name.has("fix gps gnss") && is_about(name, kind, "fix quality type");
        let is_mark = is_about(name, kind, "valid validity ok good lock locked")
            || (is_about(name, kind, "status") && holds_words(index))
            || (is_fix_type && holds_fix_types(index));
        is_mark && holds_flags(index)
    })
}

/// Names the columns that seem to sort the rows, for a sensor that has no `filter`. `used` is its column of validity.
pub(super) fn unheeded(header: &Header, kind: Kind, samples: &[impl Cells], used: Option<usize>) -> Vec<Note> {
    let note = |(index, name): (usize, &Name)| {
        let is_flag = is_about(name, kind, "flag qc qf invalid bad rejected quality status") && Some(index) != used;
        let is_sender = among(SENDERS, name.words.concat().trim_end_matches("name").trim_end_matches("id"))
            || among(SENDERS, &name.words.concat());
        if !is_flag && !is_sender {
            return None;
        }
        let mut values: Vec<_> = samples.iter().map(|row| row.text(index)).filter(|text| !text.is_empty()).collect();
        values.sort_unstable();
        values.dedup();
        let label = header.label(index);
        let listed = values.iter().take(MAX_SENDERS).map(|value| quote(value)).collect::<Vec<_>>().join(", ");
        let message = format!("column {label} holds {listed}, and the rows of all are read");
        let advice =
            format!("To keep only some, add a line such as `filter = {{ {label:?} = {} }}`.", quote(values.first()?));
        (2..=MAX_SENDERS).contains(&values.len()).then(|| match is_sender {
            true => Note::check("several-senders", message, advice),
            false => Note::note("flag-not-used", message, advice),
        })
    };
    header.parsed.iter().enumerate().filter_map(note).collect()
}
