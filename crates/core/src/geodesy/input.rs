//! The coordinate reference system of an input, and the way from it to WGS 84.

use std::fmt;
use std::sync::Arc;

use nalgebra::{Point3, Vector2};

use super::definition::Definition;
use super::{CrsError, Geodetic, Projections, geo_keys, registry, wkt};
use crate::warning::Warning;

/// The longest definitions of the EPSG registry have some 3,000 characters.
const MAX_DEFINITION_BYTES: usize = 100_000;
/// Of GRS 80 and WGS 84. The datums that use them are centred on the Earth, and agree to about 2 m.
const MODERN_SEMI_MAJOR_M: f64 = 6_378_137.0;
/// NAD27 is shifted by grids, which are not at hand. This is EPSG:1173, the mean for the contiguous United States.
const NAD27_MEAN_SHIFT: &str = "+ellps=clrk66 +towgs84=-8,160,176";

/// Any system that coordinates may come in: projected, geographic or geocentric, with or without one of heights.
///
/// x is the easting or the longitude, whatever order the definition gives its axes. `parse` takes an EPSG code or
/// name, `EPSG:2249+6360`, `WGS84 UTM 32N`, a PROJ string or well-known text, and refuses what it cannot transform.
#[derive(Clone)]
pub struct InputCrs {
    definition: Definition,
    projections: Result<Option<Arc<Projections>>, String>,
}

impl InputCrs {
    fn new(definition: Definition) -> Self {
        let build = |text: Option<String>| {
            let words = text.iter().flat_map(|text| text.split_whitespace());
            let words = words.filter(|word| !word.starts_with("+nadgrids=") || *word == "+nadgrids=@null");
            let words: Vec<_> = words.map(|word| if is_nad27(word) { NAD27_MEAN_SHIFT } else { word }).collect();
            text.is_some().then(|| Projections::new(&words.join(" ")).map(Arc::new)).transpose()
        };
        Self { projections: definition.proj.clone().and_then(build), definition }
    }

    /// What well-known text states, in OGC's versions 1 and 2 and in Esri's. Its units count even if the rest fails.
    pub fn from_wkt(text: &str) -> Self {
        Self::new(bounded(text).and_then(wkt::read).unwrap_or_else(|cause| Definition::unusable("the CRS", cause)))
    }

    /// What GeoTIFF's keys state, given the numbers of each key.
    pub fn from_geo_keys(numbers: &dyn Fn(u16) -> Vec<f64>) -> Self {
        Self::new(geo_keys::read(numbers))
    }

    /// Takes the system of heights from `other`, if this states none.
    pub fn or_heights_of(mut self, other: &Self) -> Self {
        self.definition.vertical_unit_m = self.definition.vertical_unit_m.or(other.definition.vertical_unit_m);
        self
    }

    fn transform(&self) -> Option<&Projections> {
        self.projections.as_ref().ok()?.as_deref()
    }

    /// Whether it ties coordinates to the Earth. If not, it is a local one, or [`Self::warnings`] says why.
    pub fn is_usable(&self) -> bool {
        self.transform().is_some()
    }

    /// Whether x and y are angles.
    pub fn is_geographic(&self) -> bool {
        self.transform().is_some_and(|own| own.grid.is_latlong())
    }

    /// Whether x, y and z count from the Earth's centre.
    pub fn is_geocentric(&self) -> bool {
        self.transform().is_some_and(|own| own.grid.is_geocent())
    }

    /// The code of the horizontal system, if that is projected and has one.
    pub fn projected_epsg(&self) -> Option<u32> {
        self.definition.epsg.filter(|_| !self.is_geographic() && !self.is_geocentric())
    }

    /// The length of one unit of x and y (1 for angles), and of one of z (negative for a depth).
    /// Heights are in the unit of x and y unless the system says otherwise.
    pub fn metres_per_unit(&self) -> [f64; 2] {
        let of_projection = self.transform().map(|own| own.grid.to_meter());
        let horizontal = self.definition.unit.or(of_projection).filter(|_| !self.is_geographic()).unwrap_or(1.0);
        [horizontal, self.definition.vertical_unit_m.filter(|_| !self.is_geocentric()).unwrap_or(horizontal)]
    }

    /// Whether [`Self::metres_per_unit`] takes heights for feet, or the like, with no word of the system's.
    pub fn guesses_height_unit(&self) -> bool {
        self.definition.vertical_unit_m.is_none() && self.metres_per_unit()[0] != 1.0 && !self.is_geocentric()
    }

