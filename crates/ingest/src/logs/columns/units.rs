//! The units that headers and settings name.

use std::f64::consts::PI;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dimension {
    Length,
    Speed,
    Angle,
    TurnRate,
    Pressure,
    Time,
    Plain,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Conversion {
    /// To metres, metres per second, degrees, degrees per second, decibars or seconds.
    Times(f64),
    /// `dddmm.mmmm`
    DegreesMinutes,
    /// From a variance to a standard deviation.
    Root,
    /// `hhmmss.sss`
    PackedTime,
    /// Days from 30 December 1899.
    SpreadsheetDays,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Unit {
    pub(crate) dimension: Dimension,
    pub(crate) conversion: Conversion,
}

impl Unit {
    pub(crate) const EXAMPLES: &str =
        "units are such as m, cm, ft, m/s, mm/s, knots, deg, rad, ddmm.mmmm, rad/s, dbar, Pa, s, ms, ns and hhmmss";

    pub(crate) fn named(name: &str) -> Option<Self> {
        use Conversion::{DegreesMinutes, PackedTime, Root, SpreadsheetDays, Times};
        use Dimension::{Angle, Length, Pressure, Speed, Time, TurnRate};
        let name = name.to_lowercase().replace([' ', '_', '^'], "").replace("/sec", "/s").replace("s-1", "/s");
        let (dimension, conversion) = match name.as_str() {
            "m" | "metre" | "metres" | "meter" | "meters" | "msw" => (Length, Times(1.0)),
            "km" => (Length, Times(1e3)),
            "dm" => (Length, Times(0.1)),
            "cm" => (Length, Times(0.01)),
            "mm" => (Length, Times(1e-3)),
            "ft" | "feet" | "foot" => (Length, Times(0.3048)),
            "usft" | "ftus" => (Length, Times(1200.0 / 3937.0)),
            "fathom" | "fathoms" | "fm" => (Length, Times(1.8288)),
            "m2" => (Length, Root),
            "m/s" | "mps" | "m./s" => (Speed, Times(1.0)),
            "cm/s" | "cmps" | "cms" => (Speed, Times(0.01)),
            "mm/s" | "mmps" | "mms" => (Speed, Times(1e-3)),
            "ft/s" | "fps" => (Speed, Times(0.3048)),
            "km/h" | "kph" | "kmh" => (Speed, Times(1.0 / 3.6)),
            "kn" | "kt" | "kts" | "knot" | "knots" => (Speed, Times(1852.0 / 3600.0)),
            "m2/s2" => (Speed, Root),
            "deg" | "degs" | "degree" | "degrees" | "°" | "º" | "dd" | "decimaldegrees" => (Angle, Times(1.0)),
            "rad" | "rads" | "radian" | "radians" => (Angle, Times(180.0 / PI)),
            "grad" | "gradian" | "gradians" | "gon" => (Angle, Times(0.9)),
            "cdeg" => (Angle, Times(0.01)),
            "dege7" | "e7" => (Angle, Times(1e-7)),
            packed
                if packed.starts_with("dd")
                    && packed.trim_start_matches('d').starts_with("mm")
                    && !packed.contains(['s', 'y']) =>
            {
                (Angle, DegreesMinutes)
            }
            "deg/s" | "dps" | "°/s" | "º/s" | "degrees/s" => (TurnRate, Times(1.0)),
            "deg/min" | "°/min" => (TurnRate, Times(1.0 / 60.0)),
            "deg/h" | "°/h" => (TurnRate, Times(1.0 / 3600.0)),
            "rad/s" | "radps" => (TurnRate, Times(180.0 / PI)),
            "dbar" | "db" | "decibar" | "decibars" => (Pressure, Times(1.0)),
            "bar" => (Pressure, Times(10.0)),
            "mbar" | "hpa" => (Pressure, Times(0.01)),
            "pa" => (Pressure, Times(1e-4)),
            "kpa" => (Pressure, Times(0.1)),
            "mpa" => (Pressure, Times(100.0)),
            "psi" => (Pressure, Times(0.689_475_729)),
            "s" | "sec" | "secs" | "second" | "seconds" => (Time, Times(1.0)),
            "ms" | "msec" | "millis" | "milliseconds" => (Time, Times(1e-3)),
            "us" | "µs" | "μs" | "usec" | "micros" | "microseconds" => (Time, Times(1e-6)),
            "ns" | "nsec" | "nanos" | "nanoseconds" => (Time, Times(1e-9)),
            "minutes" => (Time, Times(60.0)),
            "hours" => (Time, Times(3600.0)),
            "excel" => (Time, SpreadsheetDays),
            packed if packed.starts_with("hhmmss") => (Time, PackedTime),
            _ => return None,
        };
        Some(Self { dimension, conversion })
    }

    /// The same, where `ms` after a speed's name stands for m/s and `rads` after a rate's for rad/s.
    pub(crate) fn of(name: &str, dimension: Dimension) -> Option<Self> {
        match (name.to_lowercase().as_str(), dimension) {
            ("ms", Dimension::Speed) => Self::named("m/s"),
            ("rads", Dimension::TurnRate) => Self::named("rad/s"),
            ("degs", Dimension::TurnRate) => Self::named("deg/s"),
            _ => Self::named(name),
        }
    }
}

impl Dimension {
    /// What the last word of one of divemap's own names says, such as `depth_m`.
    pub(crate) fn of_name(name: &str) -> Self {
        name.rsplit_once('_').and_then(|(_, unit)| Unit::named(unit)).map_or(Self::Plain, |unit| unit.dimension)
    }
}

/// Degrees of an angle written as `dddmm.mmmm`.
pub(crate) fn from_degrees_minutes(packed: f64) -> Option<f64> {
    let degrees = (packed / 100.0).trunc();
    let minutes = packed - degrees * 100.0;
    (minutes.abs() <= 60.0).then_some(degrees + minutes / 60.0)
}
