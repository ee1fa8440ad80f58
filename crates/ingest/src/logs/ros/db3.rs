//! The SQLite file of a ROS 2 bag.

use std::io::Read;
use std::path::Path;

use rusqlite::{Connection, OpenFlags};
use tempfile::NamedTempFile;

use super::container::{Event, Listener, ZSTD_MAGIC};
use super::message::Encoding;
use crate::logs::Damage;
use crate::{Error, Location};

pub(super) fn events(path: &Path, listener: &mut Listener<'_>) -> Result<Damage, Error> {
    let refuse =
        |cause: rusqlite::Error| Error::new(path, Location::File, format!("cannot be read as a ROS 2 bag: {cause}"));
    let unpacked = unpack(path)?;
    let database = open(unpacked.as_ref().map_or(path, NamedTempFile::path)).map_err(refuse)?;
    if !["topics", "messages"].iter().all(|table| has_table(&database, table)) {
        let cause = "is not a ROS 2 bag, or is a packed or badly damaged one: it has no tables of topics and messages";
        return Err(Error::new(path, Location::File, cause));
    }
    let mut damage = Damage::default();
    topics(&database, listener).map_err(refuse)?;
    // After a damaged page, ever longer strides look for the first sound row.
    let (mut last, mut stride) = (0, 1i64);
    while stride < 1 << 40 {
        let before = last;
        let Err(cause) = messages(&database, before + stride, &mut last, listener) else { break };
        if stride == 1 || last != before {
            damage.add(Error::new(path, Location::File, format!("after message {last}: {cause}")));
        }
        stride = if last == before { stride * 2 } else { 2 };
    }
    Ok(damage)
}

/// SQLite needs a plain file, which rosbag2's `--compression-mode file` does not leave.
fn unpack(path: &Path) -> Result<Option<NamedTempFile>, Error> {
    let mut magic = [0; ZSTD_MAGIC.len()];
    if std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_err() || magic != ZSTD_MAGIC {
        return Ok(None);
    }
    let mut input = crate::logs::open(path)?;
    let copy = NamedTempFile::new().and_then(|mut file| std::io::copy(&mut input, &mut file).map(|_| Some(file)));
    copy.map_err(|cause| Error::new(path, Location::File, format!("cannot be unpacked to a temporary file: {cause}")))
}

/// Opened as immutable, SQLite leaves no files beside it; but it then overlooks a journal that a crash left.
fn open(path: &Path) -> rusqlite::Result<Connection> {
    let mut journal = path.as_os_str().to_owned();
    journal.push("-wal");
    let has_journal = Path::new(&journal).metadata().is_ok_and(|file| file.len() > 0);
    let escaped: String = path.as_os_str().as_encoded_bytes().iter().map(|byte| format!("%{byte:02x}")).collect();
    let address = format!("file:{escaped}{}", if has_journal { "" } else { "?immutable=1" });
    let database = Connection::open_with_flags(address, OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI)?;
    // Lets SQLite read a file that is shorter than its header says. Nothing can be written.
    database.execute_batch("PRAGMA writable_schema = ON")?;
    Ok(database)
}

/// A view of the same name could compute rows without end.
fn has_table(database: &Connection, name: &str) -> bool {
    let query = "SELECT 1 FROM sqlite_master WHERE name = ?1 AND type = 'table' AND sql LIKE 'CREATE TABLE%'";
    database.query_row(query, [name], |_| Ok(())).is_ok()
}

fn topics(database: &Connection, listener: &mut Listener<'_>) -> rusqlite::Result<()> {
    let has_definitions = has_table(database, "message_definitions");
    let mut query = database.prepare("SELECT id, name, type, serialization_format FROM topics")?;
    let mut rows = query.query([])?;
    while let Some(row) = rows.next()? {
        let (name, kind, format): (String, String, String) = (row.get(1)?, row.get(2)?, row.get(3)?);
        let query =
            "SELECT encoded_message_definition FROM message_definitions WHERE topic_type = ?1 AND encoding = 'ros2msg'";
        let definition: Option<String> =
            has_definitions.then(|| database.query_row(query, [&kind], |row| row.get(0)).ok()).flatten();
        let (definition, encoding) = (&definition.unwrap_or_default(), (format == "cdr").then_some(Encoding::Cdr));
        // Only a message ends a walk.
        let _ = listener(Event::Topic { id: row.get(0)?, name: &name, kind: &kind, definition, encoding });
    }
    Ok(())
}

/// Hands over the rows from `first` on, and keeps in `last` the last that was read.
fn messages(database: &Connection, first: i64, last: &mut i64, listener: &mut Listener<'_>) -> rusqlite::Result<()> {
    let mut query =
        database.prepare("SELECT rowid, topic_id, timestamp, data FROM messages WHERE rowid >= ?1 ORDER BY rowid")?;
    let mut rows = query.query([first])?;
    while let Some(row) = rows.next()? {
        let id: i64 = row.get(0)?;
        // Damaged pages can lead back to rows that have been read, or far beyond the last.
        if id <= *last || id > 1 << 40 {
            return Err(rusqlite::Error::IntegralValueOutOfRange(0, id));
        }
        *last = id;
        let (recorded_s, data) = (row.get::<_, i64>(2)? as f64 / 1e9, row.get_ref(3)?.as_blob().unwrap_or_default());
        if listener(Event::Message { id: row.get(1)?, recorded_s, data, location: Location::File }).is_break() {
            break;
        }
    }
    Ok(())
}
