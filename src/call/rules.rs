//! The operator's settings that the rules depend on.

use std::collections::BTreeMap;

use chrono::TimeDelta;

use super::Numbering;

#[derive(Clone, Debug)]
pub struct Rules {
    pub numbering: Numbering,
    /// A position this young is current, unless the query says otherwise.
    pub fresh_for: TimeDelta,
    /// How long a query waits for the network, unless it says otherwise.
    pub locate_timeout: TimeDelta,
    /// How long a query waits for its call's first report.
    pub report_wait: TimeDelta,
    /// How long an ended call stays answerable.
    pub linger: TimeDelta,
    /// A call with no report for this long has expired.
    pub idle_limit: TimeDelta,
    /// A call that is neither reported nor given in an answer for this long is quiet.
    pub quiet_after: TimeDelta,
    /// An INVITE and a GMLC's origination are one call if they come this close together.
    pub join_within: TimeDelta,
    /// The longest that an INVITE can wait for its answer.
    pub routing_takes: TimeDelta,
    /// How long a handset's message waits for its call.
    pub handset_wait: TimeDelta,
    /// How many metres outside the network's position a handset's may lie.
    pub handset_margin: f64,
    /// The operator of each network that names one.
    pub operators: BTreeMap<String, String>,
}

impl Rules {
    /// Networks that name no operator count as one.
    pub(super) fn same_operator(&self, network: &str, other: &str) -> bool {
        network == other || self.operators.get(network) == self.operators.get(other)
    }

    /// How long after its end a call still explains a late report.
    pub fn remembered_for(&self) -> TimeDelta {
        self.linger + TimeDelta::minutes(15)
    }
}

impl Default for Rules {
    fn default() -> Self {
        Self {
            numbering: Numbering::default(),
            fresh_for: TimeDelta::seconds(5),
            locate_timeout: TimeDelta::seconds(30),
            report_wait: TimeDelta::seconds(2),
            linger: TimeDelta::minutes(10),
            idle_limit: TimeDelta::hours(6),
            quiet_after: TimeDelta::seconds(60),
            join_within: TimeDelta::seconds(30),
            routing_takes: TimeDelta::seconds(8),
            handset_wait: TimeDelta::seconds(60),
            handset_margin: 2000.0,
            operators: BTreeMap::new(),
        }
    }
}
