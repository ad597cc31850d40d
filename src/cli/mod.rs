//! The commands.

mod audit;
mod bench;
mod calls;
mod check;
mod client;
mod configuration;
mod control;
mod database;
mod demo;
mod node;
mod output;
mod reload;
mod route;
mod serve;
mod socket;
mod status;

use std::{path::PathBuf, process::ExitCode};

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use tokio::runtime::Builder;

use self::configuration::{load, path};
use crate::config::Config;

/// An emergency location gateway: takes call reports from mobile networks, and tells PSAPs where the caller is
#[derive(Parser)]
#[command(name = "lrf", version)]
struct Cli {
    /// The configuration file [default: /etc/lrf/lrf.toml if it exists, else lrf.toml in the data folder]
    #[arg(long, global = true, value_name = "FILE", env = "LRF_CONFIG")]
    config: Option<PathBuf>,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Run the gateway (the default). The first run writes a configuration
    Serve,
    /// Narrate calls through a throwaway gateway, with a simulated network and PSAP
    Demo(demo::Options),
    /// Ask the gateway where a caller is, as a PSAP does
    Locate(Box<client::Locate>),
    /// Post an MLP file to the gateway
    Send(client::Send),
    /// Say which PSAP a call would go to, and why
    Route(route::Options),
    /// Show the running gateway's state and peers
    Status(status::Options),
    /// Have the running gateway read its configuration again, and say what changed
    Reload,
    /// Read call histories
    #[command(subcommand)]
    Calls(calls::Command),
    /// Seal, verify, export and purge the record
    #[command(subcommand)]
    Audit(audit::Command),
    /// Measure a throwaway gateway against a bare PostgreSQL commit
    Bench(bench::Options),
    /// Work with the configuration
    #[command(subcommand)]
    Config(ConfigCommand),
    /// Read a password from standard input and print its hash, for password_hash
    HashPassword,
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder
    #[command(hide = true)]
    ManPages { folder: PathBuf },
}

#[derive(Subcommand)]
enum ConfigCommand {
    /// Read the configuration and the files that it names, and say what was understood
    Check {
        /// List every PSAP, however many there are
        #[arg(long)]
        all: bool,
    },
}

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let mut runtime = match cli.command {
        // The load generator leaves the processor to the gateway, as far as it can.
        Some(Command::Bench(_)) => Builder::new_current_thread(),
        _ => Builder::new_multi_thread(),
    };
    let outcome = runtime
        .enable_all()
        .build()
        .map_err(Into::into)
        .and_then(|runtime| runtime.block_on(run(cli)));
    outcome.unwrap_or_else(|error| {
        output::complain(&format!("lrf: {error:#}"));
        ExitCode::FAILURE
    })
}

async fn run(Cli { config: file, command }: Cli) -> Result<ExitCode> {
    let file = file.as_deref();
    match command.unwrap_or(Command::Serve) {
        Command::Serve => serve::run(file).await?,
        Command::Demo(options) => demo::run(options).await?,
        Command::Bench(options) => Box::pin(bench::run(options)).await?,
        Command::Locate(locate) => return locate.run(file).await,
        Command::Send(send) => return send.run(file).await,
        Command::Calls(command) => calls::run(command, load(file)?).await?,
        Command::Audit(command) => return Ok(audit::run(command, file).await),
        Command::Route(options) => route::run(&options, &path(file)?).await?,
        Command::Status(options) => status::run(options, &path(file)?).await?,
        Command::Reload => reload::run(&path(file)?).await?,
        Command::Config(ConfigCommand::Check { all }) => {
            check::run(&Config::load(&path(file)?)?, all)
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "lrf", &mut script);
            output::say(String::from_utf8(script)?);
        }
        Command::ManPages { folder } => clap_mangen::generate_to(Cli::command(), folder)?,
        Command::HashPassword => check::hash_password()?,
    }
    Ok(ExitCode::SUCCESS)
}
