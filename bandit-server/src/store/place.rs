//! Where the database is, and the care of SQLite's files.

use std::fmt;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;

use bandit_policies::files::replace_by_draft;

use super::Database;
use crate::clock::Clock;
use crate::failure::{Failure, Kind, Result, refuse};

pub const FILE: &str = "bandit.sqlite";
/// A larger file would take too long to check at every start. `backup` checks any.
const MOST_CHECKED_BYTES: u64 = 1 << 30;
/// The time that a statement of a command may take. Migrating or erasing rewrites whole tables.
const COMMAND_PATIENCE: Duration = Duration::from_secs(3600);
const RESTORE: &str = "restore a backup into a new folder, or give another --dir to start afresh";

#[derive(Clone, clap::Args)]
pub struct Place {
    /// The folder of the SQLite database
    #[arg(long, value_name = "DIR", default_value = "bandit-data")]
    pub dir: PathBuf,
    /// Instead, a PostgreSQL database that replicas can share, as postgres://USER@HOST/NAME; a password may be in PGPASSWORD
    #[arg(long, value_name = "URL")]
    pub database: Option<String>,
    #[arg(skip)]
    pub clock: Clock,
}

/// A URL may hold a password, so it is never shown.
impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.database.is_some() { f.write_str("PostgreSQL") } else { self.dir.display().fmt(f) }
    }
}

fn check_pages(database: &mut Database) -> Result<()> {
    let verdict =
        database.query_one("PRAGMA quick_check(1)", &[]).map_or_else(|failure| failure.message, |row| row[0].text());
    if verdict != "ok" {
        refuse!("{FILE} is damaged ({verdict}); {RESTORE}");
    }
    Ok(())
}

impl Place {
    pub fn connect(&self, patience: Duration) -> Result<Database> {
        let connected = match &self.database {
            Some(url) => Database::postgres(url, patience),
            None => self.existing_file().and_then(|file| Database::sqlite(&file, patience, self.clock.clone())),
        };
        connected.map_err(|failure| failure.within(self))
    }

    pub fn connect_patiently(&self) -> Result<Database> {
        self.connect(COMMAND_PATIENCE)
    }

    fn existing_file(&self) -> Result<PathBuf> {
        let file = self.dir.join(FILE);
        match fs::metadata(&file) {
            Err(_) => refuse!("there is no {FILE} here; give the server's folder as --dir"),
            // SQLite would take it for a new database, and delete the write-ahead log beside it.
            Ok(metadata) if metadata.len() == 0 => refuse!("{FILE} has been emptied; {RESTORE}"),
            Ok(_) => Ok(file),
        }
    }

    /// Readies the folder for a server, and keeps other servers out of it for as long as the result lives.
    pub fn claim(&self) -> Result<Option<File>> {
        if self.database.is_some() {
            return Ok(None);
        }
        let lock = self.lock().map_err(|failure| failure.within(self))?;
        let file = self.dir.join(FILE);
        if !file.exists() {
            self.create(&file).map_err(|failure| failure.within(self))?;
        }
        let mut database = self.connect_patiently()?;
        if !database.has_table("bandit_schema")? {
            refuse!("{self}: {FILE} holds no tables; if it is a copy, {FILE}-wal was left behind, so copy that too");
        }
        if fs::metadata(&file)?.len() <= MOST_CHECKED_BYTES {
            check_pages(&mut database).map_err(|failure| failure.within(self))?;
        }
        Ok(Some(lock))
    }

    fn lock(&self) -> Result<File> {
        fs::create_dir_all(&self.dir)?;
        let lock = File::options().create(true).append(true).open(self.dir.join("lock"))?;
        match lock.try_lock() {
            Ok(()) => Ok(lock),
            Err(TryLockError::WouldBlock) => {
                refuse!("another server is using this folder; stop it, give another --dir, or share a --database")
            }
            Err(TryLockError::Error(cause)) => Err(cause.into()),
        }
    }

    /// A new file appears with its first table, so that one without any can only be an accident.
    fn create(&self, file: &Path) -> Result<()> {
        if self.dir.join(format!("{FILE}-wal")).exists() {
            refuse!("{FILE} is gone, but its write-ahead log is still here; {RESTORE}");
        }
        replace_by_draft(file, true, |draft| {
            Ok(rusqlite::Connection::open(draft)?.execute_batch(super::schema::VERSIONS)?)
        })
    }

    /// Moves all that SQLite's write-ahead log holds into the main file, so that a copy of that file is whole.
    pub fn make_whole(&self) {
        let empty_log = || self.connect(Duration::from_secs(1))?.empty_log();
        if self.database.is_none() && !empty_log().unwrap_or(false) {
            tracing::warn!("some records are only in {FILE}-wal; copy that too, or use `bandit-server backup`");
        }
    }

    /// Refuses to write over the database's files, or over another database that is in use.
    pub fn check_output(&self, file: &Path) -> Result<()> {
        let target = file.canonicalize().ok();
        let is_target = |ending: &str| self.dir.join(format!("{FILE}{ending}")).canonicalize().ok() == target;
        if target.is_some() && ["", "-wal", "-shm"].into_iter().any(is_target) {
            refuse!("{} is the database itself; name another file", file.display());
        }
        // SQLite would apply that log to the new file, and so damage it.
        let mut log = target.unwrap_or_else(|| file.into()).into_os_string();
        log.push("-wal");
        if Path::new(&log).exists() {
            refuse!(
                "{} has a write-ahead log beside it, so a server may be using it; name another file",
                file.display()
            );
        }
        Ok(())
    }

    /// Writes a whole copy of the database, which may be in use.
    pub fn back_up(&self, copy: &Path) -> Result<()> {
        if self.database.is_some() {
            refuse!("backup is for SQLite; use pg_dump for PostgreSQL");
        }
        let mut database = self.connect_patiently()?;
        self.check_output(copy)?;
        check_pages(&mut database).map_err(|failure| failure.within(self))?;
        let written = replace_by_draft(copy, true, |draft| {
            if !copy.exists() {
                draft.as_file().set_permissions(fs::metadata(self.dir.join(FILE))?.permissions())?;
            }
            // SQLite would read a relative name that starts with `file:` as a URI.
            let draft = std::path::absolute(draft)?;
            let name = draft.to_str().ok_or_else(|| Kind::Invalid.because("the path must be text in UTF-8"))?;
            database.execute("VACUUM INTO $1", &[name.into()]).map(drop)
        });
        written.map_err(|failure: Failure| failure.within(copy.display()))
    }
}
