//! The page's text as it grows. Whatever is handed to these methods is escaped; only `write!` adds markup.

use std::fmt::{self, Write};
use std::io;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use image::DynamicImage;

use crate::handover::scene::png;
use crate::handover::words::{Text, whole};

/// The most rows of a table. The products hold the rest.
const MOST_ROWS: usize = 200;

#[derive(Default)]
pub(super) struct Page {
    body: String,
    contents: String,
}

impl Page {
    pub(super) fn write_fmt(&mut self, markup: fmt::Arguments<'_>) {
        // A string takes whatever it is given.
        let _ = self.body.write_fmt(markup);
    }

    /// Ends the section before, begins one, and lists it in the contents.
    pub(super) fn section(&mut self, id: &str, title: &str) {
        self.contents += &format!(r##"<a href="#{id}">{title}</a>"##);
        writeln!(self, r#"</section><section id="{id}"><h2>{title}</h2>"#);
    }

    pub(super) fn heading(&mut self, text: &str) {
        writeln!(self, "<h3>{}</h3>", Text(text));
    }

    pub(super) fn paragraph(&mut self, text: &str) {
        writeln!(self, "<p>{}</p>", Text(text));
    }

    /// Text in which `this` is code.
    pub(super) fn prose(&mut self, text: &str) {
        let paired = text.matches('`').count().is_multiple_of(2);
        for (index, part) in text.split(|letter| paired && letter == '`').enumerate() {
            let [open, close] = if index % 2 == 1 { ["<code>", "</code>"] } else { [""; 2] };
            write!(self, "{open}{}{close}", Text(part));
        }
    }

    /// A table, unless there are no rows. A heading may begin with `#` for numbers, or with a backtick for code.
    pub(super) fn table<const N: usize>(&mut self, headings: [&str; N], rows: impl IntoIterator<Item = [String; N]>) {
        let mut rows = rows.into_iter().peekable();
        if rows.peek().is_none() {
            return;
        }
        let classes = headings.map(|heading| match heading.chars().next() {
            Some('#') => r#" class="number""#,
            Some('`') => r#" class="code""#,
            _ => "",
        });
        write!(self, r#"<div class="wide"><table><thead><tr>"#);
        for (heading, class) in headings.iter().zip(classes) {
            write!(self, "<th{class}>{}</th>", Text(heading.trim_start_matches(['#', '`'])));
        }
        write!(self, "</tr></thead><tbody>");
        for row in rows.by_ref().take(MOST_ROWS) {
            write!(self, "<tr>");
            row.iter().zip(classes).for_each(|(cell, class)| write!(self, "<td{class}>{}</td>", Text(cell)));
            writeln!(self, "</tr>");
        }
        if let more @ 1.. = rows.count() {
            write!(self, r#"<tr><td colspan="{N}">and {} more</td></tr>"#, whole(more));
        }
        writeln!(self, "</tbody></table></div>");
    }

    /// Adds a picture's address, with the picture in it.
    pub(super) fn embed(&mut self, kind: &str, bytes: &[u8]) {
        write!(self, "data:image/{kind};base64,");
        STANDARD.encode_string(bytes, &mut self.body);
    }

    pub(super) fn embed_png(&mut self, picture: &DynamicImage) -> io::Result<()> {
        png(picture).map(|bytes| self.embed("png", &bytes))
    }

    /// The contents and the body.
    pub(super) fn finish(self) -> (String, String) {
        (self.contents, self.body + "</section>")
    }
}

/// The data of an SVG path.
#[derive(Default)]
pub(super) struct Path(pub(super) String);

impl Path {
    /// Adds a line through the points, broken at any that is not finite.
    pub(super) fn line(&mut self, points: impl IntoIterator<Item = [f64; 2]>) -> &mut Self {
        let mut command = 'M';
        for [x, y] in points {
            let drawn = x.abs() < 1e6 && y.abs() < 1e6;
            if drawn {
                let _ = write!(self.0, "{command}{} {}", (x * 100.0).round() / 100.0, (y * 100.0).round() / 100.0);
            }
            command = if drawn { ' ' } else { 'M' };
        }
        self
    }

    pub(super) fn ring(&mut self, points: impl IntoIterator<Item = [f64; 2]>) {
        self.add(points, "z");
    }

    /// Adds a line whose cap draws a mark that keeps its size at any zoom. A PDF drops a square cap with no length at all.
    pub(super) fn dot(&mut self, point: [f64; 2]) {
        self.add([point], "h.01");
    }

    fn add(&mut self, points: impl IntoIterator<Item = [f64; 2]>, end: &str) {
        let before = self.0.len();
        if self.line(points).0.len() > before {
            self.0 += end;
        }
    }
}
