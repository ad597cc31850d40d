//! The parts of the gateway that SIP requests use.

use std::sync::Arc;

use crate::{
    config::{Listen, Settings},
    edge::Rates,
    gateway::{Redirects, Refusals},
    journal::Journal,
    task::Shutdown,
    telemetry::Metrics,
};

pub struct Services {
    pub redirects: Redirects,
    pub refusals: Arc<Refusals>,
    pub rates: Arc<Rates>,
    pub journal: Arc<Journal>,
    /// Of all listeners, as they are bound.
    pub addresses: Listen,
    pub settings: Settings,
    pub metrics: Metrics,
    pub shutdown: Shutdown,
}
