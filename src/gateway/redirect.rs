//! Routes an INVITE, and takes the NOTIFY that ends its call.

use std::sync::Arc;

use futures_util::future::join_all;
use opentelemetry::KeyValue;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use uuid::Uuid;

use super::{Locator, Mappings, Reports, rebid::LOOK_AGAIN};
use crate::{
    call::{Call, CallId, LocType, Notify, Quality, Report, Time, Trigger, Wanted},
    clock,
    config::Config,
    journal::{Change, Entry, Route, Subject, Unavailable},
    lost::Location,
    mlp::Hints,
    sip::{Echo, Invite, Status},
    store::{Detail, Event, Exchange, Kind},
    telemetry::Metrics,
};

/// An INVITE that waits is recorded twice. This numbers the second exchange, which has the final reply.
const FINAL: u8 = 4;

pub struct Redirects {
    pub locator: Locator,
    pub reports: Arc<Reports>,
    pub mappings: Mappings,
    pub metrics: Metrics,
}

/// An INVITE, with what its reply is made from.
pub struct Invited<'a> {
    pub config: &'a Config,
    pub network: &'a str,
    pub invite: Invite,
    pub echo: Echo,
    /// The gateway's address for location URIs, and its host for a `LOCAL` key's URI.
    pub base: String,
    pub host: String,
    pub cancelled: CancellationToken,
}

impl Redirects {
    /// Returns the final reply once that is durable, with the call if it is a redirect.
    pub async fn route(
        &self,
        invited: Invited<'_>,
        mut exchange: Exchange,
    ) -> Result<(String, Option<CallId>), Unavailable> {
        let Invited {
            config,
            network,
            invite: Invite { dialog, observation, service },
            echo,
            base,
            host,
            cancelled,
        } = invited;
        let journal = &self.locator.journal;
        self.reports.check_cells(
            config,
            network,
            std::slice::from_ref(&observation),
            &mut exchange,
        );
        let report = Report {
            dialog: Some(dialog),
            secret: Uuid::new_v4(),
            ..Report::new(
                Trigger::Origination,
                observation,
                (exchange.new_call_id(1), exchange.at),
                network,
            )
        };
        let mut call = self.preview(config, &report);
        let mut subject = Subject::New(report.clone().into());
        if call.as_ref().is_some_and(|call| {
            lacks_position(config, call, exchange.at) && can_be_located(config, call)
        }) {
            // The call must be there for the network's answer or report to join.
            let waiting = Exchange { kind: Kind::Invite, ..exchange.clone() };
            (exchange.id, exchange.warnings) = (exchange.sequel_id(FINAL), Vec::new());
            let written = journal
                .append(Entry::new(
                    waiting,
                    Change::Reports(vec![report.clone()], Default::default()),
                ))
                .await?;
            let waiting = written.call.ok_or(Unavailable::Rejected)?;
            let deadline = clock::after(exchange.began, config.routing.position_wait);
            cancelled.run_until_cancelled(self.await_position(config, &waiting, deadline)).await;
            (call, subject) = (journal.call(waiting.id), Subject::Waiting(waiting.id));
        }

        let (mut asked, mut mapped) = (Vec::new(), None);
        if let Some(location) = call
            .as_ref()
            .filter(|call| !is_settled(config, call, exchange.at))
            .and_then(|call| location(config, call))
        {
            let finding = Box::pin(self.mappings.find(config, (&location, &service), &mut asked));
            mapped = cancelled.run_until_cancelled(finding).await.flatten();
        }
        let is_cancelled = cancelled.is_cancelled();
        // An E-CSCF that fails over cancels one copy of an INVITE, and still wants the other answered.
        if let Subject::Waiting(id) = subject
            && !is_cancelled
            && journal.call(id).is_some_and(|call| call.is_invite_cancelled())
        {
            let (new_id, secret) = (exchange.new_call_id(1), Uuid::new_v4());
            subject = Subject::New(Report { new_id, secret, ..report }.into());
        }
        exchange.status = Some(if is_cancelled { Status::CANCELLED } else { Status::REDIRECT }.0);
        let route = Route {
            subject,
            at: clock::now().max(exchange.at),
            echo,
            is_cancelled,
            mapped,
            base,
            host,
            sent: None,
        };
        let written = journal.append(Entry::new(exchange, Change::Route(route.into()))).await?;
        self.reports.follow_up(&written).await;
        if let Some(destination) =
            written.routed.as_ref().and_then(|routed| routed.destination.as_ref())
        {
            self.metrics.redirects.add(1, &[KeyValue::new("by", destination.by.name())]);
        }
        // The redirect is on record, and stands even if what led to it cannot be added.
        let call = written.call.map(|call| call.id);
        let events =
            || call.map(|call| Event { call, detail: Detail::default() }).into_iter().collect();
        join_all(asked.into_iter().map(|exchange| journal.record(exchange, events()))).await;
        Ok((written.acknowledgement, call.filter(|_| !is_cancelled)))
    }

