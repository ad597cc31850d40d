//! Takes a network's report.

use uuid::Uuid;

use super::{Change, Gateway, Job, Unavailable};
use crate::{call::Report, config::Config, mlp::EmergencyReport, store::Exchange};

impl Gateway {
    /// Returns once the report and its effect on the calls are committed.
    pub async fn take_report(
        &self,
        config: &Config,
        network: &str,
        report: EmergencyReport,
        mut exchange: Exchange,
    ) -> Result<(), Unavailable> {
        let location_server = report.location_server.and_then(|address| {
            let known = config.network_at(&address);
            if known.is_none() {
                exchange.warnings.push("locationserver_address is no configured network's locate.url, so it is not followed".into());
            }
            known.map(String::from)
        });
        let key_type =
            config.networks.get(network).map(|network| network.key_type).unwrap_or_default();
        let reports = (1..).zip(report.sightings).map(|(index, sighting)| Report {
            trigger: report.trigger,
            sighting,
            at: exchange.at,
            network: network.into(),
            key_type,
            location_server: location_server.clone(),
            // Derived from the exchange's id, a call's id holds its start and sorts in arrival order.
            new_id: Uuid::from_u128(exchange.id.as_u128() ^ index),
            is_replayed: false,
        });
        let change = Change::Reports(reports.collect());
        self.write(Job::new(exchange, change)).await.map(drop)
    }
}
