//! `divemap compare`.

use std::path::PathBuf;

use divemap_pipeline::commands::{CompareOptions, compare};

use crate::console::{Console, Result};

/// Bring two surveys of one site onto one grid, and show what changed
#[derive(clap::Args)]
#[command(after_help = "Example:\n  divemap compare outputs/2025 outputs/2026 --out outputs/change")]
pub(crate) struct Compare {
    /// The earlier survey's output folder, or a mosaic in it. Its grid is kept
    #[arg(value_name = "OUT_A")]
    before: PathBuf,

    /// The later survey's
    #[arg(value_name = "OUT_B")]
    after: PathBuf,

    /// Where the products go
    #[arg(long, value_name = "DIR", default_value = "outputs/compare")]
    out: PathBuf,

    /// How far the two surveys' positions may differ, in metres
    #[arg(long, value_name = "M", default_value_t = CompareOptions::default().search_m, value_parser = positive)]
    search: f64,

    /// The smallest change to list, in square metres [default: 600 pixels of the change map]
    #[arg(long, value_name = "M2", value_parser = positive)]
    least_area: Option<f64>,
}

impl Compare {
    pub(crate) fn execute(self, console: &Console) -> Result {
        let Self { before, after, out, search, least_area } = self;
        let mut options = CompareOptions::default();
        (options.search_m, options.least_area_m2) = (search, least_area);
        console.outcome(&compare(&before, &after, &out, &options, console)?)
    }
}

fn positive(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse().ok().filter(|number: &f64| number.is_finite() && *number > 0.0).ok_or("must be a number above zero")
}