    /// The call as it would be with this INVITE, by the view as it is. The commit decides again.
    /// `None` where there is nothing to wait for and no LoST server to ask.
    fn preview(&self, config: &Config, report: &Report) -> Option<Arc<Call>> {
        if config.routing.lost.is_none()
            && report.observation.position.as_ref().is_some_and(|position| position.shape.is_some())
        {
            return None;
        }
        let view = self.locator.journal.view();
        let effects = view.registry().report(report, &config.rules, &mut Vec::new(), |_, _, _| ());
        effects.into_iter().find(|effect| effect.reason.is_some()).map(|effect| effect.call)
    }

    /// Returns when the network has answered, a report has brought a position or a key, or the time is up.
    async fn await_position(&self, config: &Config, call: &Arc<Call>, deadline: Instant) {
        let Locator { journal, rebids, shutdown } = &self.locator;
        let answered = async {
            if !can_be_asked(config, call) {
                return std::future::pending().await;
            }
            let wanted = Wanted { loc_type: LocType::CurrentOrLast, quality: Quality::default() };
            let _ = Box::pin(rebids.ask(config, call, &wanted, &Hints::default(), deadline)).await;
        };
        let reported = async {
            while journal
                .call(call.id)
                .is_some_and(|call| lacks_position(config, &call, clock::now()))
            {
                tokio::time::sleep(LOOK_AGAIN).await;
            }
        };
        tokio::select! {
            biased;
            () = reported => {}
            () = answered => {}
            () = tokio::time::sleep_until(deadline) => {}
            () = shutdown.hurry.cancelled() => {}
        }
    }

    /// Ends the calls whose dialogs are all over, and returns whether the NOTIFY may fit any call.
    pub async fn notify(&self, notify: Notify, exchange: Exchange) -> Result<bool, Unavailable> {
        let journal = &self.locator.journal;
        // Another node may have taken the INVITE a moment ago.
        if !notify.fits(&journal.view().registry()) {
            journal.catch_up().await?;
        }
        let (may_fit, may_release) = {
            let view = journal.view();
            // The replay will know the calls that this view lacks.
            match view.is_whole() {
                true => {
                    (notify.fits(&view.registry()), !notify.releases(&view.registry()).is_empty())
                }
                false => (true, notify.terminated().next().is_some()),
            }
        };
        if may_release {
            journal.append(Entry::new(exchange, Change::HangUp(notify))).await?;
        }
        Ok(may_fit)
    }
}

/// Whether its place no longer matters for where it goes.
fn is_settled(config: &Config, call: &Call, now: Time) -> bool {
    call.redirect().is_some() || config.destination_by_key(call, now).is_some()
}

/// Only LoST can route by an address.
fn lacks_position(config: &Config, call: &Call, now: Time) -> bool {
    let serves = |fix: &crate::call::Fix| {
        fix.position.shape.is_some()
            || (config.routing.lost.is_some() && fix.position.names_a_place())
    };
    call.end.is_none() && !is_settled(config, call, now) && !call.fixes().any(serves)
}

fn can_be_asked(config: &Config, call: &Call) -> bool {
    config.networks.get(call.locating_network()).is_some_and(|network| network.locate.is_some())
}

/// Whether there is anyone to ask, or anyone who might report.
fn can_be_located(config: &Config, call: &Call) -> bool {
    !call.identities.is_empty()
        && !config.routing.position_wait.is_zero()
        && (can_be_asked(config, call) || config.networks.len() > 1)
}

/// The middle of its position, or else its address, or else the middle of its cell.
fn location(config: &Config, call: &Call) -> Option<Location> {
    config.routing.lost.as_ref()?;
    let positions = || call.network_best().into_iter().chain(call.fixes()).map(|fix| &fix.position);
    let point = positions()
        .find_map(|position| position.shape.as_ref())
        .map(|shape| Location::Point(shape.middle()));
    let address = || {
        positions().find(|position| position.names_a_place())?.civic.clone().map(Location::Address)
    };
    point.or_else(address).or_else(|| {
        Some(Location::Point(config.cell_sites.stand_in(call).latest?.position.shape?.middle()))
    })
}
