//! MLP over HTTP: read, authenticate, hand to the gateway, record, answer.

mod reply;
mod services;

use axum::{
    extract::{Request, State},
    http::{Method, StatusCode},
};

use self::reply::{Refusal, Reply};
use super::{
    App,
    auth::Denied,
    body::Cut,
    origin::Origin,
    visit::{self, Visit},
};
use crate::{
    config::{Config, Role},
    journal::Unavailable,
    mlp::{self, Code, Service, Version, read::Envelope},
    store::Kind,
    xml,
};

pub async fn receive(State(app): State<App>, origin: Origin, request: Request) -> Reply {
    let version = Version::default();
    if request.method() != Method::POST {
        return Reply::general_error(
            StatusCode::METHOD_NOT_ALLOWED,
            version,
            &Code::SYNTAX.because("send MLP with POST"),
        );
    }
    let serving = visit::receive(app, ("mlp", origin), request, |app, visit, text| {
        Message { visit, version }.serve(app, text)
    });
    serving.await.unwrap_or_else(|| Reply::unavailable(version, Unavailable::Rejected))
}

struct Message {
    visit: Visit,
    /// The version to answer in.
    version: Version,
}

impl Message {
    async fn serve(mut self, app: App, text: Result<String, Cut>) -> Reply {
        let config = app.settings.get();
        let (status, fault) = match self.dispatch(&app, &config, text).await {
            Ok(reply) => return reply,
            Err(Refusal::Unavailable(cause)) => return Reply::unavailable(self.version, cause),
            Err(Refusal::Fault(status, fault)) => (status, fault),
        };
        let Self { mut visit, version } = self;
        if visit.exchange.peer.is_none() && visit.exchange.service.is_none() {
            // The message gave no credentials that could be read, but the transport may.
            let _ = visit.identify(&app, &config, None).await;
        }
        let service = visit.exchange.service.as_deref().and_then(Service::parse);
        let reply = match (status, service) {
            (StatusCode::OK, Some(service)) => {
                Reply::ok(mlp::write::verdict(service, version, &fault))
            }
            _ => Reply::general_error(status, version, &fault),
        };
        let mut exchange = visit.close(status, &reply.body);
        exchange.result = Some(fault.code.0);
        if service == Some(Service::StandardReport) {
            exchange.withhold_request();
        }
        app.refusals.record(exchange).await;
        reply
    }

    async fn dispatch(
        &mut self,
        app: &App,
        config: &Config,
        text: Result<String, Cut>,
    ) -> Result<Reply, Refusal> {
        let text = text.map_err(|cut| match cut {
            Cut::TooLarge => {
                Refusal::Fault(StatusCode::PAYLOAD_TOO_LARGE, Code::FORMAT.because(cut))
            }
            Cut::Incomplete => Refusal::malformed(Code::SYNTAX.because(cut)),
            Cut::Crowded => {
                Refusal::Fault(StatusCode::SERVICE_UNAVAILABLE, Code::CONGESTION.because(cut))
            }
        })?;
        let root = xml::parse(&text).map_err(|error| {
            Refusal::malformed(Code::SYNTAX.because(format!("not XML: {error}")))
        })?;
        let mut envelope =
            Envelope::open(&root, &mut self.visit.warnings).map_err(Refusal::malformed)?;
        let service = envelope.service();
        self.version = envelope.version;
        self.visit.exchange.service =
            Some(service.as_ref().map_or("unknown", |service| service.name()).into());
        let (kind, role) = match service {
            Ok(service) if service.is_report() => (Kind::Report, Some(Role::Network)),
            Ok(_) => (Kind::Query, Some(Role::Psap)),
            Err(_) => (Kind::Unreadable, None),
        };
        self.visit.exchange.kind = kind;

        // A request has an answer message to carry its refusal. Anything else needs a status.
        let refuse = |status, fault| {
            Refusal::Fault(if kind == Kind::Query { StatusCode::OK } else { status }, fault)
        };
        let peer =
            self.visit.identify(app, config, envelope.credentials()).await.map_err(|denied| {
                match denied {
                    Denied::Anonymous => {
                        Refusal::Fault(StatusCode::UNAUTHORIZED, Code::UNAUTHORIZED.because(denied))
                    }
                    Denied::Wrong => {
                        refuse(StatusCode::UNAUTHORIZED, Code::UNAUTHORIZED.because(denied))
                    }
                    Denied::Busy => Refusal::Fault(
                        StatusCode::SERVICE_UNAVAILABLE,
                        Code::SYSTEM_FAILURE.because(denied),
                    ),
                }
            })?;
        let service = service.map_err(|fault| Refusal::Fault(StatusCode::NOT_FOUND, fault))?;
        if let Some(role) = role.filter(|role| *role != peer.role) {
            let cause = format!(
                "'{}' has the role {}, and {service} needs the role {role}",
                peer.id, peer.role
            );
            return Err(refuse(StatusCode::FORBIDDEN, Code::UNAUTHORIZED.because(cause)));
        }
        app.admit(Some(peer)).map_err(|cause| {
            refuse(StatusCode::SERVICE_UNAVAILABLE, Code::CONGESTION.because(cause))
        })?;
        envelope.axis_order = peer.axis_order;
        if service.is_report() {
            self.take(app, config, &peer.id, service, &envelope).await
        } else {
            self.answer(app, config, &peer.id, service, &envelope).await
        }
    }
}
