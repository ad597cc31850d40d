//! Subscriptions to the dialogs of redirected calls (RFC 6665, RFC 4235), by which their ends are learned.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use uuid::Uuid;

use super::{
    Flow, T1, T2, TIMEOUT,
    message::{Headers, parameter},
};
use crate::call::{CallId, Dialog, MAX_TEXT};

const LIFETIME: u64 = 86_400;
const MAX_SUBSCRIPTIONS: usize = 200_000;
/// The most text that one keeps of its dialog's route, in bytes.
const MAX_ROUTE: usize = 2048;
/// How often one is checked for a call that has ended in another way.
const REVIEW: Duration = Duration::from_secs(60);

/// What a SUBSCRIBE is made from.
#[derive(Clone, Debug)]
pub struct Subscribe {
    /// It is also the tag, so that any node can tell which call a NOTIFY is for.
    pub call: CallId,
    /// Makes the Call-ID, and is never used twice.
    pub nonce: Uuid,
    pub network: String,
    /// The caller's URI.
    pub subject: String,
    /// `None` asks for all of the caller's dialogs.
    pub dialog: Option<Dialog>,
    /// `UDP`, `TCP` or `TLS`, and the host and port where the notifier reaches the gateway.
    pub transport: &'static str,
    pub local: String,
}

enum State {
    /// Until a final response comes, or the time is up. It is sent again after the pause.
    Asking {
        until: Duration,
        pause: Duration,
    },
    Active {
        refresh_at: Duration,
    },
}

struct Subscription<F> {
    subscribe: Subscribe,
    flow: F,
    sequence: u32,
    /// The notifier's side, once there is a dialog with it.
    remote: Option<Remote>,
    state: State,
    due: Duration,
}

struct Remote {
    tag: String,
    target: Option<String>,
    /// Whole header lines.
    route: String,
}

pub struct Subscriptions<F> {
    all: BTreeMap<CallId, Subscription<F>>,
    due: BTreeSet<(Duration, CallId)>,
    /// Those that were refused, never answered, or had no room.
    pub failures: u64,
}

impl<F> Default for Subscriptions<F> {
    fn default() -> Self {
        Self { all: BTreeMap::new(), due: BTreeSet::new(), failures: 0 }
    }
}

