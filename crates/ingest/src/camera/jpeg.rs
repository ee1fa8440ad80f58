//! The segments of a JPEG file.

const START_OF_SCAN: u8 = 0xda;
const END_OF_IMAGE: u8 = 0xd9;
const APP1: u8 = 0xe1;

/// Each segment's marker and content, as far as the file goes.
fn segments(file: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    let mut rest = file.get(2..).unwrap_or_default();
    std::iter::from_fn(move || {
        // In coded data 0xff is followed by a stuffed zero, a restart marker or more padding.
        let is_marker = |&at: &usize| !matches!(rest.get(at + 1), None | Some(0 | 0xd0..=0xd7 | 0xff));
        let at = memchr::memchr_iter(0xff, rest).find(is_marker)?;
        let marker = rest[at + 1];
        if marker == END_OF_IMAGE {
            rest = &[];
            return Some((marker, rest));
        }
        let length = usize::from(u16::from_be_bytes(*rest[at + 2..].first_chunk()?));
        let content = rest.get(at + 4..at + 2 + length)?;
        rest = &rest[at + 2 + length..];
        Some((marker, content))
    })
}

/// Whether the file reaches its end marker. The decoder would fill the rest of a cut-off picture with grey.
pub(super) fn is_complete(file: &[u8]) -> bool {
    segments(file).any(|(marker, _)| marker == END_OF_IMAGE)
}

/// The content of the first APP1 segment that begins with `label`, after it.
pub(super) fn application_data<'a>(file: &'a [u8], label: &[u8]) -> Option<&'a [u8]> {
    let mut headers = segments(file).take_while(|&(marker, _)| marker != START_OF_SCAN);
    headers.find_map(|(marker, content)| content.strip_prefix(label).filter(|_| marker == APP1))
}
