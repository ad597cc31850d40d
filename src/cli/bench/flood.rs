//! What strangers' forms cost the networks' reports.

use anyhow::Result;

use super::{
    Options,
    figures::{Flood, Rated},
    node::Beside,
    site::Site,
};
use crate::{
    call::Trigger,
    simulate::{
        crowd::{Caller, Wire},
        load::{Outcome, Plan, drive},
    },
};

const FORMS_PER_CALL: f64 = 10.0;
/// So many seconds' forms come first. At the default rate they fill the waiting room.
const LEAD: u64 = 5;

pub async fn take(options: &Options) -> Result<Flood> {
    let (mut rounds, mut least_forms_per_second) = (Vec::new(), f64::INFINITY);
    for _ in 0..options.rounds {
        let (quiet, flooded, forms) = round(options).await?;
        rounds.push((flooded, flooded.latency.p99_ms / quiet.latency.p99_ms));
        least_forms_per_second = least_forms_per_second.min(forms.per_second);
    }
    Ok(Flood { reports: Rated::median(rounds)?, least_forms_per_second })
}

/// Reports alone, reports in the flood, and the flood.
async fn round(options: &Options) -> Result<(Outcome, Outcome, Outcome)> {
    let (site, rate) =
        (Site::start(&options.folder(), Beside::Handsets).await?, f64::from(options.rate));
    // Long enough for both to meet the work that the gateway does every few seconds.
    let span = Plan::lasting(2 * options.plan().duration);
    let reports = async |first: u64| {
        let act = async |wire: &mut Wire, index| {
            wire.report(Trigger::Origination, &[Caller::nth(first + index)]).await
        };
        let plan = Plan { rate: Some(rate / FORMS_PER_CALL), ..span };
        drive(&mut site.node.wires(16).await?, plan, act).await
    };
    // The first report pays for the database's cold caches.
    for wire in &mut site.node.wires(1).await? {
        wire.report(Trigger::Origination, &[Caller::nth(2_000_000)]).await?;
    }
    let quiet = reports(0).await?;
    // No form is answered within 100 ms, so each connection carries under ten a second.
    let mut strangers = site.node.strangers((options.rate as usize / 4).clamp(1, 2000)).await?;
    let mut forms = async |first: u64, plan| {
        let act = async |wire: &mut Wire, index| {
            wire.forge(Caller::nth(index % quiet.served.max(1)), first + index).await
        };
        drive(&mut strangers, plan, act).await
    };
    let lead = LEAD * u64::from(options.rate);
    forms(0, Plan::counting(lead)).await?;
    let (flooded, flood) =
        tokio::try_join!(reports(1_000_000), forms(lead, Plan { rate: Some(rate), ..span }))?;
    Ok((quiet, flooded, flood))
}
