//! Progress and warnings on standard error, results on standard output.

use std::fmt::{Display, Write as _};
use std::io::{self, IsTerminal, Write as _};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use divemap_pipeline::{Observer, Outcome, Progress, Severity, Verdict, Warning};
use indicatif::{HumanBytes, ProgressBar, ProgressStyle};

/// What a command ends with. Any error is printed, and the exit status is 1.
pub(crate) type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

pub(crate) struct Console {
    quiet: bool,
    /// Hidden when quiet, or when standard error is not a terminal.
    bar: ProgressBar,
    started: Instant,
    interrupted: Arc<AtomicBool>,
    /// Of the warnings so far.
    verdict: Mutex<Verdict>,
}

impl Console {
    pub(crate) fn new(quiet: bool) -> Self {
        let shown = !quiet && io::stderr().is_terminal();
        let bar = if shown { ProgressBar::no_length() } else { ProgressBar::hidden() };
        Self { quiet, bar, started: Instant::now(), interrupted: Arc::default(), verdict: Mutex::new(Verdict::Good) }
    }

    pub(crate) fn verdict(&self) -> Verdict {
        *self.verdict.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// From now on Ctrl-C asks the job to stop, in place of ending the program.
    pub(crate) fn catch_interrupt(&self) -> Result {
        signal_hook::flag::register(signal_hook::consts::SIGINT, self.interrupted.clone())?;
        Ok(())
    }

    /// Prints a command's result, even when quiet. A reader that has gone, such as `head`, is no failure.
    pub(crate) fn result(&self, text: impl Display) -> Result {
        self.bar.finish_and_clear();
        match write!(io::stdout().lock(), "{text}") {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(format!("standard output: {error}").into()),
            _ => Ok(()),
        }
    }

    /// Prints the closing summary: the key figures, what was written, and the verdict.
    pub(crate) fn outcome(&self, outcome: &Outcome) -> Result {
        if self.quiet {
            return Ok(());
        }
        let mut text = String::new();
        for (label, line) in &outcome.headlines {
            writeln!(text, "{label:<12} {line}")?;
        }
        let seconds = self.started.elapsed().as_secs_f64();
        writeln!(text, "\nWritten to {} in {seconds:.1} s:", outcome.folder.display())?;
        for name in outcome.products.iter().filter(|name| !name.contains('/')) {
            let bytes = outcome.folder.join(name).metadata().map_or(0, |file| file.len());
            writeln!(text, "  {name:<24} {:>11}", HumanBytes(bytes).to_string())?;
        }
        let mut folders: Vec<_> = outcome.products.iter().filter_map(|name| Some(name.split_once('/')?.0)).collect();
        folders.dedup();
        folders.iter().try_for_each(|folder| writeln!(text, "  {folder}/"))?;
        if !outcome.warnings.is_empty() || outcome.products.iter().any(|name| name == "report.html") {
            write_verdict(&mut text, outcome)?;
        }
        self.result(text)
    }

    pub(crate) fn error(&self, error: &dyn Display) {
        self.bar.finish_and_clear();
        self.say(format_args!("error: {error}"));
    }

    fn say(&self, line: impl Display) {
        // With standard error closed there is nobody left to tell.
        let _ = self.bar.suspend(|| writeln!(io::stderr().lock(), "{line}"));
    }
}

/// The verdict with the warnings behind it, the gravest first.
fn write_verdict(text: &mut String, outcome: &Outcome) -> std::fmt::Result {
    writeln!(text, "\nVerdict: {}", outcome.verdict())?;
    let of = |severity| outcome.warnings.iter().filter(move |warning| warning.severity == severity);
    for warning in of(Severity::Wrong).chain(of(Severity::Check)) {
        writeln!(text, "  {}: {}", warning.severity, warning.message)?;
    }
    match of(Severity::Note).count() {
        0 => Ok(()),
        1 => writeln!(text, "  1 note, shown above"),
        count => writeln!(text, "  {count} notes, shown above"),
    }
}

impl Progress for Console {
    fn begin(&self, step: &str, total: Option<u64>) {
        if self.bar.is_hidden() {
            // A log file gets one plain line for each step.
            if !self.quiet {
                self.say(format_args!("[{:6.1} s] {step}", self.started.elapsed().as_secs_f64()));
            }
            return;
        }
        let template = match total {
            Some(_) => "{spinner} {msg:28} {wide_bar} {percent:>3}% {eta:>4} left",
            None => "{spinner} {msg:28} {elapsed}",
        };
        self.bar.reset();
        self.bar.set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()));
        self.bar.set_length(total.unwrap_or(0));
        self.bar.set_message(step.to_owned());
        self.bar.enable_steady_tick(Duration::from_millis(120));
    }

    fn advance(&self, pieces: u64) {
        self.bar.inc(pieces);
    }
}

impl Observer for Console {
    fn warn(&self, warning: &Warning) {
        let advice = if warning.advice.is_empty() { String::new() } else { format!("\n         {}", warning.advice) };
        self.say(format_args!("warning: {} [{}: {}]{advice}", warning.message, warning.severity, warning.code));
        let mut verdict = self.verdict.lock().unwrap_or_else(PoisonError::into_inner);
        *verdict = Verdict::of(std::slice::from_ref(warning)).max(*verdict);
    }

    fn cancelled(&self) -> bool {
        self.interrupted.load(Ordering::SeqCst)
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
