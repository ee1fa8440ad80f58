//! Finds columns by what people call them.

use super::units::Unit;
use crate::logs::settings::Reference;

/// Words that make a column something other than the value that it mentions.
const QUALIFIERS: [&str; 26] = [
    "sigma",
    "std",
    "stdev",
    "stddev",
    "sd",
    "err",
    "error",
    "rate",
    "accuracy",
    "acc",
    "var",
    "variance",
    "covariance",
    "min",
    "max",
    "status",
    "valid",
    "flag",
    "source",
    "offset",
    "setpoint",
    "target",
    "desired",
    "water",
    "quality",
    "dir",
];

/// A column's name, taken apart.
#[derive(Clone, Debug)]
pub(crate) struct Name {
    /// In lower case, without brackets and what they hold.
    words: Vec<String>,
    /// What the brackets hold.
    pub(crate) bracket: Option<String>,
}

impl Name {
    fn parse(text: &str) -> Self {
        let text = text.trim().strip_prefix("field.").unwrap_or(text.trim());
        let inside = |open: usize| text[open + 1..text.len() - 1].trim();
        // `ranges[0]` is an index, not a unit.
        let open = text.rfind(['[', '(', '{']).filter(|&open| {
            open > 0 && text.ends_with([']', ')', '}']) && !inside(open).bytes().all(|byte| byte.is_ascii_digit())
        });
        let mut words = vec![String::new()];
        let mut after_lower = false;
        for letter in text[..open.unwrap_or(text.len())].chars() {
            if !letter.is_alphanumeric() || (after_lower && letter.is_uppercase()) {
                words.push(String::new());
            }
            if let Some(word) = words.last_mut().filter(|_| letter.is_alphanumeric()) {
                word.extend(letter.to_lowercase());
            }
            after_lower = letter.is_lowercase();
        }
        words.retain(|word| !word.is_empty());
        Self { words, bracket: open.map(|open| inside(open).to_owned()) }
    }

    /// The unit's name if this is `key` with or without a unit after it, as in `vx_cm_s`.
    fn is(&self, key: &str) -> Option<Option<String>> {
        let mut rest = key;
        for (index, word) in self.words.iter().enumerate() {
            if rest.is_empty() {
                let unit = self.words[index..].join("/").replace("/per/", "/");
                return Unit::named(&unit).map(|_| Some(unit));
            }
            rest = rest.strip_prefix(word.as_str())?;
        }
        rest.is_empty().then(|| self.bracket.clone())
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
}

impl Header {
    pub(crate) fn new(names: Vec<String>, width: usize) -> Self {
        Self { parsed: names.iter().map(|name| Name::parse(name)).collect(), width: width.max(names.len()), names }
    }

    /// The column with the first of these names that occurs. An alias may end in `:unit`, the unit it implies.
    pub(crate) fn known(&self, aliases: &[&str]) -> Result<Option<ColumnMatch>, String> {
        for alias in aliases {
            let (alias, implied) = alias.split_once(':').map_or((*alias, None), |(name, unit)| (name, Some(unit)));
            let key = Name::parse(alias).words.concat();
            let mut found = self.parsed.iter().enumerate().filter_map(|(index, name)| Some((index, name.is(&key)?)));
            let Some((index, unit)) = found.next() else { continue };
            // The same value in two units is no conflict.
            if let Some((other, _)) = found.find(|(_, other)| *other == unit) {
                return Err(self.undecided(&[index, other]));
            }
            return Ok(Some(ColumnMatch { index, unit: unit.or(implied.map(str::to_owned)) }));
        }
        Ok(None)
    }

    /// The one column that has one of these words in its name, as `ROV Latitude` has.
    pub(crate) fn mentioning(&self, words: &[&str]) -> Result<Option<ColumnMatch>, String> {
        let has = |name: &Name, list: &[&str]| name.words.iter().any(|word| list.contains(&word.as_str()));
        let fits = |&index: &usize| has(&self.parsed[index], words) && !has(&self.parsed[index], &QUALIFIERS);
        match (0..self.parsed.len()).filter(fits).collect::<Vec<_>>()[..] {
            [] => Ok(None),
            [index] => Ok(Some(ColumnMatch { index, unit: self.parsed[index].unit() })),
            ref several => Err(self.undecided(several)),
        }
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
        Ok(ColumnMatch { index, unit: self.parsed.get(index).and_then(Name::unit) })
    }

    fn position(&self, name: &str) -> Option<usize> {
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

    fn undecided(&self, indices: &[usize]) -> String {
        let labels: Vec<_> =
            indices.iter().take(6).map(|&i| format!("{:?} (column {})", self.label(i), i + 1)).collect();
        format!("it could be {}", labels.join(" or "))
    }
}
