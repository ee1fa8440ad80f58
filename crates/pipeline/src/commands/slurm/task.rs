//! One task of a job array: the pipeline, run until it has made its share of one batch.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use divemap_core::work::{Batch, ShareDone};
use rayon::prelude::*;

use super::plan::{Step, done_mark};
use crate::error::{Error, InFile, Result};
use crate::run::{self, RunOptions};
use crate::settings::Pipeline;
use crate::workspace::cache::{Cache, Share};
use crate::workspace::output::{OutputFolder, cache_folder};
use crate::workspace::{Job, Observer};

/// Where the last job leaves its closing summary, in the plan's folder.
pub(super) const OUTCOME: &str = "outcome.json";

/// Runs task `index` of a step, as the batch scripts in the folder `plan` ask. Its arguments belong to those scripts,
/// and may change between releases.
#[doc(hidden)]
pub fn task(
    pipeline: &Pipeline,
    out: &Path,
    options: &RunOptions,
    plan: &Path,
    (step, index): (&str, u32),
    observer: &dyn Observer,
) -> Result<()> {
    let known = Step::all().find(|known| known.to_string() == step && index < pipeline.slurm.tasks);
    let step = known.ok_or_else(|| Error::new(format!("there is no task {index} of a step {step:?}")))?;
    if step == Step::Finish {
        let outcome = serde_json::to_vec(&run::run(pipeline, out, options, observer)?).map_err(Error::new)?;
        fs::write(plan.join(OUTCOME), outcome).in_file(plan)?;
    } else {
        // What the stages write on the way goes to a folder of the task's own. Only the cache is shared.
        let own = plan.join(format!("{step}-{index}.work"));
        let folder = OutputFolder::open(&own, &[])?;
        let share = Arc::new(TaskShare::new(step, index, pipeline.slurm.tasks));
        let cache = Cache::open(&cache_folder(out), &folder.scratch(), false)?.with_share(share.clone());
        let ended = run::stages(&Job::new(pipeline, folder, cache, options.memory_bytes, observer), step.stage());
        fs::remove_dir_all(&own).in_file(&own)?;
        if !share.done.load(Ordering::SeqCst) {
            ended?;
        }
    }
    fs::write(done_mark(plan, step, index), "").in_file(plan)
}

/// The part of one batch that a task makes.
struct TaskShare {
    step: Step,
    index: u32,
    tasks: u32,
    rounds_seen: AtomicU32,
    done: AtomicBool,
}

impl TaskShare {
    fn new(step: Step, index: u32, tasks: u32) -> Self {
        Self { step, index, tasks, rounds_seen: AtomicU32::new(0), done: AtomicBool::new(false) }
    }
}

impl Share for TaskShare {
    /// Lets earlier batches pass, which the cache already holds, and ends the task at its own.
    fn offer(&self, batch: Batch, count: usize, make: &(dyn Fn(usize) + Sync)) -> Result<(), ShareDone> {
        let offered = match batch {
            Batch::Features => Step::Features,
            Batch::Matches => Step::Matches(self.rounds_seen.fetch_add(1, Ordering::SeqCst) + 1),
            _ => Step::Tiles,
        };
        if offered == self.step {
            // Neighbours stay together, since they read the same frames.
            let [start, end] = [self.index, self.index + 1].map(|index| count * index as usize / self.tasks as usize);
            (start..end).into_par_iter().for_each(make);
        } else if offered != Step::Tiles {
            return Ok(());
        }
        self.done.store(true, Ordering::SeqCst);
        Err(ShareDone)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    #[test]
    fn the_tasks_of_a_round_make_each_of_its_pieces_once_and_no_others() {
        let made = Mutex::new(Vec::new());
        for index in 0..3 {
            let share = TaskShare::new(Step::Matches(2), index, 3);
            let offer = |batch, tag| share.offer(batch, 7, &|piece| made.lock().unwrap().push((tag, piece)));
            let answers = [offer(Batch::Features, 'f'), offer(Batch::Matches, '1'), offer(Batch::Matches, '2')];
            assert_eq!(answers, [Ok(()), Ok(()), Err(ShareDone)]);
        }
        let mut made = made.into_inner().unwrap();
        made.sort();
        assert_eq!(made, (0..7).map(|piece| ('2', piece)).collect::<Vec<_>>());
    }
}
