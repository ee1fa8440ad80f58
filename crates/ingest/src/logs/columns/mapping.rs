//! The columns that one kind of sensor reads.

use divemap_core::geodesy::InputCrs;
use divemap_core::measurement::Kind;

use super::makers::{Maker, SHIP_WORDS};
use super::units::{self, Conversion, Dimension};
use super::validity::{self, Mark};
use super::{Cells, Field, Header, Name, StatedSystem, Statement, TimeColumn, flag};
use crate::logs::collect::Conventions;
use crate::logs::quantity::{Quantity, Sample};
use crate::logs::settings::{Axes, Reference};
use crate::logs::time::quote;
use crate::logs::{Clock, Note, ReadSettings};

/// From a high lake to the highest ever measured at sea level.
const AIR_DBAR: std::ops::Range<f64> = 6.0..10.85;
/// Whole numbers of this size are longitudes in 10⁻⁷ degrees, and too large for millionths.
const DEG_E7: std::ops::RangeInclusive<f64> = 1.8e8..=1.8e9;

#[derive(Clone, Debug, Default)]
pub(crate) struct Mapping {
    fields: Vec<(Quantity, Field)>,
    marks: Vec<Mark>,
    /// Whether a column that is named for the vehicle could take the place of one that is read.
    has_rival: bool,
    /// Whether its heading is that of a Water Linked antenna.
    is_antennas: bool,
    /// The system that the table states, and the two values that are in it.
    system: Option<(StatedSystem, [Quantity; 2])>,
    pub(crate) conventions: Conventions,
    /// Where a ROS IMU gives it, how strongly gravity pulls along z in the first rows.
    pub(crate) downward_mps2: f64,
    /// What had to be guessed.
    pub(crate) notes: Vec<Note>,
}

impl Mapping {
    /// `samples` are the first rows; they show what a header leaves open.
    pub(crate) fn bind(
        header: &Header,
        kind: Kind,
        settings: &ReadSettings,
        samples: &[impl Cells],
    ) -> Result<Self, String> {
        let needs = Quantity::needs(kind);
        check_names(kind, settings)?;
        let maker = Maker::of(header);
        let mut notes = Vec::from_iter(maker.and_then(|maker| maker.note(settings)));
        let mut settings =
            maker.map_or_else(|| settings.clone(), |maker| maker.settings(header, kind, settings, samples));
        if kind == Kind::Depth {
            take_depth_as_pressure(header, &mut settings);
        }
        let settings = &settings;
        let bind = |quantity: Quantity, loosely: bool| {
            let words = if loosely { quantity.words() } else { &[] };
            let field = Field::bind(header, settings, quantity.name(), quantity.aliases(), words)?;
            Ok::<_, String>(field.map(|field| (quantity, field)))
        };
        let is_mapped = |quantity: &Quantity| settings.columns.contains_key(quantity.name());
        // A group that the user has mapped is the one meant, whatever else the table holds.
        let mut choices = needs.choices.to_vec();
        if choices.iter().any(|group| group.iter().any(|q| is_mapped(q) && !needs.optional.contains(q))) {
            choices.retain(|group| group.iter().any(is_mapped));
        }
        let mut chosen = None;
        for (loosely, group) in [false, true].into_iter().flat_map(|loosely| choices.iter().map(move |g| (loosely, g)))
        {
            chosen = group.iter().map(|&quantity| bind(quantity, loosely)).collect::<Result<Option<Vec<_>>, _>>()?;
            if chosen.is_some() {
                break;
            }
        }
        let mut fields =
            chosen.ok_or_else(|| missing(header, kind, &choices, |q| matches!(bind(q, true), Ok(Some(_)))))?;
        for &quantity in needs.optional {
            let has = |other| fields.iter().any(|(bound, _)| *bound == other);
            if has(quantity) || (quantity == Quantity::Z && !has(Quantity::X) && !is_mapped(&quantity)) {
                continue;
            }
            match bind(quantity, true) {
                Ok(field) => fields.extend(field),
                Err(cause) if is_mapped(&quantity) => return Err(cause),
                Err(cause) => {
                    notes.push(Note::note("column-not-read", format!("{} is not read: {cause}", quantity.name()), ""))
                }
            }
        }
        let mut mapping =
            Self { fields, notes, is_antennas: maker == Some(Maker::WaterLinkedGlobal), ..Self::default() };
        if maker.is_none() {
            mapping.weigh_rivals(header, needs.choices, settings);
        }
        if kind == Kind::Pose && !mapping.has(Quantity::Heading) && !mapping.has(Quantity::Qw) {
            return Err(format!("a pose needs heading_deg or qx, qy, qz, qw as well; {}", header.listing()));
        }
        for (quantity, field) in &mut mapping.fields {
            field.find_companions(quantity.name(), header, samples);
        }
        mapping.infer_coordinate_unit(samples);
        if matches!(kind, Kind::Position | Kind::Pose) {
            mapping.infer_system(header, settings, samples);
        }
        mapping.infer_conventions(header, samples);
        mapping.infer_validity(header, kind, settings, samples);
        let z_points_up = settings.axes.unwrap_or(mapping.conventions.axes) == Axes::Enu;
        for (quantity, field) in &mut mapping.fields {
            if matches!(quantity, Quantity::Z | Quantity::Vz) {
                *field = field.clone().positive_up(z_points_up);
            }
            mapping.notes.extend(field.note.take());
        }
        if kind == Kind::Pose && !is_mapped(&Quantity::Altitude) {
            mapping.infer_altitude(samples);
        }
        Ok(mapping)
    }

