//! Counts calls and exchanges into figures, in bounded memory.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Serialize;

use super::{facts::Feature, findings::FlagKind};
use crate::{
    call::Time,
    store::{Counted, Traffic},
};

#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
pub struct Hour {
    pub start: Time,
    pub calls: u64,
}

#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
pub struct Spread {
    pub median: f64,
    pub p95: f64,
}

#[derive(Debug, Default, Serialize, JsonSchema)]
pub struct Figures {
    pub name: String,
    pub calls: u64,
    pub busy_hour: Option<Hour>,
    pub with_position: u64,
    /// Calls that PSAPs asked about more than once.
    pub rebid: u64,
    /// Calls that had a position with a stated uncertainty of 50 m or less.
    pub within_50_m: u64,
    /// Calls that had a position 30 s after their first report.
    pub within_30_s: u64,
    /// Calls that had such an accurate one by then.
    pub within_50_m_and_30_s: u64,
    /// Calls with an altitude or a floor.
    pub with_height: u64,
    /// Calls that were never placed better than by their cell.
    pub cell_only: u64,
    /// Calls with a position from their handset that was not withheld.
    pub with_handset: u64,
    /// How many metres less uncertain the best of those was than the network's best, where both stated that.
    pub handset_gain_m: Option<Spread>,
    /// Calls with any flag, and with each.
    pub flagged: u64,
    pub flags: BTreeMap<FlagKind, u64>,
    /// From a call's first report to its first position.
    pub seconds_to_position: Option<Spread>,
    /// Of each call's last position.
    pub uncertainty_m: Option<Spread>,
    /// Calls by the method of their last position.
    pub methods: BTreeMap<String, u64>,
    /// The exchanges with this peer, and those of them that were refused, unmatched or failed.
    pub messages: u64,
    pub errors: u64,
    /// For a PSAP, how long its queries took. For a network, how long it took over rebids.
    pub answer_ms: Option<Spread>,
}

impl Figures {
    pub fn with(&self, feature: Feature) -> u64 {
        match feature {
            Feature::Position => self.with_position,
            Feature::Rebid => self.rebid,
            Feature::Accurate => self.within_50_m,
            Feature::Prompt => self.within_30_s,
            Feature::AccurateAndPrompt => self.within_50_m_and_30_s,
            Feature::Height => self.with_height,
            Feature::CellOnly => self.cell_only,
            Feature::Handset => self.with_handset,
        }
    }

    pub fn flagged_for(&self, flag: FlagKind) -> u64 {
        self.flags.get(&flag).copied().unwrap_or(0)
    }
}

#[derive(Default)]
pub(super) struct Tally {
    figures: Figures,
    /// The calls that have each bit.
    marks: [u64; 32],
    hour: Option<Hour>,
    methods: Vec<(String, u64)>,
    millis_to_position: Samples,
    uncertainty: Samples,
    answer_ms: Samples,
    handset_gain: Samples,
}

/// Values, rounded up to three digits, with how often each came. Equal ones are merged now and then.
#[derive(Default)]
struct Samples(Vec<(u32, u32)>);

impl Samples {
    const MERGE_FROM: usize = 1024;

    fn add(&mut self, value: i32, count: u32) {
        let value = value.max(0).cast_unsigned();
        let step = 10u32.pow(value.checked_ilog10().unwrap_or(0).saturating_sub(2));
        if self.0.len() >= Self::MERGE_FROM && self.0.len() == self.0.capacity() {
            self.merge();
            self.0.reserve(3 * self.0.len());
        }
        self.0.push((value.next_multiple_of(step), count));
    }

    fn merge(&mut self) {
        self.0.sort_unstable_by_key(|(value, _)| *value);
        self.0.dedup_by(|next, kept| {
            (next.0 == kept.0).then(|| kept.1 = kept.1.saturating_add(next.1)).is_some()
        });
    }

    fn spread(mut self, unit: f64) -> Option<Spread> {
        self.merge();
        let total: u64 = self.0.iter().map(|(_, count)| u64::from(*count)).sum();
        let at = |percent: u64| {
            let mut seen = 0;
            let reached = self.0.iter().find(|(_, count)| {
                seen += u64::from(*count);
                seen * 100 >= total * percent
            });
            reached.map(|(value, _)| f64::from(*value) / unit)
        };
        Some(Spread { median: at(50)?, p95: at(95)? })
    }
}

impl Tally {
    /// Calls come in the order of their start.
    pub fn add_call(&mut self, call: &Counted, start: Time) {
        self.figures.calls += 1;
        self.figures.flagged +=
            u64::from(FlagKind::ALL.iter().any(|flag| call.marks & flag.mark() != 0));
        self.marks
            .iter_mut()
            .zip(0..)
            .for_each(|(count, bit)| *count += u64::from(call.marks >> bit & 1 == 1));
        let hour = Hour {
            start,
            calls: 1 + self.hour.filter(|hour| hour.start == start).map_or(0, |hour| hour.calls),
        };
        self.hour = Some(hour);
        self.figures.busy_hour =
            self.figures.busy_hour.filter(|busiest| busiest.calls >= hour.calls).or(self.hour);
        call.uncertainty.into_iter().for_each(|metres| self.uncertainty.add(metres, 1));
        call.millis_to_position
            .into_iter()
            .for_each(|millis| self.millis_to_position.add(millis, 1));
        call.handset_gain.into_iter().for_each(|metres| self.handset_gain.add(metres, 1));
        if let Some(method) = call.method {
            match self.methods.iter_mut().find(|(known, _)| known == method) {
                Some((_, count)) => *count += 1,
                None => self.methods.push((method.into(), 1)),
            }
        }
    }

    pub fn add_traffic(&mut self, traffic: &Traffic, is_timed: bool) {
        self.figures.errors += traffic.errors.cast_unsigned();
        for (&millis, &count) in traffic.millis.iter().zip(&traffic.counts) {
            self.figures.messages += count.cast_unsigned();
            if is_timed {
                self.answer_ms.add(millis, count.try_into().unwrap_or(u32::MAX));
            }
        }
    }

    pub fn finish(self, name: String) -> Figures {
        let count =
            |mark: i32| self.marks.get(mark.trailing_zeros() as usize).copied().unwrap_or(0);
        Figures {
            name,
            with_position: count(Feature::Position.mark()),
            rebid: count(Feature::Rebid.mark()),
            within_50_m: count(Feature::Accurate.mark()),
            within_30_s: count(Feature::Prompt.mark()),
            within_50_m_and_30_s: count(Feature::AccurateAndPrompt.mark()),
            with_height: count(Feature::Height.mark()),
            cell_only: count(Feature::CellOnly.mark()),
            with_handset: count(Feature::Handset.mark()),
            handset_gain_m: self.handset_gain.spread(1.0),
            flags: FlagKind::ALL.iter().map(|flag| (*flag, count(flag.mark()))).collect(),
            methods: self.methods.into_iter().collect(),
            seconds_to_position: self.millis_to_position.spread(1000.0),
            uncertainty_m: self.uncertainty.spread(1.0),
            answer_ms: self.answer_ms.spread(1.0),
            ..self.figures
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spread_keeps_three_digits_however_many_values_came() {
        let mut samples = Samples::default();
        (1..=200_000).for_each(|value| samples.add(value * 7919 % 200_000 + 1, 1));
        assert!(samples.0.capacity() < 20_000);
        let Spread { median, p95 } = samples.spread(1.0).unwrap();
        assert_eq!((median, p95), (100_000.0, 190_000.0));
    }
}
