//! Turns a projection that is spelled out, as a method and its parameters, into a PROJ string.

use std::collections::BTreeMap;

/// By PROJ's names, in degrees and metres.
pub(super) type Parameters = BTreeMap<&'static str, f64>;

/// PROJ's name for a parameter of OGC's, Esri's or EPSG's, given in plain letters.
pub(super) fn parameter_key(name: &str) -> Option<&'static str> {
    Some(match name {
        "standardparallel1" | "latitudeof1ststandardparallel" | "latitudeofstandardparallel" => "lat_1",
        "standardparallel2" | "latitudeof2ndstandardparallel" => "lat_2",
        "rectifiedgridangle" | "anglefromrectifiedtoskewgrid" | "xyplanerotation" => "gamma",
        _ if name.starts_with("latitudeof") => "lat_0",
        _ if name.starts_with("longitudeof") || name == "centralmeridian" => "lon_0",
        _ if name.starts_with("scalefactor") => "k_0",
        _ if name.starts_with("azimuth") => "alpha",
        _ if name.contains("easting") => "x_0",
        _ if name.contains("northing") => "y_0",
        _ => return None,
    })
}

/// `None` for a method that is not supported. Its name is in plain letters.
pub(super) fn proj_words(method: &str, mut parameters: Parameters) -> Option<String> {
    let (origin_deg, parallel_deg) = (parameters.get("lat_0").copied(), parameters.get("lat_1").copied());
    let family =
        ["1sp", "2sp", "varianta", "variantb"].iter().find_map(|end| method.strip_suffix(end)).unwrap_or(method);
    let words = match family {
        "transversemercator" | "gausskruger" => "tmerc",
        "transversemercatorsouthorientated" => "tmerc +axis=wsu",
        "lambertconformalconic" | "lambertconicconformal" if method != "lambertconicconformal1spvariantb" => {
            parameters.insert("lat_1", parallel_deg.or(origin_deg)?);
            "lcc"
        }
        "albers" | "albersconicequalarea" | "albersequalarea" => "aea",
        "mercatorauxiliarysphere" | "popularvisualisationpseudomercator" => "merc +R=6378137 +nadgrids=@null",
        "mercator" | "equirectangular" | "equidistantcylindrical" | "platecarree" => {
            parameters.extend(parallel_deg.filter(|&parallel_deg| parallel_deg != 0.0).map(|deg| ("lat_ts", deg)));
            if family == "mercator" { "merc" } else { "eqc" }
        }
        "polarstereographic" | "stereographicnorthpole" | "stereographicsouthpole" => {
            let true_scale_deg = parallel_deg.or(origin_deg)?;
            parameters.extend([("lat_ts", true_scale_deg), ("lat_0", 90f64.copysign(true_scale_deg))]);
            "stere"
        }
        "stereographic" => "stere",
        "obliquestereographic" | "doublestereographic" => "sterea",
        "lambertazimuthalequalarea" => "laea",
        "cassini" | "cassinisoldner" => "cass",
        "polyconic" | "americanpolyconic" => "poly",
        _ if family.starts_with("hotineobliquemercator") || family.starts_with("rectifiedskeworthomorphic") => {
            let centre_deg = parameters.remove("lon_0")?;
            parameters.insert("lonc", centre_deg);
            // The Swiss and Hungarian grids, whose central line runs east.
            if parameters.get("alpha") == Some(&90.0) {
                parameters.insert("lon_0", centre_deg);
                "somerc"
            } else if method.ends_with("center") || method.ends_with("variantb") {
                "omerc"
            } else {
                "omerc +no_uoff"
            }
        }
        _ => return None,
    };
    Some(parameters.iter().fold(format!("+proj={words}"), |text, (key, value)| format!("{text} +{key}={value}")))
}

/// The words of an ellipsoid. An inverse flattening of zero stands for a sphere.
pub(super) fn ellipsoid_words(semi_major_m: f64, inverse_flattening: f64) -> String {
    if inverse_flattening == 0.0 {
        format!("+R={semi_major_m}")
    } else {
        format!("+a={semi_major_m} +rf={inverse_flattening}")
    }
}

/// The word of a Helmert shift to WGS 84, or nothing if there are no terms.
pub(super) fn shift_word(terms: &[f64]) -> String {
    let terms: Vec<_> = terms.iter().map(f64::to_string).collect();
    if terms.is_empty() { String::new() } else { format!("+towgs84={}", terms.join(",")) }
}
