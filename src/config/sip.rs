//! The settings of the SIP side and of LoST, and where they send a call.

use std::{collections::BTreeMap, net::IpAddr, path::Path};

use chrono::TimeDelta;
use toml::Spanned;
use url::Url;

use super::{
    ClientTls, Config, Listen, Peer, file,
    value::{Address, Parsed, Period, Problem, at},
};
use crate::{
    call::{Call, Time},
    clock,
    named_enum::named_enum,
    routing::{Destination, RoutedBy},
    sip,
};

/// An E-CSCF gives up on an INVITE after 32 s, and a caller long before.
const LONGEST_WAIT: TimeDelta = TimeDelta::seconds(15);
/// For the commits on either side of the waits.
const COMMITS: TimeDelta = TimeDelta::seconds(5);

named_enum! {
    /// What a PSAP's Contact carries.
    #[derive(Default)]
    pub enum ContactForm {
        #[default]
        Both = "both",
        Key = "key",
        Reference = "reference",
        Plain = "plain",
    }
}

#[derive(Clone, Debug, Default)]
pub struct Routing {
    pub default_psap: Option<String>,
    /// How long an INVITE with no position waits for one.
    pub position_wait: TimeDelta,
    pub lost: Option<Lost>,
}

#[derive(Clone, Debug)]
pub struct Lost {
    pub url: Url,
    /// Where a redirect may lead, by the server's name in lower case.
    pub servers: BTreeMap<String, Url>,
    pub timeout: TimeDelta,
    pub tls: ClientTls,
}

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

    /// The first network in the file that needs no password from this sender.
    pub fn sip_sender(&self, address: IpAddr, certified: &[String]) -> Option<&Peer> {
        let peers = self
            .networks
            .iter()
            .filter_map(|(id, network)| Some((network.place, self.peers.get(id)?)));
        peers
            .filter(|(_, peer)| peer.needs_no_password(address, certified))
            .min_by_key(|(place, _)| *place)
            .map(|(_, peer)| peer)
    }

    /// A PSAP as a destination, if it has a SIP URI.
    pub fn destination_of(&self, psap: &str, by: RoutedBy, now: Time) -> Option<Destination> {
        Some(Destination { psap: Some(psap.into()), uri: self.sip_uri(psap, now)?.into(), by })
    }

    pub fn default_destination(&self, now: Time) -> Option<Destination> {
        self.destination_of(self.routing.default_psap.as_ref()?, RoutedBy::Default, now)
    }

    /// The Contacts for what cannot be routed or recorded: the default PSAP, bare of headers.
    pub fn last_resort(&self, now: Time) -> Vec<String> {
        self.default_destination(now)
            .iter()
            .map(|default| sip::contact(&default.uri, Default::default(), "1"))
            .collect()
    }

    /// A URI that LoST gave, with the PSAP whose it is. Parameters such as the transport name no other.
    pub fn mapped_destination(&self, uri: &str, by: RoutedBy, now: Time) -> Destination {
        fn essence(uri: &str) -> (&str, &str) {
            let address = uri.split_once(':').map_or(uri, |(_, address)| address);
            let (user, host) = address.split_once('@').unwrap_or(("", address));
            (user, host.split([';', '?']).next().unwrap_or(host))
        }
        let ((user, host), psaps) =
            (essence(uri), self.jurisdiction.territories().iter().map(|territory| &territory.psap));
        let mut known = psaps.filter(|psap| {
            self.sip_uri(psap, now)
                .map(essence)
                .is_some_and(|theirs| theirs.0 == user && theirs.1.eq_ignore_ascii_case(host))
        });
        let first = known.next();
        let exact =
            first.into_iter().chain(known).find(|psap| self.sip_uri(psap, now) == Some(uri));
        Destination { psap: exact.or(first).cloned(), uri: uri.into(), by }
    }

    pub fn destination_by_key(&self, call: &Call, now: Time) -> Option<Destination> {
        self.destination_of(&self.jurisdiction.by_key(call)?.psap, RoutedBy::Key, now)
    }

    /// Where an INVITE goes. `mapped` is LoST's answer.
    pub fn destination(
        &self,
        call: &Call,
        mapped: Option<&Destination>,
        now: Time,
    ) -> Option<Destination> {
        let holders = self
            .jurisdiction
            .by_place(call, None, &self.cell_sites)
            .into_iter()
            .map(|territory| &territory.psap);
        let by_place = call
            .psap
            .iter()
            .chain(holders)
            .find_map(|psap| self.destination_of(psap, RoutedBy::Boundary, now));
        let all = [
            self.destination_by_key(call, now),
            mapped.cloned(),
            by_place,
            self.default_destination(now),
        ];
        all.into_iter().flatten().min_by_key(|destination| destination.by)
    }

    /// Where a client reaches the MLP listener, ending with a slash. `host` is the name that it knows this machine by.
    pub fn base_url(&self, Listen { mlp, mlp_tls, .. }: &Listen, host: Option<&str>) -> String {
        match (&self.public_url, mlp_tls.map(|at| ("https", at)).or(mlp.map(|at| ("http", at)))) {
            (Some(url), _) => url.clone(),
            (None, Some((scheme, address))) => match host.filter(|_| address.ip().is_unspecified())
            {
                Some(host) => format!("{scheme}://{host}:{}/", address.port()),
                None => format!("{scheme}://{address}/"),
            },
            (None, None) => "/".into(),
        }
    }
}
