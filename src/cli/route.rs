//! `lrf route`: which PSAP a call would go to, and why. It needs no running gateway, and asks LoST if that is set up.

use std::path::Path;

use anyhow::Result;
use clap::{ArgGroup, Args};
use serde::Serialize;

use super::output::{complain, json, table};
use crate::{
    call::{AskedKey, Cell, Key},
    clock,
    config::{Config, some_of},
    describe,
    gateway::Mappings,
    geo::Coord,
    lost::Location,
    routing::{Destination, RoutedBy},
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
    by: Option<RoutedBy>,
    /// Each step, in order.
    why: Vec<String>,
}

impl Options {
    fn key(&self) -> Option<Key> {
        self.key.as_deref().map(|text| AskedKey::from_text(text).typed(Default::default()))
    }

    fn key_owner<'a>(&self, config: &'a Config, why: &mut Vec<String>) -> Option<&'a str> {
        let key = self.key()?;
        let owner = config.jurisdiction.owner(&key);
        why.push(
            match owner
                .and_then(|owner| Some((owner, owner.ranges().find(|range| range.contains(&key))?)))
            {
                Some((owner, range)) => {
                    format!("the key {key} is in the range {range} of {}", owner.psap)
                }
                None => format!("the key {key} is no PSAP's"),
            },
        );
        owner.map(|owner| owner.psap.as_str())
    }

    /// The position, or for want of one the middle of the cell or sector.
    fn place(&self, config: &Config, why: &mut Vec<String>) -> Option<Coord> {
        let cell =
            self.cell.as_ref().map(|cell| (cell.to_string(), config.cell_sites.coverage(cell)));
        let sector = self.key().and_then(|key| {
            Some((format!("the ESRD {key}"), Some(config.cell_sites.sector(&key)?)))
        });
        self.at.or_else(|| {
            cell.into_iter().chain(sector).find_map(|(name, site)| {
                let middle = site.map(|(_, coverage)| coverage.middle());
                why.push(match middle {
                    Some(middle) => format!(
                        "the middle of the coverage of {name} is {}",
                        describe::coord(middle)
                    ),
                    None => format!("cell_sites does not list {name}"),
                });
                middle
            })
        })
    }

    /// With a default PSAP it goes as an INVITE would, and so only to a PSAP with a SIP URI.
    async fn route(&self, config: &Config) -> Route {
        let (now, mut why) = (clock::now(), Vec::new());
        let choice = |psap: &str, by| match config.destination_of(psap, by, now) {
            Some(destination) => Some(Choice::from(destination)),
            None => config.routing.default_psap.is_none().then(|| Choice {
                psap: Some(psap.into()),
                uri: None,
                by,
            }),
        };
        // Whose a call is that comes by no INVITE.
        let mut owner = self.key_owner(config, &mut why);
        let mut choices = Vec::from_iter(owner.and_then(|psap| choice(psap, RoutedBy::Key)));
        if let Some(place) = choices.is_empty().then(|| self.place(config, &mut why)).flatten() {
            let mut asked = Vec::new();
            let mapped = Mappings::default()
                .find(config, (&Location::Point(place), "urn:service:sos"), &mut asked)
                .await;
            why.extend(
                asked
                    .iter()
                    .flat_map(|exchange| &exchange.warnings)
                    .map(|cause| format!("LoST gave no answer ({cause})")),
            );
            let holders: Vec<_> = config
                .jurisdiction
                .at(place, now)
                .map(|territory| territory.psap.as_str())
                .collect();
            owner = owner.or(holders.first().copied());
            why.push(match holders[..] {
                [] => format!("no boundary holds {}", describe::coord(place)),
                _ => format!(
                    "{} is in the boundary of {}",
                    describe::coord(place),
                    some_of(&holders)
                ),
            });
            choices.extend(
                mapped
                    .map(Choice::from)
                    .into_iter()
                    .chain(holders.iter().find_map(|psap| choice(psap, RoutedBy::Boundary))),
            );
        }
        let best = choices
            .into_iter()
            .chain(config.default_destination(now).map(Choice::from))
            .min_by_key(|choice| choice.by);
        let Some(Choice { psap, uri, by }) = best else {
            return Route { sip_uri: config.held.default_route.clone(), why, ..Route::default() };
        };
        let chosen = psap.as_deref().or(uri.as_deref()).unwrap_or_default();
        let is_owner = owner.is_some() && owner == psap.as_deref();
        let unreachable = owner.filter(|owner| !is_owner && config.sip_uri(owner, now).is_none());
        why.extend(unreachable.map(|owner| format!("{owner} has no sip_uri")));
        why.extend(match by {
            RoutedBy::Key | RoutedBy::Boundary => None,
            RoutedBy::Lost => Some(format!("LoST names {chosen}")),
            RoutedBy::LostDefault => Some(format!("LoST's default is {chosen}")),
            RoutedBy::Default => Some(format!("the default_psap is {chosen}")),
        });
        why.extend((!is_owner).then(|| {
            let other =
                owner.map_or("is open to every PSAP".into(), |owner| format!("belongs to {owner}"));
            format!("that holds only for a call by SIP, and any other {other}")
        }));
        let name = psap.as_deref().map(|psap| config.psap_name(psap).into());
        Route { psap, name, sip_uri: uri.or(config.held.default_route.clone()), by: Some(by), why }
    }
}

struct Choice {
    psap: Option<String>,
    uri: Option<String>,
    by: RoutedBy,
}

impl From<Destination> for Choice {
    fn from(Destination { psap, uri, by }: Destination) -> Self {
        Self { psap, uri: Some(uri), by }
    }
}

pub async fn run(options: &Options, file: &Path) -> Result<()> {
    // A key that is some PSAP's own may settle it without the data files.
    let mut config = Config::load_without_data(file)?;
    if options
        .key_owner(&config, &mut Vec::new())
        .is_none_or(|psap| config.sip_uri(psap, clock::now()).is_none())
    {
        config = Config::load(file)?;
        config.warnings.iter().for_each(|warning| complain(&format!("Warning: {warning}")));
    }
    let route = options.route(&config).await;
    if options.json {
        return json(&route);
    }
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
    Ok(())
}
