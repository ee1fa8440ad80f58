//! What a header says of a column beside its name: the unit, the sign, the hemisphere, and words that are not known.

use super::header::among;
use super::units::{Conversion, Dimension, Unit};

/// The longest unit, as in `metres per second`.
const MAX_UNIT_WORDS: usize = 3;
/// A header's remark is looked at up to this many words.
const MAX_WORDS: usize = 40;

/// Words that are honoured, or that say what divemap takes for granted.
const UNDERSTOOD: &str = "in of the from to at unit units and is decimal dec dms min sec dd mm ss wgs wgs84 wgs-84 84 \
    epsg:4326 n s e w north south east west true t mag magnetic clockwise cw 0-360 positive negative pos neg + +ve -ve up \
    upward upwards down downward downwards above below surface sea water salt fresh seawater bottom seabed seafloor abs \
    absolute gauge gage rel relative calc calculated corrected filtered measured avg mean gps gnss usbl dvl ctd imu ins \
    rov auv vehicle sensor utm local forward fwd starboard stbd body bow nose";
/// The products' depths are then below that datum.
const VERTICAL_DATUMS: &str = "mllw mlw mhw mhhw msl mtl lat cd chart datum navd navd88 odn ahd nap level";
/// Words that change a value's sign or zero.
const DIRECTIONS: &str = "port left ccw counterclockwise counter-clockwise anticlockwise anti-clockwise grid aft enu \
    inverted reversed msl amsl asl ellipsoid geoid level";
const CHANGES: &str = "enu flu ccw counterclockwise anticlockwise inverted reversed x10 x100 x1000 1e5 1e6";
/// What a converter gives before its calibration.
const RAW: &str = "count counts cnt cts adc ticks bits lsb volt volts voltage v mv ma hz % percent";

#[derive(Clone, Debug, Default)]
pub(crate) struct Statement {
    pub(crate) unit: Option<Unit>,
    /// The others, in lower case.
    words: Vec<String>,
}

impl Statement {
    /// A unit of `dimension` is found anywhere in `text`, and one of another only at its start.
    pub(crate) fn parse(text: &str, dimension: Dimension) -> Self {
        let text = text.to_lowercase().replace('º', "°").replace('°', " ° ").replace("° /", "°/");
        let words = text.split(|letter: char| letter.is_whitespace() || ",;_=()[]".contains(letter));
        let words = words.flat_map(|word| {
            let (size, name) = word.split_at(word.find(char::is_alphabetic).unwrap_or(0));
            if step(size).is_some() && Unit::named(name).is_some() { [size, name] } else { [word, ""] }
        });
        let mut words: Vec<_> = words.filter(|word| !word.is_empty()).take(MAX_WORDS).map(str::to_owned).collect();
        let unit_at = |(from, count): (usize, usize)| {
            let run = words.get(from..from + count)?;
            // The S of `deg S` is no plural, and only at the end is `in` an inch.
            let is_side = dimension == Dimension::Angle && run[count - 1] == "s";
            let is_preposition = run[0] == "in" && from + 1 < words.len();
            let unit = Unit::of(&run.concat(), dimension).or_else(|| Unit::named(&run.join("/")));
            Some((from, count, unit.filter(|_| !is_side && !is_preposition)?))
        };
        let runs = (1..=MAX_UNIT_WORDS).rev().flat_map(|count| (0..words.len()).map(move |from| (from, count)));
        let found: Vec<_> = runs.filter_map(unit_at).collect();
        let fitting = found.iter().find(|(.., unit)| unit.dimension == dimension);
        let Some(&(from, count, mut unit)) = fitting.or(found.iter().find(|(from, ..)| *from == 0)) else {
            return Self { unit: None, words };
        };
        let absolute = among("psia bara ata", &words[from]).then(|| "absolute".to_owned());
        words.splice(from..from + count, absolute);
        if let Some((step, factor)) = words[..from].last().and_then(|word| step(word)).zip(unit.factor()) {
            unit.conversion = Conversion::Times(step * factor);
            words.remove(from - 1);
        }
        Self { unit: Some(unit), words }
    }

    /// Whether it has one of these words, which blanks separate.
    pub(crate) fn says(&self, list: &str) -> bool {
        self.words.iter().any(|word| among(list, word))
    }

    /// Of the words in a name, most of which only label the column, one that changes its value.
    pub(crate) fn changing_word(&self) -> Option<&str> {
        self.words.iter().map(String::as_str).find(|word| among(CHANGES, word))
    }

    pub(crate) fn is_raw(&self) -> bool {
        self.unit.is_none() && self.says(RAW)
    }

    /// Whether larger values are higher, if it says.
    pub(crate) fn points_up(&self) -> Option<bool> {
        let is_negative = self.says("negative neg -ve");
        match (self.says("up upward upwards above"), self.says("down downward downwards below")) {
            (true, false) => Some(!is_negative),
            (false, true) => Some(is_negative),
            (false, false) => is_negative.then_some(true),
            (true, true) => None,
        }
    }

    /// The words that mean nothing to divemap, and whether they may well change the value.
    pub(crate) fn not_understood(&self, has_datum: bool) -> Option<(String, bool)> {
        let is_known = |word: &str| {
            among(UNDERSTOOD, word.trim_matches(['.', ':']))
                || (has_datum && among(VERTICAL_DATUMS, word))
                || !word.contains(char::is_alphanumeric)
        };
        let unknown: Vec<_> = self.words.iter().map(String::as_str).filter(|word| !is_known(word)).collect();
        let is_factor = |word: &str| {
            let number = word.trim_start_matches(['x', '*', '×', '/']).replace("10^", "1e").replace("1/", "");
            number
                .parse::<f64>()
                .is_ok_and(|factor| factor == 0.0 || (factor.log10() - factor.log10().round()).abs() < 1e-9)
        };
        let matters = unknown.iter().any(|word| among(DIRECTIONS, word) || is_factor(word));
        (!unknown.is_empty()).then(|| (unknown.join(" "), matters))
    }
}

/// The fraction before a unit, as in `0.1 m`, `1/100 deg` or `10^-7 deg`.
fn step(word: &str) -> Option<f64> {
    let size = match word.strip_prefix("1/") {
        Some(parts) => parts.parse::<f64>().ok()?.recip(),
        None => word.replace("10^", "1e").parse().ok()?,
    };
    (size > 0.0 && size < 1.0).then_some(size)
}
