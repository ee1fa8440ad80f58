//! Finds columns by what people call them.

use super::makers::{BODY_WORDS, VEHICLE_WORDS};
use super::statement::Statement;
use super::units::{Dimension, Unit};
use crate::logs::settings::Reference;

/// Words that make a column something other than the value that it mentions.
const QUALIFIERS: &str = "sigma std stdev stddev sd err error rate accuracy acc var variance covariance min max status \
    valid flag qc source offset setpoint target desired goal next cmd command commanded home waypoint wp wind water \
    quality dir zone dest unit units";

/// The units that may follow a name with nothing between, each before any that it ends in.
const JOINED_UNITS: &str = "cm mm m ft feet deg rad dbar mbar bar psi";

/// Whether a list of words, which blanks separate, has this one.
pub(crate) fn among(list: &str, word: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

/// A column's name, taken apart.
#[derive(Clone, Debug)]
pub(crate) struct Name {
    /// In lower case, without brackets and what they hold.
    pub(crate) words: Vec<String>,
    /// What the brackets hold.
    pub(crate) bracket: Option<String>,
}

impl Name {
    pub(crate) fn parse(text: &str) -> Self {
        let text = text.trim().strip_prefix("field.").unwrap_or(text.trim());
        let inside = |open: usize| text[open + 1..text.len() - 1].trim();
        // `ranges[0]` is an index, not a unit.
        let open = text.rfind(['[', '(', '{']).filter(|&open| {
            open > 0 && text.ends_with([']', ')', '}']) && !inside(open).bytes().all(|byte| byte.is_ascii_digit())
        });
        let mut words = vec![String::new()];
        let mut after_lower = false;
        for (at, letter) in text[..open.unwrap_or(text.len())].char_indices() {
            // As after the GPS of `GPSLatitude`.
            let starts_word = || text[at..].chars().skip(1).take(2).filter(|next| next.is_lowercase()).count() == 2;
            if !letter.is_alphanumeric() || (letter.is_uppercase() && (after_lower || starts_word())) {
                words.push(String::new());
            }
            if let Some(word) = words.last_mut().filter(|_| letter.is_alphanumeric()) {
                word.extend(letter.to_lowercase());
            }
            after_lower = letter.is_lowercase();
        }
        words.retain(|word| !word.is_empty());
        // The capital in `kPa` or `mBar` starts no word.
        words.dedup_by(|later, prefix| {
            let is_unit = among("k h d m", prefix) && among("pa bar h2o", later);
            prefix.push_str(if is_unit { later } else { "" });
            is_unit
        });
        Self { words, bracket: open.map(|open| inside(open).to_owned()) }
    }

    /// The unit's name if this is `key` with or without a unit after it, as in `vx_cm_s`.
    fn is(&self, key: &str) -> Option<Option<String>> {
        let mut rest = key;
        for (index, word) in self.words.iter().enumerate() {
            if rest.is_empty() {
                let tail = self.words[index..].join("/").replace("/per/", "/");
                let tail = tail.strip_prefix("in/").unwrap_or(&tail);
                let is_stated = Unit::named(tail).is_some() || among("up down", tail);
                let stated = self.bracket.iter().fold(tail.to_owned(), |tail, more| format!("{tail} {more}"));
                return is_stated.then_some(Some(stated));
            }
            // With nothing between them, as in `DEPTHFT`. Shorter keys would make LATM a length.
            let joined = word.strip_prefix(rest).filter(|_| key.len() > 4 && index + 1 == self.words.len());
            // Only the longest unit counts: `depth_mm` is not `depth_m` in metres.
            let longest = || JOINED_UNITS.split(' ').find(|unit| word.ends_with(unit));
            if let Some(unit) = joined.filter(|&unit| longest() == Some(unit)) {
                return Some(self.bracket.clone().or(Some(unit.to_owned())));
            }
            rest = rest.strip_prefix(word.as_str())?;
        }
        rest.is_empty().then(|| self.bracket.clone())
    }

    /// Whether it has one of these words, which blanks separate.
    pub(crate) fn has(&self, list: &str) -> bool {
        self.words.iter().any(|word| among(list, word))
    }

    /// Its words without a unit at their end.
    pub(crate) fn stem(&self) -> String {
        let is_unit = |from: &usize| Unit::named(&self.words[*from..].join("/")).is_some();
        let last = self.words.len().saturating_sub(2).max(1)..self.words.len();
        self.words[..last.into_iter().find(is_unit).unwrap_or(self.words.len())].concat()
    }

    /// The unit in brackets, or in the last words.
    pub(crate) fn unit(&self) -> Option<String> {
        let last =
            |count: usize| Some(self.words.get(self.words.len().checked_sub(count).filter(|&n| n > 0)?..)?.join("/"));
        self.bracket.clone().or_else(|| [2, 1].into_iter().filter_map(last).find(|unit| Unit::named(unit).is_some()))
    }
}

/// A column that was found, and the unit that its name gives.
pub(crate) struct ColumnMatch {
    pub(crate) index: usize,
    pub(crate) unit: Option<String>,
}

/// The names of a table's columns or of a message's fields.
#[derive(Clone, Debug, Default)]
pub(crate) struct Header {
    /// Empty for a table with no header.
    pub(crate) names: Vec<String>,
    pub(crate) parsed: Vec<Name>,
    pub(crate) width: usize,
    /// The titles and comments above it.
    pub(crate) preamble: Vec<String>,
}

impl Header {
    pub(crate) fn new(names: Vec<String>, width: usize) -> Self {
        let mut header = Self { parsed: Vec::new(), width: width.max(names.len()), names, preamble: Vec::new() };
        let is_exiftools = header.is_exiftools();
        let parse = |name: &String| Name::parse(if is_exiftools { header.without_group(name) } else { name });
        header.parsed = header.names.iter().map(parse).collect();
        header
    }

    pub(crate) fn is_exiftools(&self) -> bool {
        self.names.iter().any(|name| name.replace(' ', "").eq_ignore_ascii_case("SourceFile"))
    }

    /// With -G, ExifTool puts its group before a tag. Of a tag in several groups, the composite one is the whole.
    fn without_group<'a>(&self, name: &'a str) -> &'a str {
        let Some((group, tag)) = name.rsplit_once(':') else { return name };
        let has_composite = || self.names.iter().any(|other| other.strip_prefix("Composite:") == Some(tag));
        if group != "Composite" && tag.starts_with("GPS") && has_composite() { name } else { tag }
    }

    /// The column with the first of these names that occurs. An alias may end in `:unit`, the unit it implies.
    pub(crate) fn known(&self, aliases: &[&str]) -> Result<Option<ColumnMatch>, String> {
        self.only(self.all_known(aliases))
    }

    /// The one column that has one of these words in its name, as `ROV Latitude` has, and none of those after a `!`.
    pub(crate) fn mentioning(&self, words: &[&str]) -> Result<Option<ColumnMatch>, String> {
        self.only(self.all_mentioning(words))
    }

    /// Each column that [`Header::known`] could mean.
    pub(crate) fn all_known(&self, aliases: &[&str]) -> Vec<ColumnMatch> {
        for alias in aliases {
            let (alias, implied) = alias.split_once(':').map_or((*alias, None), |(name, unit)| (name, Some(unit)));
            let key = Name::parse(alias).words.concat();
            let found = self.parsed.iter().enumerate().filter_map(|(index, name)| {
                let unit = name.is(&key)?;
                let stated = Statement::parse(unit.as_deref().unwrap_or_default(), Dimension::Plain);
                let is_clear = unit.is_none() || stated.unit.is_some() || stated.says("utc gmt");
                let rank = (stated.says("mag magnetic"), !is_clear);
                Some((rank, stated.unit, ColumnMatch { index, unit: unit.or(implied.map(str::to_owned)) }))
            });
            let found: Vec<_> = found.collect();
            // The same value in two units is no conflict.
            if let Some(&(rank, unit, _)) = found.iter().min_by_key(|(rank, ..)| *rank) {
                return found
                    .into_iter()
                    .filter(|other| (other.0, other.1) == (rank, unit))
                    .map(|best| best.2)
                    .collect();
            }
        }
        Vec::new()
    }

    pub(crate) fn all_mentioning(&self, words: &[&str]) -> Vec<ColumnMatch> {
        let fits = |name: &Name| {
            words.iter().any(|word| !word.starts_with('!') && name.has(word))
                && !words
                    .iter()
                    .filter_map(|list| list.strip_prefix('!'))
                    .chain([QUALIFIERS])
                    .any(|list| name.has(list))
        };
        let found = self.parsed.iter().enumerate().filter(|(_, name)| fits(name));
        found.map(|(index, name)| ColumnMatch { index, unit: name.unit() }).collect()
    }

    /// The column that has one of these words and is named for the vehicle, where the column `plain` is not.
    /// Beside `ROV Depth`, a bare `Depth` may well be the water's under the ship.
    pub(crate) fn vehicles_own(&self, plain: usize, words: &[&str]) -> Option<usize> {
        let is_vehicles = |index: &usize| {
            let name = &self.parsed[*index];
            let mut bare = name.words.iter().map(|word| word.trim_end_matches(char::is_numeric));
            bare.any(|word| VEHICLE_WORDS[..BODY_WORDS].contains(&word))
        };
        let mut named = self.all_mentioning(words).into_iter().map(|found| found.index).filter(is_vehicles);
        named.next().filter(|_| plain < self.parsed.len() && !is_vehicles(&plain))
    }

    fn only(&self, mut found: Vec<ColumnMatch>) -> Result<Option<ColumnMatch>, String> {
        if found.len() < 2 {
            return Ok(found.pop());
        }
        let describe = |found: &ColumnMatch| format!("{:?} (column {})", self.label(found.index), found.index + 1);
        Err(format!("it could be {}", found.iter().take(6).map(describe).collect::<Vec<_>>().join(" or ")))
    }

    /// The column that a setting names.
    pub(crate) fn referred(&self, reference: &Reference) -> Result<ColumnMatch, String> {
        let index = match reference {
            Reference::Number(number) if (1..=self.width).contains(number) => number - 1,
            Reference::Number(number) => return Err(format!("there is no column {number}; rows have {}", self.width)),
            Reference::Name(name) => self.position(name).ok_or_else(|| {
                let similarity = |other: &&String| strsim::jaro_winkler(&name.to_lowercase(), &other.to_lowercase());
                let short = self.names.iter().filter(|other| other.len() < 200);
                let near = short.max_by(|a, b| similarity(a).total_cmp(&similarity(b)));
                let near = near.map(|near| format!("the nearest is {near:?}; ")).unwrap_or_default();
                format!("there is no column {name:?}; {near}{}", self.listing())
            })?,
        };
        Ok(self.at(index))
    }

    pub(crate) fn at(&self, index: usize) -> ColumnMatch {
        ColumnMatch { index, unit: self.parsed.get(index).and_then(Name::unit) }
    }

    pub(crate) fn position(&self, name: &str) -> Option<usize> {
        let key = Name::parse(name).words.concat();
        let exact = self.names.iter().position(|other| other == name);
        exact
            .or_else(|| self.names.iter().position(|other| other.to_lowercase() == name.trim().to_lowercase()))
            .or_else(|| self.parsed.iter().position(|other| !key.is_empty() && other.words.concat() == key))
    }

    /// What to call a column in a message.
    pub(crate) fn label(&self, index: usize) -> String {
        self.names.get(index).filter(|name| !name.is_empty()).cloned().unwrap_or_else(|| (index + 1).to_string())
    }

    pub(crate) fn listing(&self) -> String {
        const SHOWN: usize = 30;
        if self.names.is_empty() {
            return format!("the table has {} columns and no header", self.width);
        }
        let names: Vec<String> = self.names.iter().take(SHOWN).map(|name| name.chars().take(60).collect()).collect();
        let more = if self.names.len() > SHOWN { ", ..." } else { "" };
        format!("the columns are {}{more}", names.join(", ").replace(char::is_control, " "))
    }
}
