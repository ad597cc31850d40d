//! Resolves a PSAP's table: its territory, and where its pushes may go.

use std::{collections::HashMap, path::Path};

use chrono::TimeDelta;
use url::Url;

use super::{
    ClientTls, Config, ContactForm, Endpoint, Role,
    data::Data,
    file,
    value::{Address, Destination, Parsed, Period, PhoneNumber, Problem, at},
};
use crate::{
    call::{Number, Time},
    clock,
    geo::Crs,
    mlp::{Credentials, Form},
    routing::{Jurisdiction, KeyList, Territory},
};

/// Finding a free key reads the whole pool.
const MAX_POOL: usize = 10_000;

#[derive(Clone, Debug)]
pub struct Psap {
    /// For people.
    pub name: String,
    pub fall_back_to_last: bool,
    /// It may see any call whose ESRK and callback number it gives together.
    pub accepts_transfers: bool,
    /// What its trunks send when they have no number.
    pub placeholder_numbers: Vec<Number>,
    pub push: Option<Push>,
    /// The other places that a `pushaddr` may be at or under.
    push_to: Vec<Endpoint>,
    sip_uri: Option<String>,
    pub sip_contact: ContactForm,
    pub circle_first: bool,
    /// How long HELD's `emergencyDispatch` may take.
    pub dispatch_wait: Option<TimeDelta>,
}

#[derive(Clone, Debug)]
pub struct Push {
    pub endpoint: Endpoint,
    pub form: Form,
    pub refresh_every: Option<TimeDelta>,
}

impl Psap {
    /// How to reach an address, if it is allowed. With none, `push.url`.
    pub fn endpoint(&self, url: Option<&Url>) -> Option<Endpoint> {
        let usual = self.push.as_ref().map(|push| &push.endpoint);
        let Some(url) = url else { return usual.cloned() };
        let allowed =
            usual.into_iter().chain(&self.push_to).find(|allowed| is_under(url, &allowed.url))?;
        Some(Endpoint { url: url.clone(), ..allowed.clone() })
    }
}

/// The same scheme, host and port, and a path at or below the allowed one.
fn is_under(url: &Url, allowed: &Url) -> bool {
    let rest = url.path().strip_prefix(allowed.path().trim_end_matches('/'));
    // A server may undo an escaped slash, or drop a parameter, and so climb out of the path.
    let may_climb = |rest: &str| {
        ["%2f", "%5c", "..", "%2e"].iter().any(|part| rest.to_ascii_lowercase().contains(part))
    };
    url.origin() == allowed.origin()
        && url.scheme() == allowed.scheme()
        && url.username().is_empty()
        && url.password().is_none()
        && rest.is_some_and(|rest| (rest.is_empty() || rest.starts_with('/')) && !may_climb(rest))
}

impl Config {
    /// Where a PSAP's calls go: its own setting, or else what its areas say at that time.
    pub fn sip_uri(&self, psap: &str, now: Time) -> Option<&str> {
        let mut areas = self.jurisdiction.areas(psap).iter().filter(|area| area.counts_at(now));
        self.psaps
            .get(psap)?
            .sip_uri
            .as_deref()
            .or_else(|| areas.find_map(|area| area.service_uri.as_deref()))
    }

    /// A PSAP's name for people, or its id if it is no longer configured.
    pub fn psap_name<'a>(&'a self, psap: &'a str) -> &'a str {
        self.psaps.get(psap).map_or(psap, |psap| &psap.name)
    }

