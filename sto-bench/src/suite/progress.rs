//! One line of progress on standard error, if that is a terminal.

use std::io::{self, IsTerminal, Write};
use std::time::Instant;

/// Narrow enough not to wrap, which would defeat the carriage return.
const WIDTH: usize = 79;
const BAR: usize = 20;

pub(super) struct Progress {
    total: usize,
    began: Instant,
    visible: bool,
}

impl Progress {
    pub(super) fn new(total: usize) -> Self {
        Self { total, began: Instant::now(), visible: io::stderr().is_terminal() }
    }

    pub(super) fn show(&self, done: usize, doing: &str) {
        let (total, seconds) = (self.total, self.began.elapsed().as_secs());
        let bar = "#".repeat(BAR * done / total);
        self.draw(&format!("[{bar:BAR$}] {done}/{total} {seconds}s {doing}"));
    }

    pub(super) fn clear(&self) {
        self.draw("");
    }

    fn draw(&self, line: &str) {
        if self.visible {
            // A terminal that has gone away is no reason to stop measuring.
            let _ = io::stderr().write_all(format!("{line:WIDTH$.WIDTH$}\r").as_bytes());
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.clear();
    }
}
