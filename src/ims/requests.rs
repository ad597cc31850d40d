//! The requests that need the journal. Errors become replies here.

use std::sync::Arc;

use tokio_util::sync::CancellationToken;
use uuid::Uuid;

use super::services::Services;
use crate::{
    call::Notify,
    config::{Config, Role},
    gateway::Invited,
    mlp::Code,
    sip::{Echo, Invite, Message, Status, Subscribe, dialog_info},
    store::{Exchange, Outcome},
};

/// A new request of a known network.
pub struct Request {
    pub config: Arc<Config>,
    pub network: String,
    pub message: Message,
    pub echo: Echo,
    pub exchange: Exchange,
    /// Where and how the sender reaches the gateway.
    pub host: String,
    pub port: u16,
    pub transport: &'static str,
    /// The host of `public_url`, or else that same one.
    pub own_name: String,
    pub cancelled: CancellationToken,
    /// It is a NOTIFY for one of this node's subscriptions.
    pub is_subscribed: bool,
}

impl Request {
    /// The final reply, and what to subscribe to once that is acknowledged.
    pub async fn answer(&self, services: &Services) -> (String, Option<Subscribe>) {
        let is_within_rate =
            self.config.peers.get(&self.network).map_or(Ok(()), |peer| services.rates.admit(peer));
        let has_room = services
            .journal
            .admits(Role::Network)
            .then_some(())
            .ok_or_else(|| "the gateway is overloaded".into());
        let answer = match (is_within_rate.and(has_room), self.message.method()) {
            // A NOTIFY that is refused may end its subscription, and leave a key taken for hours.
            (_, Some("NOTIFY")) => self.notify(services).await.map(|reply| (reply, None)),
            (Err(cause), _) => Err(cause),
            (Ok(()), Some("INVITE")) => self.invite(services).await,
            (Ok(()), _) => Ok((self.redirect_without_call(services).await, None)),
        };
        answer.unwrap_or_else(|cause| (self.last_resort(services, &cause), None))
    }

    async fn invite(&self, services: &Services) -> Result<(String, Option<Subscribe>), String> {
        let Self { config, network, message, host, port, transport, .. } = self;
        let mut exchange = self.exchange.clone();
        let invite = Invite::read(message, exchange.at, &mut exchange.warnings);
        let (echo, base, cancelled) = (
            self.echo.clone(),
            config.base_url(&services.addresses, Some(host)),
            self.cancelled.clone(),
        );
        let invited =
            Invited { config, network, invite, echo, base, host: self.own_name.clone(), cancelled };
        let (reply, call) =
            services.redirects.route(invited, exchange).await.map_err(|cause| cause.to_string())?;
        let subscribe = call
            .filter(|_| config.networks.get(network).is_some_and(|network| network.subscribe))
            .map(|call| Subscribe {
                call,
                nonce: Uuid::new_v4(),
                network: network.clone(),
                subject: message.headers.subscriber().into(),
                dialog: message.headers.nameable_dialog(),
                transport,
                local: format!("{host}:{port}"),
            });
        Ok((reply, subscribe))
    }

    async fn notify(&self, services: &Services) -> Result<String, String> {
        let accepted = self.echo.reply(Status::OK, []);
        let exchange = Exchange {
            status: Some(Status::OK.0),
            response: accepted.clone(),
            ..self.exchange.clone()
        };
        let notify = Notify {
            network: self.network.clone(),
            dialogs: dialog_info::read(&self.message),
            subscribed: self.message.headers.subscribed_call("To"),
        };
        let fits =
            services.redirects.notify(notify, exchange).await.map_err(|cause| cause.to_string())?;
        Ok(if fits || self.is_subscribed { accepted } else { self.echo.reply(Status::UNKNOWN, []) })
    }

    /// A redirect server redirects every method (RFC 3261, 8.3).
    async fn redirect_without_call(&self, services: &Services) -> String {
        let response = self.echo.redirect(&self.config.last_resort(self.exchange.at));
        let exchange = Exchange {
            outcome: Outcome::Unmatched,
            status: Some(Status::REDIRECT.0),
            response: response.clone(),
            ..self.exchange.clone()
        };
        let _ = services.journal.record(exchange, Vec::new()).await;
        response
    }

    /// The reply to what cannot be taken or recorded. It discloses nothing, and an emergency call still gets through.
    pub fn last_resort(&self, services: &Services, cause: &str) -> String {
        let (status, response) = match self.message.method() {
            Some("NOTIFY") => {
                (Status::UNAVAILABLE, self.echo.reply(Status::UNAVAILABLE, [("Retry-After", "1")]))
            }
            _ => (Status::REDIRECT, self.echo.redirect(&self.config.last_resort(self.exchange.at))),
        };
        services.metrics.last_resorts.add((self.message.method() == Some("INVITE")).into(), &[]);
        // Its own id may be in the record already, as the INVITE that waited.
        let Exchange { id, .. } = Exchange::begin(self.exchange.kind);
        let (status, result, warnings) =
            (Some(status.0), Some(Code::CONGESTION.0), vec![cause.into()]);
        services.refusals.record_behind(Exchange {
            id,
            status,
            result,
            response: response.clone(),
            warnings,
            ..self.exchange.clone()
        });
        response
    }
}
