//! `eme_lir`: each target is resolved, and the answer is recorded before it leaves.

use futures_util::future::try_join_all;

use super::{App, Refusal, Reply, Visit};
use crate::{
    call::Failure,
    clock,
    config::Config,
    gateway::Resolved,
    mlp::{self, Fault, Located, LocationRequest},
    store::{Detail, Event, Outcome, Told},
};

impl Visit {
    pub(super) async fn answer(
        &mut self,
        app: &App,
        config: &Config,
        psap: &str,
        request: &LocationRequest,
    ) -> Result<Reply, Refusal> {
        let LocationRequest { targets, wanted, form } = request;
        let at = self.exchange.at;
        let resolving = targets.iter().map(|asked| {
            app.gateway.answer(config, psap, (&asked.target, &asked.hints), wanted, at)
        });
        let (mut entries, mut events) = (Vec::new(), Vec::new());
        for (asked, Resolved { found, outcome }) in
            targets.iter().zip(try_join_all(resolving).await?)
        {
            let is_unmatched = matches!(
                outcome,
                Err(Failure::NoCall | Failure::SeveralCalls | Failure::Unknowable)
            );
            let fingerprint = outcome.as_ref().ok().map(|given| given.position.fingerprint());
            let outcome = outcome.map_err(Fault::from).and_then(|given| form.fit(given));
            if let (Err(fault), None) = (&outcome, self.exchange.result) {
                self.exchange.result = Some(fault.code.0);
                self.exchange.outcome = Outcome::Failed;
            }
            if is_unmatched {
                self.exchange.outcome = Outcome::Unmatched;
            }
            let told = match &outcome {
                Ok(given) => Told::Position(Box::new(given.position.clone())),
                Err(Fault { code, info }) => Told::Error { code: code.0, info: info.clone() },
            };
            let detail = Detail {
                asked: Some(wanted.loc_type),
                told: Some(told),
                disclosed: fingerprint.filter(|_| outcome.is_ok()),
                ..Detail::default()
            };
            events.extend(found.as_ref().map(|found| Event { call: found.call.id, detail }));
            let located = match &found {
                Some(found) => {
                    Located::call(&found.call, found.asked.as_ref(), &config.rules.numbering)
                }
                None => Located::echo(&asked.target),
            };
            entries.push(Located {
                outcome: Some(outcome),
                trans_id: asked.trans_id.clone(),
                ..located
            });
        }
        let reply = Reply::ok(mlp::write::answer(&entries, form, clock::now()));
        app.gateway.record(self.close(&reply), events).await?;
        Ok(reply)
    }
}
