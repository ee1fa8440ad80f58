//! Well-known text: OGC 01-009 (version 1), Esri's dialect of it, and ISO 19162 (version 2).

use super::definition::{Definition, TURNED_WEST};
use super::projection::{Parameters, ellipsoid_words, parameter_key, proj_words, shift_word};
use super::registry::{self, FOOT_M, US_FOOT_M, plain};

/// Real definitions are under ten deep.
const MAX_DEPTH: usize = 32;
const PROJECTED: &[&str] = &["PROJCS", "PROJCRS", "PROJECTEDCRS"];
const GEODETIC: &[&str] =
    &["GEOGCS", "GEOCCS", "GEOGCRS", "GEODCRS", "GEOGRAPHICCRS", "GEODETICCRS", "BASEGEOGCRS", "BASEGEODCRS"];
const LOCAL: &[&str] = &["LOCAL_CS", "ENGCRS", "ENGINEERINGCRS"];
const VERTICAL: &[&str] = &["VERT_CS", "VERTCS", "VERTCRS", "VERTICALCRS"];
const UNIT: &[&str] = &["UNIT", "LENGTHUNIT", "ANGLEUNIT"];

/// `KEYWORD[value, ..., CHILD[...], ...]`.
#[derive(Default)]
struct Node {
    keyword: String,
    values: Vec<String>,
    children: Vec<Node>,
}

pub(super) fn recognise(text: &str) -> bool {
    let keyword = text.split(['[', '(']).next().unwrap_or_default().trim().to_ascii_uppercase();
    keyword.len() < text.len() && !keyword.contains(' ') && (keyword.ends_with("CS") || keyword.ends_with("CRS"))
}

/// The children of the result are the text's systems: Esri writes a compound one as two with a comma between.
fn parse(text: &str) -> Result<Node, String> {
    let (mut open, mut node) = (Vec::new(), Node::default());
    let (mut word, mut is_quoted) = (String::new(), false);
    for letter in text.chars() {
        match letter {
            '"' => is_quoted = !is_quoted,
            _ if is_quoted => word.push(letter),
            '[' | '(' if open.len() == MAX_DEPTH => return Err(format!("is nested over {MAX_DEPTH} deep")),
            '[' | '(' => {
                let keyword = std::mem::take(&mut word).to_ascii_uppercase();
                open.push(std::mem::replace(&mut node, Node { keyword, ..Node::default() }));
            }
            ',' | ']' | ')' => {
                node.values.extend((!word.is_empty()).then(|| std::mem::take(&mut word)));
                if letter != ',' {
                    let closed = std::mem::replace(&mut node, open.pop().ok_or("has a bracket too many")?);
                    node.children.push(closed);
                }
            }
            _ if letter.is_whitespace() => {}
            _ => word.push(letter),
        }
    }
    if open.is_empty() { Ok(node) } else { Err("is cut off".into()) }
}

impl Node {
    fn all(&self, keywords: &[&str]) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |child| keywords.contains(&child.keyword.as_str()))
    }

    fn child(&self, keywords: &[&str]) -> Option<&Self> {
        self.all(keywords).next()
    }

    /// The first at any depth, this node included.
    fn find(&self, keywords: &[&str]) -> Option<&Self> {
        let own = keywords.contains(&self.keyword.as_str()).then_some(self);
        own.or_else(|| self.children.iter().find_map(|child| child.find(keywords)))
    }

    fn text(&self, index: usize) -> &str {
        self.values.get(index).map_or("", String::as_str)
    }

    fn number(&self, index: usize) -> Option<f64> {
        self.text(index).parse::<f64>().ok().filter(|number| number.is_finite())
    }

    fn epsg(&self) -> Option<u32> {
        self.all(&["AUTHORITY", "ID"]).find(|id| id.text(0).eq_ignore_ascii_case("EPSG"))?.text(1).parse().ok()
    }

    /// Its own unit or that of its first axis, in metres or radians.
    fn unit(&self) -> Option<f64> {
        let unit = self.child(UNIT).or_else(|| self.child(&["AXIS"])?.child(UNIT))?;
        let (name, size) = (plain(unit.text(0)), unit.number(1)?);
        // Some writers give a foot the length 1, so its name decides.
        match size == 1.0 && (name.contains("foot") || name.contains("feet")) {
            true => Some(if name.contains("us") { US_FOOT_M } else { FOOT_M }),
            false => Some(size).filter(|size| (1e-9..1e6).contains(size)),
        }
    }

    /// Its unit of angle. The usual 0.0174532925199433 is exactly one.
    fn unit_deg(&self) -> Option<f64> {
        self.unit().map(f64::to_degrees).map(|degrees| if (degrees - 1.0).abs() < 1e-3 { 1.0 } else { degrees })
    }

    fn axis(&self, direction: &str) -> Option<&Self> {
        self.all(&["AXIS"]).find(|axis| axis.text(1).eq_ignore_ascii_case(direction))
    }

    fn is_geocentric(&self) -> bool {
        let is_cartesian = self.child(&["CS"]).is_some_and(|system| plain(system.text(0)) == "cartesian");
        self.keyword == "GEOCCS" || (is_cartesian && GEODETIC.contains(&self.keyword.as_str()))
    }
}

