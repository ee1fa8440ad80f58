//! The `[slurm]` section.

use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
pub(crate) struct Settings {
    partition: Option<String>,
    account: Option<String>,
    /// For each task; by default the partition's.
    time_limit_min: Option<u32>,
    /// For each task; by default the partition's.
    pub(crate) memory_gb: Option<f64>,
    cpus_per_task: u16,
    /// In each job array.
    pub(crate) tasks: u32,
    /// Further `sbatch` options, such as `--qos=long`.
    options: Vec<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            partition: None,
            account: None,
            time_limit_min: None,
            memory_gb: None,
            cpus_per_task: 2,
            tasks: 16,
            options: Vec::new(),
        }
    }
}

impl super::Settings for Settings {
    fn check(&self) -> Result<(), (&'static str, String)> {
        let require = |key, holds: bool, cause: &str| if holds { Ok(()) } else { Err((key, cause.to_owned())) };
        // These go into `#SBATCH` lines, which must stay single lines of single options.
        let plain = |text: &String| text.chars().all(|c| c.is_alphanumeric() || "_-.,:=@/+&|%".contains(c));
        require("partition", self.partition.iter().all(plain), "is not a name that Slurm allows")?;
        require("account", self.account.iter().all(plain), "is not a name that Slurm allows")?;
        let options = self.options.iter().all(|option| option.starts_with("--") && plain(option));
        require("options", options, "each must be one option such as \"--qos=long\", with no spaces or quotes")?;
        let throttles = self.option("--array").is_none_or(|array| !array.contains('%') || self.throttle().is_some());
        require("options", throttles, "a throttle is a number above zero, as in \"--array=%4\"")?;
        require("time_limit_min", self.time_limit_min != Some(0), "must be above zero")?;
        require("memory_gb", self.memory_gb.is_none_or(|gb| (0.1..1e6).contains(&gb)), "must be 0.1 or more")?;
        require("cpus_per_task", (1..=1024).contains(&self.cpus_per_task), "must be from 1 to 1024")?;
        // Slurm's default MaxArraySize is 1001.
        require("tasks", (1..=1000).contains(&self.tasks), "must be from 1 to 1000")
    }
}

impl Settings {
    /// The value that `options` gives to one of `sbatch`'s.
    pub(crate) fn option(&self, name: &str) -> Option<&str> {
        self.options.iter().rev().find_map(|option| option.strip_prefix(name)?.strip_prefix('='))
    }

    /// How many tasks of an array may run at once.
    pub(crate) fn throttle(&self) -> Option<std::num::NonZeroU32> {
        self.option("--array")?.split_once('%')?.1.parse().ok()
    }

    /// The `sbatch` options that every job gets, but for its name and its array.
    pub(crate) fn options(&self) -> Vec<String> {
        let chosen = [
            Some(format!("--cpus-per-task={}", self.cpus_per_task)),
            self.partition.as_ref().map(|name| format!("--partition={name}")),
            self.account.as_ref().map(|name| format!("--account={name}")),
            self.time_limit_min.map(|minutes| format!("--time={minutes}")),
            self.memory_gb.map(|gb| format!("--mem={:.0}M", gb * 1024.0)),
        ];
        let further =
            self.options.iter().filter(|option| !option.starts_with("--job-name=") && !option.starts_with("--array="));
        chosen.into_iter().flatten().chain(further.cloned()).collect()
    }
}
