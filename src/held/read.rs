//! Reads a `locationRequest`, under any prefixes, or none.

use chrono::TimeDelta;

use super::{Error, ErrorCode, LocationType, Request};
use crate::{
    call::{IdKind, Identity, LocType, MAX_TEXT, Quality, Target, Wanted},
    xml::{Element, excerpt, parse},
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
    let named = child("device").into_iter().flat_map(Element::all_children).filter_map(identity);
    request.target.identities = named.take(Target::MAX_IDENTITIES).collect();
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

fn identity(element: &Element) -> Option<Identity> {
    let text = Some(element.text()).filter(|text| !text.is_empty())?;
    let (kind, value) = match element.name.to_ascii_lowercase().as_str() {
        "uri" => uri(text),
        "msisdn" => (IdKind::Msisdn, text),
        "mdn" => (IdKind::Mdn, text),
        "min" => (IdKind::Min, text),
        "imsi" => (IdKind::Imsi, text),
        "imei" => (IdKind::Imei, text),
        "nai" => (IdKind::Nai, text),
        _ => return None,
    };
    (value.len() <= MAX_TEXT).then(|| Identity::new(kind, value))
}

/// A SIP proxy may copy a whole header value. The caller writes its display name, which may hold
/// anything, so that is skipped before the brackets are looked for.
fn uri(text: &str) -> (IdKind, &str) {
    let mut is_escaped = false;
    let closes = |c| {
        !std::mem::replace(&mut is_escaped, false) && {
            is_escaped = c == '\\';
            c == '"'
        }
    };
    let address = text
        .strip_prefix('"')
        .and_then(|quoted| quoted.split_once(closes))
        .map_or(text, |(_, rest)| rest);
    let uri = address
        .split_once('<')
        .and_then(|(_, rest)| rest.split_once('>'))
        .map_or(address, |(uri, _)| uri)
        .trim();
    if let Some(imei) = uri.strip_prefix("urn:gsma:imei:") {
        return (IdKind::Imei, imei.split(';').next().unwrap_or(imei));
    }
    match uri.split(':').next().map(str::to_ascii_lowercase).as_deref() {
        Some("sip" | "sips") => (IdKind::SipUri, uri),
        Some("tel") => (IdKind::TelUrl, uri),
        _ => (IdKind::Uri, uri),
    }
}
