//! A simulated network and PSAP. They reach the gateway over HTTP and SIP, as real ones do.

pub mod country;
pub mod crowd;
mod cscf;
mod gmlc;
pub mod load;
mod phone;
mod psap;

use std::time::Duration;

use anyhow::Result;
pub use cscf::Cscf;
pub use gmlc::Gmlc;
pub use phone::Phone;
pub use psap::Inbox;
use url::Url;

use crate::{
    call::{AskedKey, Given, LocType, Position, Target, Trigger, Wanted},
    clock,
    mlp::{self, Asked, Credentials, Form, Located, Version},
    peers::{Client, Reply},
};

const DEADLINE: Duration = Duration::from_secs(40);

/// A peer's line to the gateway.
#[derive(Clone)]
pub struct Line {
    pub client: Client,
    pub gateway: Url,
    pub credentials: Credentials,
}

impl Line {
    /// Reports a call as a network.
    pub async fn report(
        &self,
        trigger: Trigger,
        call: &Located,
        position: Option<Position>,
    ) -> Result<Reply> {
        let message = mlp::write::emergency_report(
            trigger,
            &with_position(call, position),
            &Form::default(),
            Some(&self.credentials),
            clock::now(),
        );
        Ok(self.client.post(&self.gateway, message, None, DEADLINE).await?)
    }

    /// Asks as a PSAP that holds nothing but the key.
    pub async fn ask(&self, esrk: &str, loc_type: LocType) -> Result<Reply> {
        let asked = Asked {
            target: Target { esrk: Some(AskedKey::from_text(esrk)), ..Target::default() },
            ..Asked::default()
        };
        let message = mlp::write::location_request(
            &asked,
            &Wanted { loc_type, ..Wanted::default() },
            Version::default(),
            &self.credentials,
        );
        Ok(self.client.post(&self.gateway, message, None, DEADLINE).await?)
    }
}

fn with_position(call: &Located, position: Option<Position>) -> Located {
    Located {
        outcome: position
            .map(|position| Form::default().fit(Given { position, quality_met: true })),
        ..call.clone()
    }
}
