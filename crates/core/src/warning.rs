//! What a stage has to tell the user, and how much it matters.

use serde::{Deserialize, Serialize};

/// What a warning means for the products. The order is from the least to the gravest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Severity {
    /// Something is absent or was left out, and the products are right.
    Note,
    /// The products may be wrong. A warning that was stored without a severity has this one.
    #[default]
    Check,
    /// The evidence says that they are wrong.
    Wrong,
}

impl std::fmt::Display for Severity {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(["note", "check", "wrong"][*self as usize])
    }
}

/// Something that the user should know before trusting the products.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    /// Its kind, such as `no-fixes`, which stays the same in later releases. Empty if it was stored without one.
    #[serde(default)]
    pub code: String,
    /// What it means for the products.
    #[serde(default)]
    pub severity: Severity,
    /// What happened.
    pub message: String,
    /// What to do about it.
    pub advice: String,
}

/// Each `code` is a literal at the call, and has a row in `docs/warnings.md`.
#[doc(hidden)]
impl Warning {
    pub fn note(code: &'static str, message: impl ToString, advice: impl ToString) -> Self {
        Self { severity: Severity::Note, ..Self::check(code, message, advice) }
    }

    pub fn check(code: &'static str, message: impl ToString, advice: impl ToString) -> Self {
        let (message, advice) = (message.to_string(), advice.to_string());
        Self { code: code.to_owned(), severity: Severity::Check, message, advice }
    }

    pub fn wrong(code: &'static str, message: impl ToString, advice: impl ToString) -> Self {
        Self { severity: Severity::Wrong, ..Self::check(code, message, advice) }
    }

    /// The same warning, with `subject: ` before its message.
    pub fn about(&self, subject: impl std::fmt::Display) -> Self {
        Self { message: format!("{subject}: {}", self.message), ..self.clone() }
    }
}

/// Whether to trust a job's products: the gravest of its warnings, notes aside.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// Nothing was found against them.
    Good,
    /// They may be wrong.
    Check,
    /// The evidence says that they are wrong.
    Wrong,
}

impl Verdict {
    /// The verdict on a job that gave these warnings.
    pub fn of(warnings: &[Warning]) -> Self {
        match warnings.iter().map(|warning| warning.severity).max() {
            None | Some(Severity::Note) => Self::Good,
            Some(Severity::Check) => Self::Check,
            Some(Severity::Wrong) => Self::Wrong,
        }
    }
}

impl std::fmt::Display for Verdict {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(["good", "check", "wrong"][*self as usize])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_verdict_is_the_gravest_warning_but_for_notes() {
        let all = [Severity::Note, Severity::Check, Severity::Wrong, Severity::Note];
        let all = all.map(|severity| Warning { severity, ..Warning::note("no-fixes", "", "") });
        assert_eq!(
            [0, 1, 2, 4].map(|count| Verdict::of(&all[..count]).to_string()),
            ["good", "good", "check", "wrong"]
        );
    }
}