    pub(super) fn add_psaps(
        &mut self,
        tables: Vec<file::Psap>,
        folder: &Path,
        data: &mut Data,
    ) -> Result<(), Problem> {
        let (mut territories, mut transfers, mut pools) = (Vec::new(), Vec::new(), HashMap::new());
        for mut psap in tables {
            let id = self.admit(psap.login(), Role::Psap, folder)?;
            let mut territory = Territory {
                psap: id.clone(),
                keys: psap.keys.into_iter().flat_map(|Parsed(KeyList(ranges))| ranges).collect(),
                transfers_to: psap
                    .transfers_to
                    .iter()
                    .map(|other| other.get_ref().clone())
                    .collect(),
                all_calls: psap.all_calls,
                ..Territory::default()
            };
            for list in psap.key_pool {
                let (here, Parsed(KeyList(ranges))) = (at(&list), list.into_inner());
                territory.pool.0.extend(ranges);
                if territory.pool.len() > MAX_POOL {
                    return Err(here(format!(
                        "a key_pool is single keys and ranges, {MAX_POOL} keys at most"
                    )));
                }
                pools.insert(id.clone(), here);
            }
            let areas =
                data.areas_of(psap.agency_id.as_ref().unwrap_or(&id), psap.boundary.as_ref())?;
            let name = psap.name.or_else(|| {
                areas.iter().rev().find(|area| area.counts_at(clock::now()))?.name.clone()
            });
            territories.push((territory, areas));
            transfers.extend(psap.transfers_to);

            let push = psap.push.map(|table| self.push(&id, table, folder)).transpose()?;
            let push_to = psap.push_to.into_iter().map(|url| {
                let (here, Parsed(Address(url))) = (at(&url), url.into_inner());
                self.warn_if_plain(&url);
                Ok(match &push {
                    Some(push) => Endpoint { url, ..push.endpoint.clone() },
                    None => Endpoint {
                        url,
                        credentials: Credentials { id: "lrf".into(), password: String::new() },
                        version: Default::default(),
                        tls: ClientTls::load(None, None, None).map_err(here)?,
                    },
                })
            });
            let push_to = push_to.collect::<Result<_, _>>()?;
            let sip_uri = psap.sip_uri.map(|Parsed(Destination(uri))| uri);
            let placeholder_numbers = psap
                .placeholder_numbers
                .into_iter()
                .map(|Parsed(PhoneNumber(number))| number)
                .collect();
            let file::Psap { fall_back_to_last, accepts_transfers, circle_first, .. } = psap;
            self.psaps.insert(
                id.clone(),
                Psap {
                    name: name.unwrap_or(id),
                    fall_back_to_last,
                    accepts_transfers,
                    placeholder_numbers,
                    push,
                    push_to,
                    sip_uri,
                    sip_contact: psap.sip_contact,
                    circle_first,
                    dispatch_wait: psap.dispatch_wait.map(|Parsed(Period(period))| period),
                },
            );
        }
        if let Some(unknown) =
            transfers.iter().find(|other| !self.psaps.contains_key(other.get_ref()))
        {
            return Err(at(unknown)(format!(
                "transfers_to names '{}', which is no PSAP",
                unknown.get_ref()
            )));
        }
        self.jurisdiction = Jurisdiction::new(territories);
        let shared = self.jurisdiction.shared_pool_keys();
        match shared
            .first()
            .and_then(|[first, second]| Some((first.1, second, pools.get(second.0)?)))
        {
            Some((other, (id, range), here)) => {
                Err(here(format!("the key_pool {range} of '{id}' overlaps the key_pool {other}")))
            }
            None => Ok(()),
        }
    }

    fn push(&mut self, psap: &str, mut table: file::Push, folder: &Path) -> Result<Push, Problem> {
        let endpoint = self.endpoint(table.endpoint(), folder)?;
        let crs = table.crs.filter(|code| !Crs::is_wgs84(*code.get_ref())).map(|code| {
            Crs::from_epsg(*code.get_ref())
                .ok_or_else(|| at(&code)("crs is no EPSG code that the gateway knows".into()))
        });
        let (crs, axis_order) =
            (crs.transpose()?, self.peers.get(psap).and_then(|peer| peer.axis_order));
        let doubt = crs.as_ref().and_then(|crs| crs.axis_doubt(axis_order));
        self.warnings.extend(doubt.map(|doubt| format!("push.crs of '{psap}': {doubt}")));
        let form = Form {
            crs: crs.map(|crs| crs.code().into()),
            axis_order,
            ..Form::of(endpoint.version)
        };
        Ok(Push { endpoint, form, refresh_every: super::resolve::positive(table.refresh_every)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pushaddr_is_allowed_only_at_or_below_a_listed_address() {
        let allowed = "https://cad.example/lrf".parse().unwrap();
        let is_allowed = |url: &str| is_under(&url.parse().unwrap(), &allowed);
        for url in ["https://cad.example/lrf", "https://CAD.example:443/lrf/seat/7?x=1"] {
            assert!(is_allowed(url), "{url}");
        }
        for url in [
            "http://cad.example/lrf",
            "https://cad.example:8443/lrf",
            "https://cad.example.test/lrf",
            "https://cad.example@other.example/lrf",
            "https://user@cad.example/lrf",
            "https://cad.example/lrfx",
            "https://cad.example/lrf/../admin",
            "https://cad.example/lrf/..%2Fadmin",
            "https://cad.example/lrf/..;/admin",
        ] {
            assert!(!is_allowed(url), "{url}");
        }
    }
}
