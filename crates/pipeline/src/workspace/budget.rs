//! How much memory and disk a job may use.

use std::path::Path;

use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub(crate) memory_bytes: u64,
}

impl Budget {
    /// All the memory of this machine, or of the container that the program runs in.
    pub(crate) fn of_machine() -> Self {
        let mut system = sysinfo::System::new();
        system.refresh_memory();
        let total = system.cgroup_limits().map_or(system.total_memory(), |limits| limits.total_memory);
        // Zero means that the system did not say.
        Self { memory_bytes: if total == 0 { u64::MAX } else { total } }
    }

    pub(crate) fn require(&self, step: &str, memory_bytes: u64, disk_bytes: u64, folder: &Path) -> Result<()> {
        if memory_bytes > self.memory_bytes {
            let (needed, budget) = (size(memory_bytes), size(self.memory_bytes));
            return Err(Error::new(format!(
                "{step} needs about {needed} of memory, and the budget is {budget}; \
                 raise --memory, or choose a coarser resolution_m or fewer frames"
            )));
        }
        match fs4::available_space(folder) {
            Ok(free) if free < disk_bytes => {
                let (needed, free) = (size(disk_bytes), size(free));
                Err(Error::in_file(folder, format!("{step} needs about {needed} of disk, and {free} is free")))
            }
            _ => Ok(()),
        }
    }
}

fn size(bytes: u64) -> String {
    let megabytes = bytes as f64 / 1e6;
    if megabytes < 1e3 { format!("{megabytes:.0} MB") } else { format!("{:.1} GB", megabytes / 1e3) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_that_cannot_fit_is_refused_with_the_numbers() {
        let refusal = |memory, disk| {
            let result = Budget { memory_bytes: 500_000_000 }.require("the mosaic", memory, disk, Path::new("."));
            result.err().map(|error| error.to_string()).unwrap_or_default()
        };
        assert!(refusal(2_500_000_000, 0).contains("about 2.5 GB of memory, and the budget is 500 MB"));
        assert!(refusal(0, 1 << 62).contains("GB of disk"));
        assert_eq!(refusal(500_000_000, 1), "");
    }
}
