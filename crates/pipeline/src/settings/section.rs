//! One table of a TOML file, read by several settings structs, with errors that show line and key.

use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::de::{self, DeserializeOwned};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::{Error, InFile, Result};

/// The largest settings file, far above any real one: a log given by mistake is refused without being read.
const MAX_BYTES: u64 = 4 << 20;

/// A group of keys in a section. It is a struct whose every field has a default.
pub(crate) trait Settings: DeserializeOwned {
    /// Refuses values that parse but make no sense, with the key and the cause.
    fn check(&self) -> Result<(), (&'static str, String)> {
        Ok(())
    }
}

/// The text of a TOML file and its name.
#[derive(Clone, Debug)]
pub(crate) struct Source {
    pub(crate) path: PathBuf,
    pub(crate) text: String,
}

impl Source {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        if path.metadata().in_file(path)?.len() > MAX_BYTES {
            return Err(Error::in_file(path, "is over 4 MB, too large for a settings file"));
        }
        let mut text = divemap_ingest::text::decode(&std::fs::read(path).in_file(path)?);
        if DeTable::parse(&text).is_err() {
            // Text pasted from a page or a word processor; a file that parses is left exactly as it is.
            text = text.replace('\u{a0}', " ").replace(['“', '”'], "\"");
        }
        Ok(Self { path: path.to_owned(), text })
    }

    /// The file's top level.
    pub(crate) fn parse(&self) -> Result<Section<'_>> {
        let table = DeTable::parse(&self.text).map_err(|error| {
            let span = error.span().unwrap_or_default();
            let escape = error.message().contains("escape") || error.message().contains("unicode");
            let hint = if escape { "; write a Windows path in 'single quotes'" } else { "" };
            self.error(span, format!("{}{hint}", error.message()))
        })?;
        Ok(Section::new(self, String::new(), 0..0, table.into_inner()))
    }

    fn error(&self, span: Range<usize>, cause: impl Display) -> Error {
        let before = self.text.get(..span.start).unwrap_or_default();
        let number = before.matches('\n').count() + 1;
        let line: String = self.text.lines().nth(number - 1).unwrap_or_default().chars().take(160).collect();
        Error::new(format!("{}:{number}: {cause}\n    {number} | {line}", self.path.display()))
    }
}

#[derive(Clone)]
struct Entry<'a> {
    source: &'a Source,
    key: Spanned<std::borrow::Cow<'a, str>>,
    value: Spanned<DeValue<'a>>,
}

/// A table, and the keys that its readers have asked for so far.
pub(crate) struct Section<'a> {
    source: &'a Source,
    name: String,
    span: Range<usize>,
    entries: Vec<Entry<'a>>,
    known: Vec<&'static str>,
}

impl<'a> Section<'a> {
    fn new(source: &'a Source, name: String, span: Range<usize>, table: DeTable<'a>) -> Self {
        let mut entries: Vec<_> = table.into_iter().map(|(key, value)| Entry { source, key, value }).collect();
        entries.sort_by_key(|entry| entry.key.span().start);
        Self { source, name, span, entries, known: Vec::new() }
    }

    /// Takes from `defaults` each key that this section does not set.
    pub(crate) fn inherit(&mut self, defaults: Self) {
        for entry in defaults.entries {
            if self.entry(entry.key.get_ref()).is_none() {
                self.entries.push(entry);
            }
        }
    }

    /// The table under `key`; an empty one if there is none.
    pub(crate) fn section(&mut self, key: &'static str) -> Result<Self> {
        self.known.push(key);
        match self.entry(key) {
            Some(entry) => self.child(entry),
            None => Ok(Self::new(self.source, self.full_name(key), self.span.clone(), DeTable::new())),
        }
    }

    /// Every key with the table under it, in the file's order.
    pub(crate) fn into_sections(self) -> Result<Vec<(String, Self)>> {
        self.entries.iter().map(|entry| Ok((entry.key.get_ref().to_string(), self.child(entry)?))).collect()
    }