    /// The kinds of sensor whose columns a header has, without those that another of them covers.
    pub(crate) fn kinds(header: &Header, settings: &ReadSettings, samples: &[impl Cells]) -> Vec<Kind> {
        use Kind::*;
        let bind = |kind| Self::bind(header, kind, settings, samples).ok().filter(|mapping| !mapping.has_rival);
        if let Some(maker) = Maker::of(header) {
            return maker.kinds().iter().copied().filter(|kind| bind(*kind).is_some()).collect();
        }
        let reads = |kind, quantities: &[Quantity]| bind(kind).is_some_and(|m| quantities.iter().any(|q| m.has(*q)));
        // Bare x, y and z are a scan's points if they share their times, and otherwise a track.
        let times = TimeColumn::bind(header, settings, Clock::default(), samples).ok().flatten().map(|mut column| {
            let mut times: Vec<_> = samples.iter().filter_map(|row| column.read(row).ok()).collect();
            times.dedup();
            times.len()
        });
        if bind(Points).is_some()
            && bind(Pose).is_none()
            && times.is_some_and(|count| count > 0 && 4 * count <= samples.len())
        {
            return vec![Points];
        }
        let mut kinds = Vec::new();
        let is_one_bodys =
            |mapping: Self| !mapping.is_ships(Quantity::Heading) || mapping.is_ships(mapping.fields[0].0);
        if reads(Usbl, &[Quantity::Range]) {
            kinds.push(Usbl);
            // Beside the offsets may stand the transceiver's place and heading.
            if reads(Position, &[Quantity::Latitude]) {
                kinds.extend([Position, Attitude].into_iter().filter(|kind| bind(*kind).is_some()));
            }
        } else if let Some(place) = [Pose, Position].into_iter().find(|kind| bind(*kind).is_some_and(is_one_bodys)) {
            kinds.push(place);
        }
        kinds.extend([Velocity, Wheels].into_iter().filter(|kind| bind(*kind).is_some()));
        let has = |kinds: &[Kind], any: &[Kind]| any.iter().any(|kind| kinds.contains(kind));
        if !has(&kinds, &[Pose, Usbl]) && bind(Attitude).is_some() {
            kinds.push(Attitude);
        }
        let place = [Pose, Position].into_iter().find(|kind| kinds.contains(kind));
        let has_depth = place.is_some_and(|kind| reads(kind, &[Quantity::Depth, Quantity::Z]));
        // Beside a position, a pressure may be a weather station's.
        let is_submerged = || bind(Depth).is_some_and(|mapping| mapping.has_water_pressure(samples));
        match place {
            None if !has(&kinds, &[Usbl]) && reads(Depth, &[Quantity::Depth, Quantity::Pressure]) => kinds.push(Depth),
            Some(_) if !has_depth && is_submerged() => kinds.push(Depth),
            _ => {}
        }
        // Beside latitude and longitude and no depth, an altitude is a height above the sea.
        let is_above_seabed = place.is_none()
            || has(&kinds, &[Depth])
            || (place == Some(Position) && reads(Position, &[Quantity::Depth]));
        if is_above_seabed
            && !has(&kinds, &[Usbl, Velocity])
            && bind(Altitude).is_some_and(|m| place.is_none() || m.has(Quantity::Altitude))
        {
            kinds.push(Altitude);
        }
        let is_tide = !header.all_mentioning(&["tide"]).is_empty()
            || !header.all_known(&["water level", "sea level", "verified", "predicted", "prediction"]).is_empty();
        if kinds.is_empty() && is_tide {
            kinds.push(Tide);
        }
        kinds
    }

