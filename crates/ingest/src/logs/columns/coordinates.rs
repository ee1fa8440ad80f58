//! A latitude or a longitude that is spread over several columns: degrees, minutes, seconds and hemisphere.

use super::header::among;
use super::statement::Statement;
use super::{Cells, Field, Header};
use crate::logs::time::quote;

const NORTH: &str = "n north nord norte";
const SOUTH: &str = "s south sud sur sul süd";
const EAST: &str = "e east est este ost oost leste";
const WEST: &str = "w west ouest oeste ovest";
const LATITUDE: &str = "lat latitude";
const LONGITUDE: &str = "lon long longitude";
/// A coordinate's other columns are among this many.
const MAX_REACH: usize = 8;

/// What a header says of a coordinate's hemisphere.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Hemisphere {
    /// It is south or west throughout.
    pub(super) is_negative: bool,
    /// O is west in a column `E/O`, and east in a column `O/W`.
    o_is_west: Option<bool>,
    /// Of a column that has both hemispheres, as in `SW`, the letter that counts.
    letter: Option<usize>,
}

/// Whether a header says south or west, as `Latitude (°S)` does.
pub(super) fn is_stated_negative(name: &str, statements: [&Statement; 2]) -> bool {
    let says = |list| statements.iter().any(|stated| stated.says(list));
    match name {
        "latitude_deg" => says(SOUTH) && !says(NORTH) && !says("negative neg -ve"),
        "longitude_deg" => says(WEST) && !says(EAST) && !says("negative neg -ve"),
        _ => false,
    }
}

/// Finds the other columns of a coordinate, unless a setting names them.
pub(super) fn find_parts(field: &mut Field, is_latitude: bool, header: &Header, samples: &[impl Cells]) {
    let [own, other] = if is_latitude { [LATITUDE, LONGITUDE] } else { [LONGITUDE, LATITUDE] };
    let all = |index: usize, test: &dyn Fn(f64) -> bool| {
        samples.iter().all(|row| row.number(index).ok().flatten().is_none_or(test))
    };
    let is_side = |index: &usize| {
        let sides = if is_latitude { [NORTH, SOUTH, ""] } else { [EAST, WEST, "o"] };
        let cells = || samples.iter().map(|row| row.text(*index).to_lowercase()).filter(|cell| !cell.is_empty());
        let is_other = header.parsed.get(*index).is_some_and(|name| name.has("wind current swell wave course heading"));
        !is_other && 2 * cells().filter(|cell| sides.iter().any(|list| among(list, cell))).count() > cells().count()
    };
    if field.parts.is_empty() {
        for words in ["min mins minute minutes m '", "sec secs second seconds s \""] {
            let last = field.parts.last().copied().unwrap_or(field.index);
            let is_part = |index: &usize| {
                let name = &header.parsed[*index];
                let is_bare =
                    *index == last + 1 && !name.has(other) && (name.words.len() == 1 || name.has("dec decimal"));
                let in_bracket =
                    name.bracket.as_ref().is_some_and(|unit| unit != "m" && among(words, &unit.to_lowercase()));
                (is_bare || name.has(own))
                    && (name.has(words) || in_bracket)
                    && samples.iter().any(|row| matches!(row.number(*index), Ok(Some(_))))
            };
            let part = (last + 1..header.parsed.len().min(last + 1 + MAX_REACH)).find(is_part);
            let Some(part) = part.filter(|_| all(last, &|whole| whole.fract() == 0.0)) else { break };
            field.parts.push(part);
        }
        // Further off than next to the number, an N could be a wind's or a "no", so the name must tell.
        let is_named = |index: &usize| {
            header.parsed.get(*index).is_none_or(|name| {
                name.has("lat latitude lon long longitude hem hemi hemisphere ns ew")
                    || ["ns", "sn", "ew", "we", "eo", "oe", "ow", "wo"]
                        .iter()
                        .any(|pair| name.words.concat().replace("indicator", "") == *pair)
            })
        };
        let mut others: Vec<usize> = (0..header.width).filter(is_named).collect();
        others.sort_by_key(|index| index.abs_diff(field.index));
        let after = field.parts.last().unwrap_or(&field.index) + 1;
        field.parts.extend(
            [after]
                .into_iter()
                .chain(others.into_iter().take(MAX_REACH))
                .chain(field.index.checked_sub(1))
                .find(is_side),
        );
        let has_both = |index: &usize| {
            let is_pair = |row: &dyn Cells| matches!(row.text(*index).as_bytes(), [b'N' | b'S', b'E' | b'W']);
            header.parsed[*index].has("hem hemi hemisphere hemispheres quadrant")
                && samples.iter().any(|row| is_pair(row))
        };
        if let Some(both) = (0..header.parsed.len()).find(has_both) {
            field.parts.push(both);
            field.hemisphere.letter = Some(usize::from(!is_latitude));
        }
    }
    let name = field.parts.last().and_then(|index| header.parsed.get(*index)).map(|name| name.words.concat());
    let ends = |pairs: [&str; 2]| name.as_ref().is_some_and(|name| pairs.iter().any(|pair| name.ends_with(pair)));
    field.hemisphere.o_is_west = ends(["eo", "oe"]).then_some(true).or(ends(["ow", "wo"]).then_some(false));
}

/// The whole angle, given its first column. `None` if its minutes are missing.
pub(super) fn assemble(field: &Field, degrees: f64, cells: &impl Cells) -> Result<Option<f64>, String> {
    let mut is_negative = field.hemisphere.is_negative || degrees.is_sign_negative();
    let (mut size, mut parts_per_degree) = (degrees.abs(), 60.0);
    for &index in &field.parts {
        let text = cells.text(index);
        let fault = |what: &str| Err(format!("{} {what} (beside column {})", quote(text), field.label));
        match cells.number(index) {
            Ok(Some(part)) if part.abs() <= 60.0 => {
                is_negative |= part < 0.0;
                size += part.abs() / parts_per_degree;
                parts_per_degree *= 60.0;
            }
            Ok(Some(_)) => return fault("is not minutes or seconds of arc"),
            Ok(None) if size.fract() == 0.0 && parts_per_degree == 60.0 => return Ok(None),
            Ok(None) => {}
            Err(_) => {
                let own = field.hemisphere.letter.and_then(|at| text.get(at..=at)).unwrap_or(text);
                is_negative |= match own.to_lowercase().as_str() {
                    "o" => match field.hemisphere.o_is_west {
                        Some(is_west) => is_west,
                        None => {
                            return fault(
                                "is west in some languages and east in others; write the hemisphere as W or E",
                            );
                        }
                    },
                    side if among(SOUTH, side) || among(WEST, side) => true,
                    side if among(NORTH, side) || among(EAST, side) => false,
                    _ => return fault("is not a hemisphere"),
                }
            }
        }
    }
    Ok(Some(if is_negative { -size } else { size }))
}
