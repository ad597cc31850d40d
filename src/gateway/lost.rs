//! Asks LoST which PSAP serves a place, unless an earlier answer covers it.

use std::sync::{Arc, Mutex};

use tokio::time::Instant;
use url::Url;

use crate::{
    clock,
    config::{Config, Lost},
    lost::{self, Answer, Cache, Location, Mapping},
    peers::Clients,
    routing::{Destination, RoutedBy},
    store::{Exchange, Kind, Outcome},
    task::lock,
    xml::excerpt,
};

const MAX_REDIRECTS: usize = 3;

#[derive(Default)]
pub struct Mappings {
    clients: Arc<Clients>,
    /// With the server whose answers it holds.
    cache: Mutex<(Option<Url>, Cache)>,
}

impl Mappings {
    /// Adds each question and its answer to `exchanges`. `None` without LoST, or with no usable answer.
    pub async fn find(
        &self,
        config: &Config,
        (location, service): (&Location, &str),
        exchanges: &mut Vec<Exchange>,
    ) -> Option<Destination> {
        let (settings, now) = (config.routing.lost.as_ref()?, clock::now());
        let cached = match (location, &*lock(&self.cache)) {
            (Location::Point(point), (Some(server), cache)) if *server == settings.url => {
                cache.find(service, *point, now).map(String::from)
            }
            _ => None,
        };
        if let Some(uri) = cached {
            return Some(config.mapped_destination(&uri, RoutedBy::Lost, now));
        }
        let mapping = self.ask(settings, lost::find_service(location, service), exchanges).await?;
        let mut kept = lock(&self.cache);
        if kept.0.as_ref() != Some(&settings.url) {
            *kept = (Some(settings.url.clone()), Cache::default());
        }
        kept.1.keep(service, &mapping, now);
        drop(kept);
        Some(config.mapped_destination(
            &mapping.uri,
            if mapping.is_default { RoutedBy::LostDefault } else { RoutedBy::Lost },
            now,
        ))
    }

    async fn ask(
        &self,
        settings: &Lost,
        request: String,
        exchanges: &mut Vec<Exchange>,
    ) -> Option<Mapping> {
        let (mut url, deadline) = (&settings.url, clock::after(Instant::now(), settings.timeout));
        for redirects in 0.. {
            let mut exchange = Exchange {
                service: Some("findService".into()),
                address: Some(Exchange::keepable(url.as_str())),
                request: request.clone(),
                ..Exchange::begin(Kind::Lost)
            };
            let reply = self
                .clients
                .ask_lost(
                    (url, &settings.tls),
                    request.clone(),
                    deadline.saturating_duration_since(Instant::now()),
                )
                .await;
            let answer = reply.map_err(|error| error.to_string()).and_then(|reply| {
                (exchange.status, exchange.response) =
                    (Some(reply.status), Exchange::keepable(&reply.body.text));
                if (200..300).contains(&reply.status) {
                    lost::answer(&reply.body.text)
                } else {
                    Err(format!("HTTP {}", reply.status))
                }
            });
            let mapping = answer.and_then(|answer| match answer {
                Answer::Mapping(mapping) => Ok(Some(mapping)),
                Answer::Redirect(_) if redirects == MAX_REDIRECTS => {
                    Err("there are too many redirects".into())
                }
                Answer::Redirect(name) => {
                    let next = settings.servers.get(name.to_lowercase().trim_end_matches('.'));
                    url = next.ok_or_else(|| {
                        format!(
                            "the redirect to '{}' is not followed, since lost.servers lacks it",
                            excerpt(&name)
                        )
                    })?;
                    Ok(None)
                }
            });
            exchange.outcome = if mapping.is_ok() { Outcome::Ok } else { Outcome::Failed };
            exchange.warnings.extend(mapping.as_ref().err().cloned());
            exchange.stop_clock();
            exchanges.push(exchange);
            if mapping != Ok(None) {
                return mapping.ok().flatten();
            }
        }
        None
    }
}
