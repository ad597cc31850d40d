//! Reads a `locationRequest`, under any prefixes, or none.

use chrono::TimeDelta;

use super::{Error, ErrorCode, Request, device, message::LocationType};
use crate::{
    call::{LocType, Quality, Wanted},
    xml::{excerpt, parse},
};

/// Of a `responseTime`, a tenth and at most this many milliseconds are kept for recording the answer.
const MARGIN: u32 = 100;

/// Repairs are added to `warnings`.
pub fn location_request(text: &str, warnings: &mut Vec<String>) -> Result<Request, Error> {
    let root = parse(text).map_err(|error| ErrorCode::Xml.because(format!("not XML: {error}")))?;
    if !root.is("locationRequest") {
        return Err(ErrorCode::UnsupportedMessage
            .because(format!("<{}> is not a locationRequest", excerpt(&root.name))));
    }
    let child = |name| root.all_children().find(|child| child.is(name));
    let mut request =
        Request { wants_route: child("requestRoutingInformation").is_some(), ..Request::default() };
    if let Some(time) = root.attribute("responseTime") {
        match wanted(time) {
            Some(wanted) => request.wanted = wanted,
            None => warnings
                .push(format!("responseTime '{}' is unknown; it is left out", excerpt(time))),
        }
    }
    if let Some(types) = child("locationType") {
        let words = || types.text().split_whitespace();
        let is_any = words().any(|word| word.eq_ignore_ascii_case("any"));
        request.is_exact = !is_any
            && types
                .attribute("exact")
                .is_some_and(|exact| exact == "1" || exact.eq_ignore_ascii_case("true"));
        if let Some(unknown) = words().find(|word| !is_any && LocationType::parse(word).is_none()) {
            let cause = format!(
                "locationType '{}' is not one of any, {}",
                excerpt(unknown),
                LocationType::choices()
            );
            if request.is_exact {
                return Err(ErrorCode::CannotProvideType.because(cause));
            }
            warnings.push(format!("{cause}; it is left out"));
        }
        for kind in words().filter(|_| !is_any).filter_map(LocationType::parse) {
            request.types.extend((!request.types.contains(&kind)).then_some(kind));
        }
        request.is_exact &= !request.types.is_empty();
    }
    request.target.identities = child("device").map(device::read).unwrap_or_default();
    Ok(request)
}

fn wanted(response_time: &str) -> Option<Wanted> {
    let (loc_type, timer) = match response_time.to_ascii_lowercase().as_str() {
        "emergencyrouting" => (LocType::Last, None),
        "emergencydispatch" => (LocType::CurrentOrLast, None),
        number => {
            let millis = number.parse::<u128>().ok()?.try_into().unwrap_or(u32::MAX);
            (
                LocType::CurrentOrLast,
                Some(TimeDelta::milliseconds((millis - MARGIN.min(millis / 10)).into())),
            )
        }
    };
    Some(Wanted { loc_type, quality: Quality { timer, ..Quality::default() } })
}
