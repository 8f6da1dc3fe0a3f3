//! One connection to SQLite or PostgreSQL, which run the same statements. Users' text is only ever a parameter.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;
use std::fs::{self, File, TryLockError};
use std::path::PathBuf;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use postgres::types::{ToSql, Type};
use rusqlite::OpenFlags;
use rusqlite::types::{ToSqlOutput, ValueRef};

use crate::failure::{Failure, Kind, Result, refuse};

/// Milliseconds since 1970 on this machine.
pub fn wall_time() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as i64)
}

const FILE: &str = "bandit.sqlite";
const PATIENCE: Duration = Duration::from_secs(5);

/// Step n takes the schema from version n to n + 1. A step is never edited once it is released.
const MIGRATIONS: [&str; 1] = ["
    CREATE TABLE bandit_state (state {bytes} NOT NULL);
    INSERT INTO bandit_state VALUES ('{}');
    CREATE TABLE bandit_model (edition BIGINT NOT NULL, progress {bytes} NOT NULL, policy {bytes} NOT NULL);
    CREATE TABLE bandit_decisions (
        number {number} PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        time BIGINT NOT NULL,
        deadline BIGINT NOT NULL,
        request {bytes} NOT NULL,
        choice {bytes} NOT NULL,
        outcome {bytes}
    );"];

#[derive(Clone)]
pub enum Place {
    Folder(PathBuf),
    Postgres(String),
}

/// A URL may hold a password, so it is never shown.
impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(folder) => folder.display().fmt(f),
            Self::Postgres(_) => f.write_str("PostgreSQL"),
        }
    }
}

impl Place {
    /// Makes a folder, and keeps other servers out of it for as long as the result lives.
    pub fn claim(&self) -> Result<Option<File>> {
        let Self::Folder(folder) = self else { return Ok(None) };
        let opened = fs::create_dir_all(folder).and_then(|()| {
            File::options().create(true).append(true).open(folder.join(FILE))?;
            File::options().create(true).append(true).open(folder.join("lock"))
        });
        let lock = opened.map_err(|cause| Failure::from(cause).within(self))?;
        match lock.try_lock() {
            Ok(()) => Ok(Some(lock)),
            Err(TryLockError::WouldBlock) => {
                refuse!("another server is using the folder {self}; stop it, give another --dir, or share a --database")
            }
            Err(TryLockError::Error(cause)) => Err(Failure::from(cause).within(self)),
        }
    }
}

/// A parameter, or a value in a row.
#[derive(Clone)]
pub enum Cell<'a> {
    Integer(i64),
    Text(&'a str),
    Bytes(Cow<'a, [u8]>),
}

impl From<i64> for Cell<'_> {
    fn from(integer: i64) -> Self {
        Self::Integer(integer)
    }
}

impl<'a> From<&'a [u8]> for Cell<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self::Bytes(bytes.into())
    }
}

impl Cell<'_> {
    pub fn integer(&self) -> i64 {
        if let Self::Integer(integer) = self { *integer } else { 0 }
    }

    /// NULL has none.
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Integer(_) => &[],
            Self::Text(text) => text.as_bytes(),
            Self::Bytes(bytes) => bytes,
        }
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(self.bytes()).into()
    }

    fn owned(&self) -> Cell<'static> {
        if let Self::Integer(integer) = self {
            Cell::Integer(*integer)
        } else {
            Cell::Bytes(self.bytes().to_vec().into())
        }
    }

    fn for_postgres(&self) -> &(dyn ToSql + Sync) {
        match self {
            Self::Integer(integer) => integer,
            Self::Text(text) => text,
            Self::Bytes(bytes) => bytes,
        }
    }
}

impl rusqlite::ToSql for Cell<'_> {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(ToSqlOutput::Borrowed(match self {
            Self::Integer(integer) => ValueRef::Integer(*integer),
            Self::Text(text) => ValueRef::Text(text.as_bytes()),
            Self::Bytes(bytes) => ValueRef::Blob(bytes),
        }))
    }
}

