//! `lrf audit`: the sealed record. Exit status 1 means tampering, and 2 that nothing could be checked.

use std::{
    fs,
    path::{Path, PathBuf},
    process::ExitCode,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, ensure};
use clap::{Args, Subcommand};
use indicatif::{ProgressBar, ProgressStyle};

use super::{
    configuration::load,
    database::{Database, operator},
    output::{complain, json, say, time},
};
use crate::{
    audit::{
        self, evidence, resume, retention,
        sealer::Sealer,
        verify::{self, Observer, Trust},
    },
    call::CallId,
    config::Config,
    describe::count,
    ledger::{Checkpoint, Evidence, NoteError, PublicKey},
    xml::decode,
};

const SHOWN_FINDINGS: u64 = 100;

#[derive(Subcommand)]
pub enum Command {
    /// Seal what waits, then print a signed checkpoint to keep somewhere else
    Checkpoint,
    /// Check the whole record
    Verify {
        /// Also check that the record still begins with what this earlier checkpoint covers
        #[arg(long, value_name = "FILE")]
        checkpoint: Option<PathBuf>,
        #[command(flatten)]
        keys: Keys,
    },
    /// Print one call's evidence, with inclusion proofs
    Export {
        id: CallId,
        /// Write to this file instead
        #[arg(long, short, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Check exported evidence, with a public key and no database
    VerifyBundle {
        file: PathBuf,
        #[command(flatten)]
        keys: Keys,
    },
    /// Print the public key that checks checkpoints and evidence
    Key,
    /// Put a call under legal hold, so that no purge touches it
    Hold(Hold),
    /// End a call's legal hold
    Release(Hold),
    /// Purge now what has outlived audit.retention
    Purge,
    /// Go on sealing under a new key, after the database was restored from a backup
    Resume {
        /// What happened, for the record
        #[arg(long)]
        reason: String,
    },
}

#[derive(Args)]
pub struct Keys {
    /// A public key, or a file that holds one. Only these are then trusted [default: the configuration's]
    #[arg(long = "key", value_name = "KEY")]
    given: Vec<String>,
}

#[derive(Args)]
pub struct Hold {
    id: CallId,
    /// Why, for the record
    #[arg(long, default_value = "no reason given")]
    reason: String,
}

pub async fn run(command: Command, file: Option<&Path>) -> ExitCode {
    execute(command, file).await.unwrap_or_else(|error| {
        complain(&format!("lrf: {error:#}"));
        ExitCode::from(
            if matches!(
                error.downcast_ref(),
                Some(audit::Error::Tampered(_) | audit::Error::Forked)
            ) {
                1
            } else {
                2
            },
        )
    })
}

async fn execute(command: Command, file: Option<&Path>) -> Result<ExitCode> {
    match command {
        Command::Verify { checkpoint, keys } => {
            return verify_record(&load(file)?, checkpoint.as_deref(), &keys).await;
        }
        Command::VerifyBundle { file: bundle, keys } => {
            let trusted = if keys.given.is_empty() {
                load(file).context("give the public key with --key")?.audit.public_keys()
            } else {
                keys.parse()?
            };
            return verify_bundle(&bundle, &trusted);
        }
        Command::Key => say(load(file)?.audit.signing_key()?.public.to_string()),
        Command::Checkpoint => {
            let database = Database::open(load(file)?).await?;
            say(Sealer::new(database.store.session(), &database.signer()?)
                .catch_up()
                .await?
                .note
                .trim_end());
        }
        Command::Export { id, output } => {
            let database = Database::open(load(file)?).await?;
            let evidence = evidence::export(&database.records(), &database.signer()?, id).await?;
            database.record_access(Some(evidence.call)).await?;
            match output {
                Some(path) => fs::write(&path, serde_json::to_string_pretty(&evidence)? + "\n")
                    .with_context(|| format!("{} cannot be written", path.display()))?,
                None => json(&evidence)?,
            }
        }
        Command::Hold(hold) => set_hold(file, &hold, true).await?,
        Command::Release(hold) => set_hold(file, &hold, false).await?,
        Command::Resume { reason } => {
            let database = Database::open(load(file)?).await?;
            let Database { store, config, .. } = &database;
            let key =
                resume::resume(store, config, &database.signer()?, &operator(), &reason).await?;
            say(format!(
                "The restore is on record, and the record is sealed under a new key:\n  {key}\nRestart the gateway, and give auditors that key and a new checkpoint."
            ));
        }
        Command::Purge => {
            let database = Database::open(load(file)?).await?;
            let (calls, messages) = retention::purge(
                &mut database.store.session(),
                &database.config,
                &database.signer()?.key,
                Some(&operator()),
            )
            .await?;
            say(format!("Purged {} and {}.", count(calls, "call"), count(messages, "message")));
        }
    }
    Ok(ExitCode::SUCCESS)
}

async fn set_hold(file: Option<&Path>, Hold { id, reason }: &Hold, on_hold: bool) -> Result<()> {
    let database = Database::open(load(file)?).await?;
    let call = database.store.call(*id).await?.ok_or(audit::Error::NoSuchCall(*id))?;
    let id = call.id;
    ensure!(on_hold || call.on_hold, "call {id} is not under legal hold");
    let written = database.write(retention::hold(&operator(), id, on_hold, reason)).await?;
    written.call.ok_or(audit::Error::NoSuchCall(id))?;
    say(format!("Call {id} is {} legal hold.", if on_hold { "under" } else { "no longer under" }));
    Ok(())
}

impl Keys {
    fn parse(&self) -> Result<Vec<PublicKey>> {
        let parse = |given: &String| {
            given.parse().or_else(|_| text_of(Path::new(given)).unwrap_or_default().parse())
        };
        self.given
            .iter()
            .map(|given| {
                parse(given).map_err(|cause| anyhow!("--key: {cause}, nor a file with one"))
            })
            .collect()
    }
}

/// A file's text, however an editor or a shell has saved it.
fn text_of(path: &Path) -> Result<String> {
    Ok(decode(&fs::read(path).with_context(|| format!("{} cannot be read", path.display()))?, None)
        .text)
}

async fn verify_record(
    config: &std::sync::Arc<Config>,
    witness: Option<&Path>,
    given: &Keys,
) -> Result<ExitCode> {
    let keys = if given.given.is_empty() { config.audit.public_keys() } else { given.parse()? };
    let witness = witness.map(|path| {
        Checkpoint::open(&text_of(path)?, &keys).map_err(|error| {
            let message = format!("the checkpoint in {} is unusable: {error}", path.display());
            if error == NoteError::Forged {
                audit::Error::Tampered(message).into()
            } else {
                anyhow!(message)
            }
        })
    });
    // A private cluster has no other nodes, and whoever lists keys has listed them all.
    let is_exclusive = config.database_url.is_none()
        || !given.given.is_empty()
        || !config.audit.trusted_keys.is_empty();
    let trust = Trust { witness: witness.transpose()?, keys, is_exclusive };
    let database = Database::open(config.clone()).await?;
    let mut display = Display { bar: ProgressBar::new(0), logged: Instant::now(), findings: 0 };
    display.bar.set_style(ProgressStyle::with_template("Checking {msg} {wide_bar} {human_pos}")?);
    let verified = verify::verify(&database.store, &trust, &mut display).await;
    display.bar.finish_and_clear();
    let verified = verified?;

    for key in &verified.unvouched_keys {
        say(format!(
            "Warning: part of the record is signed by a key that only the database vouches for. If it is another node's, add it to audit.trusted_keys:\n  {key}"
        ));
    }
    for (at, who) in &verified.restores {
        say(format!(
            "Note: on {}, {who} recorded a restore from a backup. Records from before it were lost, so a checkpoint that was taken between the backup and the restore does not fit.",
            time(*at)
        ));
    }
    if verified.findings > 0 {
        say(format!("TAMPERED: {}.", count(verified.findings, "finding")));
        return Ok(ExitCode::FAILURE);
    }
    let verify::Verified { sealed, unsealed, erased, calls, .. } = verified;
    say(format!(
        "The record is intact: {} ({erased} purged), {unsealed} signed and waiting to be sealed, {}.",
        count(sealed, "sealed record"),
        count(calls, "call")
    ));
    say(match trust.witness {
        Some(witness) => {
            format!("It begins with the {} of the given checkpoint.", count(witness.size, "record"))
        }
        None => {
            "To rule out that its end was cut off, give an earlier checkpoint with --checkpoint."
                .into()
        }
    });
    Ok(ExitCode::SUCCESS)
}

fn verify_bundle(path: &Path, keys: &[PublicKey]) -> Result<ExitCode> {
    ensure!(!keys.is_empty(), "there is no public key to check with; give one with --key");
    let evidence: Evidence = serde_json::from_str(&text_of(path)?)
        .with_context(|| format!("{} is not exported evidence", path.display()))?;
    let faults = evidence
        .verify(keys)
        .map_err(|error| anyhow!("the evidence cannot be checked: {error}"))?;
    if !faults.is_empty() {
        faults.iter().for_each(|fault| say(format!("TAMPERED: {fault}")));
        return Ok(ExitCode::FAILURE);
    }
    say(format!(
        "The evidence is intact: {} of call {}, each proved to be in the sealed log.",
        count(evidence.records.len(), "record"),
        evidence.call
    ));
    Ok(ExitCode::SUCCESS)
}

struct Display {
    bar: ProgressBar,
    logged: Instant,
    findings: u64,
}

impl Observer for Display {
    fn progress(&mut self, things: &'static str, done: u64, total: u64) {
        if !self.bar.is_hidden() {
            self.bar.set_message(things);
            self.bar.set_length(total.max(done));
            self.bar.set_position(done);
        } else if self.logged.elapsed() > Duration::from_secs(2) {
            self.logged = Instant::now();
            complain(&format!("Checked {done} {things}"));
        }
    }

    fn finding(&mut self, finding: String) {
        self.findings += 1;
        if self.findings <= SHOWN_FINDINGS {
            self.bar.suspend(|| say(finding));
        }
    }
}
