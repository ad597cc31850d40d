//! The batch that a node is about to commit, and the head start that it gets on the next.
//!
//! A commit is mostly waiting. So what arrives meanwhile is decided at once, on the calls as that
//! commit will leave them. The result is used only if the commit then was all that happened.

use std::sync::Arc;

use uuid::Uuid;

use super::{
    Entry, Journal, Request, Unavailable, Verdict,
    decide::{Decided, Decider},
    pools::Cursors,
};
use crate::{
    call::{CallId, CallSet, Registry},
    store::{Place, Result},
};

/// Requests that have been decided, in order.
#[derive(Default)]
pub struct Proposal {
    /// The id of each one's exchange.
    ids: Vec<Option<Uuid>>,
    pub verdicts: Vec<Verdict>,
    pub decided: Decided,
}

/// A proposal that was begun while the commit before it was under way.
pub struct HeadStart {
    /// The last entry of that commit, and the view's generation when it was sent.
    basis: (Uuid, u64),
    /// The calls that it changes.
    in_flight: CallSet,
    proposal: Proposal,
}

pub struct Proposer {
    journal: Arc<Journal>,
    cursors: Cursors,
    head_start: Option<HeadStart>,
}

/// How requests are decided.
#[derive(Clone, Copy)]
pub struct Terms<'a> {
    /// Calls that count before the view's.
    pub over: Option<&'a CallSet>,
    /// The answers have left already.
    pub is_replay: bool,
}

fn id(request: &Request) -> Option<Uuid> {
    request.entry.as_ref().map(|entry| entry.exchange.id)
}

impl Proposal {
    /// How many requests it has decided.
    pub fn len(&self) -> usize {
        self.ids.len()
    }

    fn is_start_of<'a>(&self, requests: impl Iterator<Item = &'a Request>) -> bool {
        requests.take(self.len()).map(id).eq(self.ids.iter().copied())
    }
}

impl HeadStart {
    /// What it has of `requests`, if the view is at `place` by that commit and nothing else.
    pub fn redeem(self, place: Place, generation: u64, requests: &[Request]) -> Option<Proposal> {
        let holds = self.basis == (place.entry, generation);
        Some(self.proposal).filter(|proposal| holds && proposal.is_start_of(requests.iter()))
    }
}

impl Proposer {
    pub fn new(journal: Arc<Journal>) -> Self {
        Self { journal, cursors: Cursors::default(), head_start: None }
    }

    /// Runs the rules for each further request whose condition holds.
    pub fn extend<'a>(
        &mut self,
        Proposal { mut ids, mut verdicts, decided }: Proposal,
        requests: impl IntoIterator<Item = &'a Request>,
        Terms { over, is_replay }: Terms,
    ) -> Result<Proposal> {
        let (config, view) = (self.journal.settings.get(), self.journal.view());
        let mut decider = Decider::resume(&config, Registry::over(over, view.committed()), decided);
        decider.is_crowded = view.committed().open_count() > super::view::MAX_LIVE;
        decider.is_replay = is_replay;
        decider.pools.cursors = (!is_replay).then_some(&mut self.cursors);
        for request in requests {
            ids.push(id(request));
            verdicts.push(match request.condition {
                Some(generation) if generation != view.generation() => Err(Unavailable::Stale),
                _ => Ok(decider.apply(request.entry.as_ref())?),
            });
        }
        Ok(Proposal { ids, verdicts, decided: decider.finish() })
    }

    /// The calls that these requests name, and that neither the view nor `over` has. An auditor, or
    /// an entry from long ago, may name one that the view has forgotten.
    pub fn unknown_calls<'a>(
        &self,
        requests: impl IntoIterator<Item = &'a Request>,
        over: Option<&CallSet>,
    ) -> Vec<CallId> {
        let view = self.journal.view();
        let calls = Registry::over(over, view.committed());
        let entries = requests.into_iter().flat_map(|request| &request.entry);
        entries.flat_map(Entry::named_calls).filter(|id| calls.get(*id).is_none()).collect()
    }

    /// Notes that `sent` is on its way to the database, so that the next proposal can begin.
    pub fn follow_on(&mut self, sent: &mut Decided) {
        let generation = self.journal.view().generation();
        self.head_start = sent.batch.last_id().map(|last| HeadStart {
            basis: (last, generation),
            in_flight: std::mem::take(&mut sent.changed),
            proposal: Proposal::default(),
        });
    }

    /// Decides those of the waiting requests that are new, unless the database is needed for that.
    pub fn look_ahead<'a>(&mut self, waiting: impl Iterator<Item = &'a Request> + Clone) {
        let Some(HeadStart { basis, in_flight, proposal }) =
            self.head_start.take().filter(|begun| begun.proposal.is_start_of(waiting.clone()))
        else {
            return;
        };
        let over = Some(&in_flight);
        let is_plain = |request: &&Request| {
            request.entry.is_some() && self.unknown_calls([*request], over).is_empty()
        };
        let more: Vec<_> = waiting.skip(proposal.len()).take_while(is_plain).collect();
        // The commit meets an error again, and deals with it.
        let extended = self.extend(proposal, more, Terms { over, is_replay: false }).ok();
        self.head_start = extended.map(|proposal| HeadStart { basis, in_flight, proposal });
    }

    pub fn take_head_start(&mut self) -> Option<HeadStart> {
        self.head_start.take()
    }
}
