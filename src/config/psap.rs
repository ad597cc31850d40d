//! Resolves a PSAP's table: its territory, and where its pushes may go.

use std::path::Path;

use chrono::TimeDelta;
use url::Url;

use super::{
    ClientTls, Config, Endpoint, Role, file,
    resolve::{Problem, at, data_file},
    value::{Address, Destination, Parsed, Period, PhoneNumber},
};
use crate::{
    call::Number,
    geo::Crs,
    mlp::{Credentials, Form},
    routing::{Boundary, Jurisdiction, Territory},
};

/// Finding a free key reads the whole pool.
const MAX_POOL: usize = 10_000;

#[derive(Clone, Debug)]
pub struct Psap {
    pub fall_back_to_last: bool,
    /// It may see any call whose ESRK and callback number it gives together.
    pub accepts_transfers: bool,
    /// What its trunks send when they have no number.
    pub placeholder_numbers: Vec<Number>,
    pub push: Option<Push>,
    /// The other places that a `pushaddr` may be at or under.
    push_to: Vec<Endpoint>,
    pub sip_uri: Option<String>,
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
    pub(super) fn add_psaps(
        &mut self,
        tables: Vec<file::Psap>,
        folder: &Path,
    ) -> Result<(), Problem> {
        let (mut territories, mut transfers) = (Vec::<(Territory, _)>::new(), Vec::new());
        for mut psap in tables {
            let id = self.admit(psap.login(), Role::Psap, folder)?;
            let mut territory = Territory {
                psap: id.clone(),
                keys: psap.keys.into_iter().map(|Parsed(range)| range).collect(),
                transfers_to: psap
                    .transfers_to
                    .iter()
                    .map(|other| other.get_ref().clone())
                    .collect(),
                all_calls: psap.all_calls,
                ..Territory::default()
            };
            for range in psap.key_pool {
                let (here, Parsed(range)) = (at(&range), range.into_inner());
                let (ranges, keys) = &mut territory.pool;
                let earlier =
                    territories.iter().flat_map(|(other, _)| &other.pool.0).chain(&*ranges);
                if let Some(other) = earlier.into_iter().find(|other| other.overlaps(&range)) {
                    return Err(here(format!(
                        "the key_pool {range} of '{id}' overlaps the key_pool {other}"
                    )));
                }
                let listed = range.keys(MAX_POOL - keys.len());
                keys.extend(listed.ok_or_else(|| {
                    here(format!("a key_pool is single keys and ranges, {MAX_POOL} keys at most"))
                })?);
                ranges.push(range);
            }
            let boundary = psap.boundary.map(|name| {
                let path = folder.join(name.get_ref());
                let read = |bytes: Vec<u8>| {
                    Boundary::from_geojson(&bytes)
                        .map_err(|cause| format!("{}: {cause}", path.display()))
                };
                data_file(&path).and_then(read).map_err(at(&name))
            });
            territories.push((territory, boundary.transpose()?.unwrap_or_default()));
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
                id,
                Psap {
                    fall_back_to_last,
                    accepts_transfers,
                    placeholder_numbers,
                    push,
                    push_to,
                    sip_uri,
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
        self.warnings.extend(self.jurisdiction.overlaps());
        Ok(())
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
