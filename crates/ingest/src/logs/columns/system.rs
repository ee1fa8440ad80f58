//! The coordinate system that a table states: in its coordinates' names, in a title, or in columns.

use std::cell::{Ref, RefCell};
use std::ops::Range;

use divemap_core::geodesy::InputCrs;

use super::{Cells, Field, Header, among};
use crate::logs::Note;
use crate::logs::collect::MAX_LOCAL_M;
use crate::logs::time::quote;

/// The northings of UTM's latitude band S, from 32° to 40° north. Elsewhere an S can only mean south.
const BAND_S_M: Range<f64> = 3.54e6..4.44e6;
/// A title speaks of the coordinates if it has one of these.
const TITLE_WORDS: [&str; 7] = ["utm", "epsg", "crs", "datum", "projection", "coordinate", "geodetic"];
/// Each name that could be a datum's costs a search of the registry.
const MAX_DATUM_NAMES: usize = 4;
/// The names of each kind of column, and what goes before its cell to make a statement of it.
const COLUMNS: [(&[&str], &str); 4] = [
    (&["utm zone", "utm zone number", "zone number", "zone", "utm"], " UTM "),
    (&["zone letter", "utm zone letter", "utm letter", "utm band", "band", "utm hemisphere", "hemisphere", "hem"], ""),
    (&["epsg", "epsg code", "srid"], " EPSG "),
    (&["crs", "coordinate system", "datum", "horizontal datum", "map datum", "gps map datum"], " DATUM "),
];

#[derive(Clone, Debug)]
pub(crate) struct StatedSystem {
    /// The coordinates' names, and the titles that speak of them.
    heading: String,
    columns: Vec<(usize, &'static str)>,
    is_geographic: bool,
    /// Whether the S of a zone is its latitude band.
    s_is_band: bool,
    /// What the last row stated, and its system.
    last: RefCell<(String, InputCrs)>,
    pub(crate) notes: Vec<Note>,
}

impl StatedSystem {
    /// Of the columns x and y, or longitude and latitude. `None` if nothing is stated, or just degrees on WGS 84.
    pub(crate) fn find(
        header: &Header,
        [x, y]: [&Field; 2],
        is_geographic: bool,
        samples: &[impl Cells],
    ) -> Option<Self> {
        let is_about = |line: &&String| TITLE_WORDS.iter().any(|word| line.to_lowercase().contains(word));
        let lines = [&x.label, &y.label].into_iter().chain(header.preamble.iter().filter(is_about));
        let heading: String = lines.flat_map(|line| [" ; ", line]).collect();
        let column =
            |(names, before): &(&[&str], &'static str)| Some((header.all_known(names).first()?.index, *before));
        let columns: Vec<_> = COLUMNS.iter().filter_map(column).collect();
        // Small numbers are from a local origin, whichever grid that lies in.
        let (row, northing) = samples.iter().find_map(|row| {
            let [x, y] = [x.read(row).ok()??, y.read(row).ok()??];
            (is_geographic || x.hypot(y) > MAX_LOCAL_M).then_some((row, y))
        })?;
        let in_cells = statement(&columns, row);
        let text = words(&format!("{in_cells}{heading}"));
        let is_unclear =
            !is_geographic && BAND_S_M.contains(&northing) && zone(&text).is_some_and(|zone| zone.1 == "S");
        // Receivers and libraries, which write the columns, give the band. People write the hemisphere.
        let s_is_band = is_unclear && zone(&words(&in_cells)).is_some();
        let crs = system(&text, is_geographic, s_is_band)?;
        let (message, advice) =
            (format!("its coordinates are read in {crs}, as it states"), "To overrule it, set `crs`.");
        let mut notes = vec![match is_unclear {
            true => Note::check("crs-from-table", format!("{message}; the zone's S may mean south, or band S"), advice),
            false => Note::note("crs-from-table", message, advice),
        }];
        notes.extend(crs.datum_warning());
        Some(Self { heading, columns, is_geographic, s_is_band, last: RefCell::new((in_cells, crs)), notes })
    }

    /// The system of the row that was last asked about, or of the first.
    pub(crate) fn crs(&self) -> Ref<'_, InputCrs> {
        Ref::map(self.last.borrow(), |last| &last.1)
    }

