//! Calls that are not narrated, so that the console has something of each kind to show.

use std::time::Duration;

use anyhow::Result;
use chrono::TimeDelta;

use super::story::Cast;
use crate::{
    call::{LocType, Method, Trigger},
    clock,
    geo::{Coord, Offset},
    simulate::Phone,
};

const DOWNTOWN: Coord = Coord { lat: 38.9, lon: -77.03 };
const REBID_EVERY: Duration = Duration::from_secs(8);
const REBIDS_PER_CALL: u32 = 20;

impl Cast {
    pub async fn fill_in(&self) -> Result<()> {
        for n in 0..12u32 {
            let (network, psap) = (
                &self.networks[n as usize % 2],
                if n % 3 == 0 { &self.other_psap } else { &self.psap },
            );
            let key = format!("20255501{}", n + if n % 3 == 0 { 30 } else { 10 });
            let place = DOWNTOWN.moved(Offset::polar(f64::from(n) * 47.0, f64::from(n) * 90.0));
            let mut phone = Phone::new(
                100 + u64::from(n),
                Some(&format!("120255501{}", 70 + n)),
                &key,
                place,
                clock::now(),
            );
            phone.enter_cell(4713);
            let fix =
                |method, age| Some(phone.position(method, clock::now() - TimeDelta::seconds(age)));
            let first = [fix(Method::ECid, 9), fix(Method::Otdoa, 7), None][n as usize % 3].clone();
            network.report(Trigger::Origination, &phone.call, first).await?;
            psap.ask(&key, LocType::Last).await?;
            // The precise position comes seconds later, and only some PSAPs ask again.
            if n % 4 != 3 {
                network.report(Trigger::Origination, &phone.call, fix(Method::AGnss, 0)).await?;
            }
            if n % 2 == 1 {
                psap.ask(&key, LocType::CurrentOrLast).await?;
            }
            network.report(Trigger::Release, &phone.call, None).await?;
        }
        self.psap.ask("2025550129", LocType::Last).await?;
        self.other_psap
            .report(
                Trigger::Release,
                &Phone::new(99, None, "2025550130", DOWNTOWN, clock::now()).call,
                None,
            )
            .await
            .map(drop)
    }

    /// A walker whom the PSAP keeps rebidding, and who then calls again.
    pub async fn keep_a_call_live(&self) -> Result<()> {
        let key = "2025550104";
        loop {
            let mut phone = Phone::new(6, Some("12025550166"), key, DOWNTOWN, clock::now());
            phone.velocity = (60.0, 4.0);
            phone.enter_cell(4713);
            self.gmlcs[0].attach(&phone);
            self.networks[0]
                .report(
                    Trigger::Origination,
                    &phone.call,
                    Some(phone.position(Method::Otdoa, clock::now())),
                )
                .await?;
            for _ in 0..REBIDS_PER_CALL {
                self.psap.ask(key, LocType::Current).await?;
                tokio::time::sleep(REBID_EVERY).await;
            }
            self.networks[0].report(Trigger::Release, &phone.call, None).await?;
        }
    }
}
