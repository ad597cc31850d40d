//! A call as auditors see it, in the API, the console and the terminal.

use std::collections::{BTreeSet, HashMap, HashSet};

use chrono::TimeDelta;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{MAX_PAGE, Records, Result, cut, page_size};
use crate::{
    call::{
        Call, CallId, Cell, EndReason, Fix, Identity, Key, LocType, Numbering, Reason, Seen,
        ServingNode, Time, Trigger,
    },
    journal::remark::{DEGRADED, is_remark},
    routing::Destination,
    store::{self, CallState, Detail, Exchange, Kind, Outcome, Session, Told},
};

/// The pages of events that a whole history may have.
const MAX_PAGES: u32 = 20;
const HIDDEN: &str = "(not shown: this message also names callers that you may not see)";

#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Paging {
    /// Entries in one page, 1000 at most
    pub limit: Option<u32>,
    /// The `next` of the page before
    pub cursor: Option<Uuid>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct CallSummary {
    pub id: CallId,
    pub state: CallState,
    pub end_reason: Option<EndReason>,
    pub started_at: Time,
    pub ended_at: Option<Time>,
    /// When the network's release came, if it did.
    pub released_at: Option<Time>,
    pub callback: Option<String>,
    pub dialable: bool,
    /// False for a call that is known only from a handover or release.
    pub originated: bool,
    pub on_hold: bool,
    pub identities: Vec<Identity>,
    pub esrk: Option<Key>,
    pub esrd: Option<Key>,
    pub network: String,
    pub psap: Option<String>,
    pub last_position: Option<Fix>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct History {
    #[serde(flatten)]
    pub call: CallSummary,
    pub esrks: Vec<Key>,
    pub esrds: Vec<Seen<Key>>,
    pub cells: Vec<Seen<Cell>>,
    pub serving_nodes: Vec<Seen<Option<ServingNode>>>,
    pub positions: Vec<Fix>,
    pub events: Vec<CallEvent>,
    /// The queries about it by PSAPs that may not see it, which were told that there is no call.
    pub refusals: Vec<CallEvent>,
    #[serde(skip)]
    pub first_position: Option<Fix>,
    /// The fingerprints of the handset's positions that are too far from the network's latest.
    #[serde(skip)]
    pub withheld: HashSet<u64>,
    /// The first other PSAP in whose area alone the caller was.
    #[serde(skip)]
    pub strayed_to: Option<String>,
    #[serde(skip)]
    pub was_disputed: bool,
    /// The cursor of the next page of events and their positions.
    pub next: Option<Uuid>,
    /// Who read or held this call. They are no messages about it, and would change it with each reading.
    #[serde(skip)]
    pub accesses: Vec<Exchange>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct CallEvent {
    pub id: Uuid,
    pub kind: Kind,
    pub at: Time,
    pub peer: Option<String>,
    pub service: Option<String>,
    pub outcome: Outcome,
    pub status: Option<u16>,
    pub result: Option<u16>,
    pub elapsed_ms: u32,
    /// It was handled while the database was away.
    pub degraded: bool,
    /// It is one of the call's `refusals`.
    #[serde(skip)]
    pub withheld: bool,
    pub trigger: Option<Trigger>,
    pub asked: Option<LocType>,
    /// The rule by which the message went to this call.
    pub rule: Option<Reason>,
    /// The same in a sentence.
    pub why: Option<&'static str>,
    /// Where a `route` event sent the call.
    pub redirect: Option<Destination>,
    pub learned: Vec<Fix>,
    pub told: Vec<Told>,
    pub request: String,
    pub response: String,
    pub warnings: Vec<String>,
    /// The fingerprints of the stored positions that reached a PSAP.
    #[serde(skip)]
    pub disclosed: Vec<u64>,
}

impl Records {
    /// One page of a call's history.
    pub async fn history(&self, id: CallId, paging: Paging) -> Result<History> {
        self.history_up_to(id, paging.cursor, page_size(paging.limit, MAX_PAGE)?).await
    }

    /// A call's history with up to 20,000 exchanges. `next` says if there are more.
    pub async fn whole_history(&self, id: CallId) -> Result<History> {
        self.history_up_to(id, None, MAX_PAGES * MAX_PAGE).await
    }

    async fn history_up_to(&self, id: CallId, after: Option<Uuid>, limit: u32) -> Result<History> {
        let call = self.call(id).await?;
        let mut exchanges = self.store.exchanges_of(call.id, after, limit + 1).await?;
        let next = cut(&mut exchanges, limit).map(|(exchange, _)| exchange.id);
        let hidden = self.hidden_among(exchanges.iter().map(|(exchange, _)| exchange.id)).await?;
        for (exchange, _) in
            exchanges.iter_mut().filter(|(exchange, _)| hidden.contains(&exchange.id))
        {
            hide(exchange);
        }
        Ok(History { next, ..History::of(call, exchanges, &self.config.rules.numbering) })
    }
}

/// Takes out all that may tell of another caller. Only a repair leaves a trace, so that the call has
/// the same flags for every reader.
fn hide(Exchange { request, response, warnings, .. }: &mut Exchange) {
    let is_repaired = warnings.iter().any(|warning| !is_remark(warning));
    warnings.retain(|warning| warning == DEGRADED);
    warnings.extend(is_repaired.then(|| HIDDEN.into()));
    (*request, *response) = (HIDDEN.into(), HIDDEN.into());
}

/// Calls `each` with each call's history, which lacks the messages' text.
pub(super) async fn outline(
    session: &mut Session,
    calls: Vec<Call>,
    numbering: &Numbering,
    mut each: impl FnMut(History),
) -> store::Result<()> {
    let ids: Vec<_> = calls.iter().map(|call| call.id).collect();
    let mut calls: HashMap<_, _> = ids.iter().copied().zip(calls).collect();
    let gather = |id, exchanges| {
        if let Some(call) = calls.remove(&id) {
            each(History::of(call, exchanges, numbering));
        }
    };
    session.outlines(&ids, (MAX_PAGES * MAX_PAGE).into(), gather).await
}

impl History {
    fn of(call: Call, exchanges: Vec<(Exchange, Vec<Detail>)>, numbering: &Numbering) -> Self {
        let (mut events, mut refusals, mut accesses) = (Vec::new(), Vec::new(), Vec::new());
        for (exchange, details) in exchanges {
            match exchange.kind {
                Kind::Access | Kind::Hold => accesses.push(exchange),
                // An expiry, or the report of the key's next caller, shows in `end_reason`.
                Kind::Expiry => {}
                _ if details.iter().all(|detail| detail.withheld) => {
                    refusals.push(CallEvent::of(exchange, details))
                }
                _ if details.iter().all(|detail| detail.bystander) => {}
                _ => events.push(CallEvent::of(exchange, details)),
            }
        }
        let mut positions: Vec<_> = events.iter().flat_map(|event| event.learned.clone()).collect();
        positions.sort_by_key(Fix::effective_time);
        Self {
            call: CallSummary::of(&call, numbering),
            esrks: call.esrks().cloned().collect(),
            withheld: positions
                .iter()
                .filter(|fix| call.withholds(fix))
                .map(|fix| fix.position.fingerprint())
                .collect(),
            first_position: call.initial().cloned(),
            strayed_to: call.strayed_to,
            was_disputed: call.was_disputed,
            esrds: call.esrds,
            cells: call.cells,
            serving_nodes: call.nodes,
            positions,
            events,
            refusals,
            next: None,
            accesses,
        }
    }

    pub fn withholds(&self, fix: &Fix) -> bool {
        fix.position.is_from_handset() && self.withheld.contains(&fix.position.fingerprint())
    }

    /// Events and refusals in the order of their answers, so that a position is learned before it is told.
    pub fn timeline(&self) -> Vec<&CallEvent> {
        let questions = self.events.iter().filter(|event| event.is_question());
        let ends: BTreeSet<_> = questions.map(CallEvent::finished_at).collect();
        let answered_at = |event: &CallEvent| {
            // Times are cut to the millisecond, so an answer can seem to leave just before its rebid ends.
            let end = event.finished_at();
            let rebid = ends.range(end..=end + TimeDelta::milliseconds(2)).next_back();
            *rebid.filter(|_| matches!(event.kind, Kind::Query | Kind::Route)).unwrap_or(&end)
        };
        let mut events: Vec<_> = self.events.iter().chain(&self.refusals).collect();
        events.sort_by_cached_key(|event| (answered_at(event), !event.is_question()));
        events
    }

    /// The fingerprints of the stored positions that reached a PSAP.
    pub fn disclosed(&self) -> HashSet<u64> {
        self.events.iter().flat_map(|event| &event.disclosed).copied().collect()
    }
}

impl CallSummary {
    pub fn of(call: &Call, numbering: &Numbering) -> Self {
        let (callback, dialable) = call.callback(numbering).unzip();
        Self {
            id: call.id,
            state: if call.end.is_some() { CallState::Ended } else { CallState::Live },
            end_reason: call.end.map(|end| end.reason),
            started_at: call.started_at,
            ended_at: call.end.map(|end| end.at),
            released_at: call.released_at,
            callback,
            dialable: dialable.unwrap_or(false),
            originated: call.is_originated(),
            on_hold: call.on_hold,
            identities: call.identities.clone(),
            esrk: call.esrk().cloned(),
            esrd: call.esrd().cloned(),
            network: call.network.clone(),
            psap: call.psap.clone(),
            last_position: call.latest().cloned(),
        }
    }
}

impl CallEvent {
    fn of(exchange: Exchange, details: Vec<Detail>) -> Self {
        let Exchange {
            id,
            kind,
            at,
            peer,
            service,
            outcome,
            status,
            result,
            elapsed_ms,
            request,
            response,
            warnings,
            ..
        } = exchange;
        let degraded = warnings.iter().any(|warning| warning == DEGRADED);
        let withheld = details.iter().all(|detail| detail.withheld);
        let trigger = details.iter().find_map(|detail| detail.trigger);
        let asked = details.iter().find_map(|detail| detail.asked);
        let rule = details.iter().find_map(|detail| detail.reason);
        let redirect = details.iter().find_map(|detail| detail.redirect.clone());
        let learned = details.iter().filter_map(|detail| detail.learned.clone()).collect();
        let disclosed = details.iter().filter_map(|detail| detail.disclosed).collect();
        let told = details.into_iter().filter_map(|detail| detail.told).collect();
        Self {
            id,
            kind,
            at,
            peer,
            service,
            outcome,
            status,
            result,
            elapsed_ms,
            degraded,
            withheld,
            trigger,
            asked,
            rule,
            why: rule.map(Reason::sentence),
            redirect,
            learned,
            told,
            request,
            response,
            warnings,
            disclosed,
        }
    }

    /// Whether the gateway asked it of someone else, in order to answer.
    fn is_question(&self) -> bool {
        matches!(self.kind, Kind::Locate | Kind::Lost)
    }

    pub fn finished_at(&self) -> Time {
        self.at + TimeDelta::milliseconds(self.elapsed_ms.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        audit::findings::{FlagKind, flags},
        journal::remark::UNLISTED_CELL,
    };

    fn history(exchanges: impl IntoIterator<Item = Exchange>) -> History {
        let exchanges = exchanges.into_iter().map(|exchange| (exchange, vec![Detail::default()]));
        History::of(Call::default(), exchanges.collect(), &Numbering::default())
    }

    fn has(history: &History, kind: FlagKind) -> bool {
        flags(history).iter().any(|flag| flag.kind == kind)
    }

    #[test]
    fn a_hidden_message_counts_as_repaired_only_if_it_was() {
        let is_repaired = |warning: String| {
            let mut report = Exchange { warnings: vec![warning], ..Exchange::begin(Kind::Report) };
            hide(&mut report);
            assert!(!report.warnings.concat().contains("4711"));
            has(&history([report]), FlagKind::RepairedMessage)
        };
        let warnings = [format!("{UNLISTED_CELL} 001-01-4711"), "X '4711' is no latitude".into()];
        assert_eq!(warnings.map(is_repaired), [false, true]);
    }

    #[test]
    fn in_the_longest_history_each_rebid_comes_before_its_answer_and_a_late_one_is_flagged() {
        let pairs =
            |rebid_ms| {
                history((0..i64::from(MAX_PAGES * MAX_PAGE / 2)).flat_map(|second| {
                    let at = Time::default() + TimeDelta::seconds(second);
                    [(Kind::Query, 100), (Kind::Locate, rebid_ms)].map(|(kind, elapsed_ms)| {
                        Exchange { at, elapsed_ms, ..Exchange::begin(kind) }
                    })
                }))
            };
        let (prompt, late) = (pairs(101), pairs(200));
        let runs = |history: &History, kinds: [Kind; 2]| {
            history.timeline().chunks(2).all(|pair| [pair[0].kind, pair[1].kind] == kinds)
        };
        assert!(runs(&prompt, [Kind::Locate, Kind::Query]) && !has(&prompt, FlagKind::FailedRebid));
        assert!(runs(&late, [Kind::Query, Kind::Locate]) && has(&late, FlagKind::FailedRebid));
    }
}
