//! `lrf route`: which PSAP a call would go to, and why. It needs no running gateway.

use std::path::Path;

use anyhow::Result;
use clap::{ArgGroup, Args};
use serde::Serialize;

use super::output::{complain, json, table};
use crate::{
    call::{AskedKey, Cell, Time},
    clock,
    config::{Config, some_of},
    describe,
    geo::{Coord, Shape},
};

#[derive(Args)]
#[command(group(ArgGroup::new("call").required(true).multiple(true)))]
pub struct Options {
    /// An ESRK or ESRD, with LOCAL: in front for a local one
    #[arg(long, group = "call")]
    key: Option<String>,
    /// The caller's position, in degrees
    #[arg(long, group = "call", value_name = "LAT,LON", allow_hyphen_values = true)]
    at: Option<Coord>,
    /// The serving cell: MCC-MNC-CELL, with NR in front for 5G, or MCC-MNC-LAC-CELL
    #[arg(long, group = "call", value_name = "ID")]
    cell: Option<Cell>,
    /// Print it for a program
    #[arg(long)]
    json: bool,
}

#[derive(Default, Serialize)]
struct Route {
    psap: Option<String>,
    name: Option<String>,
    sip_uri: Option<String>,
    /// Each step, in order.
    why: Vec<String>,
}

impl Options {
    /// The order is that of a real call: its key, then its position, or for want of one its cell or sector.
    fn psap<'a>(&self, config: &'a Config, now: Time, why: &mut Vec<String>) -> Option<&'a str> {
        let key =
            self.key.as_deref().map(|text| AskedKey::from_text(text).typed(Default::default()));
        if let Some(key) = &key {
            let owner = config.jurisdiction.owner(key);
            match owner.and_then(|owner| owner.ranges().find(|range| range.contains(key))) {
                Some(range) => why.push(format!("the key {key} is among its keys, in {range}")),
                None => why.push(format!("the key {key} is no PSAP's")),
            }
            if let Some(owner) = owner {
                return Some(&owner.psap);
            }
        }
        let mut middle_of = |name: String, site: Option<(Coord, Shape)>| {
            let middle = site.map(|(_, coverage)| coverage.middle());
            why.push(match middle {
                Some(middle) => {
                    format!("the middle of the coverage of {name} is {}", describe::coord(middle))
                }
                None => format!("cell_sites does not list {name}"),
            });
            middle
        };
        let place = self.at.or_else(|| {
            self.cell
                .as_ref()
                .and_then(|cell| middle_of(cell.to_string(), config.cell_sites.coverage(cell)))
        });
        let place = place.or_else(|| {
            key.and_then(|key| {
                middle_of(format!("the ESRD {key}"), Some(config.cell_sites.sector(&key)?))
            })
        })?;
        let (mut holders, place) = (
            config.jurisdiction.at(place, now).map(|territory| territory.psap.as_str()),
            describe::coord(place),
        );
        let first = holders.next();
        why.push(if first.is_some() {
            format!("its boundary holds {place}")
        } else {
            format!("no boundary holds {place}")
        });
        let others: Vec<_> = holders.collect();
        why.extend((!others.is_empty()).then(|| {
            format!(
                "it stands first in the configuration of those that do; the others are {}",
                some_of(others)
            )
        }));
        first
    }
}

pub fn run(options: &Options, file: &Path) -> Result<()> {
    let (now, mut why) = (clock::now(), Vec::new());
    // A key that is some PSAP's own settles it without the data files.
    let mut config = Config::load_without_data(file)?;
    if options
        .psap(&config, now, &mut Vec::new())
        .is_none_or(|psap| config.sip_uri(psap, now).is_none())
    {
        config = Config::load(file)?;
        config.warnings.iter().for_each(|warning| complain(&format!("Warning: {warning}")));
    }
    let psap = options.psap(&config, now, &mut why);
    let sip_uri =
        psap.and_then(|psap| config.sip_uri(psap, now)).or(config.held.default_route.as_deref());
    let route = Route {
        psap: psap.map(String::from),
        name: psap.map(|psap| config.psap_name(psap).into()),
        sip_uri: sip_uri.map(String::from),
        why,
    };
    if options.json {
        json(&route)?;
    } else {
        let rows = [
            ("PSAP", route.psap.clone().or(Some("none, so every PSAP may see the call".into()))),
            ("Name", route.name.filter(|name| route.psap.as_ref() != Some(name))),
            ("SIP URI", route.sip_uri),
            ("Why", Some(route.why.join("; "))),
        ];
        table(
            &rows
                .into_iter()
                .filter_map(|(name, value)| Some(vec![name.into(), value?]))
                .collect::<Vec<_>>(),
        );
    }
    Ok(())
}
