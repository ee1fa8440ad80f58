//! Columns that say whether a row holds, and whose it is.

use divemap_core::measurement::Kind;

use super::header::{Name, among};
use super::{Cells, Header, flag};
use crate::logs::Note;
use crate::logs::quantity::{Quantity, Sample};
use crate::logs::time::quote;

/// More distinct names than this are labels or counters rather than senders.
const MAX_SENDERS: usize = 8;
const BEACONS: &str = "beacon transponder target vehicle platform remoteaddress remotebeacon sysid";
/// These may all be aboard one vehicle.
const DEVICES: &str = "device sender source system";

/// A cell that says that a value of its row does not hold.
#[derive(Clone, Copy, Debug)]
pub(super) enum Mark {
    /// The value is absent where this column has this number.
    Absent(Quantity, usize, f64),
    /// The columns of a range, and of the least and the greatest that its sensor measures.
    Limits([usize; 3]),
    /// A column that says yes of a row that is not valid.
    Invalid(usize),
}

impl Mark {
    /// Those of the values that are read, each of which has its `column`.
    pub(super) fn all(
        header: &Header,
        kind: Kind,
        column: impl Fn(Quantity) -> Option<usize>,
        samples: &[impl Cells],
    ) -> Vec<Self> {
        let absent = |quantity, name, number| {
            column(quantity).and_then(|_| header.position(name)).map(|index| Self::Absent(quantity, index, number))
        };
        let limits = || {
            let range = column(Quantity::Range).filter(|_| kind == Kind::Altitude)?;
            Some(Self::Limits([range, header.position("min_range")?, header.position("max_range")?]))
        };
        let invalid = || {
            let is_it = |index: &usize| {
                is_about(&header.parsed[*index], kind, "invalid rejected outlier")
                    && samples.iter().all(|row| flag(row, *index).is_ok())
            };
            (0..header.parsed.len()).find(is_it).filter(|_| column(Quantity::Valid).is_none()).map(Self::Invalid)
        };
        // Where 3 is a fix in three dimensions, as in MAVLink, u-blox and GSA, 1 is none.
        let is_fix_type = |index: &usize| {
            header.parsed.get(*index).is_some_and(|name| name.has("fix") && !name.has("quality"))
                && samples.iter().any(|row| matches!(row.number(*index), Ok(Some(3.0))))
        };
        let marks = [
            // ROS's messages, in a bag or printed.
            absent(Quantity::YawRate, "angular_velocity_covariance0", -1.0),
            absent(Quantity::Sigma, "position_covariance_type", 0.0),
            limits(),
            // Water Linked's antenna with no compass.
            absent(Quantity::Heading, "orientation", -1.0),
            column(Quantity::Valid).filter(is_fix_type).map(|index| Self::Absent(Quantity::Latitude, index, 1.0)),
            invalid(),
        ];
        marks.into_iter().flatten().collect()
    }

    pub(super) fn columns(&self) -> &[usize] {
        match self {
            Self::Absent(_, index, _) | Self::Invalid(index) => std::slice::from_ref(index),
            Self::Limits(indices) => indices,
        }
    }

    pub(super) fn apply(self, cells: &impl Cells, sample: &mut Sample) {
        let number = |index: usize| cells.number(index).ok().flatten();
        match self {
            Self::Absent(quantity, index, mark) if number(index) == Some(mark) => sample.set(quantity, None),
            Self::Absent(..) => {}
            Self::Limits(indices) => {
                let [range, min, max] = indices.map(|index| number(index).unwrap_or(0.0));
                if min < max && !(min..=max).contains(&range) {
                    sample.set(Quantity::Range, None);
                }
            }
            Self::Invalid(index) => {
                sample.set(Quantity::Valid, f64::from(!matches!(flag(cells, index), Ok(Some(true)))))
            }
        }
    }
}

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
        let is_fix_named = is_fix_type && name.has("fix") && holds_words(index);
        let is_mark = is_about(name, kind, "valid validity ok good lock locked")
            || (is_about(name, kind, "status") && holds_words(index))
            || (is_fix_type && holds_fix_types(index))
            || is_fix_named;
        is_mark && holds_flags(index)
    })
}

fn names_sender(name: &Name, senders: &str) -> bool {
    let name = name.words.concat();
    among(senders, &name) || among(senders, name.trim_end_matches("name").trim_end_matches("id"))
}

fn distinct(samples: &[impl Cells], index: usize) -> Vec<&str> {
    let mut values: Vec<_> = samples.iter().map(|row| row.text(index)).filter(|text| !text.is_empty()).collect();
    values.sort_unstable();
    values.dedup();
    values
}

/// The column that tells the rows of several vehicles apart, and what it calls them.
pub(crate) fn beacons<'a>(header: &Header, samples: &'a [impl Cells]) -> Option<(usize, Vec<&'a str>)> {
    let columns = (0..header.parsed.len()).filter(|index| names_sender(&header.parsed[*index], BEACONS));
    columns.map(|index| (index, distinct(samples, index))).find(|(_, names)| (2..=MAX_SENDERS).contains(&names.len()))
}

/// Names the columns that seem to sort the rows, for a sensor that has no `filter`. `used` are those that are read.
pub(super) fn unheeded(header: &Header, kind: Kind, samples: &[impl Cells], used: &[usize]) -> Vec<Note> {
    let note = |(index, name): (usize, &Name)| {
        let is_mode = kind == Kind::Velocity && is_about(name, kind, "mode tracking reference");
        let is_flag = is_about(name, kind, "flag qc qf invalid bad rejected quality status") && !used.contains(&index);
        let is_sender = names_sender(name, BEACONS) || names_sender(name, DEVICES);
        if !is_flag && !is_sender && !is_mode {
            return None;
        }
        let (values, label) = (distinct(samples, index), header.label(index));
        let listed = values.iter().take(MAX_SENDERS).map(|value| quote(value)).collect::<Vec<_>>().join(", ");
        let message = format!("column {label} holds {listed}, and the rows of all are read");
        let advice =
            format!("To keep only some, add a line such as `filter = {{ {label:?} = {} }}`.", quote(values.first()?));
        if is_mode {
            let is_through_water = values.iter().any(|value| value.to_lowercase().contains("water"));
            return is_through_water.then(|| Note::check("velocity-frame", message + " as over the ground", advice));
        }
        (2..=MAX_SENDERS).contains(&values.len()).then(|| match is_sender {
            true => Note::check("several-senders", message, advice),
            false => Note::note("flag-not-used", message, advice),
        })
    };
    header.parsed.iter().enumerate().filter_map(note).collect()
}
