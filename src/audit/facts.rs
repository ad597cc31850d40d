//! What the auditors' index keeps of a call.

use std::collections::HashSet;

use chrono::TimeDelta;

use super::{findings, history::History};
use crate::{
    call::{Fix, Handle, Method},
    geo::Shape,
    named_enum::named_enum,
    store::Facts,
};

/// The index has this many of a call's positions, spread evenly.
const MAX_TRACK: usize = 32;

named_enum! {
    /// What reports count calls for.
    pub enum Feature {
        Position = "position",
        Rebid = "rebid",
        Accurate = "within_50_m",
        Prompt = "within_30_s",
        AccurateAndPrompt = "within_50_m_and_30_s",
        Height = "height",
        CellOnly = "cell_only",
        Handset = "handset",
    }
}

impl Feature {
    /// Its bit in the index, above those of the flags. These are stored, so a new feature goes last.
    pub(super) fn mark(self) -> i32 {
        1 << (16 + self as u8)
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Position => "With a position",
            Self::Rebid => "Rebid",
            Self::Accurate => "Within 50 m",
            Self::Prompt => "Within 30 s",
            Self::AccurateAndPrompt => "Within 50 m and 30 s",
            Self::Height => "With a height",
            Self::CellOnly => "By cell only",
            Self::Handset => "From the handset",
        }
    }

    fn is_of(
        self,
        history @ History { call, positions, events, cells, esrds, .. }: &History,
    ) -> bool {
        let is_accurate =
            |fix: &Fix| fix.position.uncertainty().is_some_and(|metres| metres <= 50.0);
        let is_prompt = |fix: &Fix| fix.received_at - call.started_at <= TimeDelta::seconds(30);
        let mut fixes = positions.iter().filter(|fix| !history.withholds(fix));
        match self {
            Self::Position => call.last_position.is_some(),
            Self::Handset => fixes.any(|fix| fix.position.is_from_handset()),
            Self::Rebid => events.iter().filter(|event| event.asked.is_some()).count() > 1,
            Self::Accurate => fixes.any(is_accurate),
            Self::Prompt => fixes.any(is_prompt),
            Self::AccurateAndPrompt => fixes.any(|fix| is_accurate(fix) && is_prompt(fix)),
            Self::Height => {
                fixes.any(|fix| fix.position.altitude.is_some() || fix.position.floor.is_some())
            }
            Self::CellOnly => {
                positions.len() + cells.len() + esrds.len() > 0
                    && fixes.all(|fix| fix.position.method == Some(Method::Cell))
            }
        }
    }
}

pub(super) fn of(history @ History { call, .. }: &History) -> Facts {
    let flags = findings::flags(history).into_iter().map(|flag| flag.kind.mark());
    let features =
        Feature::ALL.iter().filter(|feature| feature.is_of(history)).map(|feature| feature.mark());
    let last = call.last_position.as_ref();
    let located_at = history.first_position.iter().chain(last).map(|fix| fix.received_at).min();
    let middles: Vec<_> = history
        .positions
        .iter()
        .filter_map(|fix| fix.position.shape.as_ref())
        .map(Shape::middle)
        .collect();
    let cells: HashSet<_> = history.cells.iter().map(|seen| Handle::of_cell(&seen.value)).collect();
    let esrd = || history.esrds.first().map(|seen| format!("ESRD {}", seen.value));
    let best = |is_handset: bool| {
        let fixes = history
            .positions
            .iter()
            .filter(|fix| fix.position.is_from_handset() == is_handset && !history.withholds(fix));
        fixes.filter_map(|fix| fix.position.uncertainty()).reduce(f64::min)
    };
    Facts {
        handset_gain: best(true).and_then(|handset| Some((best(false)? - handset).max(0.0) as i32)),
        call: call.id,
        marks: flags.chain(features).fold(0, |all, mark| all | mark),
        millis_to_position: located_at
            .map(|at| (at - call.started_at).num_milliseconds().clamp(0, i32::MAX.into()) as i32),
        uncertainty: last
            .and_then(|fix| fix.position.uncertainty())
            .map(|metres| (metres - 1e-6).ceil() as i32),
        psap: call.psap.clone(),
        network: call.network.clone(),
        method: last.map(|fix| fix.position.method.map_or("not stated", Method::name)),
        sector: history.cells.first().map(|seen| seen.value.to_string()).or_else(esrd),
        cells: cells.into_iter().collect(),
        track: middles
            .iter()
            .rev()
            .step_by(middles.len().div_ceil(MAX_TRACK).max(1))
            .copied()
            .collect(),
    }
}