    /// The fields of ROS's standard messages follow its conventions, in a bag or printed as a table.
    fn infer_conventions(&mut self, header: &Header, samples: &[impl Cells]) {
        let uses =
            |parts: &[&str]| self.fields.iter().any(|(_, field)| parts.iter().any(|part| field.label.contains(part)));
        let column = |name| header.known(&[name]).ok().flatten().map(|found| found.index);
        let frame = column("header.frame_id").zip(samples.first()).map(|(index, row)| row.text(index));
        let is_ros = uses(&["orientation.", "linear.", "pose.position.", "point.", "angular_velocity."]);
        self.conventions = Conventions {
            axes: if is_ros && !frame.is_some_and(Axes::is_ned_by_name) { Axes::Enu } else { Axes::Ned },
            absolute_pressure: uses(&["fluid_pressure"])
                || self.field(Quantity::Pressure).is_some_and(|field| field.is_absolute),
            barometric: self.field(Quantity::Pressure).is_some_and(|field| field.is_barometric),
            unitless_angles: [Quantity::Heading, Quantity::Latitude]
                .map(|angle| self.field(angle).is_some_and(|field| !field.has_unit())),
            magnetic: self.field(Quantity::Heading).is_some_and(|field| field.is_magnetic),
            ..self.conventions
        };
        // At rest an accelerometer measures the push that holds it up.
        let upward = column("linear_acceleration.z")
            .into_iter()
            .flat_map(|z| samples.iter().filter_map(move |row| row.number(z).ok()?));
        self.downward_mps2 = -upward.sum::<f64>();
    }

    fn infer_validity(&mut self, header: &Header, kind: Kind, settings: &ReadSettings, samples: &[impl Cells]) {
        if !self.has(Quantity::Valid) && !self.has(Quantity::FixStatus) {
            let found = validity::find(header, kind, samples);
            self.fields.extend(found.map(|index| (Quantity::Valid, Field::at(header, index))));
        }
        self.marks = Mark::all(header, kind, |quantity| self.field(quantity).map(Field::index), samples);
        if settings.filter.is_empty() {
            self.notes.extend(validity::unheeded(header, kind, samples, &self.columns().collect::<Vec<_>>()));
        }
    }

    /// Names a column that is called the vehicle's beside one that a sensor needs. For a further value, it takes that.
    fn weigh_rivals(&mut self, header: &Header, needed: &[&[Quantity]], settings: &ReadSettings) {
        let Some(&(lead, _)) = self.fields.first() else { return };
        let group = needed.iter().find(|group| group[0] == lead).copied().unwrap_or_default();
        for (quantity, field) in self.fields.iter_mut().filter(|(own, _)| !settings.columns.contains_key(own.name())) {
            let Some(rival) = header.vehicles_own(field.index, quantity.words()) else { continue };
            let (name, label) = (quantity.name(), header.label(rival));
            if group.contains(quantity) {
                let message = format!("{name} is read from column {}, and not from {label}", field.label);
                self.notes.push(Note::check(
                    "several-columns-fit",
                    message,
                    format!("Say which with `columns.{name}`."),
                ));
                self.has_rival = true;
            } else if let Ok(own) = Field::of(header, header.at(rival), name, settings) {
                *field = own;
            }
        }
    }

    /// Takes the system that the table states, unless a setting gives one.
    fn infer_system(&mut self, header: &Header, settings: &ReadSettings, samples: &[impl Cells]) {
        use Quantity::*;
        let pairs = [[Longitude, Latitude], [East, North], [Easting, Northing], [X, Y]].into_iter();
        let mut pairs = pairs.filter_map(|pair| Some((pair, [self.field(pair[0])?, self.field(pair[1])?])));
        let Some((pair, fields)) = pairs.next() else { return };
        let stated = StatedSystem::find(header, fields, pair[0] == Longitude, samples);
        let set = settings.crs.as_deref().and_then(|crs| crs.parse::<InputCrs>().ok());
        let unit_m = set.or_else(|| Some(stated.as_ref()?.crs().clone())).map(|crs| crs.metres_per_unit()[0]);
        for (_, field) in self.fields.iter_mut().filter(|(quantity, _)| pair.contains(quantity)) {
            field.note = field.note.take().filter(|_| stated.is_none());
            if let Some(unit_m) = unit_m.filter(|_| field.is_converted() && pair[0] != Longitude) {
                field.count_in(unit_m);
            }
        }
        if let Some(mut stated) = stated.filter(|_| settings.crs.is_none()) {
            self.notes.append(&mut stated.notes);
            self.system = Some((stated, pair));
        }
    }