    /// The value of one key. A word from a fixed list may be in any letter case.
    pub(crate) fn value<T: DeserializeOwned>(&mut self, key: &'static str) -> Result<Option<T>> {
        self.known.push(key);
        let Some(entry) = self.entry(key) else { return Ok(None) };
        self.check_finite(entry)?;
        let parse = |value| T::deserialize(toml::de::ValueDeserializer::from(Spanned::new(entry.value.span(), value)));
        let value = parse(entry.value.get_ref().clone()).or_else(|error| match entry.value.get_ref() {
            DeValue::String(word) => parse(DeValue::String(word.trim().to_lowercase().into())).or(Err(error)),
            _ => Err(error),
        });
        let value = value.map_err(|error| self.value_error(entry, &error))?;
        self.check_lists(entry, &|value| parse(value).is_ok())?;
        Ok(Some(value))
    }

    /// The value of a key that must be there. `example` shows the user what to add.
    pub(crate) fn required<T: DeserializeOwned>(&mut self, key: &'static str, example: &str) -> Result<T> {
        self.value(key)?.ok_or_else(|| {
            let near = nearest(key, self.entries.iter().map(|entry| entry.key.get_ref().as_ref()));
            match near.filter(|near| strsim::damerau_levenshtein(key, &near.to_lowercase()) <= 1) {
                Some(near) => self.error(near, format!("unknown key; did you mean `{key}`?")),
                None => self.error(key, format!("is missing; add a line such as `{key} = {example}`")),
            }
        })
    }

    /// The keys that are fields of `T`.
    pub(crate) fn read<T: Settings>(&mut self) -> Result<T> {
        let fields = fields_of::<T>();
        self.known.extend(fields);
        let ours: Vec<_> = self.entries.iter().filter(|e| fields.contains(&e.key.get_ref().as_ref())).collect();
        let parse = |entries: &[&Entry<'a>]| {
            let table: DeTable<'a> = entries.iter().map(|entry| (entry.key.clone(), entry.value.clone())).collect();
            T::deserialize(toml::Deserializer::from(Spanned::new(self.span.clone(), table)))
        };
        // Each key alone first: an error then has a key, and the file that the key came from.
        for entry in &ours {
            self.check_finite(entry)?;
            parse(&[entry]).map_err(|error| self.value_error(entry, &error))?;
            let with = |value| Entry {
                value: Spanned::new(entry.value.span(), value),
                source: entry.source,
                key: entry.key.clone(),
            };
            self.check_lists(entry, &|value| parse(&[&with(value)]).is_ok())?;
        }
        let settings = parse(&ours).map_err(|error| self.source.error(self.span.clone(), error.message()))?;
        settings.check().map_err(|(key, cause)| self.error(key, cause))?;
        Ok(settings)
    }

    /// Refuses the first key that no reader asked for.
    pub(crate) fn finish(&self) -> Result<()> {
        let mut keys = self.entries.iter().map(|entry| entry.key.get_ref().as_ref());
        let Some(key) = keys.find(|key| !self.known.contains(key)) else { return Ok(()) };
        let hint = nearest(key, self.known.iter().copied()).map(|near| format!("; the nearest known key is `{near}`"));
        Err(self.error(key, format!("unknown key{}", hint.unwrap_or_default())))
    }

    /// An error at the line of `key`, or of the section if it does not have the key.
    pub(crate) fn error(&self, key: &str, cause: impl Display) -> Error {
        let (source, span) = self.entry(key).map_or((self.source, self.span.clone()), |e| (e.source, e.key.span()));
        source.error(span, format!("{}: {cause}", self.full_name(key)))
    }

    /// An error at a key such as `world.depth_m`, which lies in a table below this one.
    pub(crate) fn nested_error(&self, dotted_key: &str, cause: impl Display) -> Error {
        let inner =
            dotted_key.split_once('.').and_then(|(table, key)| Some((self.child(self.entry(table)?).ok()?, key)));
        match inner {
            Some((table, key)) => table.nested_error(key, cause),
            None => self.error(dotted_key, cause),
        }
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.entry(key).is_some()
    }

