//! Reads MLP as equipment really writes it.

mod coord;
mod envelope;
mod form;
mod grammar;
mod identity;
mod network;
mod position;
mod report;
mod request;
mod round;
mod shape;
mod time;
mod triggered;
mod value;

pub use envelope::Envelope;
pub use report::{answer, answer_text, emergency_report};
pub use request::location_request;
pub use triggered::{history_request, listing_request, stop_request, triggered_request};

use crate::{call::Time, geo::AxisOrder};

/// What a sender leaves unsaid in its messages.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dialect {
    /// Of a time that has no `utc_off`.
    pub zone: chrono_tz::Tz,
    /// Decides in the hour that comes twice when summer time ends.
    pub now: Time,
    pub axis_order: Option<AxisOrder>,
}

/// The repairs made while reading one message.
#[derive(Clone, Debug, Default)]
pub struct Warnings(Vec<String>);

impl Warnings {
    const LIMIT: usize = 32;

    pub fn add(&mut self, warning: impl Into<String>) {
        let warning = warning.into();
        if self.0.len() == Self::LIMIT {
            self.0.push("further warnings are left out".into());
        } else if self.0.len() < Self::LIMIT && !self.0.contains(&warning) {
            self.0.push(warning);
        }
    }

    /// Keeps a good value. A bad one becomes a warning that says what was `lost` by it.
    fn salvage<T>(&mut self, result: Result<T, String>, lost: &str) -> Option<T> {
        result.map_err(|cause| self.add(format!("{cause}; {lost}"))).ok()
    }

    pub fn into_vec(self) -> Vec<String> {
        self.0
    }
}

impl<T: Into<String>> Extend<T> for Warnings {
    fn extend<I: IntoIterator<Item = T>>(&mut self, warnings: I) {
        warnings.into_iter().for_each(|warning| self.add(warning));
    }
}
