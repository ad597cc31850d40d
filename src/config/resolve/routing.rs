//! Resolves the tables for routing and for LoST.

use std::{collections::BTreeMap, path::Path};

use chrono::TimeDelta;
use toml::Spanned;

use crate::{
    call::Time,
    clock,
    config::{
        ClientTls, Config, Lost, file,
        value::{Address, Parsed, Period, Problem, at},
    },
};

/// An E-CSCF gives up on an INVITE after 32 s, and a caller long before.
const LONGEST_WAIT: TimeDelta = TimeDelta::seconds(15);
/// For the commits on either side of the waits.
const COMMITS: TimeDelta = TimeDelta::seconds(5);

fn wait(value: Option<Spanned<Parsed<Period>>>, default: i64) -> Result<TimeDelta, Problem> {
    match value {
        Some(value) if value.get_ref().0.0 > LONGEST_WAIT => {
            Err(at(&value)("an emergency call cannot wait over 15s".into()))
        }
        value => Ok(value.map_or(TimeDelta::seconds(default), |value| value.into_inner().0.0)),
    }
}

impl Config {
    /// `listener` is where the file turns SIP on, if it does.
    pub(super) fn add_routing(
        &mut self,
        (routing, lost): (file::Routing, file::Lost),
        listener: Option<Spanned<()>>,
        (folder, with_data): (&Path, bool),
    ) -> Result<(), Problem> {
        let timeout = wait(lost.timeout, 1)?;
        self.routing.position_wait = wait(routing.position_wait, 2)?;
        self.rules.join_within =
            routing.join_within.map_or(self.rules.join_within, |Parsed(Period(period))| period);
        self.rules.routing_takes = self.routing.position_wait + timeout + COMMITS;
        match (routing.default_psap, listener) {
            (Some(psap), _) if !self.psaps.contains_key(psap.get_ref()) => {
                return Err(at(&psap)(format!("default_psap '{}' is no PSAP", psap.get_ref())));
            }
            // Its last resort must not hang on a feature that can expire.
            (Some(psap), _)
                if with_data
                    && [clock::now(), Time::MAX_UTC]
                        .iter()
                        .any(|time| self.sip_uri(psap.get_ref(), *time).is_none()) =>
            {
                return Err(at(&psap)(format!(
                    "default_psap '{}' needs a sip_uri",
                    psap.get_ref()
                )));
            }
            (None, Some(listener)) => return Err(at(&listener)(
                "a SIP listener needs routing.default_psap, for the calls that nothing else routes"
                    .into(),
            )),
            (psap, _) => self.routing.default_psap = psap.map(Spanned::into_inner),
        }
        if let Some(url) = lost.url {
            let (here, Parsed(Address(url))) = (at(&url), url.into_inner());
            let servers: BTreeMap<_, _> = lost
                .servers
                .into_iter()
                .map(|(name, Parsed(Address(url)))| (name.to_lowercase(), url))
                .collect();
            servers.values().chain([&url]).for_each(|url| self.warn_if_plain(url));
            let [ca, cert, key] =
                [lost.ca, lost.cert, lost.key].map(|path| path.map(|path| folder.join(path)));
            self.routing.lost = Some(Lost {
                url,
                servers,
                timeout,
                tls: ClientTls::load(ca, cert, key).map_err(here)?,
            });
        }
        Ok(())
    }
}
