//! The demo's calls. Every indented line is read from an answer that the gateway really gave.

use std::{net::SocketAddr, time::Duration};

use anyhow::{Context, Result, ensure};
use chrono::TimeDelta;
use url::Url;

use crate::{
    call::{LocType, Method, ServingNode, Trigger},
    cli::{client::describe, output::say},
    clock,
    geo::Coord,
    peers::Reply,
    simulate::{Cscf, Gmlc, Inbox, Line, Phone},
    xml,
};

const WEST: usize = 0;
const EAST: usize = 1;

pub struct Cast {
    pub networks: [Line; 2],
    pub gmlcs: [Gmlc; 2],
    pub psap: Line,
    pub other_psap: Line,
    /// Where psap-park takes its pushes.
    pub inbox: Inbox,
    /// Where the gateway takes INVITEs, and handsets' forms.
    pub sip: SocketAddr,
    pub aml: Url,
}

impl Cast {
    pub async fn perform(&self) -> Result<()> {
        self.moving_caller().await?;
        self.phone_without_sim().await?;
        self.recycled_key().await?;
        self.psap_that_never_asks().await?;
        self.call_by_sip().await?;
        self.handset_that_knows_better().await
    }

    async fn call_by_sip(&self) -> Result<()> {
        say("\n== 5. A VoLTE call, which the gateway routes");
        let phone = Phone::new(
            8,
            Some("12025550168"),
            "",
            Coord { lat: 38.8899, lon: -76.9905 },
            clock::now(),
        );
        let mut cscf = Cscf::open(self.sip).await?;
        say(
            "\nThe E-CSCF asks where the call should go. The INVITE has a position in Birch County.\n  ims -> INVITE urn:service:sos",
        );
        let contacts = cscf.invite(&phone).await?;
        contacts.iter().for_each(|contact| say(format!("    Contact   {contact}")));
        let key = contacts.first().and_then(|contact| contact.split_once("<tel:+1")?.1.get(..10));
        let key = key.context("the redirect has no key")?;
        say(format!(
            "\nThe call reaches that PSAP with a key from its pool.\n  psap-county -> LAST for ESRK {key}"
        ));
        tell(&self.other_psap.ask(key, LocType::Last).await?)?;
        say("\nThe caller hangs up.\n  ims -> NOTIFY terminated");
        cscf.hang_up(&phone).await
    }

    async fn handset_that_knows_better(&self) -> Result<()> {
        say("\n== 6. A phone that knows where it is");
        let key = "2025550105";
        let mut phone = Phone::new(
            7,
            Some("12025550167"),
            key,
            Coord { lat: 38.8934, lon: -77.0508 },
            clock::now(),
        );
        phone.enter_cell(4711);
        self.report(
            "The network knows only the cell, a sector that reaches 900 m from its mast",
            WEST,
            Trigger::Origination,
            &phone,
            None,
        )
        .await?;
        self.ask("So the PSAP is given the whole sector", key, LocType::Last).await?;
        say("\nThe phone sends its own position.\n  phone -> AML form");
        tell(
            &self
                .psap
                .client
                .post(&self.aml, phone.form(3, clock::now()), None, Duration::from_secs(10))
                .await?,
        )?;
        self.ask("The same query now gives the door, and the floor", key, LocType::Last).await?;
        self.report("The caller hangs up", WEST, Trigger::Release, &phone, None).await
    }

    async fn psap_that_never_asks(&self) -> Result<()> {
        say("\n== 4. A PSAP that never asks");
        let phone = Phone::new(
            5,
            Some("12025550165"),
            "2025550150",
            Coord { lat: 38.9483, lon: -77.0502 },
            clock::now(),
        );
        self.report(
            "The call starts, with a rough position",
            WEST,
            Trigger::Origination,
            &phone,
            Some(Method::ECid),
        )
        .await?;
        self.pushed("The gateway passes it on").await?;
        self.pushed("It asks the network by itself, and pushes the precise position").await?;
        self.report("The caller hangs up", WEST, Trigger::Release, &phone, None).await?;
        self.pushed("The PSAP hears of that too").await
    }

    async fn pushed(&self, narration: &str) -> Result<()> {
        let message = self.inbox.next().await?;
        let trigger = Trigger::ALL
            .iter()
            .find(|trigger| message.contains(trigger.name()))
            .context("a push has no trigger")?;
        say(format!("\n{narration}.\n  psap-park <- {trigger}"));
        tell(&Reply { status: 200, body: xml::decode(message.as_bytes(), None) })
    }

