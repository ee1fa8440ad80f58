//! The units that headers and settings name.

use std::f64::consts::PI;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Dimension {
    Length,
    Speed,
    Angle,
    TurnRate,
    Pressure,
    Time,
    #[default]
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
    /// Days on a calendar's clock, of which this many lie before 1970.
    Days(f64),
}

/// A spreadsheet counts days from 30 December 1899.
pub(crate) const SPREADSHEET_DAYS: Conversion = Conversion::Days(25_569.0);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Unit {
    pub(crate) dimension: Dimension,
    pub(crate) conversion: Conversion,
}

impl Unit {
    pub(crate) const EXAMPLES: &str =
        "units are such as m, cm, ft, m/s, mm/s, knots, deg, rad, ddmm.mmmm, rad/s, dbar, Pa, s, ms, ns and hhmmss";

    /// A unit by its symbol or its name, in any letter case: `ft.`, `Millibars`, `cm/sec`, `m s-1`.
    pub(crate) fn named(name: &str) -> Option<Self> {
        let name = name.to_lowercase().replace([' ', '_', '^', '.', '·', '*'], "");
        let name = name.replace('²', "2").replace("⁻¹", "-1").replace('º', "°");
        Self::simple(&name).or_else(|| Self::spelled_out(&name)).or_else(|| Self::rate(&name))
    }

    /// The same, with the short forms that only one measure has: `ms` after a speed's name stands for m/s.
    pub(crate) fn of(name: &str, dimension: Dimension) -> Option<Self> {
        Self::named(match (name.to_lowercase().as_str(), dimension) {
            ("ms", Dimension::Speed) => "m/s",
            ("rads", Dimension::TurnRate) => "rad/s",
            ("degs", Dimension::TurnRate) => "deg/s",
            ("min" | "mins", Dimension::Time) => "minutes",
            ("h" | "hr" | "hrs", Dimension::Time) => "hours",
            ("mb", Dimension::Pressure) => "mbar",
            ("'" | "′" | "pi", Dimension::Length) => "ft",
            _ => name,
        })
    }

    /// What it is multiplied by to give divemap's unit, if that is all it takes.
    pub(crate) fn factor(self) -> Option<f64> {
        if let Conversion::Times(factor) = self.conversion { Some(factor) } else { None }
    }

