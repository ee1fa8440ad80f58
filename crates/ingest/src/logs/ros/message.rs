//! Decodes a ROS 1 or CDR message into a flat row of values.

use super::definition::Type;
use crate::logs::binary::Number;
use crate::logs::columns::{Cells, NotANumber};
use crate::logs::table::number::{self, NumberStyle};

/// Why a message cannot be decoded.
type Fault = &'static str;

const CUT_OFF: Fault = "the message is shorter than its definition";
/// Far more than a robot has frames.
pub(super) const MAX_LIST_ELEMENTS: usize = 2000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Encoding {
    Ros1,
    /// As ROS 2 writes it, with each number aligned to its size.
    Cdr,
}

#[derive(Clone, Copy, Debug)]
enum Value<'a> {
    Missing,
    Number(f64),
    Text(&'a str),
    Numbers(Number, &'a [u8]),
}

/// A message's values, in the order of its type's slots, and after them the time at which it was recorded.
pub(super) struct Message<'a> {
    values: Vec<Value<'a>>,
    big_endian: bool,
}

impl<'a> Message<'a> {
    /// With `whole_lists`, all elements of its first list of messages get slots, and later slots lose their names.
    pub(super) fn decode(
        kind: &Type,
        encoding: Encoding,
        data: &'a [u8],
        recorded_s: f64,
        whole_lists: bool,
    ) -> Result<Self, Fault> {
        let (bytes, big_endian) = match (encoding, data) {
            (Encoding::Ros1, _) => (data, false),
            (Encoding::Cdr, [0, order @ (0 | 1), _, _, rest @ ..]) => (rest, *order == 0),
            (Encoding::Cdr, _) => return Err("the message is not plain CDR"),
        };
        let message = Self { values: Vec::with_capacity(kind.slots() + 1), big_endian };
        let mut reader = Reader { bytes, at: 0, encoding, whole_lists, message };
        reader.read(kind, true)?;
        reader.message.values.push(Value::Number(recorded_s));
        Ok(reader.message)
    }

    /// All the bytes of an array of numbers.
    pub(super) fn bytes(&self, index: usize) -> &'a [u8] {
        if let Some(Value::Numbers(_, bytes)) = self.values.get(index) { bytes } else { &[] }
    }

    /// All the elements of an array of numbers.
    pub(super) fn numbers(&self, index: usize) -> impl Iterator<Item = f64> {
        let kind = if let Some(Value::Numbers(kind, _)) = self.values.get(index) { *kind } else { Number::U8 };
        self.bytes(index).chunks_exact(kind.size()).map(move |bytes| kind.read(bytes, self.big_endian))
    }
}

impl Cells for Message<'_> {
    fn text(&self, index: usize) -> &str {
        if let Some(Value::Text(text)) = self.values.get(index) { text.trim() } else { "" }
    }

    fn number(&self, index: usize) -> Result<Option<f64>, NotANumber> {
        match self.values.get(index) {
            Some(Value::Number(number)) => Ok(number.is_finite().then_some(*number)),
            Some(Value::Text(text)) => number::parse(text.trim(), NumberStyle::DecimalPoint),
            Some(Value::Numbers(..)) => Err(NotANumber),
            Some(Value::Missing) | None => Ok(None),
        }
    }
}

struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
    encoding: Encoding,
    whole_lists: bool,
    message: Message<'a>,
}

impl<'a> Reader<'a> {
    fn take(&mut self, count: usize, size: usize) -> Result<&'a [u8], Fault> {
        let aligned = self.encoding == Encoding::Cdr && count > 0;
        let from = if aligned { self.at.next_multiple_of(size) } else { self.at };
        let bytes = self.bytes.get(from..).and_then(|rest| rest.get(..count.checked_mul(size)?)).ok_or(CUT_OFF)?;
        self.at = from + bytes.len();
        Ok(bytes)
    }

    fn number(&mut self, kind: Number) -> Result<f64, Fault> {
        Ok(kind.read(self.take(1, kind.size())?, self.message.big_endian))
    }

    /// Every type takes at least a byte, so no count in a message can make this outlast the message.
    fn read(&mut self, kind: &Type, keep: bool) -> Result<(), Fault> {
        let value = match kind {
            Type::Number(number) => Value::Number(self.number(*number)?),
            Type::Time => Value::Number(self.number(Number::I32)? + self.number(Number::U32)? / 1e9),
            Type::Text => {
                let length = self.number(Number::U32)? as usize;
                Value::Text(str::from_utf8(self.take(length, 1)?).unwrap_or_default().trim_end_matches('\0'))
            }
            Type::Message { fields, .. } => return fields.iter().try_for_each(|(_, field)| self.read(field, keep)),
            Type::Array { element, length, named } => {
                let end = self.message.values.len() + if keep { kind.slots() } else { 0 };
                let count = length.map_or_else(|| self.number(Number::U32).map(|count| count as usize), Ok)?;
                if self.whole_lists && matches!(**element, Type::Message { .. }) {
                    self.whole_lists = false;
                    return self.array(element, count, MAX_LIST_ELEMENTS);
                }
                self.array(element, count, if keep { *named } else { 0 })?;
                self.message.values.resize(end, Value::Missing);
                return Ok(());
            }
        };
        self.message.values.extend(keep.then_some(value));
        Ok(())
    }

    fn array(&mut self, element: &Type, count: usize, named: usize) -> Result<(), Fault> {
        let &Type::Number(number) = element else {
            return (0..count).try_for_each(|index| self.read(element, index < named));
        };
        let (bytes, big_endian) = (self.take(count, number.size())?, self.message.big_endian);
        let first =
            bytes.chunks_exact(number.size()).take(named).map(|bytes| Value::Number(number.read(bytes, big_endian)));
        self.message.values.extend([Value::Numbers(number, bytes)].into_iter().chain(first));
        Ok(())
    }
}
