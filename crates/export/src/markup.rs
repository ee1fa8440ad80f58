//! Keeps users' text from becoming markup. `askama.toml` makes this the escaper of every HTML template.

use std::fmt::{self, Write};

use askama::filters::Escaper;

/// Escapes for HTML and XML alike, in content and in quoted attributes.
#[derive(Clone, Copy)]
pub(crate) struct Markup;

impl Escaper for Markup {
    fn write_escaped_str<W: Write>(&self, mut out: W, text: &str) -> fmt::Result {
        let mut written = 0;
        for (place, letter) in text.char_indices() {
            let replacement = match letter {
                '&' => "&amp;",
                '<' => "&lt;",
                '>' => "&gt;",
                '"' => "&quot;",
                '\'' => "&#39;",
                // XML has no way to write these.
                '\0'..='\x08' | '\x0b'..='\x1f' | '\u{fffe}' | '\u{ffff}' => "\u{fffd}",
                _ => continue,
            };
            write!(out, "{}{replacement}", &text[written..place])?;
            written = place + letter.len_utf8();
        }
        out.write_str(&text[written..])
    }
}

/// Text that is escaped as it is displayed.
pub(crate) struct Escaped<'a>(pub(crate) &'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Markup.write_escaped_str(f, self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markup_and_control_characters_are_replaced() {
        assert_eq!(Escaped("<é a='\"&\">\0\t\n.").to_string(), "&lt;é a=&#39;&quot;&amp;&quot;&gt;\u{fffd}\t\n.");
    }
}
