//! HELD's requests, responses and errors as data, and what a request is to be given.

use crate::{
    call::{
        CallId, Civic, Delay, Failure, Identity, LocType, Needs, Position, Quality, Target, Time,
        Wanted,
    },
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
    /// With their expiry.
    pub uris: Option<(Vec<String>, Time)>,
    pub presence: Option<Presence>,
    /// Whom the answer is about. Without it, that would be the sender of the request (RFC 6155, 2.2).
    pub device: Vec<Identity>,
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

    /// `emergencyDispatch`, which leaves the wait to the server.
    pub fn is_for_dispatch(&self) -> bool {
        self.wanted == Wanted { loc_type: LocType::CurrentOrLast, quality: Quality::default() }
    }

    pub fn needs(&self) -> Needs {
        let [shape, address] =
            [LocationType::Geodetic, LocationType::Civic].map(|kind| self.types.contains(&kind));
        Needs { shape: shape && (self.is_exact || !address), address: address && self.is_exact }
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
        // Free text may be a whole address. A floor and a room are no location on their own.
        let stands = |position: &Position| {
            position.names_a_place() || position.civic.as_ref().is_some_and(Civic::has_free_text)
        };
        let wants_uri = !is_dereference && self.asks_for(LocationType::Uri);
        let mut position = match position
            .and_then(|position| stands(&position).then_some(position).ok_or(Failure::NoPosition))
        {
            Ok(position) => position,
            Err(failure) if is_dereference || (self.is_exact && self.needs_position(false)) => {
                return Err(failure.into());
            }
            Err(_) => return Ok((None, true)),
        };
        position.put_floor_in_words();
        let has = |kind: &LocationType| match kind {
            LocationType::Geodetic => position.shape.is_some(),
            LocationType::Civic => position.civic.is_some(),
            LocationType::Uri => wants_uri,
        };
        if let Some(missing) = self.types.iter().find(|kind| self.is_exact && !has(kind)) {
            return Err(ErrorCode::CannotProvideType.because(format!(
                "there is no location of the type {missing}, and exact is true"
            )));
        }
        match [LocationType::Geodetic, LocationType::Civic]
            .map(|kind| has(&kind) && self.asks_for(kind))
        {
            [true, false] => {
                position.civic =
                    position.civic.and_then(Civic::refinement).filter(|_| !self.is_exact)
            }
            [false, true] if position.civic.as_ref().is_some_and(Civic::names_a_place) => {
                position.shape = None
            }
            _ => {}
        }
        Ok((Some(position), wants_uri))
    }
}
