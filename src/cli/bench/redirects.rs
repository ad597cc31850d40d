//! What it costs to route a call by boundary and give it a key from a pool: for an INVITE, and for a report.

use anyhow::{Result, ensure};

use super::{Options, node::Beside, site::Site};
use crate::simulate::{
    Cscf, Phone,
    country::Country,
    crowd::{Caller, Verdict, Wire},
    load::{Outcome, Plan, drive},
};

const STATE: Country = Country { psaps: 20, cells: 1000 };
/// Each of the two measurements may use up half of the keys.
const HALF: u64 = (STATE.psaps * Country::POOL / 2) as u64;

/// With all connections, and with one.
pub async fn take(options: &Options) -> Result<(Outcome, Outcome)> {
    let site = Site::start(&options.folder(), Beside::Sip(STATE)).await?;
    let measure = async |connections: usize, first: u64| {
        site.settle().await?;
        let plan = Plan { count: HALF, ..options.plan() };
        let act = async |cscf: &mut Cscf, index| redirect(cscf, first + index).await;
        drive(&mut site.node.cscfs(connections).await?, plan, act).await
    };
    let (many, alone) = (measure(options.connections.into(), 0).await?, measure(1, HALF).await?);
    site.settle().await?;
    let (calls, _) = site.session().await?.size().await?;
    ensure!(
        calls.cast_unsigned() == many.served + alone.served,
        "not every redirect is recorded as a call"
    );
    Ok((many, alone))
}

/// New calls by `emerep`.
pub async fn take_keyless(options: &Options) -> Result<Outcome> {
    let site = Site::start(&options.folder(), Beside::Sip(STATE)).await?;
    let act = async |wire: &mut Wire, index| {
        let psap = index as usize % STATE.psaps;
        let key: usize =
            wire.report_keyless(Caller::nth(index), Country::middle_of(psap)).await?.parse()?;
        ensure!(
            key - key % Country::POOL == Country::first_pool_key(psap),
            "a report got another PSAP's key"
        );
        Ok(Verdict::Served)
    };
    let plan = Plan { count: 2 * HALF, ..options.plan() };
    drive(&mut site.node.wires(options.connections.into()).await?, plan, act).await
}

async fn redirect(cscf: &mut Cscf, index: u64) -> Result<Verdict> {
    let psap = index as usize % STATE.psaps;
    let phone = Phone { place: Country::middle_of(psap), ..Caller::nth(index).phone() };
    let first = cscf.invite(&phone).await?.into_iter().next().unwrap_or_default();
    let pool = Country::first_pool_key(psap) / Country::POOL;
    ensure!(
        first.starts_with(&format!("<sip:psap-{psap}@"))
            && first.contains(&format!("<tel:+1{pool}")),
        "an INVITE was redirected wrongly, or with no key: {first}"
    );
    Ok(Verdict::Served)
}
