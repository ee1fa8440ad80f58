//! What a stage has to tell the user.

use serde::{Deserialize, Serialize};

/// Something that the user should know before trusting the products.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    /// What happened.
    pub message: String,
    /// What to do about it.
    pub advice: String,
}

impl Warning {
    #[doc(hidden)]
    pub fn new(message: impl ToString, advice: impl ToString) -> Self {
        Self { message: message.to_string(), advice: advice.to_string() }
    }
}
