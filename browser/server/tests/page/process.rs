//! A child process that ends with the test, also if that fails.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

pub struct Process(Child);

impl Process {
    /// Also returns the rest of the first line of output that has `marker` in it.
    pub fn start(command: &mut Command, marker: &str) -> (Self, String) {
        let child = command.stdout(Stdio::piped()).spawn();
        let mut process = Self(child.unwrap_or_else(|why| panic!("{command:?}: {why}")));
        let mut lines = BufReader::new(process.0.stdout.take().unwrap()).lines();
        let rest = lines.find_map(|line| Some(line.unwrap().split_once(marker)?.1.to_owned()));
        // A closed pipe would fail its next write.
        std::thread::spawn(move || lines.count());
        (process, rest.unwrap_or_else(|| panic!("{command:?} ended before it was listening")))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
