//! A connection to PostgreSQL on which no call waits for ever, and no commit is left in doubt.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::StreamExt;
use tokio::runtime::Runtime;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, SimpleQueryMessage, Statement};

use super::{Cell, tls};
use crate::failure::{Failure, Kind, Result};

const CONNECT_PATIENCE: Duration = Duration::from_secs(5);
/// The database gets this much longer than a statement's time-out, so that it can report that itself.
const LEEWAY: Duration = Duration::from_secs(1);

pub struct Postgres {
    client: Client,
    runtime: Runtime,
    url: String,
    patience: Duration,
    statements: HashMap<&'static str, Statement>,
    /// The id of the transaction that was begun last.
    transaction: i64,
    /// Whether a call got no answer, so that any later one would only wait behind it.
    is_stalled: std::cell::Cell<bool>,
}

fn parameter<'a>(cell: &'a Cell<'_>) -> &'a (dyn ToSql + Sync) {
    match cell {
        Cell::Integer(integer) => integer,
        Cell::Text(text) => text,
        Cell::Bytes(bytes) => bytes,
    }
}

fn explained(error: tokio_postgres::Error) -> Failure {
    let lacks_rights = error.code() == Some(&SqlState::INSUFFICIENT_PRIVILEGE);
    let failure = Failure::from(error);
    if !lacks_rights {
        return failure;
    }
    Kind::Invalid.because(format_args!(
        "{failure}; making or upgrading the tables takes their owner's role, and serving takes SELECT, INSERT, UPDATE and DELETE on all of them"
    ))
}

impl Postgres {
    pub fn connect(url: &str, patience: Duration) -> Result<Self> {
        let (mut config, connector) = tls::configure(url)?;
        if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
            config.password(password);
        }
        config
            .connect_timeout(CONNECT_PATIENCE)
            .tcp_user_timeout(3 * CONNECT_PATIENCE)
            .keepalives_idle(CONNECT_PATIENCE);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let hosts = config.get_hosts().len().max(1) as u32;
        let connecting =
            async { tokio::time::timeout(hosts * CONNECT_PATIENCE + LEEWAY, config.connect(connector)).await };
        let (client, connection) = runtime.block_on(connecting).map_err(|_| Failure::no_answer())??;
        runtime.spawn(connection);
        let postgres = Self {
            client,
            runtime,
            url: url.into(),
            patience,
            statements: HashMap::new(),
            transaction: 0,
            is_stalled: false.into(),
        };
        // A replica that hangs must not keep its locks.
        let limit = patience.as_millis();
        postgres.script(&format!(
            "SET synchronous_commit = on; SET statement_timeout = {limit}; SET idle_in_transaction_session_timeout = {limit}"
        ))?;
        Ok(postgres)
    }

    fn wait<T>(&self, call: impl Future<Output = std::result::Result<T, tokio_postgres::Error>>) -> Result<T> {
        if !self.is_stalled.get()
            && let Ok(answer) =
                self.runtime.block_on(async { tokio::time::timeout(self.patience + LEEWAY, call).await })
        {
            return answer.map_err(explained);
        }
        self.is_stalled.set(true);
        Err(Failure::no_answer())
    }

    fn prepared(&mut self, sql: &'static str) -> Result<Statement> {
        if !self.statements.contains_key(sql) {
            let statement = self.wait(self.client.prepare(sql))?;
            self.statements.insert(sql, statement);
        }
        Ok(self.statements[sql].clone())
    }

    pub fn script(&self, sql: &str) -> Result<()> {
        self.wait(self.client.batch_execute(sql))
    }

    pub fn execute(&mut self, sql: &'static str, parameters: &[Cell<'_>]) -> Result<u64> {
        let statement = self.prepared(sql)?;
        self.wait(self.client.execute_raw(&statement, parameters.iter().map(parameter)))
    }

    pub fn each_row(
        &mut self,
        sql: &'static str,
        parameters: &[Cell<'_>],
        visit: &mut dyn FnMut(&[Cell<'_>]) -> Result<bool>,
    ) -> Result<()> {
        let statement = self.prepared(sql)?;
        let mut rows = Box::pin(self.wait(self.client.query_raw(&statement, parameters.iter().map(parameter)))?);
        while let Some(row) = self.wait(async { rows.next().await.transpose() })? {
            let mut cells = Vec::with_capacity(row.len());
            for (place, column) in row.columns().iter().enumerate() {
                cells.push(match *column.type_() {
                    Type::INT8 => Cell::Integer(row.try_get(place)?),
                    Type::TEXT => Cell::Text(row.try_get(place)?),
                    _ => row.try_get::<_, Option<&[u8]>>(place)?.unwrap_or_default().into(),
                });
            }
            if !visit(&cells)? {
                break;
            }
        }
        Ok(())
    }

    /// The first value that some statements give.
    fn first_value(&self, sql: &str) -> Result<Option<String>> {
        let messages = self.wait(self.client.simple_query(sql))?;
        Ok(messages.iter().find_map(|message| match message {
            SimpleQueryMessage::Row(row) => row.get(0).map(String::from),
            _ => None,
        }))
    }

    pub fn begin(&mut self) -> Result<()> {
        let id = self.first_value("BEGIN ISOLATION LEVEL READ COMMITTED; SELECT txid_current()")?;
        self.transaction = id.and_then(|id| id.parse().ok()).ok_or_else(Failure::no_answer)?;
        Ok(())
    }

    /// A commit that got no answer may still take effect. Reporting an error then would make a client's retry count
    /// twice, so this asks what became of it for as long as that takes.
    pub fn commit(&mut self) -> Result<()> {
        let Err(failure) = self.script("COMMIT") else { return Ok(()) };
        tracing::warn!("a commit is in doubt, so its requests wait until the database can tell: {failure}");
        // After a failover, the new primary may never have heard of the transaction.
        let id = self.transaction;
        let sql = format!("SELECT CASE WHEN {id} < txid_current() THEN txid_status({id}) END");
        loop {
            if let Ok(fresh) = Self::connect(&self.url, self.patience) {
                // Closing the old connection ends a transaction that the commit never reached.
                *self = fresh;
                match self.first_value(&sql).as_ref().map(Option::as_deref) {
                    Ok(Some("committed")) => return Ok(()),
                    Ok(Some("in progress")) | Err(_) => {}
                    Ok(_) => return Err(failure),
                }
            }
            std::thread::sleep(LEEWAY / 4);
        }
    }
}
