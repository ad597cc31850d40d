//! `msid`, `esrk` and `esrd`.

use super::{
    Warnings,
    value::{optional_choice, text},
};
use crate::{
    call::{AskedKey, IdKind, Identity, KeyType, MAX_TEXT},
    xml::{Element, excerpt},
};

pub fn identity(msid: &Element, warnings: &mut Warnings) -> Result<Identity, String> {
    if msid.text().len() > MAX_TEXT {
        return Err(format!("<msid> is longer than {MAX_TEXT} bytes"));
    }
    let encrypted = optional_choice(msid, "enc", &["ASC", "CRP"], warnings) == Some("CRP");
    let (kind, value) = match msid.attribute("type") {
        None => (IdKind::Msisdn, msid.text().into()),
        Some(name) if IdKind::parse(name).is_some() => (
            optional_choice(msid, "type", IdKind::ALL, warnings).unwrap_or(IdKind::Msisdn),
            msid.text().into(),
        ),
        Some(name) => {
            // The type stays in the value, so that equal digits of two unknown types do not match.
            let name = excerpt(name).to_uppercase();
            warnings.add(format!("msid type '{name}' is unknown; kept as OPE_ID"));
            let identity = Identity::new(IdKind::OpeId, msid.text());
            (
                IdKind::OpeId,
                if identity.is_placeholder() {
                    identity.value
                } else {
                    format!("{name}:{}", identity.value)
                },
            )
        }
    };
    Ok(Identity { kind, value, encrypted })
}

/// An empty or all-zero key is no key: every caller without one would share it.
pub fn key(element: &Element, warnings: &mut Warnings) -> Option<AskedKey> {
    let value = warnings.salvage(text(element), "it is left out")?;
    if value.bytes().all(|byte| byte == b'0') {
        warnings.add(format!("<{}> is all zeros; it is left out", element.name));
        return None;
    }
    Some(AskedKey { kind: optional_choice(element, "type", KeyType::ALL, warnings), value })
}