    /// The place and the height in metres of a point in the system's units; `None` where the system does not reach.
    pub fn locate(&self, point: Point3<f64>) -> Option<(Geodetic, f64)> {
        let Projections { grid, wgs84 } = self.transform()?;
        let [horizontal_m, vertical_m] = self.metres_per_unit();
        let scale = match grid.is_latlong() {
            true => self.definition.unit.unwrap_or(1.0).to_radians(),
            false => horizontal_m / grid.to_meter(),
        };
        let mut moved = (point.x * scale, point.y * scale, if grid.is_geocent() { point.z * scale } else { 0.0 });
        proj4rs::transform::transform(grid, wgs84, &mut moved).ok()?;
        let place = Geodetic { latitude_deg: moved.1.to_degrees(), longitude_deg: moved.0.to_degrees() };
        let height_m = if grid.is_geocent() { moved.2 } else { point.z * vertical_m };
        (place.latitude_deg.abs() <= 90.0 && place.longitude_deg.abs() <= 360.0).then_some((place, height_m))
    }

    /// The place at an x and y. They alone give none in a geocentric system.
    pub fn unproject(&self, xy: Vector2<f64>) -> Option<Geodetic> {
        self.locate(xy.push(0.0).into()).filter(|_| !self.is_geocentric()).map(|(place, _)| place)
    }

    /// How far the shift of its datum to WGS 84 is in doubt, if it is.
    pub fn datum_warning(&self) -> Option<Warning> {
        let is_old = self.transform()?.grid.ellipse_parameters().0 != MODERN_SEMI_MAJOR_M;
        let words = || self.definition.proj.iter().flatten().flat_map(|text| text.split_whitespace());
        let shift = words().find(|word| word.starts_with("+towgs84=") || word.starts_with("+datum="));
        let is_null = |word: &str| {
            word.ends_with("=WGS84")
                || word.ends_with("=NAD83")
                || word["+towgs84".len().min(word.len())..].chars().all(|letter| "=0,.-".contains(letter))
        };
        let advice = "convert the file to WGS 84, or give a PROJ string with the local +towgs84";
        let message = |error: &str| format!("the datum of {self} has {error} metres from its place on WGS 84");
        let check = |error: &str| Warning::check("datum-shift-unknown", message(error), advice);
        match shift {
            None => is_old.then(|| check("no known shift, and may be hundreds of")),
            Some(_) if self.definition.states_shift => None,
            Some(word) if is_null(word) => None,
            Some(word) if is_nad27(word) => Some(check("only a mean shift, and may be tens of")),
            Some(word) if registry::is_uneven_shift(word) => {
                Some(check("shifts that differ by region, and may be hundreds of"))
            }
            Some(_) => {
                let error = "the registry's one shift for all its area, and may be several, in places tens of,";
                Some(Warning::note("datum-shifted", message(error), advice))
            }
        }
    }

    /// What the system states that is not honoured.
    pub fn warnings(&self) -> Vec<Warning> {
        let mut warnings = Vec::from_iter(self.datum_warning());
        if let Err(cause) = &self.projections {
            let message = format!("{self} {cause}, so its coordinates are not tied to the Earth by it");
            warnings.push(Warning::check("crs-not-understood", message, "give the EPSG code as the sensor's `crs`"));
        }
        if self.definition.is_ellipsoidal || self.is_geocentric() {
            let kind = if self.is_geocentric() { "is geocentric, so its heights" } else { "has heights that" };
            let message = format!("{self} {kind} count from the ellipsoid, which is up to 100 m from sea level");
            warnings.push(Warning::check(
                "ellipsoidal-heights",
                message,
                "for true depths, subtract the geoid's height",
            ));
        }
        warnings
    }
}

fn is_nad27(word: &str) -> bool {
    word.eq_ignore_ascii_case("+datum=NAD27")
}

fn bounded(text: &str) -> Result<&str, String> {
    let text = text.trim_matches(|letter: char| letter.is_whitespace() || letter == '\0');
    if text.len() <= MAX_DEFINITION_BYTES { Ok(text) } else { Err("is over 100 kB long".into()) }
}

impl std::str::FromStr for InputCrs {
    type Err = CrsError;

    fn from_str(text: &str) -> Result<Self, CrsError> {
        let text = bounded(text).map_err(|cause| CrsError(format!("the CRS {cause}")))?;
        let crs = if wkt::recognise(text) { Self::from_wkt(text) } else { Self::new(Definition::from_text(text)) };
        match &crs.projections {
            Ok(Some(_)) => Ok(crs),
            Ok(None) => Err(CrsError(format!("{crs} is not tied to the Earth"))),
            Err(cause) => Err(CrsError(format!("{crs} {cause}"))),
        }
    }
}

impl PartialEq for InputCrs {
    fn eq(&self, other: &Self) -> bool {
        self.definition == other.definition
    }
}

impl fmt::Display for InputCrs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.definition.name)
    }
}

impl fmt::Debug for InputCrs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.definition, f)
    }
}
