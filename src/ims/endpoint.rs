//! Takes each message: who sent it, whether it is new, and what can be answered at once.

use std::{
    panic::AssertUnwindSafe,
    sync::{Arc, Mutex},
    time::Duration,
};

use futures_util::FutureExt;
use tokio::time::Instant;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{flow::Flow, requests::Request, services::Services};
use crate::{
    call::CallId,
    clock,
    edge::{Connection, Working},
    sip::{
        Arrival, Echo, Flow as _, Id, Message, Start, Status, Subscribe, Subscriptions,
        Transactions,
    },
    store::{Exchange, Kind},
    task::lock,
    telemetry,
};

const TICK: Duration = Duration::from_millis(20);
const ALLOW: (&str, &str) = ("Allow", "INVITE, ACK, CANCEL, OPTIONS, NOTIFY");

enum Attachment {
    Working(CancellationToken),
    /// To be sent once the 300 is acknowledged.
    Subscription(Box<Subscribe>),
}

pub struct Endpoint {
    services: Services,
    started: Instant,
    transactions: Mutex<Transactions<Flow, Attachment>>,
    subscriptions: Mutex<Subscriptions<Flow>>,
    work: TaskTracker,
}

impl Endpoint {
    pub fn new(services: Services, work: TaskTracker) -> Self {
        Self {
            services,
            started: Instant::now(),
            transactions: Mutex::default(),
            subscriptions: Mutex::default(),
            work,
        }
    }

    pub fn receive(
        self: &Arc<Self>,
        message: Message,
        bytes: &[u8],
        flow: Flow,
        is_too_large: bool,
    ) {
        let (config, now, headers) =
            (self.services.settings.get(), self.started.elapsed(), &message.headers);
        let names = flow
            .connection()
            .map(|connection| connection.certified_names(&config))
            .unwrap_or_default();
        let sender =
            config.sip_sender(flow.source.ip().to_canonical(), &names).map(|peer| peer.id.clone());
        flow.connection()
            .filter(|_| sender.is_some())
            .into_iter()
            .for_each(|connection| connection.vouch());
        let method = message.method().unwrap_or_default();
        let id = sender.as_ref().and_then(|network| Id::of(network, method, headers));
        match (&message.start, &sender) {
            (Start::Response(status), Some(network)) => {
                return lock(&self.subscriptions).answered(network, *status, headers, now);
            }
            (Start::Response(_), None) => return,
            _ if method == "ACK" => {
                return self
                    .subscribe(id.and_then(|id| lock(&self.transactions).acknowledge(id)), now);
            }
            _ => {}
        }

        let (host, port) = flow.local();
        let own_name = config
            .public_url
            .as_ref()
            .and_then(|url| Some(url::Url::parse(url).ok()?.host_str()?.to_owned()));
        let own_name = own_name.unwrap_or_else(|| host.clone());
        let echo = Echo::of(headers, flow.source, &own_name);
        let exchange = || Exchange {
            peer: sender.clone(),
            service: Some(crate::xml::excerpt(method)),
            address: Some(flow.source.ip().to_canonical().to_string()),
            request: Exchange::keepable(&Message::mask_credentials(&String::from_utf8_lossy(
                bytes,
            ))),
            ..Exchange::begin(if method == "NOTIFY" { Kind::Report } else { Kind::Route })
        };
        // It keeps no state, so each such request gets one reply and no more.
        let refuse = |status: Status| {
            let response = echo.reply(status, []);
            match sender {
                Some(_) => flow.send(&response),
                None => flow.send_to_stranger(&response, bytes.len()),
            }
            let status = Some(status.0);
            self.services.refusals.record_behind(Exchange { status, response, ..exchange() });
        };
        let (network, id) = match (&sender, id) {
            (None, _) => return refuse(Status::FORBIDDEN),
            _ if is_too_large => return refuse(Status::TOO_LARGE),
            (_, None) => return refuse(Status::BAD_REQUEST),
            (Some(network), Some(id)) => (network.clone(), id),
        };
        match method {
            "OPTIONS" => {
                return flow.send(&echo.reply(
                    if self.is_ready() { Status::OK } else { Status::UNAVAILABLE },
                    [ALLOW],
                ));
            }
            "CANCEL" => return self.cancel(id, &flow, &echo),
            "INVITE" | "NOTIFY" => {}
            _ if headers.tag("To").is_some() => return flow.send(&echo.reply(Status::UNKNOWN, [])),
            _ => {}
        }
        let (cancelled, is_invite) = (CancellationToken::new(), method == "INVITE");
        let arrival = lock(&self.transactions).arrive(
            id,
            (&flow, &echo),
            is_invite,
            Attachment::Working(cancelled.clone()),
            now,
        );
        if arrival == Arrival::Repeat {
            return;
        }
        let is_subscribed =
            method == "NOTIFY" && lock(&self.subscriptions).notified(&network, headers, now);
        let exchange = exchange();
        let request = Request {
            config,
            network,
            message,
            echo,
            exchange,
            host,
            port,
            own_name,
            transport: flow.transport(),
            cancelled,
            is_subscribed,
        };
        match arrival {
            Arrival::NoRoom => flow.send(
                &request.last_resort(&self.services, "too many requests are being worked on"),
            ),
            _ => drop(self.work.spawn(telemetry::in_server_span(
                "sip",
                None,
                Box::pin(self.clone().work_on(
                    id,
                    request,
                    flow.connection().map(Connection::working),
                )),
            ))),
        }
    }

