//! What a request says about the form of its answer. None of it can fail the request.

use super::{Envelope, Warnings, coord::Frame, position::reference_point, value::optional_choice};
use crate::{
    geo::{Crs, ShapePreferences},
    mlp::{Form, form::Parts, vocabulary::SHAPES},
    xml::{Element, decimal, excerpt},
};

pub fn form(envelope: &Envelope, warnings: &mut Warnings) -> Form {
    let mut form = Form { axis_order: envelope.axis_order, ..Form::of(envelope.version) };
    if let Some(supported) = envelope.header.and_then(|header| header.child("supported_shapes")) {
        let weight = |name| supported.attribute(name).and_then(decimal);
        form.shapes = Some(ShapePreferences(
            SHAPES.iter().filter_map(|(kind, name)| Some((*kind, weight(name)?))).collect(),
        ));
        form.without_altitude = !is_yes(supported, "Altitude", warnings);
    }
    if let Some(geo_info) = envelope.body.child("geo_info") {
        let crs = crs(geo_info, warnings);
        warnings.extend(crs.as_ref().and_then(|crs| crs.axis_doubt(form.axis_order)));
        form.crs = crs.map(|crs| crs.code().into());
        // The DTD's default for Strict is YES and the text's is NO. Only the text can do no harm.
        let parts = optional_choice(geo_info, "requested_positiondata", Parts::ALL, warnings)
            .unwrap_or_default();
        form.only = is_yes(geo_info, "Strict", warnings).then_some(parts);
    }
    if let Some(element) = envelope.body.child("ReferencePoint") {
        let reference = reference_point(element, &Frame::of(form.axis_order), warnings);
        form.reference = warnings.salvage(reference, "the answer is an absolute position");
    }
    if envelope.body.child("MapRequest").is_some() {
        warnings.add("MapRequest is not supported; the answer has no map");
    }
    form
}

fn is_yes(element: &Element, attribute: &str, warnings: &mut Warnings) -> bool {
    optional_choice(element, attribute, &["YES", "NO"], warnings) == Some("YES")
}

fn crs(geo_info: &Element, warnings: &mut Warnings) -> Option<Crs> {
    let identifier = geo_info.child("CoordinateReferenceSystem")?.child("Identifier")?;
    let (text, authority) =
        (identifier.child_text("code")?, identifier.child_text("codeSpace").unwrap_or("EPSG"));
    match text.parse().ok().filter(|_| authority.to_ascii_lowercase().contains("epsg")) {
        Some(code) if Crs::is_wgs84(code) => None,
        Some(code) if let Some(crs) = Crs::from_epsg(code) => Some(crs),
        _ => {
            warnings.add(format!(
                "reference system {} {} is unknown; the answer is in WGS84",
                excerpt(authority),
                excerpt(text)
            ));
            None
        }
    }
}
