//! Tables in workbooks.

use std::io::{Cursor, Write};

use divemap_core::measurement::Kind;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use zip::write::{SimpleFileOptions, ZipWriter};

use crate::support::{MARCH_31, assert_says, notes, read};

fn archive(entries: &[(String, String)]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in entries {
        zip.start_file(name, SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored)).unwrap();
        zip.write_all(text.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// Rows of cells between bars. A number after `@` has the format of a date.
fn sheet(text: &str) -> String {
    let row = |(row, line): (u32, &str)| {
        let cell = |(column, cell): (char, &str)| match (cell.strip_prefix('@'), cell.parse::<f64>()) {
            (Some(day), _) => format!("<c r=\"{column}{row}\" s=\"1\"><v>{day}</v></c>"),
            (_, Ok(_)) => format!("<c r=\"{column}{row}\"><v>{cell}</v></c>"),
            _ => format!("<c r=\"{column}{row}\" t=\"inlineStr\"><is><t>{cell}</t></is></c>"),
        };
        format!("<row r=\"{row}\">{}</row>", ('A'..).zip(line.split('|')).map(cell).collect::<String>())
    };
    format!("<worksheet><sheetData>{}</sheetData></worksheet>", (1..).zip(text.lines()).map(row).collect::<String>())
}

fn xlsx(sheets: &[(&str, String)]) -> Vec<u8> {
    let relation = |id: &str, kind: &str, target: &str| {
        let kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
        format!("<Relationship Id=\"{id}\" Type=\"{kinds}/{kind}\" Target=\"{target}\"/>")
    };
    let each = |entry: &dyn Fn(&str) -> String| sheets.iter().map(|(name, _)| entry(name)).collect::<String>();
    let names = each(&|name| format!("<sheet name=\"{name}\" sheetId=\"1\" r:id=\"{name}\"/>"));
    let relations = each(&|name| relation(name, "worksheet", &format!("worksheets/{name}.xml")));
    let parts = [
        (
            "_rels/.rels",
            format!("<Relationships>{}</Relationships>", relation("a", "officeDocument", "xl/workbook.xml")),
        ),
        ("xl/workbook.xml", format!("<workbook xmlns:r=\"r\"><sheets>{names}</sheets></workbook>")),
        ("xl/_rels/workbook.xml.rels", format!("<Relationships>{relations}</Relationships>")),
        (
            "xl/styles.xml",
            "<styleSheet><cellXfs><xf numFmtId=\"0\"/><xf numFmtId=\"22\"/></cellXfs></styleSheet>".into(),
        ),
    ];
    let sheets = sheets.iter().map(|(name, xml)| (format!("xl/worksheets/{name}.xml"), xml.clone()));
    archive(&parts.map(|(name, xml)| (name.to_owned(), xml)).into_iter().chain(sheets).collect::<Vec<_>>())
}

fn depths(book: &[u8], keys: &str) -> Result<Vec<(f64, f64)>, String> {
    let log = read(book, Kind::Depth, keys)?;
    Ok(log.readings.depths_m.iter().map(|depth| (depth.time_s - MARCH_31, depth.value)).collect())
}

#[test]
fn a_sheet_is_read_as_its_csv_would_be() {
    for text in [
        "Time|Depth (cm)\n@45382|150\n@45382.5|200",
        "Dive 4\n\n|Date|Time|Note|Depth\n|@45382|@0|a, \"b\"|1.5\n|@45382|@0.5||2||late",
        "time;depth\n2024-03-31 00:00;1,5\n2024-03-31 12:00;2",
    ] {
        assert_eq!(depths(&xlsx(&[("Log", sheet(text))]), ""), Ok(vec![(0.0, 1.5), (43_200.0, 2.0)]), "{text}");
    }
    let damaged = xlsx(&[("Log", sheet("Title\n\ntime|depth\n1|1\n2|deep\n3|3"))]);
    assert_says(&notes(&read(damaged, Kind::Depth, "").unwrap()), &["log.txt:5:", "deep"]);
}

#[test]
fn each_sheet_is_a_stream() {
    let depth = |metres: u8| sheet(&format!("time|depth\n@45382|{metres}"));
    let sheets = [("Notes", sheet("Calm sea")), ("CTD", depth(1)), ("Gauge", depth(2))];
    assert_eq!(depths(&xlsx(&sheets[..2]), ""), Ok(vec![(0.0, 1.0)]));
    assert_says(&depths(&xlsx(&sheets), "").unwrap_err(), &["CTD, Gauge", "stream = "]);
    assert_eq!(depths(&xlsx(&sheets), "stream = \"gauge\""), Ok(vec![(0.0, 2.0)]));
    assert_says(&depths(&xlsx(&sheets), "stream = \"DVL\"").unwrap_err(), &["no sheet \"DVL\"", "Notes, CTD"]);
}

#[test]
fn an_open_document_sheet_is_read() {
    let cell = |kind: &str, key: &str, value: &str| {
        format!("<table:table-cell office:value-type=\"{kind}\" office:{key}=\"{value}\"/>")
    };
    let names = ["Date", "Time", "Depth"].map(|name| cell("string", "string-value", name)).concat();
    let values = [
        cell("date", "date-value", "2024-03-31"),
        cell("time", "time-value", "PT01H00M01.5S"),
        cell("float", "value", "2"),
    ]
    .concat();
    let content = format!(
        "<office:document-content><table:table table:name=\"Log\"><table:table-row>{names}</table:table-row>\
         <table:table-row>{values}</table:table-row></table:table></office:document-content>"
    );
    let parts = [
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
        ("META-INF/manifest.xml", "<m/>"),
        ("content.xml", &content),
    ];
    assert_eq!(
        depths(&archive(&parts.map(|(name, text)| (name.to_owned(), text.to_owned()))), ""),
        Ok(vec![(3601.5, 2.0)])
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(15), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_sheet_never_panics(at in 0..400usize, cut in 0..9usize, text in "[A-Z0-9<>\"e.-]{0,9}") {
        let mut xml = sheet("Time|Depth\n@45382|1\n@45382.5|2\n@45383|3");
        let at = at.min(xml.len() - cut);
        xml.replace_range(at..at + cut, &text);
        let found = depths(&xlsx(&[("Log", xml)]), "").unwrap_or_default();
        prop_assert!(found.len() <= 3);
    }
}