    /// Whether a value's column is named for the ship.
    pub(crate) fn is_ships(&self, quantity: Quantity) -> bool {
        let is_named = |field: &Field| SHIP_WORDS.iter().any(|word| Name::parse(&field.label).has(word));
        self.field(quantity).is_some_and(is_named) || (self.is_antennas && quantity == Quantity::Heading)
    }

    /// Whether it reads a pressure that leaves the air's range, also if that is in bare hectopascals or pascals.
    fn has_water_pressure(&self, samples: &[impl Cells]) -> bool {
        let is_air = |dbar: f64| {
            AIR_DBAR.contains(&dbar) || AIR_DBAR.contains(&(dbar / 100.0)) || AIR_DBAR.contains(&(dbar / 1e4))
        };
        let field = self.field(Quantity::Pressure).filter(|_| samples.len() > 1);
        field.is_some_and(|field| {
            samples.iter().filter_map(|row| field.read(row).ok()?).any(|dbar| dbar > 0.0 && !is_air(dbar))
        })
    }

    /// The columns that it reads.
    pub(crate) fn columns(&self) -> impl Iterator<Item = usize> {
        let fields = self.fields.iter().map(|(_, field)| field);
        let own = fields.flat_map(|field| field.parts.iter().copied().chain(field.unit_column).chain([field.index]));
        let of_system = self.system.iter().flat_map(|(system, _)| system.columns());
        own.chain(of_system).chain(self.marks.iter().flat_map(Mark::columns).copied())
    }

    pub(crate) fn has(&self, quantity: Quantity) -> bool {
        self.field(quantity).is_some()
    }

    pub(crate) fn field(&self, quantity: Quantity) -> Option<&Field> {
        self.fields.iter().find(|(bound, _)| *bound == quantity).map(|(_, field)| field)
    }

    pub(crate) fn read(&self, cells: &impl Cells, time_s: f64) -> Result<Sample, String> {
        let mut sample = Sample::at(time_s);
        self.read_into(cells, &mut sample).map(|()| sample)
    }

    /// Sets each of its values, so one sample can serve row after row.
    pub(crate) fn read_into(&self, cells: &impl Cells, sample: &mut Sample) -> Result<(), String> {
        for (quantity, field) in &self.fields {
            let value = if *quantity == Quantity::Valid {
                let fault = |_| format!("{} is not yes or no (column {})", quote(cells.text(field.index)), field.label);
                flag(cells, field.index).map_err(fault)?.map(f64::from)
            } else {
                field.read(cells)?
            };
            sample.set(*quantity, value);
        }
        self.marks.iter().for_each(|mark| mark.apply(cells, sample));
        let Some((system, pair)) = &self.system else { return Ok(()) };
        // A receiver with no fix reports 0, 0.
        let logged = sample.all(*pair).filter(|logged| *logged != [0.0; 2]);
        let place = logged.map(|[x, y]| {
            let crs = system.of_row(cells)?;
            crs.unproject([x, y].into()).ok_or_else(|| format!("{x}, {y} is outside {crs}"))
        });
        let place = place.transpose()?;
        pair.iter().for_each(|quantity| sample.set(*quantity, None));
        sample.set(Quantity::Latitude, place.map(|place| place.latitude_deg));
        sample.set(Quantity::Longitude, place.map(|place| place.longitude_deg));
        Ok(())
    }

    /// With no depth beside it, a pose's altitude is a height above the sea rather than above the seabed.
    fn infer_altitude(&mut self, samples: &[impl Cells]) {
        let has_depth = self.has(Quantity::Depth) || self.has(Quantity::Z);
        let is_height = |(quantity, field): &(Quantity, Field)| {
            *quantity == Quantity::Altitude && field.label != quantity.name() && !has_depth
        };
        let Some(at) = self.fields.iter().position(is_height) else { return };
        let (_, height) = self.fields.remove(at);
        if !samples.is_empty() && samples.iter().all(|row| matches!(height.read(row), Ok(Some(metres)) if metres < 0.0))
        {
            let advice = format!(
                "If that is right, say so with `columns.depth_m = {{ column = {:?}, scale = -1 }}`.",
                height.label
            );
            self.notes.push(Note::note(
                "altitude-as-depth",
                format!("column {} is below zero, and is read as minus the depth", height.label),
                advice,
            ));
            self.fields.push((Quantity::Depth, Field { scale: -1.0, ..height }));
        }
    }

