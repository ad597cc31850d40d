//! The pushes and watches that changes to calls lead to. They are committed with their cause.

use super::disclosure;
use crate::{
    call::{
        Call, Effect, Given, News, Position, Readable, Refresh, Registry, Report, Time, Trigger,
    },
    config::Config,
    mlp::{self, Form, Located},
    store::{Detail, Outgoing, Push, Receiver, Task, Watch},
};

/// Queues what each call's PSAP is owed. `report` is the cause, if a report is.
pub fn announce(
    config: &Config,
    calls: &Registry,
    effects: &[Effect],
    report: Option<&Report>,
    at: Time,
    outgoing: &mut Outgoing,
) {
    let push_of = |psap: &str| config.psaps.get(psap)?.push.as_ref();
    for effect in effects {
        let (call, report) = (&*effect.call, report.filter(|_| effect.reason.is_some()));
        // One that was told of the call must hear of its end, even if the call has left it since.
        if effect.has_ended() {
            for psap in config.jurisdiction.former_owners(call) {
                let news = News { trigger: Trigger::Release, esrk: None };
                let push = push_of(psap)
                    .map(|push| emerep(config, (psap, &push.form), call, news, None, at));
                outgoing.pushes.extend(push);
            }
        }

        let Some((psap, push)) = call.psap.as_deref().and_then(|psap| Some((psap, push_of(psap)?)))
        else {
            continue;
        };
        if let Some(every) =
            push.refresh_every.filter(|_| effect.is_newly_routed() && call.end.is_none())
        {
            let mut refresh = Refresh::begin(call, every, at);
            let due = refresh.due(call);
            outgoing.watches.push(Watch {
                id: call.id,
                call: Some(call.id),
                due,
                task: Task::Refresh(refresh),
            });
        }
        let news =
            calls.news(effect, report.map(|report| report.trigger), push.refresh_every.is_some());
        let first =
            news.map(|news| (position(config, call, (news.trigger, report), &push.form), news));
        let handset = effect.handset_news().map(|fix| &fix.position);
        let further = handset
            .filter(|position| {
                first.as_ref().is_none_or(|(told, _)| told.as_ref() != Some(position))
            })
            .map(|position| {
                (
                    Some(position.clone()),
                    News { trigger: Trigger::Origination, esrk: calls.own_esrk(call).cloned() },
                )
            });
        for (position, news) in first.into_iter().chain(further) {
            outgoing.pushes.push(emerep(config, (psap, &push.form), call, news, position, at));
        }
    }
}

/// The report's own position if the PSAP can read that, and otherwise what is stored.
fn position(
    config: &Config,
    call: &Call,
    (trigger, report): (Trigger, Option<&Report>),
    form: &Form,
) -> Option<Position> {
    let reported = report
        .filter(|report| report.trigger == trigger)
        .and_then(|report| report.observation.position.clone());
    reported.clone().filter(|position| form.needs().are_met_by(position)).or_else(|| {
        let Readable { call, stand_in, .. } = config.cell_sites.readable(call, form.needs());
        let stored = call.best().filter(|_| trigger == Trigger::Origination || reported.is_some());
        let cell = stand_in.latest.filter(|_| trigger != Trigger::Release);
        Some(stored.cloned().or(cell)?.position)
    })
}

fn emerep(
    config: &Config,
    (psap, form): (&str, &Form),
    call: &Call,
    News { trigger, esrk }: News,
    position: Option<Position>,
    at: Time,
) -> Push {
    let entry = Located {
        esrk: esrk.as_ref().map(Into::into),
        ..Located::call(call, None, &config.rules.numbering)
    };
    let (entry, detail) = match position {
        Some(position) => {
            disclosure::with_outcome(entry, Ok(Given { position, quality_met: true }), form)
        }
        None => (entry, Detail::default()),
    };
    Push {
        receiver: Receiver { psap: psap.into(), ..Receiver::default() },
        at,
        call: Some(call.id),
        key: esrk.map(|key| key.essence().into()),
        service: "emerep".into(),
        version: form.version,
        message: mlp::write::emergency_report(trigger, &entry, form, None, at),
        details: vec![Detail { trigger: Some(trigger), ..detail }],
    }
}
