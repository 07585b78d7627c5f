//! Errors that stop a run, and the verdict of one that finished.

use std::fmt::{self, Display};
use std::path::Path;

/// Why a run could not be made: a refused flag, a bad input file or a failure of the system.
#[derive(Debug)]
pub struct Error(String);

/// The result of something that can stop a run.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// An error whose message names its cause.
    pub fn new(message: impl Display) -> Self {
        Self(message.to_string())
    }

    /// An error about a whole file, shown as `path: message`.
    pub fn in_file(path: &Path, message: impl Display) -> Self {
        Self(format!("{}: {message}", path.display()))
    }

    /// An error on a line counted from 1, shown as `path:line: message`.
    pub fn at_line(path: &Path, line: usize, message: impl Display) -> Self {
        Self(format!("{}:{line}: {message}", path.display()))
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

/// The outcome of checking a run's result; the error says what is wrong with it.
pub type Verdict = std::result::Result<(), String>;

/// Passes if `condition` holds, and otherwise fails with `fault()`.
pub fn ensure(condition: bool, fault: impl FnOnce() -> String) -> Verdict {
    if condition { Ok(()) } else { Err(fault()) }
}
