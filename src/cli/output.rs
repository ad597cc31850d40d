//! Printing for people. Outside text stays text in a terminal too.

use std::io::{Write, stderr, stdout};

use crate::{
    call::Time,
    describe,
    mlp::{Answer, Entry},
};

/// Prints a line. A reader that has gone away, such as `head`, is no error.
pub fn say(text: impl AsRef<str>) {
    let _ = writeln!(stdout(), "{}", harmless(text.as_ref()));
}

pub fn complain(text: &str) {
    let _ = writeln!(stderr(), "{}", harmless(text));
}

pub fn json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    let _ = writeln!(stdout(), "{}", serde_json::to_string_pretty(value)?);
    Ok(())
}

fn harmless(text: &str) -> String {
    text.replace("\r\n", "\n")
        .replace(|c: char| c.is_control() && c != '\n' && c != '\t', "\u{fffd}")
}

pub fn time(time: Time) -> String {
    time.format("%Y-%m-%d %H:%M:%S UTC").to_string()
}

/// Rows in columns as wide as their widest cell.
pub fn table(rows: &[Vec<String>]) {
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<_> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    for row in rows {
        let cells: Vec<_> = row
            .iter()
            .zip(&widths)
            .map(|(cell, width)| format!("{:width$}", cell.replace('\n', " ")))
            .collect();
        say(cells.join("  ").trim_end());
    }
}

/// An answer as labelled lines.
pub fn answer_lines(answer: &Answer, now: Time) -> Vec<String> {
    let whole = answer.fault.iter().map(|fault| format!("Refused   {fault}"));
    let whole =
        whole.chain(answer.req_id.iter().map(|req_id| format!("Accepted  req_id {req_id}")));
    whole.chain(answer.entries.iter().flat_map(|entry| entry_lines(entry, now))).collect()
}

fn entry_lines(Entry { observation, fault, quality_met, .. }: &Entry, now: Time) -> Vec<String> {
    let identities: Vec<_> = observation
        .identities
        .iter()
        .map(|identity| format!("{} {}", identity.kind, identity.value))
        .collect();
    let keys = [("ESRK", &observation.esrk), ("ESRD", &observation.esrd)]
        .map(|(name, key)| key.as_ref().map(|key| format!("{name} {}", key.value)));
    let network = [
        observation.cell.as_ref().map(ToString::to_string),
        observation.node.as_ref().map(ToString::to_string),
    ];
    let context: Vec<_> = keys.into_iter().chain(network).flatten().collect();

    let mut lines = vec![format!("Caller    {}", identities.join(", "))];
    lines.extend((!context.is_empty()).then(|| format!("Call      {}", context.join(", "))));
    if let Some(position) = &observation.position {
        let caveat = if *quality_met { "" } else { " (less accurate than asked)" };
        let side = if position.time <= now { "ago" } else { "ahead of this clock" };
        lines.push(format!("Position  {}{caveat}", describe::position(position)));
        lines.push(format!(
            "Taken     {}, {} {side}",
            time(position.time),
            describe::period(now - position.time)
        ));
    }
    lines.extend(observation.location_uri.iter().map(|uri| format!("URI       {uri}")));
    lines.extend(fault.iter().map(|fault| format!("Error     {fault}")));
    lines
}