    fn simple(name: &str) -> Option<Self> {
        use Conversion::{Days, DegreesMinutes, PackedTime, Root, Times};
        use Dimension::{Angle, Length, Pressure, Speed, Time, TurnRate};
        let (dimension, conversion) = match name {
            "m" | "msw" | "mfw" | "mbsl" | "mtr" | "mtrs" | "м" => (Length, Times(1.0)),
            "km" => (Length, Times(1e3)),
            "dm" => (Length, Times(0.1)),
            "cm" => (Length, Times(0.01)),
            "mm" => (Length, Times(1e-3)),
            "ft" | "feet" | "foot" | "fsw" | "ffw" | "pieds" | "pies" | "piedi" | "pés" | "fuß" | "fuss" | "voet"
            | "fot" => (Length, Times(0.3048)),
            "usft" | "ftus" | "usfeet" | "ussurveyfeet" | "ussurveyfoot" => (Length, Times(1200.0 / 3937.0)),
            "in" | "inch" | "inches" => (Length, Times(0.0254)),
            "yd" | "yds" | "yard" | "yards" => (Length, Times(0.9144)),
            "fathom" | "fathoms" | "fm" | "fms" | "ftm" | "fath" => (Length, Times(1.8288)),
            "m2" => (Length, Root),
            "mps" => (Speed, Times(1.0)),
            "cmps" | "cms" => (Speed, Times(0.01)),
            "mmps" | "mms" => (Speed, Times(1e-3)),
            "fps" => (Speed, Times(0.3048)),
            "kph" | "kmh" | "kmph" => (Speed, Times(1.0 / 3.6)),
            "mph" => (Speed, Times(0.447_04)),
            "kn" | "kt" | "kts" | "knot" | "knots" | "knoten" | "noeuds" | "nœuds" | "nudos" | "nodi" | "knop" => {
                (Speed, Times(1852.0 / 3600.0))
            }
            "m2/s2" => (Speed, Root),
            "deg" | "degs" | "°" | "dd" | "decdeg" | "decimaldegrees" => (Angle, Times(1.0)),
            "degrés" | "degres" | "grados" | "graus" | "gradi" => (Angle, Times(1.0)),
            "rad" | "rads" => (Angle, Times(180.0 / PI)),
            "mrad" => (Angle, Times(0.18 / PI)),
            "mils" => (Angle, Times(360.0 / 6400.0)),
            "grad" | "gradian" | "gradians" | "gon" => (Angle, Times(0.9)),
            "cdeg" | "centideg" => (Angle, Times(0.01)),
            "dege7" | "e7" | "deg1e7" => (Angle, Times(1e-7)),
            "semicircles" => (Angle, Times(180.0 / 2f64.powi(31))),
            _ if name.starts_with("dd") && name.trim_start_matches('d').starts_with("mm") => {
                Some((Angle, DegreesMinutes)).filter(|_| !name.contains(['s', 'y']))?
            }
            "dps" => (TurnRate, Times(1.0)),
            "radps" => (TurnRate, Times(180.0 / PI)),
            "dbar" | "dbars" | "db" => (Pressure, Times(1.0)),
            "bara" | "barg" => (Pressure, Times(10.0)),
            "mbar" | "mbars" | "hpa" => (Pressure, Times(0.01)),
            "pa" | "n/m2" => (Pressure, Times(1e-4)),
            "kpa" => (Pressure, Times(0.1)),
            "mpa" => (Pressure, Times(100.0)),
            "psi" | "psia" | "psig" => (Pressure, Times(0.689_475_729)),
            "atm" | "ata" | "atmospheres" => (Pressure, Times(10.1325)),
            "mh2o" | "mwc" => (Pressure, Times(0.980_665)),
            "cmh2o" => (Pressure, Times(0.009_806_65)),
            "fth2o" => (Pressure, Times(0.980_665 * 0.3048)),
            "inh2o" => (Pressure, Times(0.980_665 * 0.0254)),
            "kg/cm2" | "kgf/cm2" => (Pressure, Times(9.806_65)),
            "inhg" => (Pressure, Times(0.338_639)),
            "mmhg" | "torr" => (Pressure, Times(0.013_332_2)),
            "s" | "sec" | "secs" => (Time, Times(1.0)),
            "ms" | "msec" | "millis" => (Time, Times(1e-3)),
            "us" | "µs" | "μs" | "usec" | "micros" => (Time, Times(1e-6)),
            "ns" | "nsec" | "nanos" => (Time, Times(1e-9)),
            "minutes" => (Time, Times(60.0)),
            "hours" => (Time, Times(3600.0)),
            "days" => (Time, Times(86_400.0)),
            "excel" => (Time, SPREADSHEET_DAYS),
            "datenum" | "matlab" => (Time, Days(719_529.0)),
            "mjd" => (Time, Days(40_587.0)),
            _ if name.starts_with("hhmmss") => (Time, PackedTime),
            _ => return None,
        };
        Some(Self { dimension, conversion })
    }

    /// A name with an SI prefix or none, such as `centimetres`.
    fn spelled_out(name: &str) -> Option<Self> {
        let prefixes = [
            ("kilo", 1e3),
            ("hecto", 1e2),
            ("deci", 0.1),
            ("dezi", 0.1),
            ("centi", 0.01),
            ("centí", 0.01),
            ("zenti", 0.01),
            ("milli", 1e-3),
            ("micro", 1e-6),
            ("nano", 1e-9),
            ("", 1.0),
        ];
        let (base, multiple) = prefixes.iter().find_map(|(prefix, size)| Some((name.strip_prefix(prefix)?, size)))?;
        let (dimension, factor) = match base.strip_suffix('s').unwrap_or(base) {
            "metre" | "meter" | "mètre" | "metro" | "metri" => (Dimension::Length, 1.0),
            "degree" => (Dimension::Angle, 1.0),
            "radian" => (Dimension::Angle, 180.0 / PI),
            "bar" => (Dimension::Pressure, 10.0),
            "pascal" => (Dimension::Pressure, 1e-4),
            "second" => (Dimension::Time, 1.0),
            _ => return None,
        };
        Some(Self { dimension, conversion: Conversion::Times(multiple * factor) })
    }

    /// A length or an angle over a time.
    fn rate(name: &str) -> Option<Self> {
        let inverse = || {
            ["sec", "s", "h"].into_iter().find_map(|time| Some((name.strip_suffix("-1")?.strip_suffix(time)?, time)))
        };
        let (amount, time) = name.split_once('/').or_else(|| name.split_once("per")).or_else(inverse)?;
        let amount = Self::simple(amount).or_else(|| Self::spelled_out(amount))?;
        let seconds = match time {
            "s" | "sec" | "second" => 1.0,
            "min" | "minute" => 60.0,
            "h" | "hr" | "hour" => 3600.0,
            _ => return None,
        };
        let dimension = match amount.dimension {
            Dimension::Length => Dimension::Speed,
            Dimension::Angle => Dimension::TurnRate,
            _ => return None,
        };
        Some(Self { dimension, conversion: Conversion::Times(amount.factor()? / seconds) })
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
