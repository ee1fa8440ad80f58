//! Follows a table whose header changes, as when two logs were joined: later rows take the first header's order.

use std::collections::BTreeSet;

use super::number::{self, NumberStyle};
use super::record::Record;
use crate::logs::columns::units::Dimension;
use crate::logs::columns::{Header, Name, Statement};

/// For each column of the first header, its place under the present one and the factor between their units.
#[derive(Debug, Default)]
pub(super) struct Reorder {
    sources: Vec<Option<(usize, f64)>>,
    /// Of the present header.
    width: usize,
}

/// Whether two lines of names are headers of one kind of table.
pub(super) fn are_alike(a: &[String], b: &[String], is_comment: bool) -> bool {
    let [a, b] = [a, b].map(|names| {
        names.iter().map(|name| Name::parse(name).stem()).filter(|stem| !stem.is_empty()).collect::<BTreeSet<_>>()
    });
    let (shared, fewer) = (a.intersection(&b).count(), a.len().min(b.len()));
    // A remark may well mention two columns.
    if is_comment { shared >= 2 && shared == a.len().max(b.len()) } else { shared > 0 && 2 * shared >= fewer }
}

impl Reorder {
    pub(super) fn new(first: &Header, present: &Header) -> Self {
        let stems: Vec<_> = present.parsed.iter().map(Name::stem).collect();
        let source = |(index, name): (usize, &Name)| {
            let is_same = |at: &usize| present.names.get(*at) == first.names.get(index);
            if let Some(at) = [index].into_iter().chain(0..stems.len()).find(is_same) {
                return Some((at, 1.0));
            }
            let stem = name.stem();
            let at = stems.iter().position(|other| *other == stem)?;
            Some((at, factor(name, &present.parsed[at])?))
        };
        let mut sources: Vec<_> = first.parsed.iter().enumerate().map(source).collect();
        if sources.len() == stems.len()
            && sources.iter().enumerate().all(|(index, source)| *source == Some((index, 1.0)))
        {
            sources.clear();
        }
        Self { sources, width: stems.len() }
    }

    /// A row that is as wide as those at first, and not as the present header, shows that to have been a remark.
    pub(super) fn applies_to(&self, record: &Record, first_width: usize) -> bool {
        !self.sources.is_empty()
            && (record.filled() == self.width || record.cells.len() != first_width || self.width == first_width)
    }

    /// The columns of the first header that the present one lacks.
    pub(super) fn lacking(&self) -> impl Iterator<Item = usize> {
        (0..self.sources.len()).filter(|index| self.sources[*index].is_none())
    }

    #[cold]
    pub(super) fn apply(&self, record: &mut Record, marks: NumberStyle) {
        let mut cells = Vec::with_capacity(self.sources.len());
        for source in &self.sources {
            let cell = source.and_then(|(at, _)| record.cells.get(at).copied()).unwrap_or_default();
            let factor = source.map(|(_, factor)| factor).filter(|factor| *factor != 1.0);
            let converted =
                factor.and_then(|factor| Some(number::parse(&record.text[cell.0..cell.1], marks).ok()?? * factor));
            // With an exponent, no style takes the point for a mark between thousands.
            cells.push(converted.map_or(cell, |value| {
                let from = record.text.len();
                record.text.push_str(&format!("{value:e}"));
                (from, record.text.len())
            }));
        }
        // Cells beyond the header still show a row to be damaged.
        cells.extend(record.cells.iter().skip(self.width));
        record.cells = cells;
    }
}

/// What turns a value under the `present` name into the unit of the `first`. `None` if they do not convert.
fn factor(first: &Name, present: &Name) -> Option<f64> {
    let Some(written) = present.unit().filter(|unit| Some(unit) != first.unit().as_ref()) else { return Some(1.0) };
    let stated = Statement::parse(&written, Dimension::Plain);
    let unit = stated.unit.filter(|_| stated.points_up().is_none())?;
    match first.unit() {
        Some(earlier) => {
            let earlier = Statement::parse(&earlier, unit.dimension)
                .unit
                .filter(|earlier| earlier.dimension == unit.dimension)?;
            Some(unit.factor()? / earlier.factor()?)
        }
        None => unit.factor(),
    }
}