pub(super) fn read(text: &str) -> Result<Definition, String> {
    let root = parse(text)?;
    let horizontal = root.find(&[PROJECTED, GEODETIC, LOCAL].concat());
    let vertical = root.find(VERTICAL);
    let name = horizontal.or(vertical).ok_or("is not well-known text")?.text(0);
    let mut definition = Definition::new(&format!("the CRS {name:?}"), Ok(None));
    if let Some(system) = horizontal {
        let is_angular = GEODETIC.contains(&system.keyword.as_str()) && !system.is_geocentric();
        definition.unit = if is_angular { system.unit_deg() } else { system.unit() };
        definition.epsg = system.epsg().filter(|&code| registry::entry(code).is_some());
        if !LOCAL.contains(&system.keyword.as_str()) {
            definition.proj = proj_string(system, definition.epsg).map(Some);
        }
        definition.states_shift = system.find(&["TOWGS84"]).is_some();
        // A system of three dimensions.
        if let Some(axis) = system.axis("up").filter(|_| vertical.is_none()) {
            definition.vertical_unit_m = axis.unit();
            definition.is_ellipsoidal = plain(axis.text(0)).contains("ellipsoid");
        }
    }
    if let Some(system) = vertical {
        let of_code = system.epsg().and_then(registry::vertical_unit_m);
        let mut parameters = system.all(&["PARAMETER"]);
        let is_down = system.axis("down").is_some()
            || parameters.any(|own| plain(own.text(0)) == "direction" && own.number(1) == Some(-1.0))
            || (system.axis("up").is_none() && of_code.is_some_and(|unit_m| unit_m < 0.0));
        let unit_m = system.unit().or(of_code).unwrap_or(1.0).abs();
        definition.vertical_unit_m = Some(if is_down { -unit_m } else { unit_m });
        // OGC's type of datum for it is 2002. Esri gives the horizontal datum in place of a vertical one.
        let is_typed = system.child(&["VERT_DATUM"]).is_some_and(|datum| datum.text(1) == "2002");
        definition.is_ellipsoidal = is_typed || system.child(&["DATUM"]).is_some();
    }
    Ok(definition)
}

/// Of two words with one key the first counts, so a shift that the text states overrules the registry's.
fn proj_string(system: &Node, epsg: Option<u32>) -> Result<String, String> {
    let terms = system.find(&["TOWGS84"]).map(|shift| Vec::from_iter((0..7).map_while(|index| shift.number(index))));
    let shift = shift_word(&terms.unwrap_or_default());
    let extension = system.child(&["EXTENSION"]).filter(|own| own.text(0) == "PROJ4").map(|own| own.text(1));
    let entry = epsg.and_then(registry::entry);
    if entry.as_ref().is_some_and(registry::hides_axes) {
        return Err(TURNED_WEST.into());
    }
    if let Some(known) = entry.map(|entry| entry.proj4).or(extension) {
        return Ok(format!("{shift} {known}"));
    }
    let base = system.find(GEODETIC).ok_or("has no datum")?;
    let projection = match PROJECTED.contains(&system.keyword.as_str()) {
        true => projection_words(system, base.unit_deg().unwrap_or(1.0))?,
        false => if system.is_geocentric() { "+proj=geocent" } else { "+proj=longlat" }.to_owned(),
    };
    let meridian = base.child(&["PRIMEM"]).and_then(|own| Some(own.number(1)? * own.unit_deg().unwrap_or(1.0)));
    Ok(format!("{projection} {shift} +pm={} {}", meridian.unwrap_or(0.0), datum_words(base).ok_or("has no datum")?))
}

fn datum_words(base: &Node) -> Option<String> {
    let datum = base.child(&["DATUM", "GEODETICDATUM", "ENSEMBLE"])?;
    let by_name = || registry::code_of_datum(datum.text(0)).and_then(registry::datum_words);
    base.epsg().and_then(registry::datum_words).or_else(by_name).map(str::to_owned).or_else(|| {
        let ellipsoid = datum.child(&["SPHEROID", "ELLIPSOID"])?;
        Some(ellipsoid_words(ellipsoid.number(1)? * ellipsoid.unit().unwrap_or(1.0), ellipsoid.number(2)?))
    })
}

/// A parameter with no unit of its own is in that of the grid, or in `angle_deg`.
fn projection_words(system: &Node, angle_deg: f64) -> Result<String, String> {
    let conversion = system.child(&["CONVERSION"]).unwrap_or(system);
    let method = conversion.child(&["PROJECTION", "METHOD"]).ok_or("names no projection")?.text(0);
    let unsupported = |what: &str| format!("has the projection {method:?}{what}, which is not supported");
    let mut parameters = Parameters::new();
    for parameter in conversion.all(&["PARAMETER"]) {
        let name = parameter.text(0);
        let value = parameter.number(1).ok_or_else(|| format!("has no number for {name:?}"))?;
        let _ = match parameter_key(&plain(name)) {
            Some(key @ ("x_0" | "y_0")) => {
                parameters.insert(key, value * parameter.unit().or(system.unit()).unwrap_or(1.0))
            }
            Some("k_0") => parameters.insert("k_0", value),
            Some(key) => parameters.insert(key, value * parameter.unit_deg().unwrap_or(angle_deg)),
            None if value == 0.0 => None,
            None => return Err(unsupported(&format!(" with {name:?}"))),
        };
    }
    let words = proj_words(&plain(method), parameters).ok_or_else(|| unsupported(""))?;
    if system.axis("west").is_some() && !words.contains("+axis") { Err(unsupported(" turned west")) } else { Ok(words) }
}
