//! Parses the message definitions that a bag carries, and gives each field a place in a flat row.

use std::collections::BTreeMap;
use std::rc::Rc;

use crate::logs::binary::Number;

/// Definitions of the standard types, for bags from before ROS 2 stored them.
const STANDARD: &str = include_str!("standard.msg");
/// A type with more fields than this, or nested deeper, is refused.
const MAX_SLOTS: usize = 8192;
const MAX_DEPTH: usize = 24;
/// So many of an array's first elements can be named as columns, if they have no more fields than this in all.
const MAX_ELEMENTS: usize = 36;
const MAX_ARRAY_SLOTS: usize = 256;

impl Number {
    fn named(name: &str) -> Option<Self> {
        Some(match name {
            "int8" => Self::I8,
            "uint8" | "byte" | "char" | "bool" => Self::U8,
            "int16" => Self::I16,
            "uint16" => Self::U16,
            "int32" => Self::I32,
            "uint32" => Self::U32,
            "int64" => Self::I64,
            "uint64" => Self::U64,
            "float32" => Self::F32,
            "float64" => Self::F64,
            _ => return None,
        })
    }
}

#[derive(Debug)]
pub(super) enum Type {
    Number(Number),
    Text,
    /// Seconds and nanoseconds, read as one number.
    Time,
    /// `named` of its elements have slots. An array of numbers has one more before them, for all its bytes.
    Array {
        element: Rc<Type>,
        length: Option<usize>,
        named: usize,
    },
    Message {
        fields: Vec<(String, Rc<Type>)>,
        slots: usize,
    },
}

impl Type {
    /// The type `name`, from the text that a bag gives for it, which may be empty.
    pub(super) fn parse(name: &str, text: &str) -> Result<Rc<Self>, String> {
        let mut library = Definitions { texts: BTreeMap::new(), parsed: BTreeMap::new() };
        let name = plain_name(name);
        library.add("", STANDARD);
        if !text.trim().is_empty() {
            library.add(&name, text);
        }
        library.message(&name, 0)
    }

    /// How many values it has in a flat row.
    pub(super) fn slots(&self) -> usize {
        match self {
            Self::Array { element, named, .. } => {
                usize::from(matches!(**element, Self::Number(_))) + named * element.slots()
            }
            Self::Message { slots, .. } => *slots,
            _ => 1,
        }
    }

    /// Appends the names of its slots, such as `beams[0].velocity`.
    pub(super) fn names(&self, path: &str, names: &mut Vec<String>) {
        match self {
            Self::Array { element, named, .. } => {
                names.extend(matches!(**element, Self::Number(_)).then(|| path.to_owned()));
                (0..*named).for_each(|index| element.names(&format!("{path}[{index}]"), names));
            }
            Self::Message { fields, .. } => {
                for (name, field) in fields {
                    field.names(&if path.is_empty() { name.clone() } else { format!("{path}.{name}") }, names);
                }
            }
            _ => names.push(path.to_owned()),
        }
    }
}

/// `sensor_msgs/Imu` for `sensor_msgs/msg/Imu` as well.
pub(super) fn plain_name(name: &str) -> String {
    name.trim().replace("/msg/", "/")
}

struct Definitions<'a> {
    texts: BTreeMap<String, Vec<&'a str>>,
    parsed: BTreeMap<String, Rc<Type>>,
}

impl<'a> Definitions<'a> {
    /// Takes the text of `name`, which is followed by those of the types in it, each after a line `MSG: name`.
    fn add(&mut self, name: &str, text: &'a str) {
        let mut sections = vec![(name.to_owned(), Vec::new())];
        for line in text.lines().map(|line| line.split('#').next().unwrap_or_default().trim()) {
            match (line.strip_prefix("MSG:"), sections.last_mut()) {
                (Some(name), _) => sections.push((plain_name(name), Vec::new())),
                (None, Some((_, lines))) if !line.is_empty() && !line.starts_with('=') => lines.push(line),
                _ => {}
            }
        }
        self.texts.extend(sections);
    }

    fn message(&mut self, name: &str, depth: usize) -> Result<Rc<Type>, String> {
        if let Some(known) = self.parsed.get(name) {
            return Ok(known.clone());
        }
        if depth > MAX_DEPTH {
            return Err(format!("the definition of {name} is nested too deeply"));
        }
        let lines = self.texts.get(name).cloned().ok_or_else(|| format!("the bag does not define the type {name}"))?;
        let package = name.split('/').next().unwrap_or_default();
        let (mut fields, mut slots) = (Vec::new(), 0);
        for line in lines {
            let (kind, rest) =
                line.split_once(char::is_whitespace).ok_or_else(|| format!("{name} has a line {line:?}"))?;
            let rest = rest.trim_start();
            let (field, after) =
                rest.split_at(rest.find(|c: char| c.is_whitespace() || c == '=').unwrap_or(rest.len()));
            // A constant takes no room in a message.
            if !after.trim_start().starts_with('=') {
                let kind = self.field(kind, package, depth)?;
                slots += kind.slots();
                fields.push((field.chars().take(100).collect(), kind));
            }
            if slots > MAX_SLOTS {
                return Err(format!("{name} has over {MAX_SLOTS} fields"));
            }
        }
        // Counting an empty message as one slot keeps the limit on slots a limit on work.
        if fields.is_empty() {
            return Err(format!("{name} has no fields"));
        }
        let message = Rc::new(Type::Message { fields, slots });
        self.parsed.insert(name.to_owned(), message.clone());
        Ok(message)
    }

    fn field(&mut self, kind: &str, package: &str, depth: usize) -> Result<Rc<Type>, String> {
        if let Some((element, size)) = kind.strip_suffix(']').and_then(|kind| kind.split_once('[')) {
            let element = self.field(element, package, depth)?;
            let length = size.parse::<usize>().ok().filter(|length| *length > 0);
            let named =
                length.unwrap_or(MAX_ELEMENTS).min(MAX_ELEMENTS).min((MAX_ARRAY_SLOTS / element.slots()).max(1));
            return Ok(Rc::new(Type::Array { element, length, named }));
        }
        let kind = plain_name(kind.split("<=").next().unwrap_or_default());
        match (Number::named(&kind), kind.as_str()) {
            (Some(number), _) => Ok(Rc::new(Type::Number(number))),
            (_, "string") => Ok(Rc::new(Type::Text)),
            (_, "time" | "duration" | "builtin_interfaces/Time" | "builtin_interfaces/Duration") => {
                Ok(Rc::new(Type::Time))
            }
            (_, "Header") => self.message("std_msgs/Header", depth + 1),
            (_, full) if full.contains('/') => self.message(full, depth + 1),
            (_, local) => self.message(&format!("{package}/{local}"), depth + 1),
        }
    }
}
