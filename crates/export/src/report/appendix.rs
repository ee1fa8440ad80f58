//! The end of the page: the products, and all that is needed to make them again.

use divemap_quality::format::{bytes, count};
use serde_json::Value;

use super::content::{Input, Report};
use super::page::{Page, Part, Table};
use super::products::describe;

/// A longer list, of a sensor's files or in the summary, is not shown in full.
const MAX_LISTED: usize = 8;

pub(super) fn add(page: &mut Page<'_>, report: &Report<'_>) {
    page.section("products", "Products");
    let row =
        |(name, size): &(String, u64)| [name.clone(), describe(name).unwrap_or_default().to_owned(), bytes(*size)];
    page.table(["`File", "Content", "#Size"], report.products.iter().map(row));

    page.section("reproduce", "To reproduce");
    let check = if report.inputs.iter().any(|input| input.hash.is_some()) {
        " The hashes are BLAKE3; exports/inputs.b3 has one for every file, in the form that b3sum --check reads."
    } else {
        ""
    };
    let version = env!("CARGO_PKG_VERSION");
    let text = format!("divemap {version} makes the same products from these inputs and settings.{check}");
    page.add(Part::Paragraph(text));
    let by_role = report.inputs.chunk_by(|a, b| a.role == b.role);
    page.table(["Input for", "`File", "#Size", "`Hash"], by_role.flat_map(input_rows));
    for (name, text) in &report.settings {
        page.heading(name);
        page.add(Part::Verbatim(text.trim().to_owned()));
    }

    let mut rows = Vec::new();
    for (key, value) in report.summary.as_object().into_iter().flatten() {
        if !["warnings", "products", "version", "divemap"].contains(&key.as_str()) {
            flatten(key, value, &mut rows);
        }
    }
    let table = Table::new(["`Key", "`Value"], rows);
    page.add(Part::Folded { summary: "The figures of summary.json", printed: false, table });
}

fn input_rows(inputs: &[Input]) -> Vec<[String; 4]> {
    let row = |input: &Input| {
        [input.role.clone(), input.name.clone(), bytes(input.bytes), input.hash.clone().unwrap_or_default()]
    };
    if inputs.len() <= MAX_LISTED {
        return inputs.iter().map(row).collect();
    }
    let (first, rest) = inputs.split_at(3);
    let size = bytes(rest.iter().map(|input| input.bytes).sum());
    let more = [inputs[0].role.clone(), format!("and {}", count(rest.len(), "file", "files")), size, String::new()];
    first.iter().map(row).chain([more]).collect()
}

fn flatten(key: &str, value: &Value, rows: &mut Vec<[String; 2]>) {
    match value {
        Value::Object(fields) => fields.iter().for_each(|(name, value)| flatten(&format!("{key}.{name}"), value, rows)),
        Value::Array(items) if items.len() > MAX_LISTED => {
            rows.push([key.to_owned(), count(items.len(), "item", "items")])
        }
        _ => rows.push([key.to_owned(), value.to_string()]),
    }
}
