//! A decision server for contextual bandits.
//!
//! A request is read as an `Ask`, and a `Choice` is made for it with the last published model. One thread, the writer,
//! commits decisions and rewards in groups, and only then is each answered. Another, the learner, reads the decisions
//! whose wait is over from the database in order, and saves the model together with the number of the last. So a crash
//! loses nothing that was answered, and nothing is learnt twice.

mod ask;
mod choose;
mod database;
mod export;
mod failure;
mod flags;
mod http;
mod jobs;
mod learner;
mod model;
mod records;
mod service;
mod shares;
mod simulate;
mod statistics;
mod writer;

use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use clap::Parser;

use crate::database::Database;
use crate::failure::{Result, refuse};
use crate::flags::Settings;
use crate::learner::Learner;
use crate::service::Service;

/// A decision server for contextual bandits: it chooses arms, joins their rewards, learns and keeps a log.
#[derive(clap::Parser)]
#[command(
    name = "bandit-server",
    version,
    args_conflicts_with_subcommands = true,
    allow_negative_numbers = true,
    after_help = "If BANDIT_KEY is set, every route but /healthz needs that key. Without it the server listens only on loopback."
)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    settings: Settings,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Write the decisions with their rewards, as a log that analyse, replay and train read with no flags
    Export(export::Args),
    /// Send a simulated shop's traffic to a running server, to watch it learn
    Simulate(simulate::Args),
}

fn serve(settings: Settings) -> Result<()> {
    settings.check()?;
    let (key, fresh) = (http::Key::from_environment()?, model::Start::of(&settings)?);
    let listener = http::listen(&settings.listen, key.is_some())?;
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().build()?;
    let stop = runtime.block_on(http::stop_signal())?;

    let place = settings.storage.place();
    let _lock = place.claim()?;
    let mut database = Database::open(&place)?;
    database.migrate()?;
    let model = learner::adopt(&mut database, &settings, fresh)?;
    let (service, jobs) = Service::new(settings, &model)?;
    let service = Arc::new(service);
    let (for_writer, learner) = (service.clone(), Learner::new(service.clone(), model));
    let writer =
        std::thread::Builder::new().name("writer".into()).spawn(move || writer::run(&for_writer, database, &jobs))?;
    let learner = std::thread::Builder::new().name("learner".into()).spawn(move || learner.run())?;

    println!("Listening on http://{}, with its data in {place}", listener.local_addr()?);
    let (served, watched) = (http::serve(listener, service.clone(), key, stop), async {
        while !writer.is_finished() && !learner.is_finished() {
            tokio::time::sleep(std::time::Duration::from_millis(200)).await;
        }
    });
    let outcome = runtime.block_on(async {
        tokio::select! {
            outcome = served => outcome,
            () = watched => refuse!("an internal error stopped the server; all that it answered is stored, so start it again"),
        }
    });
    service.is_stopping.store(true, Ordering::Relaxed);
    _ = learner.join();
    outcome
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let outcome = match cli.command {
        None => serve(cli.settings),
        Some(Command::Export(args)) => args.run(),
        Some(Command::Simulate(args)) => args.run(),
    };
    outcome.map_or_else(
        |failure| {
            eprintln!("error: {failure}");
            ExitCode::from(2)
        },
        |()| ExitCode::SUCCESS,
    )
}
