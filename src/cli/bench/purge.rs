//! How fast old calls are purged, and what that costs new ones.

use anyhow::Result;

use super::{
    Options,
    figures::{Purge, Rated},
    site::Site,
};
use crate::{
    call::Trigger,
    simulate::{
        crowd::{Caller, Wire},
        load::{Plan, drive},
    },
};

/// New calls a second.
const RATE: f64 = 200.0;

/// `site` has ended calls, and no caller from `first` on.
pub async fn take(site: &Site, options: &Options, first: u64) -> Result<Purge> {
    let (plan, mut next) = (Plan { rate: Some(RATE), ..options.plan() }, first);
    let mut reports = async || {
        let act = async |wire: &mut Wire, index| {
            wire.report(Trigger::Origination, &[Caller::nth(next + index)]).await
        };
        let outcome = drive(&mut site.node.wires(16).await?, plan, act).await?;
        next += outcome.served + outcome.refused;
        Ok::<_, anyhow::Error>(outcome)
    };
    let (mut rounds, mut purged) = (Vec::new(), 0);
    for _ in 0..options.rounds {
        let (before, _) = site.session().await?.size().await?;
        site.settle().await?;
        let quiet = reports().await?;
        let purging = site.node.begin_purge()?;
        let meanwhile = reports().await?;
        drop(purging);
        let (after, _) = site.session().await?.size().await?;
        purged += (before.cast_unsigned() + quiet.served + meanwhile.served)
            .saturating_sub(after.cast_unsigned());
        rounds.push((meanwhile, meanwhile.latency.p99_ms / quiet.latency.p99_ms));
    }
    let seconds = options.seconds * u64::from(options.rounds);
    Ok(Purge { calls_per_second: purged as f64 / seconds as f64, reports: Rated::median(rounds)? })
}
