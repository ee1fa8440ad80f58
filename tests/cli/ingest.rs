//! Logs, and `init`, `check` and `extract`.
