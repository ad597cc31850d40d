//! Replies. None has a body.

use std::{fmt::Write, net::SocketAddr};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::message::{Headers, parameter};
use crate::name_addr;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Status(pub u16, &'static str);

impl Status {
    pub const TRYING: Self = Self(100, "Trying");
    pub const OK: Self = Self(200, "OK");
    pub const REDIRECT: Self = Self(300, "Multiple Choices");
    pub const BAD_REQUEST: Self = Self(400, "Missing Call-ID or CSeq");
    pub const FORBIDDEN: Self = Self(403, "Forbidden");
    pub const UNKNOWN: Self = Self(481, "Call/Transaction Does Not Exist");
    pub const CANCELLED: Self = Self(487, "Request Terminated");
    pub const UNAVAILABLE: Self = Self(503, "Service Unavailable");
    pub const TOO_LARGE: Self = Self(513, "Message Too Large");
}

/// The header lines that every reply to a request repeats (RFC 3261, 8.2.6.2).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Echo(String);

/// A Via's host and port.
fn sent_by(via: &str) -> (&str, Option<u16>) {
    let hop = via.split(';').next().unwrap_or(via).rsplit('/').next().unwrap_or(via).trim();
    let address = hop.split_once(' ').map_or("", |(_, address)| address.trim());
    match address.rsplit_once(':').filter(|(_, port)| !port.contains(']')) {
        Some((host, port)) => (host.trim(), port.trim().parse().ok()),
        None => (address, None),
    }
}

impl Headers {
    /// Where a reply by UDP goes: always to the source's address, and to its port if it asks for that (RFC 3581).
    pub fn reply_address(&self, source: SocketAddr) -> SocketAddr {
        let via = self.items("Via").next().filter(|via| parameter(via, "rport").is_none());
        SocketAddr::new(
            source.ip(),
            via.map_or(source.port(), |via| {
                sent_by(via).1.filter(|port| *port > 0).unwrap_or(5060)
            }),
        )
    }
}

/// The top Via, with where it really came from (RFC 3261, 18.2.1).
fn stamped(via: &str, source: SocketAddr) -> String {
    let (address, wants_port) = (source.ip().to_canonical(), parameter(via, "rport").is_some());
    let is_true = sent_by(via).0.trim_matches(['[', ']']).parse() == Ok(address);
    if is_true && !wants_port {
        return via.into();
    }
    let parts = name_addr::split(via, ';').filter(|part| parameter(part, "received").is_none());
    let parts = parts.map(|part| {
        parameter(part, "rport").map_or_else(|| part.into(), |_| format!("rport={}", source.port()))
    });
    format!("{};received={address}", parts.collect::<Vec<String>>().join(";"))
}

impl Echo {
    /// `own_name` is this network's, for the charging of a call between operators.
    pub fn of(headers: &Headers, source: SocketAddr, own_name: &str) -> Self {
        let mut text = String::with_capacity(512);
        let mut line = |name: &str, value: &str| text.extend([name, ": ", value, "\r\n"]);
        let mut vias = headers.items("Via");
        vias.next().into_iter().for_each(|top| line("Via", &stamped(top, source)));
        vias.for_each(|via| line("Via", via));
        headers.get("From").into_iter().for_each(|from| line("From", from));
        match (headers.get("To").unwrap_or("<urn:service:sos>"), headers.tag("To")) {
            (to, Some(_)) => line("To", to),
            // The same from every node, and for a CANCEL as for its INVITE.
            (to, None) => {
                let digest = Sha256::new()
                    .chain_update(headers.get("Call-ID").unwrap_or(""))
                    .chain_update(headers.tag("From").unwrap_or(""));
                line(
                    "To",
                    &digest
                        .finalize()
                        .iter()
                        .take(8)
                        .fold(format!("{to};tag="), |to, byte| format!("{to}{byte:02x}")),
                );
            }
        }
        for name in ["Call-ID", "CSeq"] {
            headers.get(name).into_iter().for_each(|value| line(name, value));
        }
        if let Some(vector) = headers.get("P-Charging-Vector") {
            let kept = name_addr::split(vector, ';').filter(|part| {
                parameter(part, "icid-value").or(parameter(part, "orig-ioi")).is_some()
            });
            line(
                "P-Charging-Vector",
                &format!(
                    "{}term-ioi={own_name}",
                    kept.map(|part| format!("{part};")).collect::<String>()
                ),
            );
        }
        Self(text)
    }

    /// `more` are further headers, by name.
    pub fn reply<'a>(
        &self,
        Status(code, phrase): Status,
        more: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> String {
        let mut text = format!("SIP/2.0 {code} {phrase}\r\n{}", self.0);
        more.into_iter().for_each(|(name, value)| _ = write!(text, "{name}: {value}\r\n"));
        text + "Content-Length: 0\r\n\r\n"
    }

    pub fn redirect(&self, contacts: &[String]) -> String {
        self.reply(Status::REDIRECT, contacts.iter().map(|contact| ("Contact", contact.as_str())))
    }
}
