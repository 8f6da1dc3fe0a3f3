//! Results and their rendering: statistics, tables, plots, pages and files.

// What is `pub` here serves this crate's benchmarks, and is hidden from its API.
#![allow(missing_docs)]

mod axis;
mod chart;
mod draw;
mod page;
pub(crate) mod results;
mod table;

use std::fs;
use std::io::{self, Write};
use std::path::Path;

pub(crate) use bandit_eval::stats;
pub use bandit_eval::words::number;
pub(crate) use bandit_eval::words::{grouped, printable};
use bandit_policies::files;
pub use chart::{Chart, Line, Point, write_figure};
pub(crate) use draw::write_plots;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
pub(crate) use page::Page;
use serde::Serialize;
pub use table::Table;
pub(crate) use table::inert;

use crate::Error;
use crate::error::{Result, refuse};

/// Writes a file whole or not at all, making its folder if need be.
pub(crate) fn write_with(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    make_folder(files::folder_of(path))?;
    files::replace(path, false, fill).map_err(Error::at(path))
}

pub(crate) fn make_folder(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder).map_err(|cause| Error::at(folder)(cause).within("cannot make the output folder"))
}

pub(crate) fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    write_with(path, |out| {
        serde_json::to_writer_pretty(&mut *out, value)?;
        writeln!(out)
    })
}

/// A name that becomes part of a file's name must not lead out of the output folder.
pub(crate) fn check_file_name(name: &str) -> Result<()> {
    let is_plain = |c: char| c.is_alphanumeric() || " -_.+".contains(c);
    if name.is_empty() || name.len() > 100 || name.starts_with('.') || !name.chars().all(is_plain) {
        refuse!(
            "the name {name:?} names files, so it must be 1 to 100 letters, digits, spaces or -_.+, with no dot first"
        );
    }
    Ok(())
}

/// A number for CSV: all its digits, or an empty cell.
pub(crate) fn exact(value: Option<f64>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// A progress bar on standard error. It shows on a terminal only.
pub(crate) fn progress(task: &str, steps: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len}, {elapsed}");
    let bar = ProgressBar::new(steps).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    bar.with_message(printable(task)).with_finish(ProgressFinish::AndClear)
}
