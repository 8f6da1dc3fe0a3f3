//! Writing a file whole or not at all. The harness and the server share this; it is not part of the API.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

/// Unfinished files start with this, so that a later run can clear them away.
pub const DRAFT_PREFIX: &str = ".draft-";
const MOST_LINKS: usize = 40;

/// The folder that holds a file.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Where symbolic links lead, also if nothing is there yet.
fn followed(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        if !path.is_symlink() {
            return Ok(path);
        }
        path = folder_of(&path).join(fs::read_link(&path)?);
    }
    Err(io::Error::other("its symbolic links go round in a circle"))
}

fn is_special(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|old| !old.is_file())
}

fn fill_file(file: &File, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let mut writer = BufWriter::with_capacity(1 << 16, file);
    fill(&mut writer).and_then(|()| writer.flush())
}

/// Replaces the file that `path` leads to. A pipe or a device is written straight to. If `durable`,
/// the new file also survives a power cut.
pub fn replace(path: &Path, durable: bool, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    if is_special(path) {
        return fill_file(&File::options().write(true).open(path)?, fill);
    }
    replace_by_draft(path, durable, |draft| fill_file(draft.as_file(), fill))
}

/// Lets `fill` write a draft beside the file that `path` leads to, and then puts the draft in that file's place.
pub fn replace_by_draft<E: From<io::Error>>(
    path: &Path,
    durable: bool,
    fill: impl FnOnce(&NamedTempFile) -> Result<(), E>,
) -> Result<(), E> {
    if is_special(path) {
        return Err(io::Error::other("it is a folder, a pipe or a device, and no plain file").into());
    }
    let path = followed(path)?;
    // Created as any file is, so that the umask decides who may read it.
    let draft =
        tempfile::Builder::new().prefix(DRAFT_PREFIX).make_in(folder_of(&path), |name| File::create_new(name))?;
    if let Ok(old) = fs::metadata(&path) {
        draft.as_file().set_permissions(old.permissions())?;
    }
    fill(&draft)?;
    if durable {
        draft.as_file().sync_all()?;
    }
    draft.persist(&path).map_err(io::Error::from)?;
    // Not every system can open or sync a folder, and the file is in place either way.
    if durable && let Ok(folder) = File::open(folder_of(&path)) {
        _ = folder.sync_all();
    }
    Ok(())
}