    /// Meanwhile the request's connection is not closed to make room, or the reply would be lost.
    async fn work_on(self: Arc<Self>, id: Id, request: Request, _working: Option<Working>) {
        let answer = AssertUnwindSafe(request.answer(&self.services)).catch_unwind().await;
        let (reply, subscribe) = answer.unwrap_or_else(|_| {
            (request.last_resort(&self.services, "the gateway failed on it"), None)
        });
        let attachment = subscribe.map(|subscribe| Attachment::Subscription(subscribe.into()));
        lock(&self.transactions).answer(id, reply, attachment, self.started.elapsed());
    }

    fn cancel(&self, id: Id, flow: &Flow, echo: &Echo) {
        let transactions = lock(&self.transactions);
        let found = transactions.to_cancel(id);
        flow.send(&echo.reply(if found.is_some() { Status::OK } else { Status::UNKNOWN }, []));
        if let Some(Some(Attachment::Working(cancelled))) = found {
            cancelled.cancel();
        }
    }

    /// As `/readyz` has it.
    fn is_ready(&self) -> bool {
        let status = self.services.journal.status();
        !self.services.shutdown.draining.is_cancelled()
            && (status.is_ready || !status.is_spool_full)
    }

    fn subscribe(&self, due: impl IntoIterator<Item = (Flow, Attachment)>, now: Duration) {
        for (flow, attachment) in due {
            if let Attachment::Subscription(subscribe) = attachment {
                lock(&self.subscriptions).begin(*subscribe, flow, now);
            }
        }
    }

    /// Repeats replies, and starts, refreshes and drops subscriptions.
    pub async fn run_timers(self: Arc<Self>) {
        let Services { journal, metrics, .. } = &self.services;
        let is_live = |call: CallId| {
            journal
                .call(call)
                .is_some_and(|call| call.is_live(&self.services.settings.get().rules, clock::now()))
        };
        loop {
            tokio::time::sleep(TICK).await;
            let now = self.started.elapsed();
            // An ACK that never came does not show that the call did not go on.
            let unacknowledged = lock(&self.transactions).tick(now);
            self.subscribe(unacknowledged, now);
            metrics.sip_transactions.record(lock(&self.transactions).count() as u64, &[]);
            let mut subscriptions = lock(&self.subscriptions);
            subscriptions.tick(now, is_live);
            metrics.sip_subscriptions.record(subscriptions.count() as u64, &[]);
            metrics.subscriptions_failed.add(std::mem::take(&mut subscriptions.failures), &[]);
        }
    }
}
