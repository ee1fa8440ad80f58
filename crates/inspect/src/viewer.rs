//! Finds and starts the rerun viewer.

use std::io::ErrorKind;
use std::path::Path;
use std::process::Command;

use crate::error::Result;

/// The version of the `rerun` crate in Cargo.toml.
pub(crate) const VERSION: &str = "0.36.3";

/// Fails, with the command that mends it, unless the viewer on the path can read the recording.
pub(crate) fn check() -> Result {
    let fault = match Command::new("rerun").arg("--version").output() {
        Ok(output) => mismatch(&String::from_utf8_lossy(&output.stdout)),
        Err(error) if error.kind() == ErrorKind::NotFound => Some("the rerun viewer is not installed".to_owned()),
        Err(error) => Some(format!("the rerun viewer does not start: {error}")),
    };
    fault.map_or(Ok(()), |fault| {
        Err(format!("{fault}. Install the right one with:\n    pip install rerun-sdk=={VERSION}").into())
    })
}

/// What is wrong with a viewer that prints this for its version. Patch releases read each other's files.
fn mismatch(printed: &str) -> Option<String> {
    match printed.lines().find_map(|line| line.strip_prefix("rerun-cli ")?.split(' ').next()) {
        Some(found) if found.split('.').take(2).eq(VERSION.split('.').take(2)) => None,
        Some(found) => Some(format!("the rerun viewer is version {found}, and the recording is for {VERSION}")),
        None => Some("the program `rerun` on the path does not answer as the rerun viewer".to_owned()),
    }
}

/// Opens a window of its own on the file, and waits until it is closed.
pub(crate) fn show(file: &Path) -> Result {
    // The viewer also listens for data, by default from any machine.
    let status = Command::new("rerun").args(["--bind", "127.0.0.1", "--new"]).arg(file).status()?;
    if status.success() {
        return Ok(());
    }
    Err(format!("the viewer ended with {status}. On a machine with no screen, use --save and open the file elsewhere")
        .into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_viewer_of_the_crates_own_series_is_accepted() {
        assert!(include_str!("../Cargo.toml").contains(&format!("\"={VERSION}\"")));
        assert_eq!(mismatch("rerun-cli 0.36.1 (base) [rustc 1.95.0]\nVideo features: av1"), None);
        assert!(mismatch("rerun-cli 0.3.6 (base)").unwrap().contains("version 0.3.6"));
        assert!(mismatch("rerun 0.14").unwrap().contains("does not answer"));
    }
}