    /// Finds the unit of coordinates that are too large for degrees.
    fn infer_coordinate_unit(&mut self, samples: &[impl Cells]) {
        let is_coordinate = |quantity: &Quantity| matches!(quantity, Quantity::Latitude | Quantity::Longitude);
        let mut values = Vec::new();
        let mut too_large = 0;
        for (quantity, field) in self.fields.iter().filter(|(quantity, _)| is_coordinate(quantity)) {
            if field.conversion.is_none() {
                let max = if *quantity == Quantity::Latitude { 90.0 } else { 360.0 };
                for value in
                    samples.iter().filter_map(|row| field.read(row).ok().flatten()).filter(|value| *value != 0.0)
                {
                    too_large += usize::from(value.abs() > max);
                    values.push(value);
                }
            }
        }
        let is_packed = |value: &&f64| value.abs() <= 18_000.0 && units::from_degrees_minutes(**value).is_some();
        let largest = values.iter().fold(0.0, |largest, value| value.abs().max(largest));
        let message = |unit: &str| format!("latitude and longitude are too large for degrees, and are read as {unit}");
        let advice = |unit: &str| {
            format!(
                "If that is right, say so with `columns.latitude_deg.unit = {unit:?}` and the same for longitude_deg."
            )
        };
        let (conversion, note) = match () {
            () if 3 * too_large <= values.len() => return,
            () if 10 * values.iter().filter(is_packed).count() >= 9 * values.len() => (
                Conversion::DegreesMinutes,
                Note::note("degrees-and-minutes", message("ddmm.mmmm"), advice("ddmm.mmmm")),
            ),
            () if DEG_E7.contains(&largest) && values.iter().all(|value| value.fract() == 0.0) => {
                (Conversion::Times(1e-7), Note::check("angle-unit-guessed", message("degE7"), advice("degE7")))
            }
            () => return,
        };
        for (_, field) in self.fields.iter_mut().filter(|(quantity, _)| is_coordinate(quantity)) {
            field.conversion = field.conversion.or(Some(conversion));
        }
        self.notes.push(note);
    }
}

/// A column such as `Depth (dbar)` is a pressure.
fn take_depth_as_pressure(header: &Header, settings: &mut ReadSettings) {
    let Ok(Some(depth)) = header.known(&["depth"]) else { return };
    let unit = depth.unit.and_then(|unit| Statement::parse(&unit, Dimension::Length).unit);
    if settings.columns.keys().all(|name| name == "time")
        && unit.is_some_and(|unit| unit.dimension == Dimension::Pressure)
    {
        let column = settings.columns.entry(Quantity::Pressure.name().to_owned()).or_default();
        column.column.push(Reference::Number(depth.index + 1));
    }
}

/// Refuses a mapping of a value that this kind does not read, which would otherwise do nothing.
fn check_names(kind: Kind, settings: &ReadSettings) -> Result<(), String> {
    let needs = Quantity::needs(kind);
    let mut known = vec!["time"];
    for name in needs.choices.iter().copied().flatten().chain(needs.optional).map(|quantity| quantity.name()) {
        if !known.contains(&name) {
            known.push(name);
        }
    }
    match settings.columns.keys().find(|name| !known.contains(&name.as_str())) {
        Some(name) => Err(format!("columns.{name}: a sensor of kind {} reads only {}", kind.name(), known.join(", "))),
        None => Ok(()),
    }
}

/// Names what is lacking from the group that is most nearly whole.
fn missing(header: &Header, kind: Kind, choices: &[&[Quantity]], is_there: impl Fn(Quantity) -> bool) -> String {
    let names = |group: &[Quantity]| group.iter().map(|quantity| quantity.name()).collect::<Vec<_>>().join(", ");
    let nearest = choices.iter().rev().max_by_key(|group| group.iter().filter(|quantity| is_there(**quantity)).count());
    let lacking =
        nearest.and_then(|group| group.iter().find(|quantity| !is_there(**quantity))).map_or("", |q| q.name());
    format!(
        "no column for {lacking}; {}. A sensor of kind {} needs {}. Name the column, or give its number from 1, \
         as in `columns.{lacking} = 2`",
        header.listing(),
        kind.name(),
        choices.iter().map(|group| names(group)).collect::<Vec<_>>().join("; or "),
    )
}
