//! A position, with everything that the network said about it.

use chrono::{SubsecRound, TimeDelta};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Civic, CivicElement, Time};
use crate::{geo::Shape, named_enum::named_enum};

named_enum! {
    pub enum Method {
        Cell = "CELL",
        Otdoa = "OTDOA",
        Gps = "GPS",
        AGps = "A-GPS",
        Gnss = "GNSS",
        AGnss = "A-GNSS",
        EOtd = "E-OTD",
        UTdoa = "U-TDOA",
        Aflt = "AFLT",
        Eflt = "EFLT",
        ECid = "E-CID",
        Baro = "BARO",
        Bluetooth = "BT",
        Mbs = "MBS",
        Wlan = "WLAN",
        NrECid = "NR_E-CID",
        MultiRtt = "Multi-RTT",
        DlAod = "DL-AoD",
        DlTdoa = "DL-TDOA",
        UlTdoa = "UL-TDOA",
        UlAoa = "UL-AoA",
        Unknown = "UNKNOWN",
        Other = "OTHER",
    }
}

named_enum! {
    /// Who stated a position, where that was not the network.
    pub enum Source {
        Handset = "handset",
    }
}

/// It has a shape, a civic address, or both.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Position {
    /// When the caller was there.
    pub time: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shape: Option<Shape>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub civic: Option<Civic>,
    /// Metres above the ellipsoid.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub altitude: Option<Measure>,
    /// Floors above the ground.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub floor: Option<Measure>,
    /// Metres a second.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub speed: Option<f64>,
    /// Degrees clockwise from north.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub direction: Option<f64>,
    /// The chance, in percent, that the caller is inside the shape.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub confidence: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub method: Option<Method>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub techniques: Vec<Technique>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub motion: Option<Motion>,
    /// Uncompensated barometric pressure, as the network wrote it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pressure: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<Source>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Measure {
    pub value: f64,
    pub uncertainty: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Motion {
    pub primary: String,
    pub secondary: Vec<String>,
    pub confidence: String,
}

/// One of the methods that went into a hybrid position.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Technique {
    pub method: Option<Method>,
    pub mode: Option<String>,
    pub constellation: Option<String>,
}

/// What a position must have for a client to read it. With neither, any that names a place will do.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Needs {
    pub shape: bool,
    pub address: bool,
}

impl Needs {
    pub fn are_met_by(self, position: &Position) -> bool {
        position.names_a_place()
            && (!self.shape || position.shape.is_some())
            && (!self.address || position.civic.is_some())
    }
}

impl Position {
    pub fn is_from_handset(&self) -> bool {
        self.source == Some(Source::Handset)
    }

    pub fn names_a_place(&self) -> bool {
        self.shape.is_some() || self.civic.as_ref().is_some_and(Civic::names_a_place)
    }

    /// For a format with no floor number. It is not a `FLR`, which is a building's own label.
    pub fn put_floor_in_words(&mut self) {
        let Some(Measure { value, uncertainty }) = self.floor.take() else { return };
        let margin = uncertainty.filter(|floors| *floors > 0.0);
        let margin = margin.map(|floors| format!(" +/- {floors}")).unwrap_or_default();
        let words = format!("Floor {}{margin} (ground is 0)", crate::geo::rounded(value, 2));
        self.civic
            .get_or_insert_default()
            .elements
            .push(CivicElement::new(Civic::FREE_TEXT, words));
    }

    /// Replaces the shape with one that was made from it. A confidence describes an area, so it goes
    /// neither to an area's middle nor to an area drawn round points.
    pub fn reshape(&mut self, shape: Shape) {
        let (old, new) = (self.shape.as_ref().map(Shape::kind), shape.kind());
        self.confidence
            .take_if(|_| old.is_some_and(|old| old != new && !(old.is_area() && new.is_area())));
        self.shape = Some(shape);
    }

    /// Metres from the middle of the shape to its farthest part, where that is known.
    pub fn uncertainty(&self) -> Option<f64> {
        self.shape.as_ref()?.uncertainty()
    }

    /// The same for comparing two: one that states no size is the coarsest.
    pub(super) fn coarseness(&self) -> f64 {
        self.uncertainty().filter(|metres| *metres > 0.0).unwrap_or(f64::INFINITY)
    }

    pub fn vertical_uncertainty(&self) -> Option<f64> {
        self.altitude?.uncertainty
    }

    /// Recognises the position when it is sent again.
    pub fn fingerprint(&self) -> u64 {
        fingerprint(self)
    }
}

pub(super) fn fingerprint(value: &impl Serialize) -> u64 {
    let digest = Sha256::digest(serde_json::to_vec(value).unwrap_or_default());
    // Six bytes, so that the number is exact in any JSON reader.
    digest.iter().take(6).fold(0, |print, &byte| print << 8 | u64::from(byte))
}

/// A position that the gateway holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Fix {
    pub received_at: Time,
    #[serde(flatten)]
    pub position: Position,
}

impl Fix {
    /// The time that orders and ages it. A time in the future counts as the arrival, or one
    /// wrong clock would make this the newest position for the rest of the call.
    pub fn effective_time(&self) -> Time {
        self.position.time.min(self.received_at.trunc_subsecs(0))
    }

    /// This one with the floor and room of a later one that names no place. It is no newer for that.
    pub(super) fn refined_by(&self, later: &Position) -> Self {
        let mut refined = self.clone();
        let Position { civic, floor, .. } = &mut refined.position;
        let mut address = civic.take().filter(Civic::names_a_place).unwrap_or_default();
        address.forget_indoors();
        address.elements.extend(later.civic.iter().flat_map(|civic| civic.elements.clone()));
        (*civic, *floor) = (Some(address), later.floor);
        refined
    }

    /// Whether this only says again, far less exactly, what a fix of moments before has said.
    pub(super) fn blurs(&self, older: &Self) -> bool {
        let (Some(coarse), Some(fine)) = (&self.position.shape, &older.position.shape) else {
            return false;
        };
        let size = self.position.coarseness();
        size > 3.0 * older.position.coarseness()
            && self.effective_time() - older.effective_time() < TimeDelta::minutes(1)
            && (size.is_infinite() || coarse.holds(fine.middle()))
    }
}