/// A statement's parameters must first appear in the order `$1`, `$2`, …, since SQLite numbers them so.
pub enum Database {
    Sqlite(rusqlite::Connection),
    Postgres(Box<postgres::Client>, HashMap<&'static str, postgres::Statement>),
}

fn prepared(
    client: &mut postgres::Client,
    cache: &mut HashMap<&'static str, postgres::Statement>,
    sql: &'static str,
) -> Result<postgres::Statement> {
    if !cache.contains_key(sql) {
        cache.insert(sql, client.prepare(sql)?);
    }
    Ok(cache[sql].clone())
}

impl Database {
    pub fn open(place: &Place) -> Result<Self> {
        match place {
            Place::Folder(folder) => Self::sqlite(folder.join(FILE)),
            Place::Postgres(url) => Self::postgres(url),
        }
        .map_err(|failure| failure.within(place))
    }

    fn sqlite(file: PathBuf) -> Result<Self> {
        if !file.is_file() {
            refuse!("there is no {FILE} here; give the server's folder as --dir");
        }
        let connection = rusqlite::Connection::open_with_flags(
            file,
            OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
        )?;
        connection.busy_timeout(PATIENCE)?;
        // With FULL, a commit also survives a power cut.
        connection.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA cache_size = -16000;
             PRAGMA wal_autocheckpoint = 4000; PRAGMA journal_size_limit = 67108864;",
        )?;
        Ok(Self::Sqlite(connection))
    }

