//! The page as its templates take it: the verdict, then sections of parts. The templates escape all text.

use askama::Template;
use divemap_core::warning::{Verdict, Warning};
use divemap_quality::findings::Finding;
use divemap_quality::format::whole;
use divemap_quality::verdict::Synopsis;

use super::chart::{Chart, Shape};
use super::map::{Feature, Map};

/// A table is cut off here. The products hold the rest.
const MAX_ROWS: usize = 200;
/// More warnings than this are folded away on a screen.
const MAX_OPEN_WARNINGS: usize = 8;

/// A warning, and the finding that has its place.
type Entry<'a> = (&'a Warning, Option<&'a Finding>);

#[derive(Template)]
#[template(path = "report/page.html")]
pub(super) struct Page<'a> {
    title: &'a str,
    subtitle: String,
    synopsis: Synopsis,
    warnings: &'a [Entry<'a>],
    folded_warnings: &'a [Entry<'a>],
    sections: Vec<Section>,
}

struct Section {
    id: &'static str,
    title: &'static str,
    parts: Vec<Part>,
}

/// A folded table is opened for printing if it is `printed`. A picture is a caption and a data URL.
pub(super) enum Part {
    Heading(String),
    Paragraph(String),
    Verbatim(String),
    Table(Table),
    Folded { summary: &'static str, printed: bool, table: Table },
    Chart(Chart),
    Map(Box<Map>),
    Pictures(Vec<(String, String)>),
    Ramp { low: String, high: String, colours: &'static [[u8; 3]] },
}

/// It is not shown if it has no rows.
pub(super) struct Table {
    /// The class in the style sheet, and the heading.
    columns: Vec<(&'static str, &'static str)>,
    rows: Vec<Vec<String>>,
    /// How many rows were cut off.
    more: Option<String>,
}

impl Table {
    /// A heading may begin with `#` for numbers, or with a backtick for code.
    pub(super) fn new<const N: usize>(
        headings: [&'static str; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) -> Self {
        let columns = headings.map(|heading| match heading.split_at(1) {
            ("#", rest) => ("number", rest),
            ("`", rest) => ("code", rest),
            _ => ("", heading),
        });
        let mut rows = rows.into_iter().fuse();
        let shown = rows.by_ref().take(MAX_ROWS).map(Vec::from).collect();
        Self { columns: columns.into(), rows: shown, more: Some(rows.count()).filter(|&more| more > 0).map(whole) }
    }
}

impl<'a> Page<'a> {
    pub(super) fn new(title: &'a str, subtitle: String, synopsis: Synopsis, warnings: &'a [Entry<'a>]) -> Self {
        let (warnings, folded_warnings) = warnings.split_at(warnings.len().min(MAX_OPEN_WARNINGS));
        Self { title, subtitle, synopsis, warnings, folded_warnings, sections: Vec::new() }
    }

    /// Begins the section that parts are added to from now on.
    pub(super) fn section(&mut self, id: &'static str, title: &'static str) {
        self.sections.push(Section { id, title, parts: Vec::new() });
    }

    pub(super) fn add(&mut self, part: Part) {
        self.sections.last_mut().expect("a section was begun").parts.push(part);
    }

    pub(super) fn heading(&mut self, text: &str) {
        self.add(Part::Heading(text.to_owned()));
    }

    pub(super) fn table<const N: usize>(&mut self, heads: [&'static str; N], rows: impl Iterator<Item = [String; N]>) {
        self.add(Part::Table(Table::new(heads, rows)));
    }

    pub(super) fn chart(&mut self, chart: Option<Chart>) {
        chart.into_iter().for_each(|chart| self.add(Part::Chart(chart)));
    }
}

/// The name in the page of the main map, or of a mosaic's own.
fn map_id(own_mosaic: &Option<usize>) -> String {
    own_mosaic.map_or_else(|| "site-map".to_owned(), |index| format!("sheet-{index}"))
}

/// A terminal's message as a sentence, split at its backticks: every second piece is code.
fn code_spans(message: &str) -> Vec<String> {
    let mut text = message.to_owned();
    // A first word that may be a name keeps its case.
    let first_word = message.split(' ').next().unwrap_or_default();
    if !first_word.is_empty() && first_word.bytes().all(|byte| byte.is_ascii_lowercase()) {
        text[..1].make_ascii_uppercase();
    }
    if !text.is_empty() && !text.ends_with(['.', '?']) {
        text.push('.');
    }
    let paired = text.matches('`').count().is_multiple_of(2);
    text.split(|letter| paired && letter == '`').map(str::to_owned).collect()
}
