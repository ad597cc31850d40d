//! Reads each service's message, and hands it to its use case.

use axum::http::StatusCode;

use super::{App, Message, Refusal, Reply};
use crate::{
    config::Config,
    gateway::{Asking, Declined},
    mlp::{
        Code, Service,
        read::{self, Envelope},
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
        let (gateway, version) = (&app.gateway, self.version);
        if service == Service::EmergencyReport {
            let report = read::emergency_report(envelope, &mut self.visit.warnings)
                .map_err(Refusal::malformed)?;
            return Ok(Reply::ok(
                gateway
                    .take_report(
                        config,
                        network,
                        (report, version),
                        self.visit.close(StatusCode::OK, ""),
                    )
                    .await?,
            ));
        }
        let answer =
            read::answer(envelope.body, &mut self.visit.warnings).map_err(Refusal::malformed)?;
        let lacks = |part| {
            Err(Refusal::malformed(Code::SYNTAX.because(format!("<{service}> has no {part}"))))
        };
        Ok(Reply::ok(match service {
            Service::StandardReport if answer.entries.is_empty() => return lacks("pos"),
            Service::StandardReport => {
                gateway
                    .take_positions(config, (answer, version), self.visit.close(StatusCode::OK, ""))
                    .await?
            }
            _ if answer.req_id.is_none() => return lacks("req_id"),
            _ => {
                Box::pin(gateway.take_promised(
                    config,
                    network,
                    answer,
                    self.visit.close(StatusCode::OK, ""),
                ))
                .await?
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
        let base = app.base_url(config, self.visit.header("host"));
        let (gateway, at, warnings) =
            (&app.gateway, self.visit.exchange.at, &mut self.visit.warnings);
        let asking = Asking { config, psap, service, version: self.version, at, base: &base };
        let answering = async {
            match service {
                Service::HistoryRequest => {
                    gateway.history(&asking, &read::history_request(envelope, at, warnings)?).await
                }
                Service::TriggeredRequest => {
                    gateway
                        .subscribe(&asking, &read::triggered_request(envelope, at, warnings)?)
                        .await
                }
                Service::StopRequest => {
                    gateway.unsubscribe(&asking, &read::stop_request(envelope, warnings)?).await
                }
                Service::ListingRequest => {
                    gateway.list_subscriptions(&asking, &read::listing_request(envelope)?).await
                }
                _ => gateway.locate(&asking, &read::location_request(envelope, warnings)?).await,
            }
        };
        let mut answered = answering.await.map_err(|declined| match declined {
            Declined::Fault(fault) => Refusal::Fault(StatusCode::OK, fault),
            Declined::Unavailable(cause) => Refusal::Unavailable(cause),
        })?;
        let reply = Reply::ok(std::mem::take(&mut answered.message));
        gateway.record_answer(self.visit.close(reply.status, &reply.body), answered).await?;
        Ok(reply)
    }
}
