//! `lrf calls`: histories in the terminal, read straight from the database.

use std::sync::Arc;

use anyhow::Result;
use clap::Subcommand;

use super::{
    database::Database,
    output::{json, say, table, time},
};
use crate::{
    audit::{
        findings,
        history::{self, CallEvent, CallSummary, History, Page, Search},
    },
    call::CallId,
    config::Config,
    describe,
    mlp::Code,
    store::Told,
};

#[derive(Subcommand)]
pub enum Command {
    /// List calls, newest first
    List {
        #[command(flatten)]
        search: Box<Search>,
        /// Print what the API would return
        #[arg(long)]
        json: bool,
    },
    /// Show one call's history
    Show {
        id: CallId,
        /// Print each message and its answer too
        #[arg(long)]
        messages: bool,
        /// Print what the API would return
        #[arg(long)]
        json: bool,
    },
}

pub async fn run(command: Command, config: Arc<Config>) -> Result<()> {
    let database = Database::open(config).await?;
    let Database { store, config, .. } = &database;
    match command {
        Command::List { search, json: as_json } => {
            let page = history::search(store, config, &search).await?;
            database.record_access(None).await?;
            if as_json { json(&page)? } else { list(&page) }
        }
        Command::Show { id, messages, json: as_json } => {
            let history = history::whole_history(store, &config.rules.numbering, id).await?;
            database.record_access(Some(history.call.id)).await?;
            if as_json { json(&history)? } else { show(&history, messages) }
        }
    }
    store.close().await;
    Ok(())
}

fn list(Page { calls, next }: &Page) {
    if calls.is_empty() {
        return say("No calls.");
    }
    let mut rows =
        vec![["ID", "STARTED", "STATE", "CALLBACK", "ESRK", "PSAP"].map(String::from).to_vec()];
    rows.extend(calls.iter().map(|call| {
        vec![
            call.id.to_string(),
            time(call.started_at),
            state(call).into(),
            callback(call),
            or_dash(&call.esrk),
            or_dash(&call.psap),
        ]
    }));
    table(&rows);
    next.iter().for_each(|cursor| say(format!("For older calls, add --cursor {cursor}")));
}

fn show(history: &History, with_messages: bool) {
    let History { call, events, .. } = history;
    let identities: Vec<_> = call
        .identities
        .iter()
        .map(|identity| format!("{} {}", identity.kind, identity.value))
        .collect();
    let origin = if call.originated { "" } else { " (no origination was reported)" };
    let facts = [
        ("Call", call.id.to_string()),
        ("Started", format!("{}{origin}", time(call.started_at))),
        (
            "State",
            call.ended_at
                .map_or_else(|| "live".into(), |at| format!("{} at {}", state(call), time(at))),
        ),
        ("Callback", callback(call)),
        ("Identities", identities.join(", ")),
        ("ESRK", or_dash(&call.esrk)),
        ("ESRD", or_dash(&call.esrd)),
        ("Network", call.network.clone()),
        ("PSAP", or_dash(&call.psap)),
    ];
    table(&facts.map(|(name, value)| vec![name.into(), value]));
    findings::flags(history).iter().for_each(|flag| say(format!("\nNote: {}", flag.text)));
    for event in events {
        let what = event
            .trigger
            .map(|trigger| trigger.name())
            .or(event.asked.map(|asked| asked.name()))
            .or(event.service.as_deref())
            .unwrap_or_default();
        say(format!(
            "\n{}  {} {} {what}",
            event.at.format("%H:%M:%S%.3f"),
            event.kind,
            or_dash(&event.peer)
        )
        .trim_end());
        event_lines(event).for_each(|line| say(format!("              {line}")));
        if with_messages {
            say(format!("{}\n{}", event.request.trim(), event.response.trim()).trim_end());
        }
    }
}

fn event_lines(event: &CallEvent) -> impl Iterator<Item = String> {
    let dated = |position: &crate::call::Position| {
        format!("{}, as of {}", describe::position(position), position.time.format("%H:%M:%S"))
    };
    let learned = event.learned.iter().map(move |fix| format!("learned {}", dated(&fix.position)));
    let told = event.told.iter().map(move |told| match told {
        Told::Position(position) => format!("told {}", dated(position)),
        Told::Uri => "told the location URI".into(),
        Told::Error { code, info } => format!("told {}", Code(*code).because(info)),
    });
    let why = event.why.map(|why| format!("matched: {why}"));
    why.into_iter()
        .chain(learned)
        .chain(told)
        .chain(event.warnings.iter().map(|warning| format!("warning: {warning}")))
}

fn state(call: &CallSummary) -> &'static str {
    call.end_reason.map_or("live", |reason| reason.name())
}

fn callback(call: &CallSummary) -> String {
    match &call.callback {
        Some(number) if !call.dialable => format!("{number} (not dialable)"),
        number => or_dash(number),
    }
}

fn or_dash(value: &Option<impl ToString>) -> String {
    value.as_ref().map_or_else(|| "-".into(), ToString::to_string)
}
