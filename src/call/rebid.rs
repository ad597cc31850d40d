//! A network's answer to a rebid: which part of it is about a call, and what that adds to the call.

use super::{
    AskedKey, Asker, Call, Failure, Fix, Observation, Registry, Rules, Target, Time,
    caller::Likeness, key::naming, state::note,
};

/// One of the observations in a network's answer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Picked {
    pub index: usize,
    /// It names the caller beyond doubt.
    pub is_certain: bool,
}

impl Call {
    /// Adds what the network said when it was asked, and returns the position if that is new.
    pub fn observe(&mut self, observation: &Observation, at: Time) -> Option<Fix> {
        if let Some(cell) = &observation.cell {
            note(&mut self.cells, cell.clone(), at);
        }
        self.location_id = observation.location_id.clone().or(self.location_id.take());
        self.network_uri = observation.location_uri.clone().or(self.network_uri.take());
        self.add_position(observation.position.as_ref()?, at, false)
    }
}

impl Registry<'_> {
    /// Which of the observations in a network's answer is about this call, if any.
    ///
    /// One that names the caller is. Any other is taken on trust only if it stands alone, is no other
    /// call's, and the key is still this call's, since the network may have gone by that.
    pub fn pick(
        &self,
        call: &Call,
        observations: &[&Observation],
        rules: &Rules,
        now: Time,
    ) -> Option<Picked> {
        let numbering = &rules.numbering;
        let ours = call.caller(numbering);
        let kept_its_key = call.esrk().is_none() || self.own_esrk(call).is_some();
        let likeness = |observation: &Observation| {
            let other_key = observation.esrk.as_ref().is_some_and(|asked| {
                call.esrk().is_some() && !call.esrks().any(|key| asked.fits(key, numbering))
            });
            // An answer may name the call by its key, in an `msid`.
            let keys = [call.esrk(), call.esrd()].map(|key| key.map(AskedKey::from));
            let named = Observation {
                identities: naming(&observation.identities, keys.each_ref(), numbering)
                    .cloned()
                    .collect(),
                esrk: observation.esrk.clone(),
                esrd: observation.esrd.clone(),
                ..Observation::default()
            };
            let theirs = named.caller(numbering);
            let is_anothers = || {
                let target = Target { identities: named.identities.clone(), ..Target::default() };
                let finds = |may_see: &dyn Fn(&Call) -> bool| {
                    self.find(&target, Asker::seeing(may_see), rules, now)
                };
                finds(&|other| other.id == call.id).is_err()
                    && !matches!(finds(&|_| true), Err(Failure::NoCall))
            };
            Some(theirs.likeness(&ours)).filter(|likeness| match likeness {
                Likeness::Strong => true,
                Likeness::Weak => !other_key,
                Likeness::Unrelated => {
                    !other_key && kept_its_key && observations.len() == 1 && !is_anothers()
                }
                Likeness::Conflict => false,
            })
        };
        // A GMLC that reads each identity as a target of its own answers several times.
        let ranked = observations.iter().enumerate().rev().filter_map(|(index, observation)| {
            let time = observation.position.as_ref().map(|position| position.time);
            Some(((time.is_some(), likeness(observation)?, time), index))
        });
        let ((_, likeness, _), index) = ranked.max_by_key(|(rank, _)| *rank)?;
        Some(Picked { index, is_certain: likeness == Likeness::Strong })
    }
}