    fn entry(&self, key: &str) -> Option<&Entry<'a>> {
        self.entries.iter().find(|entry| entry.key.get_ref() == key)
    }

    fn full_name(&self, key: &str) -> String {
        if self.name.is_empty() { key.to_owned() } else { format!("{}.{key}", self.name) }
    }

    fn child(&self, entry: &Entry<'a>) -> Result<Self> {
        let name = self.full_name(entry.key.get_ref());
        match entry.value.get_ref() {
            DeValue::Table(table) => Ok(Self::new(entry.source, name, entry.key.span(), table.clone())),
            _ => Err(self.error(entry.key.get_ref(), format!("must be a section that opens with `[{name}]`"))),
        }
    }

    fn check_lists(&self, entry: &Entry<'a>, accepts: &dyn Fn(DeValue<'a>) -> bool) -> Result<()> {
        let Some((span, count)) = overlong_list(&entry.value, accepts) else { return Ok(()) };
        let cause = format!("a list has {count} numbers, which is too many; write decimals with a point, not a comma");
        Err(entry.source.error(span, format!("{}: {cause}", self.full_name(entry.key.get_ref()))))
    }

    fn check_finite(&self, entry: &Entry<'a>) -> Result<()> {
        fn is_finite(value: &DeValue<'_>) -> bool {
            match value {
                DeValue::Float(number) => number.as_str().parse().is_ok_and(f64::is_finite),
                DeValue::Array(items) => items.iter().all(|item| is_finite(item.get_ref())),
                DeValue::Table(table) => table.values().all(|item| is_finite(item.get_ref())),
                _ => true,
            }
        }
        if is_finite(entry.value.get_ref()) { Ok(()) } else { Err(self.error(entry.key.get_ref(), "is not finite")) }
    }

    fn value_error(&self, entry: &Entry<'a>, error: &toml::de::Error) -> Error {
        let message = error.message().replace("f64", "a number").replace("unknown field", "unknown key");
        // serde lists what it expected in backticks, after the word it did not know.
        let mut quoted = message.split('`').skip(1).step_by(2);
        let near = quoted.next().filter(|_| message.starts_with("unknown")).and_then(|word| nearest(word, quoted));
        let hint = near.map(|near| format!("; the nearest is `{near}`")).unwrap_or_default();
        let span = error.span().unwrap_or_else(|| entry.key.span());
        entry.source.error(span, format!("{}: {message}{hint}", self.full_name(entry.key.get_ref())))
    }
}

/// The place and length of a list of numbers that is longer than its type. The TOML reader passes over the surplus,
/// which shows when the value `accepts` something else than a number at the list's end.
fn overlong_list<'a>(
    value: &Spanned<DeValue<'a>>,
    accepts: &dyn Fn(DeValue<'a>) -> bool,
) -> Option<(Range<usize>, usize)> {
    let here = |inner| Spanned::new(value.span(), inner);
    match value.get_ref() {
        DeValue::Array(items) if matches!(items.last()?.get_ref(), DeValue::Integer(_) | DeValue::Float(_)) => {
            let spoilt = items[..items.len() - 1].iter().cloned().chain([here(DeValue::Table(DeTable::new()))]);
            accepts(DeValue::Array(spoilt.collect())).then(|| (value.span(), items.len()))
        }
        DeValue::Array(items) => {
            let alone = |item| accepts(DeValue::Array([here(item)].into_iter().collect()));
            items.iter().find_map(|item| overlong_list(item, &alone))
        }
        DeValue::Table(table) => table.iter().find_map(|(key, inner)| {
            overlong_list(inner, &|inner| {
                let mut table = table.clone();
                table.insert(key.clone(), here(inner));
                accepts(DeValue::Table(table))
            })
        }),
        _ => None,
    }
}

fn nearest<'k>(word: &str, known: impl Iterator<Item = &'k str>) -> Option<&'k str> {
    let word: String = word.to_lowercase().chars().take(80).collect();
    known.map(|key| (strsim::jaro_winkler(&word, key), key)).max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}

/// The keys of a settings struct, which its derived `Deserialize` hands to the deserializer.
pub(crate) fn fields_of<T: DeserializeOwned>() -> &'static [&'static str] {
    struct Probe<'p>(&'p mut &'static [&'static str]);

    impl<'de> de::Deserializer<'de> for Probe<'_> {
        type Error = de::value::Error;

        fn deserialize_any<V: de::Visitor<'de>>(self, _: V) -> Result<V::Value, Self::Error> {
            Err(de::Error::custom("only the fields are wanted"))
        }

        fn deserialize_struct<V: de::Visitor<'de>>(
            self,
            _: &'static str,
            fields: &'static [&'static str],
            visitor: V,
        ) -> Result<V::Value, Self::Error> {
            *self.0 = fields;
            self.deserialize_any(visitor)
        }

        serde::forward_to_deserialize_any! {
            bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit unit_struct
            newtype_struct seq tuple tuple_struct map enum identifier ignored_any
        }
    }

    let mut fields: &[&str] = &[];
    let _ = T::deserialize(Probe(&mut fields));
    fields
}
