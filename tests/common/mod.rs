//! Runs the binary in a scratch folder.
//!
//! Each test binary takes it in with `#[path = "../common/mod.rs"] pub mod common;`.

use std::{
    path::PathBuf,
    process::{Command, Output},
};

/// A folder that is removed when dropped.
pub struct Folder(tempfile::TempDir);

impl Folder {
    /// An empty folder.
    pub fn new() -> Self {
        Self(tempfile::tempdir().expect("a scratch folder"))
    }

    /// An empty folder in memory, where no write waits for a disk.
    pub fn in_memory() -> Self {
        Self(tempfile::tempdir_in("/dev/shm").expect("a scratch folder"))
    }

    /// The path of a file in it.
    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes a file.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).expect("a writable folder");
    }

    /// Reads a file.
    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).expect("a text file")
    }

    /// The binary with these arguments, which are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_burstline"));
        command.current_dir(self.0.path()).args(arguments.split_whitespace()).env_remove("BURSTLINE_CONFIG");
        command
    }

    /// Runs the binary to its end.
    pub fn run(&self, arguments: &str) -> Output {
        self.command(arguments).output().expect("the binary starts")
    }

    /// What a command that must succeed prints.
    pub fn text(&self, arguments: &str) -> String {
        let output = self.run(arguments);
        assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    /// What a command that must succeed prints with `--json`.
    pub fn json(&self, arguments: &str) -> serde_json::Value {
        serde_json::from_str(&self.text(&format!("{arguments} --json"))).expect("one JSON object")
    }

    /// What a command that must succeed says on standard error.
    pub fn warnings(&self, arguments: &str) -> String {
        let output = self.run(arguments);
        let message = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(output.status.success(), "{arguments}: {message}");
        message
    }

    /// The message of a command that must refuse its input.
    pub fn refusal(&self, arguments: &str) -> String {
        let output = self.run(arguments);
        let message = String::from_utf8_lossy(&output.stderr).into_owned();
        assert_eq!(output.status.code(), Some(1), "{arguments}: {message}");
        message
    }
}

impl Default for Folder {
    fn default() -> Self {
        Self::new()
    }
}
