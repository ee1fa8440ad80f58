//! What reading a log cost, and what its user should hear of it.

pub use divemap_core::warning::Warning as Note;

use crate::Error;

/// Counts records that could not be read, and keeps the first fault.
#[derive(Clone, Debug, Default)]
pub struct Damage {
    count: u64,
    first: Option<Error>,
}

impl Damage {
    /// Counts one more lost record.
    pub fn add(&mut self, fault: Error) {
        self.count += 1;
        self.first.get_or_insert(fault);
    }

    /// How many records were lost.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// One line with the count and the first place, or `None` if nothing was lost.
    pub fn warning(&self) -> Option<String> {
        self.first.as_ref().map(|first| match self.count {
            1 => format!("skipped 1 damaged record: {first}"),
            count => format!("skipped {count} damaged records; the first: {first}"),
        })
    }

    /// Fails with the first fault if more was lost than kept: the file is then not what it was taken for.
    pub fn check(&self, kept: u64) -> Result<(), Error> {
        let Some(mut first) = self.first.clone().filter(|_| self.count > kept) else { return Ok(()) };
        if self.count > 1 {
            first.cause += &format!("; {} of {} records cannot be read", self.count, self.count + kept);
        }
        Err(first)
    }

    pub(crate) fn absorb(&mut self, other: Self) {
        self.count += other.count;
        self.first = self.first.take().or(other.first);
    }
}