    async fn moving_caller(&self) -> Result<()> {
        say("\n== 1. A caller in a moving car");
        let key = "2025550101";
        let mut phone = Phone::new(
            1,
            Some("12025550161"),
            key,
            Coord { lat: 38.8921, lon: -77.0502 },
            clock::now(),
        );
        phone.velocity = (90.0, 30.0);
        phone.enter_cell(4711);
        self.report(
            "The call starts, with a rough position from the cell",
            WEST,
            Trigger::Origination,
            &phone,
            Some(Method::ECid),
        )
        .await?;
        self.ask("The PSAP has only the key, and asks where the call began", key, LocType::Initial)
            .await?;
        self.ask("It rebids, so the gateway asks gmlc-west", key, LocType::Current).await?;

        self.gmlcs[WEST].detach(&phone);
        phone.enter_cell(4712);
        phone.call.node = Some(ServingNode::Mme { name: "mme2.east.example".into(), realm: None });
        self.report(
            "The car drives into another GMLC's area",
            EAST,
            Trigger::Handover,
            &phone,
            None,
        )
        .await?;
        self.ask("The next rebid follows it to gmlc-east", key, LocType::Current).await?;
        self.report("The caller hangs up", EAST, Trigger::Release, &phone, None).await?;
        self.ask("The call lingers, and its last position keeps its own time", key, LocType::Last)
            .await
    }

    async fn phone_without_sim(&self) -> Result<()> {
        say("\n== 2. A phone with no SIM");
        let key = "2025550102";
        let phone = Phone::new(42, None, key, Coord { lat: 38.8893, lon: -77.0261 }, clock::now());
        self.report(
            "The network knows only its IMEI",
            WEST,
            Trigger::Origination,
            &phone,
            Some(Method::Otdoa),
        )
        .await?;
        self.ask(
            "The PSAP is given a non-dialable callback number: 911 and the end of the IMEI",
            key,
            LocType::Last,
        )
        .await
    }

    async fn recycled_key(&self) -> Result<()> {
        say("\n== 3. A recycled key");
        let key = "2025550103";
        let first = Phone::new(
            3,
            Some("12025550163"),
            key,
            Coord { lat: 38.9096, lon: -77.0434 },
            clock::now(),
        );
        let second = Phone::new(
            4,
            Some("12025550164"),
            key,
            Coord { lat: 38.8762, lon: -77.0075 },
            clock::now(),
        );
        self.report(
            "12025550163 calls and hangs up, but the release is delayed",
            WEST,
            Trigger::Origination,
            &first,
            Some(Method::Otdoa),
        )
        .await?;
        self.report(
            "The network gives the same key to 12025550164",
            WEST,
            Trigger::Origination,
            &second,
            Some(Method::Otdoa),
        )
        .await?;
        self.report(
            "The first caller's release arrives late",
            WEST,
            Trigger::Release,
            &first,
            None,
        )
        .await?;
        self.ask(
            "The key belongs to the second caller, whose call is still live",
            key,
            LocType::Current,
        )
        .await
    }

    async fn report(
        &self,
        narration: &str,
        network: usize,
        trigger: Trigger,
        phone: &Phone,
        method: Option<Method>,
    ) -> Result<()> {
        match trigger {
            Trigger::Release => self.gmlcs[network].detach(phone),
            _ => self.gmlcs[network].attach(phone),
        }
        let line = &self.networks[network];
        say(format!("\n{narration}.\n  {} -> {trigger}", line.credentials.id));
        // Setting up a call takes some seconds, so its first position is already that old.
        let position =
            method.map(|method| phone.position(method, clock::now() - TimeDelta::seconds(8)));
        tell(&line.report(trigger, &phone.call, position).await?)
    }

    async fn ask(&self, narration: &str, key: &str, loc_type: LocType) -> Result<()> {
        say(format!("\n{narration}.\n  {} -> {loc_type} for ESRK {key}", self.psap.credentials.id));
        tell(&self.psap.ask(key, loc_type).await?)
    }
}

fn tell(reply: &Reply) -> Result<()> {
    let (lines, is_success) = describe(reply);
    lines.iter().for_each(|line| say(format!("    {line}")));
    ensure!(is_success, "the gateway did not answer as the demo expects");
    Ok(())
}
