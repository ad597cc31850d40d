//! What the settings mean for SIP: who sent a call, and where it goes.

use std::net::IpAddr;

use super::{Config, Listen, Peer};
use crate::{
    call::{Call, Time},
    routing::{Destination, RoutedBy},
    sip,
};

impl Config {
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

    /// Where a PSAP's calls go: its own setting, or else what its areas say at that time.
    pub fn sip_uri(&self, psap: &str, now: Time) -> Option<&str> {
        let mut areas = self.jurisdiction.areas(psap).iter().filter(|area| area.counts_at(now));
        self.psaps
            .get(psap)?
            .sip_uri
            .as_deref()
            .or_else(|| areas.find_map(|area| area.service_uri.as_deref()))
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
