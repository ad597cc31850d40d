//! Reads each service's message, and hands it to its use case.

use axum::http::StatusCode;

use super::{App, Message, Refusal, Reply};
use crate::{
    config::Config,
    gateway::{Answer, Asking, Declined, Query},
    journal::Unavailable,
    mlp::{
        Code, Service,
        read::{self, Envelope, Warnings},
    },
};

impl Message {
    pub(super) async fn take(
        &mut self,
        app: &App,
        config: &Config,
        network: &str,
        service: Service,
        envelope: &Envelope<'_>,
    ) -> Result<Reply, Refusal> {
        let (visit, version) = (&mut self.visit, self.version);
        let dialect = config.dialect(network, visit.exchange.at);
        if service == Service::EmergencyReport {
            let report = read::emergency_report(envelope, dialect, &mut visit.warnings)
                .map_err(Refusal::malformed)?;
            let exchange = visit.close(StatusCode::OK, "");
            return Ok(Reply::ok(
                app.reports.take_report(config, network, (report, version), exchange).await?,
            ));
        }
        let answer = read::answer(envelope.body, dialect, &mut visit.warnings)
            .map_err(Refusal::malformed)?;
        let lacks = |part| {
            Err(Refusal::malformed(Code::SYNTAX.because(format!("<{service}> has no {part}"))))
        };
        let mut exchange = || visit.close(StatusCode::OK, "");
        Ok(Reply::ok(match service {
            Service::StandardReport if answer.entries.is_empty() => return lacks("pos"),
            Service::StandardReport => {
                app.reports.take_positions(config, (answer, version), exchange()).await?
            }
            _ if answer.req_id.is_none() => return lacks("req_id"),
            _ => {
                Box::pin(app.reports.take_async_answer(config, network, answer, exchange())).await?
            }
        }))
    }

    /// The answer is recorded before it leaves.
    pub(super) async fn answer(
        &mut self,
        app: &App,
        config: &Config,
        psap: &str,
        service: Service,
        envelope: &Envelope<'_>,
    ) -> Result<Reply, Refusal> {
        let (visit, version) = (&mut self.visit, self.version);
        let (base, at, began) =
            (app.base_url(config, visit.header("host")), visit.exchange.at, visit.exchange.began);
        for basis in &app.journal.bases() {
            let asking = Asking {
                query: Query { config, psap, began, basis },
                service,
                version,
                at,
                base: &base,
            };
            let mut answer = match respond(app, &asking, envelope, &mut visit.warnings).await {
                Ok(answer) => answer,
                Err(Declined::Unavailable(Unavailable::Stale)) => continue,
                Err(Declined::Unavailable(cause)) => return Err(cause.into()),
                Err(Declined::Fault(fault)) => return Err(Refusal::Fault(StatusCode::OK, fault)),
            };
            let reply = Reply::ok(std::mem::take(&mut answer.message));
            match app
                .journal
                .append_on(basis, answer.into_entry(visit.close(reply.status, &reply.body)))
                .await
            {
                Err(Unavailable::Stale) => {}
                recorded => return Ok(recorded.map(|_| reply)?),
            }
        }
        Err(Unavailable::Stale.into())
    }
}

async fn respond(
    app: &App,
    asking: &Asking<'_>,
    envelope: &Envelope<'_>,
    warnings: &mut Warnings,
) -> Result<Answer, Declined> {
    let (queries, subscriptions, at) = (&app.queries, &app.subscriptions, asking.at);
    match asking.service {
        Service::HistoryRequest => {
            queries.history(asking, &read::history_request(envelope, at, warnings)?).await
        }
        Service::TriggeredRequest => {
            subscriptions.subscribe(asking, &read::triggered_request(envelope, at, warnings)?).await
        }
        Service::StopRequest => {
            subscriptions.unsubscribe(asking, &read::stop_request(envelope, warnings)?).await
        }
        Service::ListingRequest => {
            subscriptions.list_subscriptions(asking, &read::listing_request(envelope)?).await
        }
        _ => queries.locate(asking, &read::location_request(envelope, warnings)?).await,
    }
}