    pub(crate) fn of_row(&self, cells: &impl Cells) -> Result<Ref<'_, InputCrs>, String> {
        let in_cells = statement(&self.columns, cells);
        if !in_cells.is_empty() && in_cells != self.last.borrow().0 {
            let crs = system(&words(&format!("{in_cells}{}", self.heading)), self.is_geographic, self.s_is_band);
            let wgs84 = || "EPSG:4326".parse().ok().filter(|_| self.is_geographic);
            let crs =
                crs.or_else(wgs84).ok_or_else(|| format!("{} is no coordinate system", quote(in_cells.trim())))?;
            self.last.replace((in_cells, crs));
        }
        Ok(self.crs())
    }

    pub(crate) fn columns(&self) -> impl Iterator<Item = usize> {
        self.columns.iter().map(|column| column.0)
    }
}

fn statement(columns: &[(usize, &str)], cells: &impl Cells) -> String {
    let mut text = String::new();
    for &(index, before) in columns {
        match (cells.text(index), cells.number(index)) {
            // A spreadsheet or a message may hold zone 31 as 31.0.
            (_, Ok(Some(number))) => text += &format!("{before}{number}"),
            (cell, Err(_)) => text.extend([before, cell]),
            _ => {}
        }
    }
    text
}

/// In capitals, with a number apart from the UTM, ZONE or EPSG before it.
fn words(text: &str) -> Vec<String> {
    let apart = |text: String, word: &&str| text.replace(word, &format!(" {word} "));
    let text = ["UTM", "ZONE", "EPSG"].iter().fold(text.to_uppercase(), apart);
    let words = text.split(|letter: char| !letter.is_alphanumeric());
    words.filter(|word| !word.is_empty() && *word != "ZONE").map(str::to_owned).collect()
}

/// A UTM zone's number, and the letter or word after it.
fn zone(words: &[String]) -> Option<(u32, &str)> {
    (1..words.len()).filter(|at| words[at - 1] == "UTM").find_map(|at| {
        let (digits, side) = words[at].split_at(words[at].bytes().take_while(u8::is_ascii_digit).count());
        let next = words.get(at + 1).map(String::as_str).filter(|next| among("N S NORTH SOUTH", next));
        Some((digits.parse().ok()?, Some(side).filter(|side| !side.is_empty()).or(next)?))
    })
}

fn system(words: &[String], is_geographic: bool, s_is_band: bool) -> Option<InputCrs> {
    let fitting = |text: &str| text.parse::<InputCrs>().ok().filter(|crs| crs.is_geographic() == is_geographic);
    let after = |word: &'static str| words.windows(2).filter(move |pair| pair[0] == word).map(|pair| &pair[1]);
    let is_wgs84 = |name: &&String| name.starts_with("WGS") && !name.ends_with("72") || *name == "4326";
    if let Some(crs) = after("EPSG").filter(|code| !is_wgs84(code)).take(MAX_DATUM_NAMES).find_map(|code| fitting(code))
    {
        return Some(crs);
    }
    // ED50, NAD27, GDA2020.
    let has_year = |word: &&String| {
        matches!(word.trim_start_matches(char::is_alphabetic).len(), 2 | 4) && word.ends_with(char::is_numeric)
    };
    let names = after("DATUM").chain(words.iter().filter(has_year));
    let mut names = names.filter(|name| name.starts_with(char::is_alphabetic) && !is_wgs84(name)).take(MAX_DATUM_NAMES);
    let datum = names.find(|name| name.parse::<InputCrs>().is_ok_and(|crs| crs.is_geographic()));
    if is_geographic {
        return fitting(datum?);
    }
    let (number, side) = zone(words)?;
    let side = match side.as_bytes() {
        b"S" if s_is_band => 'N',
        b"SOUTH" | [b'C'..=b'M' | b'S'] => 'S',
        b"NORTH" | [b'N'..=b'X'] => 'N',
        _ => return None,
    };
    let datum = datum.map_or("WGS84", String::as_str);
    // Australia calls the zones on its datums MGA.
    fitting(&format!("{datum} UTM {number}{side}")).or_else(|| fitting(&format!("{datum} MGA {number}")))
}
