//! Writes files in TIFF's layout, with any tags.

use std::io::Cursor;

use exif::experimental::Writer;
use exif::{Context, Field, In, Tag, Value};

pub(crate) fn tag(number: u16) -> Tag {
    Tag(Context::Tiff, number)
}

pub(crate) fn text(text: &str) -> Value {
    Value::Ascii(vec![text.into()])
}

pub(crate) fn fractions(pairs: &[(u32, u32)]) -> Value {
    Value::Rational(pairs.iter().map(|&pair| pair.into()).collect())
}

/// The tags, and the picture's one strip if there is one.
pub(crate) fn write(tags: Vec<(Tag, Value)>, strip: Option<&[u8]>) -> Vec<u8> {
    let fields: Vec<_> = tags.into_iter().map(|(tag, value)| Field { tag, ifd_num: In::PRIMARY, value }).collect();
    let (mut writer, mut file) = (Writer::new(), Cursor::new(Vec::new()));
    fields.iter().for_each(|field| writer.push_field(field));
    if strip.is_some() {
        writer.set_strips(strip.as_slice(), In::PRIMARY);
    }
    writer.write(&mut file, true).unwrap();
    file.into_inner()
}

/// The tags of an 8-bit picture: grey if `photometric` is 1, else of three channels.
pub(crate) fn picture_tags([width, height]: [u16; 2], compression: u16, photometric: u16) -> Vec<(Tag, Value)> {
    let channels = if photometric == 1 { 1 } else { 3 };
    let numbers = [(256, width), (257, height), (259, compression), (262, photometric), (277, channels), (278, height)];
    let bits = (tag(258), Value::Short(vec![8; channels.into()]));
    numbers.into_iter().map(|(number, value)| (tag(number), Value::Short(vec![value]))).chain([bits]).collect()
}
