//! A position, with everything that the network said about it.

use chrono::{SubsecRound, TimeDelta};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::Time;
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
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Measure {
    pub value: f64,
    pub uncertainty: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Civic {
    pub language: Option<String>,
    pub elements: Vec<CivicElement>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CivicElement {
    /// A label of RFC 5139 or MLP, such as `RD` or `HNO`.
    pub label: String,
    pub value: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub language: Option<String>,
    /// The registered type, where the label is `IANA`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub iana_type: Option<String>,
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

impl Position {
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
