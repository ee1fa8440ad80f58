//! The keys by which GeoTIFF and LAS files state their coordinate reference system (OGC 19-008).

use super::definition::Definition;
use super::projection::{Parameters, ellipsoid_words, proj_words, shift_word};
use super::registry;

const MODEL_TYPE: u16 = 1024;
const GEODETIC_CRS: u16 = 2048;
const DATUM: u16 = 2050;
const PRIME_MERIDIAN_DEG: u16 = 2061;
const ANGULAR_UNIT: u16 = 2054;
const SEMI_MAJOR_M: u16 = 2057;
const SEMI_MINOR_M: u16 = 2058;
const INVERSE_FLATTENING: u16 = 2059;
const TO_WGS84: u16 = 2062;
const PROJECTED_CRS: u16 = 3072;
const PROJECTION: u16 = 3074;
const METHOD: u16 = 3075;
const LINEAR_UNIT: u16 = 3076;
const LINEAR_UNIT_M: u16 = 3077;
const VERTICAL_CRS: u16 = 4096;
const VERTICAL_UNIT: u16 = 4099;
/// This stands for a value that further keys spell out, and zero for none.
const USER_DEFINED: u32 = 32767;
/// Each parameter of a projection, and the keys that may hold it.
const PARAMETERS: [(&str, &[u16]); 9] = [
    ("lat_1", &[3078]),
    ("lat_2", &[3079]),
    ("lon_0", &[3080, 3084, 3088, 3095]),
    ("lat_0", &[3081, 3085, 3089]),
    ("x_0", &[3082, 3086, 3090]),
    ("y_0", &[3083, 3087, 3091]),
    ("k_0", &[3092, 3093]),
    ("alpha", &[3094]),
    ("gamma", &[3096]),
];

struct Keys<'a>(&'a dyn Fn(u16) -> Vec<f64>);

pub(super) fn read(numbers: &dyn Fn(u16) -> Vec<f64>) -> Definition {
    let keys = Keys(numbers);
    let length_m = keys.code(LINEAR_UNIT).and_then(registry::unit).or(keys.number(LINEAR_UNIT_M).filter(|&m| m > 0.0));
    let has_projection = [PROJECTED_CRS, PROJECTION, METHOD].iter().any(|&key| keys.code(key).is_some());
    let spelled = |proj: Result<String, String>| Definition::new("the CRS of the GeoTIFF keys", proj.map(Some));
    let on_datum = |words: &str| keys.datum_words().map(|datum| format!("{words} {datum}"));
    let mut definition = match (keys.code(MODEL_TYPE), keys.code(PROJECTED_CRS)) {
        (Some(2), _) => spelled(Ok(on_datum("+proj=longlat").unwrap_or_else(|_| "+proj=longlat +datum=WGS84".into()))),
        (Some(3), _) => keys
            .code(GEODETIC_CRS)
            .filter(|&code| registry::datum_words(code).is_none())
            .map_or_else(|| spelled(on_datum("+proj=geocent")), Definition::from_epsg),
        (_, Some(code)) => Definition::from_epsg(code),
        _ if has_projection => {
            spelled(keys.projection_words(length_m.unwrap_or(1.0)).and_then(|words| on_datum(&words)))
        }
        (None, _) if keys.code(GEODETIC_CRS).is_some() && length_m.is_none() => spelled(on_datum("+proj=longlat")),
        _ => Definition::new("the CRS of the GeoTIFF keys", Ok(None)),
    };
    let is_angular = definition.proj.iter().flatten().any(|proj| proj.contains("+proj=longlat"));
    definition.unit = if is_angular { keys.code(ANGULAR_UNIT).and_then(registry::unit) } else { length_m };
    let of_code = keys.code(VERTICAL_CRS).and_then(registry::vertical_unit_m);
    let stated_m =
        keys.code(VERTICAL_UNIT).and_then(registry::unit).map(|unit_m| unit_m.copysign(of_code.unwrap_or(1.0)));
    definition.vertical_unit_m = stated_m.or(of_code).or(definition.vertical_unit_m);
    definition.states_shift = keys.number(TO_WGS84).is_some() && keys.code(PROJECTED_CRS).is_none();
    // The first standard's codes for ellipsoids, and the second's for WGS 84 in three dimensions.
    definition.is_ellipsoidal = matches!(keys.code(VERTICAL_CRS), Some(5001..=5033 | 4979));
    definition
}

impl Keys<'_> {
    fn number(&self, key: u16) -> Option<f64> {
        self.0(key).first().copied().filter(|number| number.is_finite())
    }

    fn code(&self, key: u16) -> Option<u32> {
        self.number(key).map(|code| code as u32).filter(|&code| code != 0 && code != USER_DEFINED)
    }

    fn datum_words(&self) -> Result<String, String> {
        // The code of a classical datum is that of its geographic system, plus 2,000.
        let code = self.code(GEODETIC_CRS).or_else(|| self.code(DATUM)?.checked_sub(2000));
        let spelled = || {
            let semi_major_m = self.number(SEMI_MAJOR_M)?;
            let by_axes = self.number(SEMI_MINOR_M).map(|minor_m| semi_major_m / (semi_major_m - minor_m));
            let words = ellipsoid_words(
                semi_major_m,
                self.number(INVERSE_FLATTENING).or(by_axes.map(|rf| if rf.is_finite() { rf } else { 0.0 }))?,
            );
            Some(format!("{words} +pm={}", self.number(PRIME_MERIDIAN_DEG).unwrap_or(0.0)))
        };
        let words = code.and_then(registry::datum_words).map(str::to_owned).or_else(spelled);
        Ok(format!("{} {}", shift_word(&self.0(TO_WGS84)), words.ok_or("has no known datum")?))
    }

    fn projection_words(&self, length_m: f64) -> Result<String, String> {
        let method = match (self.code(PROJECTION), self.code(METHOD)) {
            (Some(code @ 16001..=16060), _) => return Ok(format!("+proj=utm +zone={}", code - 16000)),
            (Some(code @ 16101..=16160), _) => return Ok(format!("+proj=utm +zone={} +south", code - 16100)),
            (_, Some(1)) => "transversemercator",
            (_, Some(3)) => "hotineobliquemercator",
            (_, Some(7)) => "mercator",
            (_, Some(8 | 9)) => "lambertconformalconic",
            (_, Some(10)) => "lambertazimuthalequalarea",
            (_, Some(11)) => "albers",
            (_, Some(14)) => "stereographic",
            (_, Some(15)) => "polarstereographic",
            (_, Some(16)) => "obliquestereographic",
            (_, Some(17)) => "equirectangular",
            (_, Some(18)) => "cassini",
            (_, Some(22)) => "polyconic",
            _ => "",
        };
        let parameter = |(name, keys): (&'static str, &[u16])| {
            let value = keys.iter().find_map(|&key| self.number(key))?;
            Some((name, if matches!(name, "x_0" | "y_0") { value * length_m } else { value }))
        };
        let parameters: Parameters = PARAMETERS.into_iter().filter_map(parameter).collect();
        proj_words(method, parameters).ok_or_else(|| "has a projection that is not supported".into())
    }
}
