//! A message's fields, and the reading that they add up to whatever their names.

use std::ops::RangeInclusive;

use chrono::{Datelike, SubsecRound};

use crate::{
    call::{Civic, CivicElement, MAX_TEXT, Measure, Method, Position, Source, Technique, Time},
    geo::{Coord, MAX_RADIUS, Shape},
    xml::{self, HALF_THE_EARTH, excerpt},
};

/// Stands for what may not be kept.
pub const MASK: &str = "***";
const MAX_FIELDS: usize = 256;
pub const LATITUDES: RangeInclusive<f64> = -90.0..=90.0;
pub const LONGITUDES: RangeInclusive<f64> = -180.0..=180.0;
pub const HEIGHTS: RangeInclusive<f64> = -10_000.0..=100_000.0;
pub const PERCENT: RangeInclusive<f64> = 0.0..=100.0;
/// Unix time, up to the year 8307.
pub const SECONDS: RangeInclusive<f64> = 0.0..=2e11;

/// Such a value has been cut at the wrong separator, and the field inside it may be a medical one.
pub fn holds_a_field(value: &str) -> bool {
    value.contains('=')
}

#[derive(Debug, Default, PartialEq)]
pub struct Reading {
    pub number: Option<String>,
    pub imei: Option<String>,
    pub position: Option<Position>,
    pub is_signed: bool,
    /// The message as the record may keep it.
    pub text: String,
    pub warnings: Vec<String>,
}

pub struct Fields {
    /// Names are in lower case, and no value is empty.
    all: Vec<(String, String)>,
    pub warnings: Vec<String>,
}

impl Fields {
    pub fn of(pairs: impl Iterator<Item = (String, String)>) -> Self {
        let pairs =
            pairs.map(|(name, value)| (name.trim().to_ascii_lowercase(), value.trim().to_owned()));
        Self {
            all: pairs.filter(|(_, value)| !value.is_empty()).take(MAX_FIELDS).collect(),
            warnings: Vec::new(),
        }
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.all.iter().find(|(known, _)| known == name).map(|(_, value)| value.as_str())
    }

    pub fn short_text(&self, name: &str) -> Option<String> {
        self.text(name)
            .filter(|text| text.len() <= MAX_TEXT && !holds_a_field(text))
            .map(String::from)
    }

    pub fn number(&mut self, name: &str, range: RangeInclusive<f64>) -> Option<f64> {
        let text = self.text(name)?.to_owned();
        self.judge(name, &text, xml::decimal(&text), range)
    }

    /// An uncertainty, in metres.
    pub fn length(&mut self, name: &str) -> Option<f64> {
        let text = self.text(name)?.to_owned();
        self.judge_length(name, &text)
    }

    /// A field that lists numbers with commas, and then their uncertainty.
    pub fn measured<const N: usize>(
        &mut self,
        name: &str,
        ranges: [RangeInclusive<f64>; N],
    ) -> ([Option<f64>; N], Option<f64>) {
        let text = self.text(name).unwrap_or_default().to_owned();
        let parts: Vec<_> = text.trim_end_matches(',').splitn(N + 1, ',').map(str::trim).collect();
        // With decimal commas there are more parts, and none is where it should be.
        if parts.get(N).is_some_and(|last| last.contains(','))
            && !parts.iter().take(N).all(|part| part.contains('.'))
        {
            self.complain(name, &text);
            return ([None; N], None);
        }
        let mut parts = parts.into_iter();
        let mut next = || parts.next().filter(|part| !part.is_empty());
        let numbers = ranges
            .map(|range| next().and_then(|part| self.judge(name, part, xml::decimal(part), range)));
        (numbers, next().and_then(|part| self.judge_length(name, part)))
    }

    fn judge_length(&mut self, name: &str, text: &str) -> Option<f64> {
        self.judge(name, text, xml::length(text, Some(1.0)), 0.0..=HALF_THE_EARTH)
    }

    /// `N` is how version 1 says that it has none.
    fn judge(
        &mut self,
        name: &str,
        text: &str,
        number: Option<f64>,
        range: RangeInclusive<f64>,
    ) -> Option<f64> {
        let number = number.filter(|number| range.contains(number));
        if number.is_none() && !text.eq_ignore_ascii_case("N") {
            self.complain(name, text);
        }
        number
    }

    pub fn complain(&mut self, name: &str, text: &str) {
        let text = if holds_a_field(text) { MASK } else { text };
        self.warnings.push(format!("{name} '{}' is malformed, and is left out", excerpt(text)));
    }
}

/// What a message states. Zero stands for unknown.
#[derive(Default)]
pub struct Stated {
    pub place: [Option<f64>; 2],
    pub radius: Option<f64>,
    pub time: Option<Time>,
    pub confidence: Option<f64>,
    /// With its uncertainty.
    pub height: [Option<f64>; 2],
    pub method: Option<String>,
    pub floor: Option<String>,
    pub speed: Option<f64>,
    pub bearing: Option<f64>,
}

impl Stated {
    pub fn position(self, warnings: &mut Vec<String>) -> Option<Position> {
        let known = |value: Option<f64>| value.filter(|value| *value > 0.0);
        let method = match self.method.unwrap_or_default().to_ascii_lowercase().as_str() {
            "n" => return None,
            "g" | "gps" => Method::Gnss,
            "w" | "wifi" => Method::Wlan,
            "c" | "cell" => Method::Cell,
            _ => Method::Unknown,
        };
        let ([Some(lat), Some(lon)], [height, uncertainty], radius) =
            (self.place, self.height, known(self.radius))
        else {
            return None;
        };
        let (centre, uncertainty) =
            (Coord::new(lat, lon).filter(|_| (lat, lon) != (0.0, 0.0))?, known(uncertainty));
        // The time of its arrival would pass an old position off as a new one.
        let Some(time) = self.time.filter(|time| time.timestamp() > 0) else {
            warnings.push("the position has no time of its own, and is left out".into());
            return None;
        };
        if time.year() < 2000 {
            warnings.push(format!(
                "the position is dated {}; the phone's clock or its unit of time is wrong",
                time.year()
            ));
        }
        let is_cut = radius.is_some_and(|metres| metres > MAX_RADIUS);
        warnings.extend(is_cut.then(|| format!("the radius is cut to {} km", MAX_RADIUS / 1000.0)));
        let [radius, uncertainty] =
            [radius, uncertainty].map(|metres| Some(metres?.min(MAX_RADIUS)));
        Some(Position {
            time: time.trunc_subsecs(0),
            shape: Some(
                radius.map_or(Shape::Point { centre }, |radius| Shape::Circle { centre, radius }),
            ),
            // A floor is a building's own label, and no count from the ground.
            civic: Civic::of(self.floor.map(|floor| CivicElement::new("FLR", floor))),
            altitude: height
                .filter(|metres| *metres != 0.0 || uncertainty.is_some())
                .map(|value| Measure { value, uncertainty }),
            confidence: known(self.confidence).filter(|_| radius.is_some() && !is_cut),
            method: Some(method),
            techniques: vec![Technique {
                method: Some(method),
                mode: Some("UE-BASED".into()),
                constellation: None,
            }],
            speed: self.speed,
            direction: self.bearing,
            source: Some(Source::Handset),
            ..Position::default()
        })
    }
}
