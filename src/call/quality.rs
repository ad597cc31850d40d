//! The quality of position that a PSAP asks for: MLP's `eqop`.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{Failure, Position, Rules};
use crate::named_enum::named_enum;

const LOW_DELAY: TimeDelta = TimeDelta::seconds(3);
/// No query waits longer, whatever its timer says.
const LONGEST_WAIT: TimeDelta = TimeDelta::minutes(5);
const METRES_PER_ARC_SECOND: f64 = 30.9;

named_enum! {
    pub enum Delay {
        None = "NO_DELAY",
        Low = "LOW_DELAY",
        Tolerant = "DELAY_TOL",
    }
}

named_enum! {
    pub enum QosClass {
        Assured = "ASSURED",
        BestEffort = "BEST_EFFORT",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Horizontal {
    Metres(f64),
    /// In both latitude and longitude.
    ArcSeconds(f64),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Accuracy<T> {
    pub within: T,
    pub class: Option<QosClass>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Quality {
    pub delay: Option<Delay>,
    pub timer: Option<TimeDelta>,
    pub horizontal: Option<Accuracy<Horizontal>>,
    /// In metres.
    pub vertical: Option<Accuracy<f64>>,
    pub max_age: Option<TimeDelta>,
}

impl Quality {
    /// How long the whole query may take. The timer outranks the delay class (MLP 5.3.103).
    pub fn patience(&self, rules: &Rules) -> TimeDelta {
        match (self.timer, self.delay) {
            (Some(timer), _) => timer.min(LONGEST_WAIT),
            (None, Some(Delay::None)) => TimeDelta::zero(),
            (None, Some(Delay::Low)) => rules.locate_timeout.min(LOW_DELAY),
            (None, _) => rules.locate_timeout,
        }
    }

    /// The same demands for a network, of which an answer is awaited for the time that is `left`. Its
    /// timer is whole seconds, and leaves a tenth of that, from 0.3 to 2 s, for the way back.
    pub fn for_network(&self, left: TimeDelta) -> Self {
        let way_back = (left / 10).clamp(TimeDelta::milliseconds(300), TimeDelta::seconds(2));
        let seconds = (left - way_back).num_seconds().max(1);
        Self { timer: Some(TimeDelta::seconds(seconds)), ..self.clone() }
    }

    /// How much of that may go to waiting for the call's first report.
    pub fn report_wait(&self, rules: &Rules) -> TimeDelta {
        self.patience(rules).min(rules.report_wait)
    }

    /// Whether the position is as accurate as asked. Missing an assured accuracy is a failure.
    /// An uncertainty that the network did not state, or a radius of zero, meets no demand.
    pub fn judge(&self, position: &Position) -> Result<bool, Failure> {
        let horizontal = self.horizontal.map(|Accuracy { within, class }| {
            let (name, metres) = match within {
                Horizontal::Metres(metres) => ("hor_acc", metres),
                Horizontal::ArcSeconds(seconds) => {
                    // A second of longitude is the shorter of the two.
                    let latitude = position.shape.as_ref().map_or(0.0, |shape| shape.middle().lat);
                    ("ll_acc", seconds * METRES_PER_ARC_SECOND * latitude.to_radians().cos())
                }
            };
            (name, metres, Some(position.coarseness()), class)
        });
        let vertical = self.vertical.map(|wanted| {
            ("alt_acc", wanted.within, position.vertical_uncertainty(), wanted.class)
        });
        let mut met = true;
        for (name, metres, actual, class) in horizontal.into_iter().chain(vertical) {
            if actual.is_none_or(|actual| actual > metres) {
                if class == Some(QosClass::Assured) {
                    return Err(Failure::Inaccurate {
                        name: name.into(),
                        metres: metres.round() as u64,
                    });
                }
                met = false;
            }
        }
        Ok(met)
    }
}
