//! The outside of a message: its version, header and service element.

use super::{Warnings, grammar};
use crate::{
    geo::AxisOrder,
    mlp::{Code, Credentials, Fault, Service, Version},
    xml::{Element, excerpt},
};

/// Every service element that MLP defines, supported or not.
#[rustfmt::skip]
const SERVICES: [&str; 22] = [
    "emerep", "eme_lir", "eme_lia", "eme_lirep", "slir", "slia", "slirep", "slrep", "slra", "hlir", "hlia",
    "hlirep", "tlrr", "tlra", "tlrep", "tlrsr", "tlrsa", "tlrpr", "tlrqr", "tlrqa", "tlqrep", "gem",
];

#[derive(Debug)]
pub struct Envelope<'a> {
    /// The version to answer in.
    pub version: Version,
    /// The `ver` of a protocol that is not MLP 3.
    foreign_version: Option<&'a str>,
    pub header: Option<&'a Element>,
    pub body: &'a Element,
    /// The sender's, once that is known.
    pub axis_order: Option<AxisOrder>,
}

impl<'a> Envelope<'a> {
    pub fn open(root: &'a Element, warnings: &mut Warnings) -> Result<Self, Fault> {
        let is_service = |element: &&Element| SERVICES.iter().any(|name| element.is(name));
        let header = root.all_children().find(|child| child.is("hdr"));
        let body = if is_service(&root) {
            if !root.is("gem") {
                warnings.add(format!("<{}> has no svc_init or svc_result round it", root.name));
            }
            root
        } else if root.is("svc_init") || root.is("svc_result") {
            if root.children().filter(is_service).count() > 1 {
                return Err(Code::SYNTAX.because("the message holds more than one service element"));
            }
            let unknown = || root.all_children().find(|child| !child.is("hdr"));
            let body = root
                .children()
                .find(is_service)
                .or_else(|| root.all_children().find(is_service))
                .or_else(unknown);
            body.ok_or_else(|| {
                Code::SYNTAX.because(format!("<{}> holds no service element", root.name))
            })?
        } else {
            let name = excerpt(&root.name);
            return Err(Code::SYNTAX
                .because(format!("the root element is <{name}>, not svc_init or svc_result")));
        };
        grammar::check(root, warnings);

        let stated: Vec<_> = [Some(root), Some(body), header]
            .into_iter()
            .flatten()
            .map(|e| (e, e.attribute("ver")))
            .collect();
        let version = stated.iter().find_map(|(_, ver)| Version::nearest((*ver)?));
        let is_foreign = |ver: &&str| {
            ver.starts_with(|c: char| c.is_ascii_digit()) && Version::nearest(ver).is_none()
        };
        let foreign_version = stated.iter().find_map(|(_, ver)| *ver).filter(is_foreign);
        let version = version.unwrap_or_default();
        for (element, ver) in stated {
            if ver != Some(version.on(&element.name)) && ver != Some(version.name()) {
                let said =
                    ver.map_or_else(|| "no ver".into(), |ver| format!("ver '{}'", excerpt(ver)));
                warnings
                    .add(format!("<{}> has {said}; read as MLP {version}", excerpt(&element.name)));
            }
        }
        let version =
            Service::parse(&body.name).map_or(version, |service| version.max(service.since()));
        Ok(Self { version, foreign_version, header, body, axis_order: None })
    }

    pub fn service(&self) -> Result<Service, Fault> {
        Service::parse(&self.body.name).ok_or_else(|| {
            let name = excerpt(&self.body.name);
            Code::SERVICE_NOT_SUPPORTED.because(format!(
                "service '{name}' is not supported; send one of {}",
                Service::choices()
            ))
        })
    }

    pub fn credentials(&self) -> Option<Credentials> {
        let client = self.header?.child("client")?;
        Some(Credentials {
            id: client.child_text("id")?.into(),
            password: client.child_text("pwd").unwrap_or_default().into(),
        })
    }

    /// A request needs a version that its answer can be written in. A report has no answer.
    pub(super) fn check_version(&self) -> Result<(), Fault> {
        self.foreign_version.map_or(Ok(()), |ver| {
            Err(Code::UNSUPPORTED_VERSION.because(format!(
                "ver '{}' is not one of {}",
                excerpt(ver),
                Version::choices()
            )))
        })
    }
}