impl Headers {
    /// An INVITE's dialog, if an Event header can name it as the notifier knows it.
    pub fn nameable_dialog(&self) -> Option<Dialog> {
        let (call_id, from_tag) = (self.get("Call-ID")?, self.tag("From")?);
        let is_token = from_tag
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-.!%*_+`'~".contains(&byte));
        (is_token && call_id.len().max(from_tag.len()) <= MAX_TEXT)
            .then(|| Dialog { call_id: call_id.into(), from_tag: from_tag.into() })
    }

    /// The call whose subscription has the tag of this header.
    pub fn subscribed_call(&self, name: &'static str) -> Option<CallId> {
        self.tag(name)?.parse().ok()
    }
}

impl<F: Flow> Subscription<F> {
    /// It goes by the flow, whatever hosts its Request-URI and its route name.
    fn send(&self) {
        let Self {
            subscribe: Subscribe { call, nonce, subject, dialog, transport, local, .. },
            sequence,
            remote,
            ..
        } = self;
        let quoted =
            |text: &str| format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""));
        let event = dialog.as_ref().map_or_else(String::new, |Dialog { call_id, from_tag }| {
            format!(";call-id={};to-tag={from_tag}", quoted(call_id))
        });
        let target = remote.as_ref().and_then(|remote| remote.target.as_ref()).unwrap_or(subject);
        let (tag, route) = remote
            .as_ref()
            .map(|remote| (format!(";tag={}", remote.tag), remote.route.as_str()))
            .unwrap_or_default();
        let (call, nonce, scheme) = (call.simple(), nonce.simple(), transport.to_ascii_lowercase());
        self.flow.send(&format!(
            "SUBSCRIBE {target} SIP/2.0\r\nVia: SIP/2.0/{transport} {local};branch=z9hG4bK{nonce}.{sequence};rport\r\nMax-Forwards: 70\r\n{route}\
             From: <sip:lrf@{local}>;tag={call}\r\nTo: <{subject}>{tag}\r\nCall-ID: {nonce}@lrf\r\nCSeq: {sequence} SUBSCRIBE\r\n\
             Contact: <sip:lrf@{local};transport={scheme}>\r\nEvent: dialog{event}\r\nAccept: application/dialog-info+xml\r\n\
             Expires: {LIFETIME}\r\nContent-Length: 0\r\n\r\n"
        ));
    }

    fn ask(&mut self, now: Duration) {
        self.sequence += 1;
        self.state = State::Asking { until: now + TIMEOUT, pause: T1 };
        self.send();
    }

    fn next_due(&self, now: Duration) -> Duration {
        match self.state {
            State::Asking { until, pause } if !self.flow.is_reliable() => until.min(now + pause),
            State::Asking { until, .. } => until,
            State::Active { refresh_at } => refresh_at.min(now + REVIEW),
        }
    }
}

/// Early enough for the refresh to be repeated until it times out.
fn refresh_time(seconds: u64, now: Duration) -> Duration {
    let granted = Duration::from_secs(seconds.min(LIFETIME));
    now + (granted / 2).max(granted.saturating_sub(2 * TIMEOUT))
}

impl<F: Flow> Subscriptions<F> {
    pub fn count(&self) -> usize {
        self.all.len()
    }

    pub fn begin(&mut self, subscribe: Subscribe, flow: F, now: Duration) {
        if self.all.len() >= MAX_SUBSCRIPTIONS {
            self.failures += 1;
        } else if !self.all.contains_key(&subscribe.call) {
            let state = State::Active { refresh_at: now };
            let mut subscription =
                Subscription { subscribe, flow, sequence: 0, remote: None, state, due: now };
            subscription.ask(now);
            self.keep(subscription, now);
        }
    }

    /// Takes a network's response.
    pub fn answered(&mut self, network: &str, status: u16, headers: &Headers, now: Duration) {
        let is_awaited = |known: &Subscription<F>| {
            let is_ours =
                headers.get("Call-ID") == Some(&format!("{}@lrf", known.subscribe.nonce.simple()));
            let number = headers.sequence().and_then(|(number, _)| number.parse().ok());
            known.subscribe.network == network
                && is_ours
                && number == Some(known.sequence)
                && matches!(known.state, State::Asking { .. })
        };
        let call = headers
            .subscribed_call("From")
            .filter(|call| self.all.get(call).is_some_and(is_awaited));
        let Some(mut known) = call.and_then(|call| self.remove(call)) else { return };
        let granted =
            headers.get("Expires").and_then(|seconds| seconds.parse().ok()).unwrap_or(LIFETIME);
        match (status, &mut known.state) {
            (..200, State::Asking { pause, .. }) => *pause = T2,
            (200..300, _) if granted > 0 => {
                let mut hops: Vec<_> =
                    headers.items("Record-Route").map(|hop| format!("Route: {hop}\r\n")).collect();
                hops.reverse();
                let route = known.remote.take().map_or(hops.concat(), |remote| remote.route);
                let remote = headers.tag("To").map(|tag| Remote {
                    tag: tag.into(),
                    target: headers.contact().map(String::from),
                    route,
                });
                known.remote =
                    remote.filter(|remote| remote.tag.len() + remote.route.len() <= MAX_ROUTE);
                known.state = State::Active { refresh_at: refresh_time(granted, now) };
            }
            // The notifier may not take a dialog's identifiers.
            (400 | 489, _) if known.remote.is_none() && known.subscribe.dialog.is_some() => {
                known.subscribe.dialog = None;
                known.ask(now);
            }
            // The notifier has forgotten the dialog, so a new one is asked for.
            (481, _) if known.remote.take().is_some() => known.ask(now),
            _ => return self.failures += 1,
        }
        self.keep(known, now);
    }

    /// Takes what a network's NOTIFY says of its subscription, and returns whether that is one of these.
    pub fn notified(&mut self, network: &str, headers: &Headers, now: Duration) -> bool {
        let call = headers.subscribed_call("To").filter(|call| {
            self.all.get(call).is_some_and(|known| known.subscribe.network == network)
        });
        let Some(mut known) = call.and_then(|call| self.remove(call)) else { return false };
        let state = headers.get("Subscription-State").unwrap_or_default().to_ascii_lowercase();
        if let (State::Active { refresh_at }, Some(left)) =
            (&mut known.state, parameter(&state, "expires").and_then(|left| left.parse().ok()))
        {
            *refresh_at = refresh_time(left, now).max(now + T1).min(*refresh_at);
        }
        if !state.starts_with("terminated") {
            self.keep(known, now);
        } else if matches!(parameter(&state, "reason"), Some("deactivated" | "timeout")) {
            // The notifier invites a new subscription (RFC 6665, 4.1.3).
            (known.remote, known.state) = (None, State::Active { refresh_at: now + T2 });
            self.keep(known, now);
        }
        true
    }

    /// Repeats and refreshes what is due, and forgets those whose calls are over.
    pub fn tick(&mut self, now: Duration, is_live: impl Fn(CallId) -> bool) {
        while let Some(&(at, call)) = self.due.first()
            && at <= now
        {
            self.due.pop_first();
            let Some(mut known) = self.remove(call).filter(|_| is_live(call)) else { continue };
            match &mut known.state {
                State::Asking { until, .. } if *until <= now => {
                    self.failures += 1;
                    continue;
                }
                State::Asking { pause, .. } => {
                    *pause = (2 * *pause).min(T2);
                    known.send();
                }
                State::Active { refresh_at } if *refresh_at <= now => known.ask(now),
                State::Active { .. } => {}
            }
            self.keep(known, now);
        }
    }

    fn keep(&mut self, mut subscription: Subscription<F>, now: Duration) {
        subscription.due = subscription.next_due(now);
        self.due.insert((subscription.due, subscription.subscribe.call));
        self.all.insert(subscription.subscribe.call, subscription);
    }

    fn remove(&mut self, call: CallId) -> Option<Subscription<F>> {
        self.all.remove(&call).inspect(|known| _ = self.due.remove(&(known.due, call)))
    }
}
