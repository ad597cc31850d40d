//! `lrf calls`: histories in the terminal, read straight from the database.

use std::sync::Arc;

use anyhow::Result;
use clap::Subcommand;

use super::{
    database::Database,
    output::{complain, json, say, table, time},
};
use crate::{
    audit::{
        findings,
        history::{CallEvent, CallSummary, History},
        search::{Listed, Page, Search},
    },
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
        /// Its id, or the first or last digits of that; or a caller's number or a key, for the latest such call
        id: String,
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
    let records = database.records();
    match command {
        Command::List { search, json: as_json } => {
            let page = records.search_strictly(&search).await?;
            database.record_access(None).await?;
            if as_json { json(&page)? } else { list(&page) }
        }
        Command::Show { id, messages, json: as_json } => {
            let meant = records.meant_by(&id).await?;
            let history = records.whole_history(meant.first().copied().unwrap_or_default()).await?;
            if meant.len() > 1 {
                complain(
                    "This is the latest of several such calls. `lrf calls list` with --msid or --key has them all.",
                );
            }
            if history.next.is_some() {
                complain(
                    "This call has more messages than can be shown here. The API has the rest.",
                );
            }
            database.record_access(Some(history.call.id)).await?;
            if as_json { json(&history)? } else { show(&history, messages) }
        }
    }
    database.store.close().await;
    Ok(())
}

fn list(Page { calls, next, unindexed }: &Page) {
    if *unindexed > 0 {
        complain(&format!(
            "This is incomplete: the index has yet to take in the latest {unindexed} messages."
        ));
    }
    if calls.is_empty() {
        return say("No calls.");
    }
    let mut rows = vec![
        ["ID", "STARTED", "STATE", "CALLBACK", "ESRK", "PSAP", "FLAGS"].map(String::from).to_vec(),
    ];
    rows.extend(calls.iter().map(|Listed { call, flags }| {
        vec![
            call.id.to_string(),
            time(call.started_at),
            state(call).into(),
            callback(call),
            or_dash(&call.esrk),
            or_dash(&call.psap),
            flags.iter().map(|flag| flag.name()).collect::<Vec<_>>().join(", "),
        ]
    }));
    table(&rows);
    next.iter().for_each(|cursor| say(format!("For older calls, add --cursor {cursor}")));
}

fn show(history: &History, with_messages: bool) {
    let call = &history.call;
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
    for event in history.timeline() {
        let what = event
            .trigger
            .map(|trigger| trigger.name())
            .or(event.asked.map(|asked| asked.name()))
            .or(event.service.as_deref())
            .unwrap_or_default();
        say(format!(
            "\n{}  {} {} {what}",
            event.finished_at().format("%H:%M:%S%.3f"),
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
        .chain(
            event
                .withheld
                .then(|| "told that there is no call, since this PSAP may not see it".into()),
        )
        .chain(learned)
        .chain(event.redirect.iter().map(|to| {
            format!("sent to {}: {}", to.psap.as_ref().unwrap_or(&to.uri), to.by.words())
        }))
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
