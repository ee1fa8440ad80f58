//! Decodes text: UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// A whole file, or a head of one that may stop within a character. Its lines then end in `\n`.
pub fn decode(bytes: &[u8]) -> String {
    let is_utf8 = str::from_utf8(bytes).err().is_none_or(|error| error.error_len().is_none());
    let guess = utf16_of(bytes).unwrap_or(if is_utf8 { UTF_8 } else { WINDOWS_1252 });
    // A byte-order mark overrules the guess.
    guess.decode(bytes).0.replace("\r\n", "\n").replace('\r', "\n")
}

/// One line of a stream. Each is judged alone, since files get joined. `buffer` holds a line that is not UTF-8.
pub(crate) fn decode_line<'a>(bytes: &'a [u8], buffer: &'a mut String) -> &'a str {
    buffer.clear();
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    if let Ok(text) = str::from_utf8(bytes) {
        return text;
    }
    *buffer = WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned();
    buffer
}

/// The bytes that a line which is not UTF-8 was decoded from, whatever its code page.
pub fn undecode(text: &str) -> Vec<u8> {
    WINDOWS_1252.encode(text).0.into_owned()
}

/// Whether a line that is not UTF-8 reads as a western European language. Other scripts come out as runs of accents.
pub fn is_western(text: &str) -> bool {
    const USUAL: &str = "àáâãäåæçèéêëíîïñóôõöøùúûüßÀÁÄÅÆÇÉÍÑÓÖØÚÜ°µ±²³×€‘’“”–—…«»¿¡\u{a0}";
    let runs = text.split(|letter: char| letter.is_ascii());
    runs.into_iter().all(|run| run.chars().count() < 3 && run.chars().all(|letter| USUAL.contains(letter)))
}

/// Without a byte-order mark, UTF-16 shows by the zero in every other byte.
pub(crate) fn utf16_of(head: &[u8]) -> Option<&'static Encoding> {
    let pairs = || head.chunks_exact(2).take(64);
    let mostly = |zero: usize| pairs().filter(|p| p[zero] == 0 && p[1 - zero] != 0).count() * 10 > pairs().len() * 8;
    match head {
        [0xff, 0xfe, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] => Some(UTF_16BE),
        _ if mostly(1) => Some(UTF_16LE),
        _ if mostly(0) => Some(UTF_16BE),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let utf16 = b"4\0\xb0\0\r\0";
        for bytes in [&b"4\xb0\r\n"[..], "\u{feff}4°\n".as_bytes(), utf16, &[&b"\xff\xfe"[..], utf16].concat()] {
            assert_eq!(decode(bytes), "4°\n");
        }
    }
}
