//! The tables that vehicles' own software writes, whose columns' names alone would mislead.

use divemap_core::measurement::Kind;

use super::{Cells, Header};
use crate::logs::Note;
use crate::logs::quantity::Quantity::{self, *};
use crate::logs::settings::{ReadSettings, Reference};
use crate::logs::time::stamp::DateOrder;

/// The code of the note on a heading or a position that is the boat's.
pub(crate) const TOPSIDE_COLUMN: &str = "topside-column";
/// Words in the name of a file, a stream or a column that is the ship's.
pub(crate) const SHIP_WORDS: [&str; 5] = ["ship", "boat", "vessel", "buoy", "topside"];
/// And in one that is the vehicle's.
pub(crate) const VEHICLE_WORDS: [&str; 11] =
    ["rov", "auv", "vehicle", "sub", "fish", "towfish", "locator", "global", "beacon", "usbl", "acoustic"];
/// So many of those name the vehicle itself, and the rest what tracks it.
pub(super) const BODY_WORDS: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Maker {
    /// The telemetry CSV.
    QGroundControl,
    /// The mission log of an Iver or an EcoMapper.
    Iver,
    /// Water Linked's Underwater GPS: the locator as seen from the antenna.
    WaterLinkedAcoustic,
    /// Its positions on the Earth, with the antenna's heading.
    WaterLinkedGlobal,
}

impl Maker {
    pub(super) fn of(header: &Header) -> Option<Self> {
        let has = |names: &[&str]| names.iter().all(|name| header.position(name).is_some());
        let is_acoustic =
            || has(&["position_valid"]) || has(&["std", "receiver_valid_0"]) || has(&["std", "receiver_valid"]);
        match () {
            () if has(&["Timestamp", "altitudeRelative"]) => Some(Self::QGroundControl),
            () if has(&["DFS Depth", "C True Heading"]) => Some(Self::Iver),
            () if has(&["lat", "lon", "orientation", "sog"]) => Some(Self::WaterLinkedGlobal),
            () if has(&["x", "y", "z"]) && !has(&["lat"]) && is_acoustic() => Some(Self::WaterLinkedAcoustic),
            () => None,
        }
    }

    /// The sensors that such a table may hold.
    pub(super) fn kinds(self) -> &'static [Kind] {
        match self {
            Self::QGroundControl => &[Kind::Position, Kind::Attitude, Kind::Depth, Kind::Altitude],
            Self::Iver => &[Kind::Pose, Kind::Altitude],
            Self::WaterLinkedAcoustic => &[Kind::Usbl],
            Self::WaterLinkedGlobal => &[Kind::Position, Kind::Attitude],
        }
    }

    pub(super) fn date_order(self) -> Option<DateOrder> {
        (self == Self::Iver).then_some(DateOrder::Mdy)
    }

    /// Each value's column, scale and offset. Of two for one value, the first that holds numbers is read.
    fn columns(self) -> &'static [(Quantity, &'static str, Option<f64>, Option<f64>)] {
        match self {
            Self::QGroundControl => &[
                (Latitude, "gps.lat", None, None),
                (Longitude, "gps.lon", None, None),
                // MAVLink's GPS_FIX_TYPE is 2 and above for a fix.
                (FixStatus, "gps.lock", None, Some(-2.0)),
                (Depth, "altitudeRelative", Some(-1.0), None),
                (Altitude, "distanceSensor.rotationPitch270", None, None),
                (Altitude, "apmSubInfo.rangefinderDistance", None, None),
            ],
            Self::Iver => &[
                (Heading, "C True Heading", None, None),
                (Roll, "Roll Angle", None, None),
                (Pitch, "Pitch Angle", None, None),
                (Depth, "DFS Depth", None, None),
                (Altitude, "DTB Height", None, None),
            ],
            Self::WaterLinkedAcoustic => &[],
            Self::WaterLinkedGlobal => &[(Heading, "orientation", None, None)],
        }
    }

    /// The settings, with the columns that they leave open filled in.
    pub(super) fn settings(
        self,
        header: &Header,
        kind: Kind,
        given: &ReadSettings,
        samples: &[impl Cells],
    ) -> ReadSettings {
        let needs = Quantity::needs(kind);
        let is_read = |quantity: &Quantity| {
            // The depth is then a sensor of its own.
            let is_apart = (kind, *quantity) == (Kind::Position, Depth) && self.kinds().contains(&Kind::Depth);
            !is_apart && needs.choices.iter().chain([&needs.optional]).any(|group| group.contains(quantity))
        };
        let present = self.columns().iter().filter_map(|entry| Some((entry, header.position(entry.1)?)));
        let mut present: Vec<_> = present.filter(|(entry, _)| is_read(&entry.0)).collect();
        let count = |index: usize, test: fn(Option<Option<f64>>) -> bool| {
            samples.iter().filter(|row| test(row.number(index).ok())).count()
        };
        present.retain(|(entry, index)| entry.0 != FixStatus || count(*index, |cell| cell.is_none()) == 0);
        present.sort_by_key(|(_, index)| count(*index, |cell| cell.flatten().is_some()) == 0);
        let mut settings = given.clone();
        for (&(quantity, _, scale, offset), index) in present {
            let column = settings.columns.entry(quantity.name().to_owned()).or_default();
            if column.column.is_empty() {
                column.column.push(Reference::Number(index + 1));
                column.scale = column.scale.or(scale);
                column.offset = column.offset.or(offset);
            }
        }
        settings
    }

    /// What the table does not say, and its user should know.
    pub(super) fn note(self, settings: &ReadSettings) -> Option<Note> {
        (self == Self::QGroundControl && settings.time_zone.is_none()).then(|| Note::note(
                "ground-station-settings",
                "QGroundControl writes its computer's local time, and the units of its display; they are read as UTC and metres",
                "Set `time_zone`, and `columns.depth_m.unit = \"ft\"` if it showed feet.",
            ))
    }
}
