//! The form in which a client wants positions: shapes, reference system, parts.

use serde::{Deserialize, Serialize};

use super::{Code, Fault, Version};
use crate::{
    call::{Given, Needs},
    geo::{AxisOrder, Coord, ShapePreferences},
    named_enum::named_enum,
};

named_enum! {
    /// MLP's `requested_positiondata`.
    #[derive(Default)]
    pub enum Parts {
        #[default]
        Shape = "SHAPE",
        Civic = "CIVICLOC",
        Both = "SHAPE_AND_CIVICLOC",
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Form {
    pub version: Version,
    /// An EPSG code. WGS84 if absent.
    pub crs: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub axis_order: Option<AxisOrder>,
    /// Set only where the client explicitly refuses any other part.
    pub only: Option<Parts>,
    pub shapes: Option<ShapePreferences>,
    pub without_altitude: bool,
    pub reference: Option<ReferencePoint>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ReferencePoint {
    pub id: String,
    pub name: Option<String>,
    pub point: Coord,
    pub altitude: Option<f64>,
    pub floor: Option<f64>,
}

/// A position that has been through `Form::fit`, and so can be written validly.
#[derive(Clone, Debug)]
pub struct Fitted(Given);

impl std::ops::Deref for Fitted {
    type Target = Given;

    fn deref(&self) -> &Given {
        &self.0
    }
}

impl Form {
    pub fn of(version: Version) -> Self {
        Self { version, ..Self::default() }
    }

    pub fn needs(&self) -> Needs {
        Needs {
            shape: self.only == Some(Parts::Shape) || self.version < Version::V33,
            address: self.only == Some(Parts::Civic),
        }
    }

    /// Cuts a position down to what the client can read, or says why nothing is left.
    pub fn fit(&self, Given { mut position, quality_met }: Given) -> Result<Fitted, Fault> {
        if self.only == Some(Parts::Civic) {
            position.shape = None;
        }
        if self.needs().shape {
            position.civic = None;
        } else if self.version < Version::V35
            && (position.shape.is_some() || position.civic.is_some())
        {
            position.put_floor_in_words();
        }
        if self.without_altitude {
            position.altitude = None;
        }
        if let (Some(preferences), Some(shape)) = (&self.shapes, &position.shape) {
            position.reshape(preferences.choose(shape));
        }
        if position.shape.is_some() || position.civic.is_some() {
            return Ok(Fitted(Given { position, quality_met }));
        }
        Err(Code::POSITION_METHOD_FAILURE.because(match self.only {
            Some(Parts::Civic) => {
                "Strict=\"YES\" allows only a civic address, and there is none to give"
            }
            Some(Parts::Shape) => {
                "Strict=\"YES\" allows only a shape, and the position is a civic address"
            }
            _ => "the position is a civic address, which needs MLP 3.3 or later",
        }))
    }
}
