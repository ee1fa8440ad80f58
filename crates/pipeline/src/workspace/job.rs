//! What every stage is handed, and what the stages have to say about the run.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use divemap_core::warning::{Verdict, Warning};
use divemap_core::work::Progress;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::error::{Error, Result};
use crate::settings::Pipeline;
use crate::workspace::budget::Budget;
use crate::workspace::cache::Cache;
use crate::workspace::output::OutputFolder;

/// The version of the layout of `summary.json`. Keys may be added without changing it.
const SUMMARY_VERSION: u32 = 1;

/// Hears of a job's progress and warnings as they come. `()` ignores both.
pub trait Observer: Progress {
    /// Something went less well than it could have, and the job goes on.
    fn warn(&self, _warning: &Warning) {}

    /// Whether the user has asked to stop. It is asked while cluster jobs are awaited.
    fn cancelled(&self) -> bool {
        false
    }
}

impl Observer for () {}

/// What a finished job made.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The output folder.
    pub folder: PathBuf,
    /// The files written, relative to the folder.
    pub products: Vec<String>,
    /// The key figures: a label, and a line of text.
    pub headlines: Vec<(String, String)>,
    /// Every warning, in the order given.
    pub warnings: Vec<Warning>,
}

impl Outcome {
    /// Whether to trust the products.
    pub fn verdict(&self) -> Verdict {
        Verdict::of(&self.warnings)
    }

    /// Of a command that has written to `out`, and has yet to tell the observer of these warnings and of the folder's.
    pub(crate) fn close(
        out: &OutputFolder,
        headlines: Vec<(String, String)>,
        mut warnings: Vec<Warning>,
        observer: &dyn Observer,
    ) -> Self {
        warnings.extend(out.take_warnings());
        warnings.iter().for_each(|warning| observer.warn(warning));
        Self { folder: out.root().to_owned(), products: out.written(), headlines, warnings }
    }
}

pub(crate) struct Job<'a> {
    pub(crate) pipeline: &'a Pipeline,
    pub(crate) out: OutputFolder,
    pub(crate) cache: Cache,
    pub(crate) observer: &'a dyn Observer,
    pub(crate) budget: Budget,
    notes: Mutex<Notes>,
}

#[derive(Default)]
struct Notes {
    sections: Map<String, Value>,
    headlines: Vec<(String, String)>,
    warnings: Vec<Warning>,
}

impl<'a> Job<'a> {
    pub(crate) fn new(
        pipeline: &'a Pipeline,
        out: OutputFolder,
        cache: Cache,
        memory_bytes: Option<u64>,
        observer: &'a dyn Observer,
    ) -> Self {
        let budget = memory_bytes.map_or_else(Budget::of_machine, |memory_bytes| Budget { memory_bytes });
        Self { pipeline, out, cache, observer, budget, notes: Mutex::default() }
    }

    /// Tells the user now, and in the report. Not for worker threads: the order must not depend on timing.
    pub(crate) fn raise(&self, warning: Warning) {
        self.observer.warn(&warning);
        self.notes().warnings.push(warning);
    }

    /// Refuses a step, before it starts, that needs more memory than the budget or more disk than is free.
    pub(crate) fn require(&self, step: &str, memory_bytes: u64, disk_bytes: u64) -> Result<()> {
        self.budget.require(step, memory_bytes, disk_bytes, self.out.root())
    }

    /// Sets one section of `summary.json`.
    pub(crate) fn record(&self, section: &str, figures: &impl Serialize) -> Result<()> {
        let value = serde_json::to_value(figures).map_err(Error::new)?;
        self.notes().sections.insert(section.to_owned(), value);
        Ok(())
    }

    /// Adds a line to the closing summary, such as `Track`: `338 m in 19 min`.
    pub(crate) fn headline(&self, label: &str, text: impl ToString) {
        self.notes().headlines.push((label.to_owned(), text.to_string()));
    }

    /// The content of `summary.json` so far.
    pub(crate) fn summary(&self) -> Value {
        let notes = self.notes();
        let mut summary = json!({
            "version": SUMMARY_VERSION,
            "divemap": env!("CARGO_PKG_VERSION"),
            "warnings": notes.warnings,
        });
        for (section, figures) in &notes.sections {
            summary[section] = figures.clone();
        }
        summary["quality"]["verdict"] = json!(Verdict::of(&notes.warnings));
        summary["products"] = json!(self.out.written());
        summary
    }

    pub(crate) fn outcome(&self) -> Outcome {
        let notes = self.notes();
        Outcome {
            folder: self.out.root().to_owned(),
            products: self.out.written(),
            headlines: notes.headlines.clone(),
            warnings: notes.warnings.clone(),
        }
    }

    fn notes(&self) -> MutexGuard<'_, Notes> {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
