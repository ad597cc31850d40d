//! HELD (RFC 5985, 6155, 6753, 7840) and PIDF-LO: a second spelling over `call`. Pure.

mod civic;
mod pidf;
mod read;
mod shape;
mod write;

#[cfg(test)]
mod tests;

pub use read::location_request;
pub use write::{error, presence, response};

use crate::{
    call::{CallId, Delay, Failure, LocType, Position, Quality, Target, Time, Wanted},
    named_enum::named_enum,
};

named_enum! {
    pub enum LocationType {
        Geodetic = "geodetic",
        Civic = "civic",
        Uri = "locationURI",
    }
}

named_enum! {
    pub enum ErrorCode {
        Request = "requestError",
        Xml = "xmlError",
        General = "generalLisError",
        LocationUnknown = "locationUnknown",
        UnsupportedMessage = "unsupportedMessage",
        CannotProvideType = "cannotProvideLiType",
        BadIdentifier = "badIdentifier",
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Error {
    pub code: ErrorCode,
    pub message: String,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    /// Empty where the request has no identity that could name a call.
    pub target: Target,
    /// In the client's order. Empty for `any`.
    pub types: Vec<LocationType>,
    pub is_exact: bool,
    pub wanted: Wanted,
    pub wants_route: bool,
}

/// What a `locationResponse` holds.
#[derive(Clone, Debug, Default)]
pub struct Response {
    /// With its expiry.
    pub uri: Option<(String, Time)>,
    pub presence: Option<Presence>,
    pub route: Option<Route>,
}

/// A PIDF-LO.
#[derive(Clone, Debug, Default)]
pub struct Presence {
    pub call: CallId,
    /// It has only the parts that are to be given.
    pub position: Position,
    pub civic_first: bool,
    pub circle_first: bool,
    pub made_at: Time,
}

#[derive(Clone, Debug)]
pub struct Route {
    pub destination: String,
    /// It does not follow from where the caller is.
    pub is_default: bool,
}

impl ErrorCode {
    pub fn because(self, message: impl std::fmt::Display) -> Error {
        Error { code: self, message: message.to_string() }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Unknowable | Failure::Congested => ErrorCode::General.because(failure),
            // Never `notLocatable`, which forbids asking again: the report may be on its way.
            _ => ErrorCode::LocationUnknown.because(failure),
        }
    }
}

/// A request that states nothing, as a GET does.
impl Default for Request {
    fn default() -> Self {
        let quality = Quality { delay: Some(Delay::Low), ..Quality::default() };
        Self {
            target: Target::default(),
            types: Vec::new(),
            is_exact: false,
            wanted: Wanted { loc_type: LocType::CurrentOrLast, quality },
            wants_route: false,
        }
    }
}

impl Request {
    fn asks_for(&self, kind: LocationType) -> bool {
        self.types.is_empty() || self.types.contains(&kind)
    }

    /// A dereference never yields another URI (RFC 6753), so it always needs a position.
    pub fn needs_position(&self, is_dereference: bool) -> bool {
        is_dereference
            || self.asks_for(LocationType::Geodetic)
            || self.asks_for(LocationType::Civic)
    }

    pub fn civic_first(&self) -> bool {
        self.types.iter().find(|kind| **kind != LocationType::Uri) == Some(&LocationType::Civic)
    }

    /// What to give: the parts of the position, and whether the URI. Unless the request is exact,
    /// another type stands in for one that there is not (RFC 5985, 6.2).
    pub fn choose(
        &self,
        position: Result<Position, Failure>,
        is_dereference: bool,
    ) -> Result<(Option<Position>, bool), Error> {
        let gives_uri = !is_dereference && self.asks_for(LocationType::Uri);
        let mut position = match position {
            Err(failure) if !gives_uri || (self.is_exact && self.needs_position(false)) => {
                return Err(failure.into());
            }
            position => position.ok(),
        };
        if let Some(position) = &mut position {
            position.civic.take_if(|address| !civic::is_expressible(address));
        }
        let has = |kind: &LocationType| match kind {
            LocationType::Geodetic => {
                position.as_ref().is_some_and(|position| position.shape.is_some())
            }
            LocationType::Civic => {
                position.as_ref().is_some_and(|position| position.civic.is_some())
            }
            LocationType::Uri => gives_uri,
        };
        if let Some(missing) = self.types.iter().find(|kind| self.is_exact && !has(kind)) {
            return Err(ErrorCode::CannotProvideType.because(format!(
                "there is no location of the type {missing}, and exact is true"
            )));
        }
        let [shape, civic] = [LocationType::Geodetic, LocationType::Civic]
            .map(|kind| has(&kind) && self.asks_for(kind));
        if let Some(position) = position.as_mut().filter(|_| shape || civic) {
            position.shape.take_if(|_| !shape);
            position.civic.take_if(|_| !civic);
        }
        match position.filter(|position| position.shape.is_some() || position.civic.is_some()) {
            None if !gives_uri => Err(Failure::NoPosition.into()),
            position => Ok((position, gives_uri)),
        }
    }
}