    fn postgres(url: &str) -> Result<Self> {
        let Ok(mut config) = url.parse::<postgres::Config>() else {
            refuse!("--database must be a URL like postgres://USER@HOST/NAME")
        };
        if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
            config.password(password);
        }
        config.connect_timeout(PATIENCE).tcp_user_timeout(3 * PATIENCE).keepalives_idle(PATIENCE);
        let mut client = config.connect(postgres::NoTls)?;
        // A replica that hangs must not keep its locks.
        client.batch_execute(
            "SET synchronous_commit = on; SET idle_in_transaction_session_timeout = '10s'; SET lock_timeout = '15s'",
        )?;
        Ok(Self::Postgres(Box::new(client), HashMap::new()))
    }

    /// Whether other servers may be using it.
    pub fn is_shared(&self) -> bool {
        matches!(self, Self::Postgres(..))
    }

    fn script(&mut self, sql: &str) -> Result<()> {
        match self {
            Self::Sqlite(connection) => Ok(connection.execute_batch(sql)?),
            Self::Postgres(client, _) => Ok(client.batch_execute(sql)?),
        }
    }

    /// Returns the number of rows that changed.
    pub fn execute(&mut self, sql: &'static str, parameters: &[Cell<'_>]) -> Result<u64> {
        match self {
            Self::Sqlite(connection) => {
                Ok(connection.prepare_cached(sql)?.execute(rusqlite::params_from_iter(parameters))? as u64)
            }
            Self::Postgres(client, cache) => {
                let statement = prepared(client, cache, sql)?;
                Ok(client.execute(&statement, &parameters.iter().map(Cell::for_postgres).collect::<Vec<_>>())?)
            }
        }
    }

    /// Visits rows for as long as `visit` returns true.
    pub fn each_row(
        &mut self,
        sql: &'static str,
        parameters: &[Cell<'_>],
        mut visit: impl FnMut(&[Cell<'_>]) -> Result<bool>,
    ) -> Result<()> {
        match self {
            Self::Sqlite(connection) => {
                let mut statement = connection.prepare_cached(sql)?;
                let (width, mut rows) =
                    (statement.column_count(), statement.query(rusqlite::params_from_iter(parameters))?);
                while let Some(row) = rows.next()? {
                    let cell = |at| {
                        Ok(match row.get_ref(at)? {
                            ValueRef::Integer(integer) => integer.into(),
                            other => other.as_bytes().unwrap_or_default().into(),
                        })
                    };
                    if !visit(&(0..width).map(cell).collect::<Result<Vec<Cell<'_>>>>()?)? {
                        break;
                    }
                }
            }
            Self::Postgres(client, cache) => {
                let statement = prepared(client, cache, sql)?;
                for row in client.query(&statement, &parameters.iter().map(Cell::for_postgres).collect::<Vec<_>>())? {
                    let cell = |at: usize| {
                        Ok(match *row.columns()[at].type_() {
                            Type::INT8 => row.try_get::<_, Option<i64>>(at)?.unwrap_or(0).into(),
                            Type::TEXT => Cell::Text(row.try_get(at)?),
                            _ => row.try_get::<_, Option<&[u8]>>(at)?.unwrap_or_default().into(),
                        })
                    };
                    if !visit(&(0..row.len()).map(cell).collect::<Result<Vec<_>>>()?)? {
                        break;
                    }
                }
            }
        }
        Ok(())
    }

    pub fn query_first(&mut self, sql: &'static str, parameters: &[Cell<'_>]) -> Result<Option<Vec<Cell<'static>>>> {
        let mut first = None;
        self.each_row(sql, parameters, |row| {
            first = Some(row.iter().map(Cell::owned).collect());
            Ok(false)
        })?;
        Ok(first)
    }

    pub fn query_one(&mut self, sql: &'static str, parameters: &[Cell<'_>]) -> Result<Vec<Cell<'static>>> {
        self.query_first(sql, parameters)?
            .ok_or_else(|| Kind::Unavailable.because("the database lacks a row that it must have"))
    }

    /// All of `work` is durable when this returns, or else none of it counts.
    pub fn transaction<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.script(if self.is_shared() { "BEGIN ISOLATION LEVEL READ COMMITTED" } else { "BEGIN IMMEDIATE" })?;
        let outcome = work(self).and_then(|value| self.script("COMMIT").map(|()| value));
        outcome.inspect_err(|_| _ = self.script("ROLLBACK"))
    }

    /// Milliseconds since 1970. Replicas go by the database's clock, since their own may differ.
    pub fn time(&mut self) -> Result<i64> {
        if !self.is_shared() {
            return Ok(wall_time());
        }
        Ok(self.query_one("SELECT (extract(epoch FROM clock_timestamp()) * 1000)::BIGINT", &[])?[0].integer())
    }

    /// Tries to become the one server that learns. That lasts as long as this connection.
    pub fn try_to_lead(&mut self) -> Result<bool> {
        if !self.is_shared() {
            return Ok(true);
        }
        // Before version 14 there is no such setting, and a hung learner must be killed by hand.
        _ = self.script("SET idle_session_timeout = '60s'");
        let sql = "SELECT pg_try_advisory_lock(hashtext('bandit learner'), hashtext(current_schema()))::INT::BIGINT";
        Ok(self.query_one(sql, &[])?[0].integer() == 1)
    }

    /// The schema's version, if this release can read it.
    pub fn version(&mut self) -> Result<usize> {
        let version = self.query_one("SELECT max(version) FROM bandit_schema", &[])?[0].integer() as usize;
        if version > MIGRATIONS.len() {
            refuse!(
                "the database has schema version {version}, but this release knows only {}; upgrade the server",
                MIGRATIONS.len()
            );
        }
        Ok(version)
    }

    /// Makes the tables, or brings them up to date.
    pub fn migrate(&mut self) -> Result<()> {
        let (bytes, number) = if self.is_shared() { ("BYTEA", "BIGINT") } else { ("BLOB", "INTEGER") };
        self.transaction(|database| {
            if database.is_shared() {
                database
                    .script("SELECT pg_advisory_xact_lock(hashtext('bandit schema'), hashtext(current_schema()))")?;
            }
            database.script("CREATE TABLE IF NOT EXISTS bandit_schema (version BIGINT NOT NULL)")?;
            for (step, version) in MIGRATIONS.iter().zip(1..).skip(database.version()?) {
                database.script(&step.replace("{bytes}", bytes).replace("{number}", number))?;
                database.execute("INSERT INTO bandit_schema VALUES ($1)", &[Cell::Integer(version)])?;
            }
            Ok(())
        })
    }
}
