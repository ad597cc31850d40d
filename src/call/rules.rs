//! The operator's settings that the rules depend on.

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
        }
    }
}
