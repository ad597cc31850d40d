//! One call's page.

use askama::Template;
use axum::{
    extract::{Path, State},
    http::StatusCode,
    response::Response,
};

use super::{
    frame::{Failure, Frame, Reader, render},
    map::Map,
};
use crate::{
    audit::{
        self,
        evidence::{self, SealStatus},
        findings::{self, Flag},
        history::{CallEvent, History},
        search::Related,
    },
    call::{Fix, LocType, Position, Trigger},
    describe,
    http::{App, auditor::call_id},
    mlp::Service,
    store::{Kind, Outcome, Told},
};

#[derive(Template)]
#[template(path = "call.html")]
struct Page {
    frame: Frame,
    history: History,
    psap_name: String,
    public_key: String,
    /// Those of the positions, in their order.
    fingerprints: Vec<u64>,
    flags: Vec<Flag>,
    related: Related,
    /// `None` for a call with too many records to check.
    seal: Option<SealStatus>,
    map: Option<Map>,
}

/// One statement in the timeline.
struct Line {
    /// The position's number on the map.
    number: Option<usize>,
    text: String,
    aside: String,
    is_error: bool,
}

pub async fn page(
    reader: Reader,
    State(app): State<App>,
    Path(id): Path<String>,
) -> Result<Response, Failure> {
    let records = reader.0.records(&app);
    let history = records.whole_history(call_id(&id)?).await?;
    let (id, key) = (history.call.id, &app.signer.key.public);
    let (related, seal) =
        tokio::join!(records.related(&history), evidence::seal_status(&app.store, key, id));
    let seal = match seal {
        Err(audit::Error::Tampered(fault)) => {
            Some(SealStatus { sealed: 0, unsealed: 0, faults: vec![fault] })
        }
        seal => seal?,
    };
    reader.0.record(&app, Some(id)).await?;
    let (flags, map) = (findings::flags(&history), Map::of(&history, &records.config));
    let fingerprints = history.positions.iter().map(|fix| fix.position.fingerprint()).collect();
    Ok(render(
        StatusCode::OK,
        &Page {
            frame: reader.frame(&app, "calls"),
            psap_name: history
                .call
                .psap
                .as_deref()
                .map(|psap| records.config.psap_name(psap))
                .unwrap_or_default()
                .into(),
            public_key: key.to_string(),
            history,
            fingerprints,
            flags,
            related: related?,
            seal,
            map,
        },
    ))
}

impl Page {
    fn is_towards_psap(&self, event: &CallEvent) -> bool {
        matches!(event.kind, Kind::Query | Kind::Push)
    }

    fn headline(&self, event: &CallEvent) -> String {
        let peer = event.peer.as_deref().unwrap_or("Someone");
        match (event.kind, event.trigger, event.asked) {
            _ if event.service.as_deref() == Some("recovery") => {
                "The gateway put back what the database had lost".into()
            }
            _ if event.withheld => {
                format!("{peer} asked, but may not see this call, and was told that there is none")
            }
            (Kind::Invite, ..) => {
                format!("{peer} sent the call's INVITE, which waited for a position")
            }
            (Kind::Route, ..) => match (&event.redirect, event.status) {
                (Some(to), _) => format!(
                    "{peer} was told to send the call to {}: {}",
                    to.psap.as_ref().unwrap_or(&to.uri),
                    to.by.words()
                ),
                (None, Some(487)) => format!("{peer} cancelled the call's INVITE"),
                (None, _) => format!("{peer} sent the INVITE again, and got the same answer"),
            },
            (Kind::Handset, ..) if event.peer.is_some() => {
                format!("The handset sent an SMS, by way of {peer}")
            }
            (Kind::Handset, ..) => "The handset sent a form".into(),
            (Kind::Lost, ..) => "The gateway asked LoST whose area the caller is in".into(),
            (Kind::Locate, ..) => format!("The gateway asked {peer} for a new position"),
            (Kind::Push, ..) if event.result.is_some() => {
                format!("The gateway gave up a message to {peer}")
            }
            (Kind::Push, ..) if event.outcome != Outcome::Ok => {
                format!("A message to {peer} did not get through")
            }
            (Kind::Push, Some(Trigger::Handover), _) => {
                format!("The gateway told {peer} of the handover")
            }
            (Kind::Push, Some(Trigger::Release), _) => {
                format!("The gateway told {peer} of the end of the call")
            }
            (Kind::Push, Some(Trigger::Origination), _) => {
                format!("The gateway told {peer} of the call, unasked")
            }
            (Kind::Push, None, _) => {
                format!("The gateway sent {peer} a report that it had ordered")
            }
            (Kind::Report, Some(Trigger::Origination), _) => format!("{peer} reported the call"),
            (Kind::Report, Some(Trigger::Handover), _) => format!("{peer} reported a handover"),
            (Kind::Report, Some(Trigger::Release), _) => {
                format!("{peer} reported the end of the call")
            }
            (Kind::Report, None, _) => format!("{peer} sent a position"),
            _ if event.service.as_deref() == Some("dereference") => {
                format!("{peer} used the call's location URI")
            }
            (_, _, Some(LocType::Initial)) => format!("{peer} asked where the call began"),
            (_, _, Some(LocType::Last)) => format!("{peer} asked for the last known position"),
            (_, _, Some(LocType::LastOrCurrent)) => format!("{peer} asked for a recent position"),
            (_, _, Some(_)) => format!("{peer} asked for the current position"),
            _ => match event.service.as_deref().and_then(Service::parse) {
                Some(Service::HistoryRequest) => format!("{peer} asked for the caller's track"),
                Some(Service::TriggeredRequest) => format!("{peer} ordered reports"),
                Some(Service::StopRequest) => format!("{peer} stopped its reports"),
                _ => format!("{peer} asked about the call"),
            },
        }
    }

    fn elapsed(&self, event: &CallEvent) -> String {
        format!("+{}", describe::period(event.finished_at() - self.history.call.started_at))
    }

    fn lines(&self, event: &CallEvent) -> Vec<Line> {
        let number_of = |fingerprint: u64| {
            self.fingerprints.iter().position(|known| *known == fingerprint).map(|index| index + 1)
        };
        let place = |position: &Position, number, when: &str| {
            let age = event.finished_at() - position.time;
            let side = if age.num_seconds() < 0 { "ahead of the gateway's clock" } else { "old" };
            let aside = format!(
                "Measured at {}; {} {side} when {when}",
                self.frame.time(&position.time),
                describe::period(age)
            );
            Line { number, text: describe::position(position), aside, is_error: false }
        };
        let learned = event.learned.iter().map(|fix @ Fix { position, .. }| {
            let line = place(position, number_of(position.fingerprint()), "it arrived");
            if self.history.withholds(fix) {
                Line { text: format!("Withheld: {}", line.text), is_error: true, ..line }
            } else {
                line
            }
        });
        let mut disclosed = event.disclosed.iter();
        let told = event.told.iter().map(|told| match told {
            Told::Position(position) => place(
                position,
                disclosed.next().and_then(|fingerprint| number_of(*fingerprint)),
                "it was given",
            ),
            Told::Uri => Line {
                number: None,
                text: "The call's location URI".into(),
                aside: "Each use of it shows here too".into(),
                is_error: false,
            },
            Told::Error { code, info } => Line {
                number: None,
                text: format!("No position: {info}"),
                aside: format!("Result {code}"),
                is_error: true,
            },
        });
        learned.chain(told).collect()
    }

    fn duration(&self) -> String {
        self.history
            .call
            .ended_at
            .map(|end| describe::period(end - self.history.call.started_at))
            .unwrap_or_default()
    }
}
