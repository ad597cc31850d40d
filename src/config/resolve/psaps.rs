//! Resolves a PSAP's table: its territory, and where its pushes may go.

use std::{collections::HashMap, path::Path};

use crate::{
    clock,
    config::{
        ClientTls, Config, Endpoint, Psap, Role,
        data::Data,
        file,
        psap::Push,
        value::{Address, Destination, Parsed, Period, PhoneNumber, Problem, at, positive},
    },
    geo::Crs,
    mlp::{Credentials, Form},
    routing::{Jurisdiction, KeyList, Territory},
};

/// Finding a free key reads the whole pool.
const MAX_POOL: usize = 10_000;

impl Config {
    pub(super) fn add_psaps(
        &mut self,
        tables: Vec<file::Psap>,
        folder: &Path,
        data: &mut Data,
    ) -> Result<(), Problem> {
        let (mut territories, mut transfers, mut pools) = (Vec::new(), Vec::new(), HashMap::new());
        data.introduce(
            tables.iter().flat_map(|psap| psap.agency_id.iter().chain([psap.id.get_ref()])),
        );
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
            let areas = data.areas_of(&id, psap.agency_id.as_deref(), psap.boundary.as_ref())?;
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
        Ok(Push { endpoint, form, refresh_every: positive(table.refresh_every)? })
    }
}
