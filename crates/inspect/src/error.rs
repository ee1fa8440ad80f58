//! Errors, which are messages for the user.

pub(crate) type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

pub(crate) fn in_file(path: &std::path::Path, cause: impl std::fmt::Display) -> String {
    format!("{}: {cause}", path.display())
}
