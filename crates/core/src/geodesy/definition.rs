//! What any notation for a coordinate reference system comes down to, and the notations of one line.

use super::{registry, wkt};

const NOTATIONS: &str =
    "is not an EPSG code such as \"EPSG:32631\", a name such as \"WGS84 UTM 31N\", a PROJ string or WKT";
pub(super) const TURNED_WEST: &str = "has axes toward south and west, which are not supported";

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Definition {
    /// For messages.
    pub(super) name: String,
    /// The horizontal system as a PROJ string, if one is stated; or why that cannot be used.
    pub(super) proj: Result<Option<String>, String>,
    pub(super) epsg: Option<u32>,
    /// Of x and y, in metres or degrees. It overrules the unit of `proj`.
    pub(super) unit: Option<f64>,
    /// Negative for a depth.
    pub(super) vertical_unit_m: Option<f64>,
    /// Whether heights count from the ellipsoid.
    pub(super) is_ellipsoidal: bool,
    /// Whether the datum's shift is stated with it, rather than looked up.
    pub(super) states_shift: bool,
}

impl Definition {
    pub(super) fn new(name: &str, proj: Result<Option<String>, String>) -> Self {
        let name = name.chars().take(120).collect();
        Self { name, proj, epsg: None, unit: None, vertical_unit_m: None, is_ellipsoidal: false, states_shift: false }
    }

    pub(super) fn unusable(name: &str, cause: impl Into<String>) -> Self {
        Self::new(name, Err(cause.into()))
    }

    pub(super) fn from_epsg(code: u32) -> Self {
        let name = format!("EPSG:{code}");
        let Some(entry) = registry::entry(code) else { return Self::unusable(&name, registry::UNKNOWN) };
        // Only the text has the heights, the parts of a compound system, and angles in grads.
        let stated = wkt::read(entry.wkt).unwrap_or_else(|_| Self::new(&name, Ok(None)));
        let proj = if registry::hides_axes(&entry) { Err(TURNED_WEST.into()) } else { Ok(Some(entry.proj4.into())) };
        Self { name, proj, epsg: stated.epsg.or(Some(code)), states_shift: false, ..stated }
    }

    /// Any notation but well-known text.
    pub(super) fn from_text(text: &str) -> Self {
        let text = text.trim_matches(['"', '\'']);
        let lower = text.to_ascii_lowercase();
        if lower.contains("proj=") || lower.contains("init=") {
            return Self::from_proj(text);
        }
        let by_name = || utm_code(&lower).or_else(|| registry::code_of_name(text)).map(Self::from_epsg);
        Self::from_codes(&lower).or_else(by_name).unwrap_or_else(|| Self::unusable(&format!("{text:?}"), NOTATIONS))
    }

    /// `32631`, `epsg:32631`, OGC's URN or URL of it, or with a system of heights `epsg:2249+6360`.
    fn from_codes(text: &str) -> Option<Self> {
        let code = |part: &str| {
            let (prefix, digits) = part.split_at(part.trim_end_matches(|c: char| c.is_ascii_digit()).len());
            let is_address = prefix.contains(":epsg:") || prefix.contains("/epsg/");
            let is_epsg = is_address || matches!(prefix.trim_end_matches([':', ' ', '_', '-']), "" | "epsg");
            digits.parse::<u32>().ok().filter(|_| is_epsg)
        };
        let codes: Vec<_> = text.split('+').map(|part| code(part.trim())).collect::<Option<_>>()?;
        let [horizontal, vertical] = codes[..] else { return (codes.len() == 1).then(|| Self::from_epsg(codes[0])) };
        let name = format!("EPSG:{horizontal}+{vertical}");
        Some(match registry::vertical_unit_m(vertical) {
            None => Self::unusable(&name, "does not end in a system of heights"),
            vertical_unit_m => Self { name, vertical_unit_m, ..Self::from_epsg(horizontal) },
        })
    }

    fn from_proj(text: &str) -> Self {
        // Python's libraries write a flag as `+south=True`, and some leave out the plus signs.
        let word = |word: &str| match word.trim_start_matches('+').split_once('=') {
            Some((_, value)) if value.eq_ignore_ascii_case("false") => None,
            Some((key, value)) if value.eq_ignore_ascii_case("true") => Some(format!("+{key}")),
            _ => Some(format!("+{}", word.trim_start_matches('+'))),
        };
        let words: Vec<_> = text.split_whitespace().filter_map(word).collect();
        let value = |key: &str| words.iter().find_map(|word| word[1..].strip_prefix(key)?.strip_prefix('='));
        let mut definition = match value("init") {
            Some(code) => {
                Self::from_codes(&code.to_ascii_lowercase()).unwrap_or_else(|| Self::unusable(text, NOTATIONS))
            }
            None => Self::new(text, Ok(Some(words.join(" ")))),
        };
        let length_m = |name: &str, factor: &str| match value(name) {
            Some(unit) => {
                proj4rs::Proj::from_proj_string(&format!("+proj=geocent +units={unit}")).ok().map(|p| p.to_meter())
            }
            None => value(factor)?.parse::<f64>().ok().filter(|length_m| length_m.is_normal()),
        };
        let is_angular =
            definition.proj.iter().flatten().any(|proj| proj.contains("longlat") || proj.contains("latlon"));
        definition.unit = length_m("units", "to_meter").filter(|_| !is_angular).or(definition.unit);
        definition.states_shift = value("towgs84").is_some();
        let vertical_m = length_m("vunits", "vto_meter");
        definition.vertical_unit_m = match value("axis").is_some_and(|axes| axes.ends_with('d')) {
            true => Some(-vertical_m.or(definition.unit).unwrap_or(1.0)),
            false => vertical_m.or(definition.vertical_unit_m),
        };
        let is_plain = |word: &String| {
            let plain =
                ["+proj=utm", "+south", "+north", "+datum=WGS84", "+ellps=WGS84", "+units=m", "+no_defs", "+type=crs"];
            plain.contains(&word.as_str()) || word.starts_with("+zone=")
        };
        if let Some(zone) = value("zone").filter(|_| words.iter().all(is_plain)) {
            let side = if words.iter().any(|word| word == "+south") { 's' } else { 'n' };
            definition.epsg = utm_code(&format!("utm{zone}{side}"));
        }
        definition
    }
}

/// Of `wgs84 utm 32n` or `utm zone 32 south`. As in OpenDroneMap, the letter is a hemisphere and no latitude band.
fn utm_code(text: &str) -> Option<u32> {
    let text = registry::plain(text);
    let text =
        text.trim_start_matches("wgs84").trim_start_matches("wgs1984").strip_prefix("utm")?.trim_start_matches("zone");
    let (zone, side) = text.split_at(text.find(|letter: char| !letter.is_ascii_digit())?);
    let zone = zone.parse::<u32>().ok().filter(|zone| (1..=60).contains(zone))?;
    match side {
        "n" | "north" => Some(32600 + zone),
        "s" | "south" => Some(32700 + zone),
        _ => None,
    }
}
